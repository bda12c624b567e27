"""Geographically weighted statistics and distributions."""
