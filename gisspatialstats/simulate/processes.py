"""Point processes in a user's study area."""

from __future__ import annotations

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number, whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.spread import Seed, as_seed
from gisspatialstats.geo.grid import as_stack, is_raster
from gisspatialstats.geo.shapes import check_degrees
from gisspatialstats.geo.space import Space, space_of
from gisspatialstats.geo.sphere import RADIUS
from gisspatialstats.geo.window import Window, given_window
from gisspatialstats.simulate.points import PointSampler


def poisson_points(
    window: Any, intensity: float | None = None, *, n: int | None = None, seed: Seed = None
) -> gpd.GeoDataFrame:
    """Simulate complete spatial randomness: independent points, uniform on the ground.

    Parameters
    ----------
    window : GeoDataFrame, geometry, raster or tuple
        The study area: polygons, a raster's valid cells, or (west, south, east, north).
    intensity : float, optional
        Expected points per square metre, or per square unit if the window has no CRS. The number
        of points then has a Poisson distribution.
    n : int, optional
        An exact number of points, instead of an intensity.
    seed : int, optional
        The same seed gives the same points.

    Returns
    -------
    GeoDataFrame
        The points, in the window's CRS.
    """
    if (intensity is None) == (n is None):
        raise InputError("Give either an intensity or the number of points n, and not both.")
    area, rng = _study_area(window), np.random.default_rng(as_seed(seed))
    sampler = PointSampler(area.shape)
    if n is None:
        xy = sampler.poisson(rng, real_number(intensity, "intensity", 0))
        return _layer(_even_on_ground(xy, area.space, rng), area.space)
    n, xy = whole_number(n, "n"), np.empty((0, 2))
    while len(xy) < n:
        xy = np.vstack([xy, _even_on_ground(sampler.uniform(rng, n - len(xy)), area.space, rng)])
    return _layer(xy, area.space)


def cluster_points(
    window: Any,
    parents: float,
    offspring: float,
    spread: float | str,
    *,
    azimuth: float = 0.0,
    ratio: float = 1.0,
    seed: Seed = None,
) -> gpd.GeoDataFrame:
    """Simulate a Poisson cluster (Thomas) process, with round or elongated clusters.

    Unseen parents are a Poisson process in and around the window. Each has a Poisson number of
    offspring, displaced from it by a normal distribution (Guan 2003, Section 3.4.1). The window
    holds ``parents * offspring`` points on average, and they do not thin out towards its outline.

    Parameters
    ----------
    window : GeoDataFrame, geometry, raster or tuple
        The study area: polygons, a raster's valid cells, or (west, south, east, north).
    parents : float
        The expected number of parents inside the window.
    offspring : float
        The expected number of points for each parent.
    spread : float or str
        The standard deviation of the displacement along the long axis, such as ``"300 m"``.
    azimuth : float
        The direction of the long axis, in degrees clockwise from north.
    ratio : float
        The spread along that axis over the spread across it; at least 1.
    seed : int, optional
        The same seed gives the same points.

    Returns
    -------
    GeoDataFrame
        The points, in the window's CRS, with their ``cluster`` numbered from 1.
    """
    area = _study_area(window)
    area.space.warn_unless_flat(shapely.get_coordinates(area.shape))
    xy, family = PointSampler(area.shape).clusters(
        np.random.default_rng(as_seed(seed)),
        real_number(parents, "parents", 0, strict=True) / area.area,
        real_number(offspring, "offspring", 0, strict=True),
        area.space.length(spread, "spread"),
        real_number(azimuth, "azimuth"),
        real_number(ratio, "ratio", 1),
    )
    return _layer(xy, area.space, cluster=np.unique(family, return_inverse=True)[1] + 1)


def _study_area(window: Any) -> Window:
    """Read a window that comes without data, and so sets the space itself."""
    space = Space()
    if isinstance(window, gpd.GeoDataFrame | gpd.GeoSeries):
        xy, rows = shapely.get_coordinates(window.geometry.to_numpy(), return_index=True)
        if len(xy):
            check_degrees(xy, window.crs, window.index[rows])
            space = space_of(xy, window.crs)
            space = space.centred_on(space.embed(xy))
    elif is_raster(window):
        window = as_stack(window)
        space = window.space
    return given_window(window, space)


def _even_on_ground(xy: Array, space: Space, rng: np.random.Generator) -> Array:
    """Thin points by as much as the sphere's plane enlarges areas around them."""
    if not space.sphere:
        return xy
    return xy[rng.random(len(xy)) < np.sinc(np.hypot(*xy.T) / (np.pi * RADIUS))]


def _layer(xy: Array, space: Space, **columns: Array) -> gpd.GeoDataFrame:
    positions = space.to_crs(space.from_plane(xy))
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*positions.T), crs=space.crs)
