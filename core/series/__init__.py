"""A map for each date or group of a long table."""
