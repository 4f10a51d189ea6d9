"""Simulated Gaussian fields, point patterns and binary fields."""

from gisspatialstats.simulate.binary import binary_field
from gisspatialstats.simulate.fields import gaussian_field
from gisspatialstats.simulate.processes import cluster_points, poisson_points

__all__ = ["binary_field", "cluster_points", "gaussian_field", "poisson_points"]
