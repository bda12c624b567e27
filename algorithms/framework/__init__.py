"""What algorithms are built from: base classes, parameters and their values."""
