"""The study area: any polygon, with holes and several parts."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from numpy.typing import ArrayLike

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.geo import shapes
from gisspatialstats.geo.positions import in_crs
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.study_area import overlap

GIVEN = "the given window"


@dataclass(frozen=True, eq=False)
class Window:
    """A study area: a (multi)polygon whose coordinates are east and north in a space's plane.

    ``origin`` says, in words for a note, where the outline came from.
    """

    shape: shapely.Geometry
    space: Space = field(default_factory=Space)
    origin: str = GIVEN

    @cached_property
    def area(self) -> float:
        return float(self.shape.area)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return self.shape.bounds

    @cached_property
    def _edges(self) -> Array:
        return overlap.edges_of(self.shape)

    def contains(self, xy: Array) -> Array:
        """Mark the points of the plane that are inside or on the boundary."""
        shapely.prepare(self.shape)
        return shapely.intersects_xy(self.shape, xy[:, 0], xy[:, 1])

    def holds(self, sites: Sites, slack: float = 0.0) -> Array:
        """Mark the sites that are inside, or at most ``slack`` outside.

        A ten-thousandth of the window's size is always allowed, for the errors of reprojection.
        """
        inside = self.contains(sites.plane)
        outside = np.flatnonzero(~inside)
        if len(outside):
            widened = self.shape.buffer(slack + 1e-4 * np.sqrt(self.area))
            inside[outside] = Window(widened).contains(sites.plane[outside])
        return inside

    def require_inside(self, sites: Sites, slack: float = 0.0) -> None:
        """Raise InputError if any point of a pattern lies more than ``slack`` outside."""
        outside = np.flatnonzero(~self.holds(sites, slack))
        if len(outside):
            gaps = shapely.distance(self.shape, shapely.points(sites.plane[outside[:2000]]))
            raise InputError(
                f"The window leaves {counted(len(outside), 'site')} outside "
                f"({sites.row_name(outside[np.argmax(gaps)])} by "
                f"{self.space.describe(gaps.max())}). Remove them, enlarge the window, or check "
                "the CRS of both layers."
            )

    def overlap(self, lags: Array) -> Array:
        """Return the exact area shared with a copy shifted by each (east, north) lag."""
        lags = np.asarray(lags, dtype=np.float64)
        return overlap.shared_areas(self._edges, lags.reshape(-1, 2)).reshape(lags.shape[:-1])

    def blocks(self, side: float, step: float) -> Array:
        """Return the (n, 2) south-west corners of the squares of this ``side`` that fit inside.

        The corners that are tried lie on a grid of spacing ``step``, from the window's own
        south-west corner. These are the moving blocks of subsampling and of the block bootstrap.
        """
        origin, found = np.array(self.bounds[:2]), [np.empty((0, 2))]
        for low, high in shapely.bounds(shapely.get_parts(self.shape)).reshape(-1, 2, 2) - origin:
            first, last = np.ceil(low / step - 1e-9), np.floor((high - side) / step + 1e-9)
            count = np.maximum(last - first + 1, 0).prod()
            require(500 * count, "Laying out the blocks", "Use larger blocks.")
            if count:
                nodes = np.mgrid[first[1] : last[1] + 1, first[0] : last[0] + 1]
                found.append(nodes.reshape(2, -1).T)
        nodes = found[-1] if len(found) <= 2 else np.unique(np.concatenate(found), axis=0)
        corners = origin + step * nodes[:, ::-1]
        slack = 1e-7 * side  # a block that touches the boundary counts as inside
        boxes = shapely.box(*(corners + slack).T, *(corners + side - slack).T)
        shapely.prepare(self.shape)
        return corners[shapely.contains(self.shape, boxes)]

    def layer(self, geometry: ArrayLike | None = None, **columns: Any) -> gpd.GeoDataFrame:
        """Return geometries of the plane, by default the window, as a layer in the data's CRS."""
        geometry = np.array([self.shape]) if geometry is None else np.asarray(geometry)
        return gpd.GeoDataFrame(
            columns, geometry=shapes.to_crs(geometry, self.space), crs=self.space.crs
        )


