"""Rasters laid over a study area, and their contours."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Length
from gisspatialstats.geo import shapes, sphere
from gisspatialstats.geo.raster.cells import read_mask
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area.window import Window

MOST_CELLS = 10**10


def covering_grid(window: Window, cell_size: Length | None = None, *, cells: int = 40_000) -> Grid:
    """Cover a window with a north-up grid in the data's CRS: 0 inside and NaN outside.

    Cells are square on the ground at the centre. Without a ``cell_size``, about ``cells`` are
    inside. The mask is computed when it is read, so it may be larger than memory. Use
    ``sites.locate(grid)`` for the inside cells, and that one's ``raster`` for the result.
    """
    space = window.space
    if is_round_a_pole(window):
        raise InputError(
            "The study area surrounds a pole, so a raster in degrees cannot cover it. "
            "Reproject the data to a polar CRS."
        )
    west, south, east, north = window.bounds
    if cell_size is None:  # far-flung islands must not blow up the enclosing rectangle
        side = np.sqrt(max(window.area, (east - west) * (north - south) / 20) / cells)
    else:
        side = space.length(cell_size, "cell_size")
    outline = shapes.to_crs(np.array([window.shape]), space)[0]
    middle = space.to_crs(space.from_plane(np.array([[west + east, south + north]]) / 2))
    nudge = 1e-6 * max(np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0))
    moved = space.embed(middle + nudge * np.eye(2)) - space.embed(middle)
    width, height = side * nudge / np.linalg.norm(moved, axis=1)
    if not space.sphere:
        width = height = side / np.linalg.norm(space.to_ground[:2])
    west, south, east, north = outline.bounds
    shape = np.maximum(
        np.ceil(np.array([(north - south) / height, (east - west) / width]) - 1e-9), 1
    )
    if shape.prod() > MOST_CELLS:
        raise InputError(
            f"Cells of {space.describe(side)} would make a raster of {shape[0]:,.0f} x "
            f"{shape[1]:,.0f}. Use a larger cell_size."
        )
    transform = Affine(width, 0, west, 0, -height, north)
    reader = partial(read_mask, outline, transform)
    return Grid.computed(reader, shape, transform, space.crs, ["inside"])


def grid_in_polygons(polygons: Array, space: Space, *, cells: int = 40_000) -> Grid | None:
    """Cover polygons with a north-up grid in their CRS: 0 where a centre is inside, and else NaN.

    As in `covering_grid`, cells are square on the ground, and about ``cells`` of them are inside,
    or fewer if the polygons fill under a twentieth of their bounding box. But the polygons' union
    is never formed, which would take seconds for many whose borders do not quite agree.

    Return None on the sphere if the CRS is a projection, or if the data spans over 180° of
    longitude.
    """
    if space.sphere and not (space.crs and space.crs.is_geographic):
        return None
    rings = shapes.rings_of(polygons)
    x, y = rings.xy.T
    if space.centre and np.ptp(x) > 180:  # longitudes run on through the antimeridian
        x = x - 360 * np.round((x - space.centre[0]) / 360)
    west, south, east, north = x.min(), y.min(), x.max(), y.max()
    if space.sphere and east - west > 180:
        return None
    middle, nudge = np.array([[west + east, south + north]]) / 2, 1e-6 * (east - west)
    across, up = np.linalg.norm(
        space.embed(middle + nudge * np.eye(2)) - space.embed(middle), axis=1
    )
    area = max(shapely.area(polygons).sum(), (east - west) * (north - south) / 20) / cells
    width, height = np.sqrt(area * np.array([up / across, across / up]))
    shape = int(np.ceil((north - south) / height)), int(np.ceil((east - west) / width))
    x, y = (x - west) / width, (north - y) / height
    inside = np.where(_winding_numbers(rings, x - 0.5, y - 0.5, shape) > 0, 0.0, np.nan)
    return Grid(inside, Affine(width, 0, west, 0, -height, north), space.crs, bands=["inside"])


def _winding_numbers(rings: shapes.Rings, x: Array, y: Array, shape: tuple[int, int]) -> Array:
    """Return the winding number of the polygons at each cell centre of a raster of ``shape``.

    ``x`` and ``y`` are the rings' vertices in units of cells, with the centres at whole numbers.
    Each edge adds 1 or -1 at the column where it crosses a row, and these are summed along the row.
    The number is positive inside any polygon, and 0 outside all.
    """
    is_edge = rings.ring[1:] == rings.ring[:-1]
    area = np.bincount(rings.ring[1:], is_edge * (x[1:] + x[:-1]) * np.diff(y))
    turn = np.sign(area) * np.where(rings.is_hole, 1, -1)
    level = np.ceil(y).astype(int)
    rise = is_edge * np.diff(level)
    edge = np.repeat(np.arange(len(rise)), np.abs(rise))
    row = np.minimum(level[edge], level[edge + 1]) + np.arange(len(edge)) - edge.searchsorted(edge)
    at = x[edge] + (row - y[edge]) * (x[edge + 1] - x[edge]) / (y[edge + 1] - y[edge])
    steps = np.zeros((shape[0] + 1, shape[1] + 1))
    np.add.at(steps, (row, np.ceil(at).astype(int)), np.sign(rise[edge]) * turn[rings.ring[edge]])
    return steps.cumsum(axis=1)[:-1, :-1]


def is_round_a_pole(window: Window) -> bool:
    """Tell whether a window of data in degrees holds a pole, where its outline has no longitude."""
    space = window.space
    if space.crs is None or not space.crs.is_geographic:
        return False
    poles = space.to_plane(sphere.cartesian(np.array([[0.0, 90.0], [0.0, -90.0]])))
    return bool(window.contains(poles).any())


def contours(grid: Grid, levels: Sequence[float] | None = None) -> gpd.GeoDataFrame:
    """Trace the first band's contour lines, as a layer with a row for each ``level`` that has any.

    The ``levels`` are by default about ten round values that span the band's range.
    """
    from contourpy import contour_generator

    array = grid.band(1).array
    found = {}
    if min(array.shape) > 1 and not np.isnan(array).all():
        if levels is None:
            levels = _round_levels(np.nanmin(array), np.nanmax(array))
        tracer = contour_generator(z=np.ma.masked_invalid(array), line_type="Separate")
        for level in levels:
            traced: Any = tracer.lines(level)
            if lines := [grid.xy(line[:, 1], line[:, 0]) for line in traced if len(line) > 1]:
                found[float(f"{level:.12g}")] = shapely.MultiLineString(lines)
    return gpd.GeoDataFrame(
        {"level": np.array(list(found), float)}, geometry=list(found.values()), crs=grid.crs
    )


def _round_levels(low: float, high: float) -> list[float]:
    """List the multiples of a round step that span ``low`` to ``high`` in about ten steps."""
    if high - low <= 1e-12 * abs(high):  # a level surface, whose ripples are only rounding
        return []
    least = (high - low) / 10
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
    step = steps[np.argmax(steps >= least)]
    return (step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)).tolist()
