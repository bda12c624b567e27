"""Zones of like values, and the borders between them that keep their place."""