def as_window(window: Any, sites: Sites, *, concave: bool = False, filled: bool = False) -> Window:
    """Return the user's ``window``, or if that is None the sites' own outline, with a note.

    The outline is the union of the sites' polygons, of a raster's valid cells, or of the cells of a
    lattice of points in a plane. Other points get their convex hull. ``concave`` also cuts away
    wide bays, which suits sampling sites but would bias a point pattern. ``filled`` includes the
    unsampled nodes that a lattice of points surrounds, as a hull would.
    """
    if window is not None:
        found = given_window(window, sites.space)
        corners = np.reshape(found.bounds, (2, 2))
        sites.require_comparable(window, corners)
        if sites.space.dim == 2 and sites.is_far_from(corners):
            warn("The window is far from every site. Check the CRS of both layers.")
        return found
    plane = sites.plane
    if (polygons := sites.shapes) is not None:
        found = Window(_union(polygons, sites.space), sites.space, "the union of the polygons")
    elif isinstance(sites.source, Grid):
        valid = np.zeros(sites.source.shape, bool)
        valid.flat[sites.rows] = True
        cells = _outline(valid, sites.source.transform)
        found = Window(_union(cells, sites.space), sites.space, "the valid cells of the raster")
    elif (lattice := sites.lattice) is not None and not sites.space.sphere:
        cells = _outline(~np.isnan(lattice.fill(np.zeros(len(sites)))), lattice.transform)
        cells = shapely.polygons(shapely.get_exterior_ring(cells)) if filled else cells
        found = Window(shapely.union_all(cells), sites.space, "the cells of the lattice")
    else:
        found = _hull(plane, sites.space, concave)
    if not found.area > 0:
        raise InputError("The sites are collinear or coincident, so they enclose no study area.")
    note(f"The study area is {found.origin}.")
    return found


def given_window(window: Any, space: Space) -> Window:
    """Turn the user's option ``window`` into a Window in the plane of the ``space``.

    It may be polygons, a raster (the valid cells of its first band), vertices as a table, an array
    or a layer of points, or (west, south, east, north). A layer or raster is reprojected, and
    anything else is taken to be in the data's CRS.
    """
    if isinstance(window, Window):
        return window
    if isinstance(window, str | os.PathLike):
        raise InputError("window must be a layer, not a path. Open it with gisspatialstats.read.")
    if is_raster(window):
        grid = as_stack(window).band(1)
        window = gpd.GeoSeries(_outline(~np.isnan(grid.array), grid.transform), crs=grid.crs)
    if isinstance(window, gpd.GeoDataFrame | gpd.GeoSeries):
        geometry = in_crs(window.geometry, space.crs).to_numpy()
        if len(geometry) >= 3 and (shapely.get_type_id(geometry) == 0).all():
            geometry = np.array([_enclosed(shapely.get_coordinates(geometry), window)])
    elif isinstance(window, shapely.Geometry):
        geometry = np.array([window])
    else:
        geometry = np.array([_polygon(window)])
    if not (shape := _union(geometry, space)).area > 0:
        raise InputError("The window has no area. Give a layer of polygons.")
    return Window(shape, space)


