"""Global trend surfaces."""
