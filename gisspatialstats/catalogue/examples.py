"""One small seeded call of each tool, with which it is compiled and its fronts are tested.

The counties are North Carolina's. All the other data is simulated.
"""

from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import ndtr

from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.datasets import nc_sids
from gisspatialstats.simulate import binary_field, cluster_points, gaussian_field, poisson_points
from gisspatialstats.simulate.gaussian import site_sampler


def disease_map() -> dict[str, Any]:
    counts = {"cases": "SID74", "population": "BIR74", "per": 1000}
    return {"data": nc_sids(), **counts, "cell_size": "8 km"}


def local_regression() -> dict[str, Any]:
    counties = nc_sids()
    counties["non_white"] = counties["NWBIR74"] / counties["BIR74"]
    return {"data": counties, "value": "non_white", "covariates": ["BIR74"], "cell_size": "8 km"}


def estimate_covariance() -> dict[str, Any]:
    return {"data": _soil(), "value": "topsoil", "bootstrap": 100, "seed": 1}


def functional_correlation() -> dict[str, Any]:
    return {"data": _soil(), "values": ["topsoil", "subsoil"], "bootstrap": 100, "seed": 1}


def estimate_variogram() -> dict[str, Any]:
    # With this many sites the pairs are summed in cells, so `compile` reaches that code too.
    return {"data": _samples(1100), "value": "field", "directions": [0.0, 45.0, 90.0, 135.0]}


def fit_variogram() -> dict[str, Any]:
    return {"data": _samples(300), "value": "field", "model": "exponential", "anisotropic": True}


def krige() -> dict[str, Any]:
    # Enough sites to be kriged in tiles, so that `compile` reaches that code too.
    return {"data": _samples(650), "value": "field", "cell_size": "20 m"}


def isotropy_test() -> dict[str, Any]:
    """Simulated soil samples whose values are most alike from north-east to south-west."""
    field = gpd.GeoSeries([shapely.box(500_000, 4_650_000, 501_000, 4_651_000)], crs="EPSG:32615")
    sites = poisson_points(field, n=400, seed=1)
    data = gaussian_field(sites, "spherical", range=600, azimuth=45, ratio=4, seed=2)
    return {"data": data, "value": "field", "simulations": 199, "seed": 3}


def pair_correlation() -> dict[str, Any]:
    trees = cluster_points(_plot(), 50, 6, "25 m", azimuth=45, ratio=2, seed=1)
    return {"data": trees, "window": _plot(), "directions": [45, 135], "simulations": 39, "seed": 1}


def case_control_test() -> dict[str, Any]:
    cases = cluster_points(_plot(), 20, 3, "20 m", seed=1).drop(columns="cluster").assign(case=1)
    controls = poisson_points(_plot(), n=200, seed=2).assign(case=0)
    return {"data": pd.concat([cases, controls], ignore_index=True), "case": "case", "seed": 1}


def binary_correlation_test() -> dict[str, Any]:
    return {"data": _plants(), "outcome": "disease", "covariates": ["moisture"], "seed": 1}


def spatial_probit() -> dict[str, Any]:
    return {"data": _plants(), "outcome": "disease", "linear": ["moisture"], "location": "yes"}


def _soil() -> gpd.GeoDataFrame:
    """Two correlated measurements at each of 400 sites."""
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 400, (400, 2))
    top, own = site_sampler(xy, CovarianceModel("spherical", range=70, nugget=0.2)).draw(rng, 2)
    points = gpd.points_from_xy(*(xy + np.array([500_000, 4_000_000])).T, crs="EPSG:32617")
    return gpd.GeoDataFrame({"topsoil": top, "subsoil": 0.6 * top + 0.8 * own}, geometry=points)


def _samples(n: int) -> gpd.GeoDataFrame:
    """An anisotropic Gaussian field at n sites in a square kilometre."""
    east, north = 1000 * np.random.default_rng(0).random((2, n))
    points = gpd.GeoSeries.from_xy(500_000 + east, 4_000_000 + north, crs="EPSG:32617")
    sites = gpd.GeoDataFrame(geometry=points)
    return gaussian_field(sites, "exponential", range=250, nugget=0.1, azimuth=45, ratio=2, seed=0)


def _plot() -> gpd.GeoDataFrame:
    """An L-shaped study area."""
    corners = [(0, 0), (1000, 0), (1000, 500), (500, 500), (500, 1000), (0, 1000)]
    outline = shapely.Polygon([(500_000 + x, 4_000_000 + y) for x, y in corners])
    return gpd.GeoDataFrame(geometry=[outline], crs="EPSG:32617")


def _plants() -> gpd.GeoDataFrame:
    """A lattice of plants whose disease follows moisture and a trend, and spreads between them."""
    east, north = np.indices((24, 16)).reshape(2, -1)
    moisture = np.random.default_rng(1).normal(20, 4, len(east)).round(1)
    points = gpd.points_from_xy(500_000 + 2 * east, 4_000_000 + 2 * north, crs="EPSG:32617")
    plants = gpd.GeoDataFrame({"moisture": moisture}, geometry=points)
    chance = ndtr(0.1 * (moisture - 20) + 0.05 * east - 1)
    drawn = cast(pd.DataFrame, binary_field(plants, chance, range="7 m", share=0.7, seed=1))
    return plants.assign(disease=np.where(drawn["outcome"] == 1, "Y", "N"))
