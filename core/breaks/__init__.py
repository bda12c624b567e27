"""Averaged steps on scattered points: the jump surface and its tested break lines."""
