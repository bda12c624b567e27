"""What every method shares: distances, windows, searches, resampling and threads."""
