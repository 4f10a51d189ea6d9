"""Shapely geometries: their parts, rings and centroids, and moving them to a space's plane."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.geo import sphere
from gisspatialstats.geo.space import Space

_TYPES = shapely.GeometryType


class Rings(NamedTuple):
    """The rings of polygons as flat arrays, with each ring's first vertex repeated at its end.

    ``xy`` and ``ring`` have each vertex's position and ring number. ``owner`` and ``is_hole`` have
    one entry for each ring: the position of its geometry in the input, and whether it is a hole.
    """

    xy: Array
    ring: Array
    owner: Array
    is_hole: Array


def repaired(shapes: Array) -> Array:
    """Return the geometries with the invalid polygons made valid."""
    invalid = shapely.get_dimensions(shapes) == 2
    areas = shapes[invalid]
    checked = over_chunks(lambda start, stop: shapely.is_valid(areas[start:stop]), len(areas))
    invalid[invalid] = ~np.concatenate(checked)
    if invalid.any():
        shapes = shapes.copy()
        shapes[invalid] = shapely.make_valid(shapes[invalid])
    return shapes


def polygons_of(shapes: Array) -> tuple[Array, Array]:
    """List the single polygons inside the geometries, and the geometry that each is from."""
    owner = np.arange(len(shapes))
    while (is_collection := shapely.get_type_id(shapes) >= _TYPES.MULTIPOLYGON).any():
        shapes, parent = _exploded(shapes, is_collection, shapely.get_parts)
        owner = owner[parent]
    is_polygon = (shapely.get_type_id(shapes) == _TYPES.POLYGON) & ~shapely.is_empty(shapes)
    return shapes[is_polygon], owner[is_polygon]


def rings_of(shapes: Array) -> Rings:
    """List the vertices of all the polygons' rings, geometry by geometry."""
    polygons, owner = polygons_of(shapes)
    has_holes = shapely.get_num_interior_rings(polygons) > 0
    rings, polygon = _exploded(polygons, has_holes, shapely.get_rings)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    return Rings(xy, ring, owner[polygon], np.diff(polygon, prepend=-1) == 0)


def _exploded(
    shapes: Array, which: Array, parts_of: Callable[..., tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Replace the geometries marked by ``which`` with their parts, keeping the order.

    Also return the position in ``shapes`` that each came from. Only the marked geometries go
    through ``parts_of``, because it copies them, which is slow.
    """
    parts, parent = parts_of(shapes[which], return_index=True)
    parent = np.append(np.flatnonzero(~which), np.flatnonzero(which)[parent])
    order = np.argsort(parent, kind="stable")
    return np.concatenate([shapes[~which], parts])[order], parent[order]


def dissolved(polygons: Array) -> Array:
    """Merge valid polygons, and list the single polygons that they make.

    Areas that share their borders vertex for vertex only need those dropped, which is some 20
    times faster than a general union. If the total area then differs, they did not share them.
    """
    with suppress(shapely.errors.GEOSException):
        merged = polygons_of(repaired(np.array([shapely.coverage_union_all(polygons)])))[0]
        if np.isclose(shapely.area(merged).sum(), shapely.area(polygons).sum(), 1e-8, 0):
            return merged
    return shapely.get_parts(shapely.union_all(polygons))


def flat_centroids(shapes: Array) -> Array:
    """Return (n, 2) centroids in the geometries' own coordinates, NaN for empty ones."""
    if (shapely.get_type_id(shapes) > _TYPES.POINT).any():
        shapes = shapely.centroid(shapes)
    found, owner = shapely.get_coordinates(shapes, return_index=True)
    xy = np.full((len(shapes), 2), np.nan)
    xy[owner] = found
    return xy


def centroids(shapes: Array, xy: Array, space: Space) -> Array:
    """Return the geometries' centroids as coordinates of the space, from their `flat_centroids`.

    On the sphere a polygon's centroid is the direction of the integral of the position vector over
    its area, so neither the distortion of degrees nor the antimeridian moves it.
    """
    coords = space.embed(xy)
    if not space.sphere or shapely.get_dimensions(shapes).max() < 2:
        return coords
    rings = rings_of(shapes)
    moments = sphere.ring_moments(space.embed(rings.xy), rings.ring, len(rings.owner))
    moments[rings.is_hole] *= -1
    moment = np.zeros((len(shapes), 3))
    np.add.at(moment, rings.owner, moments)
    size = np.linalg.norm(moment, axis=1)
    coords[size > 0] = sphere.RADIUS * moment[size > 0] / size[size > 0, None]
    return coords


def to_plane(shapes: Array, space: Space) -> Array:
    """Move geometries from the space's CRS to its plane."""
    if space.sphere:  # a long straight edge in the CRS is a curve in the plane
        shapes = densified(shapes)
    return shapely.transform(shapes, lambda xy: space.to_plane(space.embed(xy)))


def to_crs(shapes: Array, space: Space) -> Array:
    """Undo `to_plane`."""
    if space.sphere:
        shapes = densified(shapes)
    return shapely.transform(
        shapes, lambda xy: _unwrapped_eastings(space.to_crs(space.from_plane(xy)), space)
    )


def _unwrapped_eastings(xy: Array, space: Space) -> Array:
    """Let eastings run on past the edge of a Mercator map, rather than tear a shape in two."""
    projection = space.crs.coordinate_operation if space.crs else None
    is_mercator = projection and re.match("(?:Popular .*)?Mercator", projection.method_name)
    if space.centre is None or not is_mercator:
        return xy
    meridians = np.array([[space.centre[0], 0.0], [space.centre[0] + 180, 0.0]])
    middle, opposite = space.to_crs(sphere.cartesian(meridians))[:, 0]
    world = 2 * abs(opposite - middle)
    return xy - np.outer(np.round((xy[:, 0] - middle) / world), [world, 0.0])


def check_degrees(xy: Array, crs: CRS | None, name_row: Callable[[int], str]) -> None:
    """Refuse positions that cannot be longitude and latitude in a CRS that says they are.

    Latitudes may reach 90° and longitudes 360°, either way. ``xy`` is (n, 2), and ``name_row(k)``
    names position k for the message.
    """
    if crs is None or not crs.is_geographic:
        return
    right_angle = np.pi / 2 / crs.axis_info[0].unit_conversion_factor * (1 + 1e-9)
    for axis, name, limit in ((1, "latitude", right_angle), (0, "longitude", 4 * right_angle)):
        if len(bad := np.flatnonzero(np.abs(xy[:, axis]) > limit)):
            swapped = np.abs(xy[:, 0]).max() <= right_angle and np.abs(xy[:, 1]).max() <= 360
            raise InputError(
                f"The {name} {xy[bad[0], axis]:,.10g} in {name_row(int(bad[0]))} is out of range. "
                + (
                    "Longitude and latitude may be swapped: x must be the longitude."
                    if swapped
                    else f"Check the coordinates, and that their CRS is really {crs.name}."
                )
            )


def densified(shapes: Array) -> Array:
    """Cut edges to a hundredth of the whole extent, so that they can bend when reprojected."""
    west, south, east, north = shapely.total_bounds(shapes)
    extent = max(east - west, north - south)
    return shapely.segmentize(shapes, extent / 100) if extent > 0 else shapes
