"""Surfaces that keep their cliffs, and the lines along those cliffs."""
