"""Smooth surfaces."""
