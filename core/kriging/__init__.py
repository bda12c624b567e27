"""Kriging and its covariance models."""
