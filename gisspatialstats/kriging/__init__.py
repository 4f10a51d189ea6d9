"""Kriging: prediction at new places from a covariance."""
