"""Comparing the surface methods, and blending them."""
