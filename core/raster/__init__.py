"""Jumps in rasters."""
