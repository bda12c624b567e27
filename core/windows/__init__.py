"""Observations, kernels, neighbours and the search for a bandwidth."""
