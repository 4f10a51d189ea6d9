"""Simulated Gaussian fields, point patterns and binary fields."""

from gisspatialstats.simulate.fields import gaussian_field
from gisspatialstats.simulate.processes import cluster_points, poisson_points

__all__ = ["cluster_points", "gaussian_field", "poisson_points"]
