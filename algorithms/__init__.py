"""The Processing provider and its algorithms. The statistics are in ``core``."""
