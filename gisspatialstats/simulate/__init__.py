"""Simulated Gaussian fields, point patterns and binary fields."""
