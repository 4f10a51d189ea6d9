"""The simulation designs of Apanasovich (2004), shared by the binary benchmarks."""

import geopandas as gpd
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import gisspatialstats as gss
from gisspatialstats.core.arrays import Array


def lattice(length: int, width: int) -> gpd.GeoDataFrame:
    """Points one unit apart, with the position ``x`` along the length running up to one."""
    east, north = np.indices((length, width)).reshape(2, -1)
    return gpd.GeoDataFrame({"x": (east + 1) / length}, geometry=gpd.points_from_xy(east, north))


def matern_range(at_one: float, smoothness: float) -> float:
    """The practical range of the Matern correlation that has this value at distance one."""

    def excess(length: float) -> float:
        return float(gss.CovarianceModel("matern", range=length, smoothness=smoothness)(1)) - at_one

    return float(brentq(excess, 0.01, 100))


def outcomes(
    sites: gpd.GeoDataFrame, probability: Array | float, runs: int, **options: float
) -> Array:
    """One row of simulated outcomes for each run."""
    fields = gss.simulate.binary_field(sites[["geometry"]], probability, replicates=runs, **options)
    return fields.drop(columns="geometry").to_numpy().T


def sine_probability(x: Array) -> Array:
    """The marginal probability of Section III.F."""
    return ndtr(0.5 * (np.sin(2 * np.pi * (x - 0.5)) - 1))
