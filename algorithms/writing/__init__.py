"""From arrays to styled layers."""