def _polygon(numbers: Any) -> shapely.Geometry:
    """Make a polygon of (west, south, east, north), or of a table or array of vertices."""
    x, y = _column(numbers, "x"), _column(numbers, "y")
    try:
        array = np.asarray(numbers[[x, y]] if x and y else numbers, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape == (4,) and (array[:2] < array[2:]).all() and np.isfinite(array).all():
        return shapely.box(*array)
    if array.ndim == 2 and array.shape[1] == 2 and len(array) >= 3 and np.isfinite(array).all():
        return _enclosed(array, numbers)
    raise InputError("window must be polygons, a ring of vertices, or (west, south, east, north).")


def _column(table: object, name: str) -> Any:
    """Return the label of the column with this name, ignoring case; None if there is none."""
    return {str(each).casefold(): each for each in getattr(table, "columns", ())}.get(name)


def _enclosed(xy: Array, table: Any) -> shapely.Geometry:
    """Return the area within the rings that the (n, 2) vertices ``xy`` trace in order.

    ``table`` is what the vertices came from. If it has a column ``ring``, that tells the rings
    apart, and a ring inside another is a hole. It is an error if a ring has no area, or crosses
    itself so much that repairing it changes its area by over 1%.
    """
    column = _column(table, "ring")
    ring = np.zeros(len(xy)) if column is None else pd.factorize(table[column])[0]
    shape = shapely.Polygon()
    for label in np.unique(ring):
        polygon = shapely.Polygon(xy[ring == label] if (ring == label).sum() > 2 else None)
        valid = shapely.make_valid(polygon)
        if not 0 < 0.99 * valid.area <= polygon.area <= 1.01 * valid.area:  # allow small slips
            raise InputError(
                "The window's points do not outline an area. List them in order round the "
                "boundary, with a column 'ring' if there are several, or give polygons."
            )
        shape ^= shapely.union_all(shapes.polygons_of(np.array([valid]))[0])
    return shape


def _union(geometry: Array, space: Space) -> shapely.Geometry:
    """Dissolve polygons of the CRS into one shape of the plane."""
    flat = shapely.force_2d(geometry) if shapely.has_z(geometry).any() else geometry
    polygons = shapes.polygons_of(shapes.repaired(flat))[0]
    if len(polygons) == 0:
        return shapely.Polygon()
    whole = shapes.dissolved(polygons)
    if space.sphere and _holds_antipode(whole, space):
        raise InputError(
            "The study area goes round the globe, so it has no outline on a map. "
            "Give a smaller window, or analyse regions separately."
        )
    moved = shapes.polygons_of(shapes.repaired(shapes.to_plane(whole, space)))[0]
    apart = shapely.multipolygons(moved)  # parts can meet only across the antimeridian
    return apart if len(moved) > 1 and apart.is_valid else shapely.union_all(moved)


def _holds_antipode(polygons: Array, space: Space) -> bool:
    """Tell whether the polygons cover the one point that the plane cannot show."""
    x, y = space.to_crs(-space.from_plane(np.zeros((1, 2))))[0]
    turns = [-360, 0, 360] if space.crs and space.crs.is_geographic else [0]
    return bool(shapely.intersects_xy(polygons[:, None], np.add(x, turns), y).any())


def _outline(valid: Array, transform: Affine) -> Array:
    """Return polygons that cover a raster's ``valid`` cells, in the units of its ``transform``."""
    from rasterio import features

    traced = features.shapes(valid.view(np.uint8), mask=valid)
    cells = np.array([shapely.geometry.shape(polygon) for polygon, _ in traced])
    matrix = np.reshape(tuple(transform)[:6], (2, 3))
    return shapely.transform(cells, lambda xy: xy @ matrix[:, :2].T + matrix[:, 2])


def _hull(plane: Array, space: Space, concave: bool) -> Window:
    """Return the points' convex hull, or with ``concave`` a concave one if that is 15% smaller.

    The concave hull is widened by half the points' mean spacing.
    """
    hull = shapely.convex_hull(shapely.linestrings(plane)) if len(plane) > 1 else shapely.Point()
    if concave and hull.area > 0:
        sample = shapely.multipoints(plane[np.lexsort(plane.T)[:: 1 + len(plane) // 5000]])
        tight = shapely.concave_hull(sample, ratio=0.3)
        if tight.area < 0.85 * hull.area:
            spacing = np.sqrt(tight.area / shapely.get_num_geometries(sample))
            return Window(
                tight.buffer(spacing / 2, quad_segs=2), space, "a concave hull of the points"
            )
    return Window(hull, space, "the convex hull of the points")
