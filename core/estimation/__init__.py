"""The estimator interface, and what every surface gets through it."""
