"""Brunsdon's bilateral kernel regression, and its cliff edges."""
