"""Distances, grids, hulls and lines."""
