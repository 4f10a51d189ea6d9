"""Point processes in a user's study area."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number, whole_number
from gisspatialstats.core.distribute import Seed, as_seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import StudyArea
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.shapes import check_degrees
from gisspatialstats.geo.space import Space, space_of
from gisspatialstats.geo.sphere import RADIUS
from gisspatialstats.geo.study_area.window import given_window
from gisspatialstats.simulate.points import PointSampler


def poisson_points(
    window: StudyArea, intensity: float | None = None, *, n: int | None = None, seed: Seed = None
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

    Notes
    -----
    This is the homogeneous Poisson process. Points are drawn in the window's own CRS, and thinned
    in proportion to the ground area of a square unit, so any CRS gives the same intensity.

    References
    ----------
    Cressie, N. (1991). Statistics for Spatial Data. Wiley, New York.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> len(gss.simulate.poisson_points(gss.datasets.nc_sids(), n=50, seed=1))
    50
    """
    if (intensity is None) == (n is None):
        raise InputError("Give either an intensity or the number of points n, and not both.")
    space, outline = _study_area(window)
    sampler, rng = PointSampler(outline), np.random.default_rng(as_seed(seed))
    step = 1e-6 * np.sqrt(outline.area)
    # Points are drawn in the CRS at the highest rate needed anywhere, and then thinned.
    ceiling = 1.05 * _ground_area(_probes(sampler), space, step).max()

    def thinned(xy: Array) -> Array:
        return xy[ceiling * rng.random(len(xy)) < _ground_area(xy, space, step)]

    if n is None:
        xy = thinned(sampler.poisson(rng, ceiling * real_number(intensity, "intensity", 0)))
    else:
        n, xy = whole_number(n, "n"), np.empty((0, 2))
        while len(xy) < n:
            xy = np.vstack([xy, thinned(sampler.uniform(rng, 100 + n - len(xy)))])[:n]
    return _layer(xy, space)


def cluster_points(
    window: StudyArea,
    parents: float,
    offspring: float,
    spread: float | str,
    *,
    azimuth: float = 0.0,
    ratio: float = 1.0,
    seed: Seed = None,
) -> gpd.GeoDataFrame:
    """Simulate a Poisson cluster (Thomas) process, with round or elongated clusters.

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

    Notes
    -----
    Unseen parents are a Poisson process in and around the window. Each has a Poisson number of
    offspring, displaced from it by a normal distribution (Guan 2003, Section 3.4.1). The window
    holds ``parents * offspring`` points on average, and they do not thin out towards its outline.

    References
    ----------
    Guan, Y. (2003). Nonparametric methods of assessing spatial isotropy. PhD dissertation,
    Texas A&M University.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> points = gss.simulate.cluster_points((0, 0, 100, 100), 10, 20, spread=2.0, seed=1)
    >>> list(points.columns)
    ['cluster', 'geometry']
    """
    space, outline = _study_area(window)
    if space.sphere:
        probes = space.embed(_probes(PointSampler(outline)))
        space = space.centred_on(probes)
        if np.hypot(*space.to_plane(probes).T).max() > RADIUS * np.pi / 2:
            raise InputError("Clusters need a window within one hemisphere. Simulate it in parts.")
        space.warn_unless_flat(space.to_plane(probes))
    area = given_window(outline, space)
    xy, family = PointSampler(area.shape).clusters(
        np.random.default_rng(as_seed(seed)),
        real_number(parents, "parents", 0, strict=True) / area.area,
        real_number(offspring, "offspring", 0, strict=True),
        space.length(spread, "spread"),
        real_number(azimuth, "azimuth"),
        real_number(ratio, "ratio", 1),
    )
    xy = space.to_crs(space.from_plane(xy))
    if space.crs and space.crs.is_geographic and len(xy):
        west = sum(outline.bounds[::2]) / 2 - 180  # Longitudes wrap where the window's do.
        xy[:, 0] -= 360 * np.floor((xy[:, 0] - west) / 360)
    return _layer(xy, space, cluster=np.unique(family, return_inverse=True)[1] + 1)


def _study_area(window: Any) -> tuple[Space, shapely.Geometry]:
    """The space of a window that comes without data, and its outline in its own CRS."""
    space = Space()
    if isinstance(window, gpd.GeoDataFrame | gpd.GeoSeries):
        xy, rows = shapely.get_coordinates(window.geometry.to_numpy(), return_index=True)
        if len(xy):
            check_degrees(xy, window.crs, lambda k: f"row {window.index[rows[k]]}")
            space = space_of(xy, window.crs)
    elif is_raster(window):
        window = as_stack(window)
        space = window.space
    return space, given_window(window, Space(crs=space.crs)).shape


def _probes(sampler: PointSampler) -> Array:
    """Positions all over a polygon and along its outline, the same on every call."""
    inside = sampler.uniform(np.random.default_rng(0), 2000)
    corners = shapely.get_coordinates(sampler.shape)
    return np.vstack([inside, corners[:: 1 + len(corners) // 2000]])


def _ground_area(xy: Array, space: Space, step: float) -> Array:
    """The ground area of one square unit of the CRS at each position.

    It is that of the parallelogram spanned by the two axes' derivatives, found by finite
    differences of ``step`` units.
    """
    here = space.embed(xy)
    a, b = ((space.embed(xy + step * axis) - here) / step for axis in np.eye(2))
    return np.sqrt(np.abs((a * a).sum(axis=1) * (b * b).sum(axis=1) - (a * b).sum(axis=1) ** 2))


def _layer(xy: Array, space: Space, **columns: Array) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T), crs=space.crs)
