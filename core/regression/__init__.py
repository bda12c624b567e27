"""Regressions whose coefficients vary over the map."""
