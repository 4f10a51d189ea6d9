"""Geometry on the sphere. The arc of the chord between two points is their Haversine distance."""

from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array

RADIUS = 6_371_008.8


def arc(chord: Any) -> Any:
    """Convert a straight distance through the Earth to one along its surface."""
    return 2 * RADIUS * np.arcsin(np.minimum(np.divide(chord, 2 * RADIUS), 1.0))


def chord(arc: Any) -> Any:
    """Undo `arc`."""
    return 2 * RADIUS * np.sin(np.minimum(np.divide(arc, 2 * RADIUS), np.pi / 2))


def cartesian(lonlat: Array) -> Array:
    """Convert (n, 2) degrees to (n, 3) metres from the Earth's centre."""
    lon, lat = np.radians(lonlat).T
    ring = np.cos(lat)
    return RADIUS * np.column_stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


def degrees(coords: Array, around: float = 0.0) -> Array:
    """Undo `cartesian`, with longitudes within 180 degrees of ``around``."""
    x, y, z = coords.T
    lon = np.degrees(np.arctan2(y, x))
    lon -= 360 * np.round((lon - around) / 360)
    return np.column_stack([lon, np.degrees(np.arctan2(z, np.hypot(x, y)))])


def flatten(coords: Array, centre: tuple[float, float]) -> Array:
    """Project to the azimuthal equidistant plane about a longitude and latitude."""
    local = coords @ _local_axes(centre).T
    angle = np.arctan2(np.hypot(local[:, 0], local[:, 1]), local[:, 2])
    return local[:, :2] / np.maximum(np.sinc(angle / np.pi), 1e-16)[:, None]


def unflatten(xy: Array, centre: tuple[float, float]) -> Array:
    """Undo `flatten`."""
    angle = np.hypot(xy[:, 0], xy[:, 1]) / RADIUS
    local = np.column_stack([xy * np.sinc(angle / np.pi)[:, None], RADIUS * np.cos(angle)])
    return local @ _local_axes(centre)


def equal_area(coords: Array, centre: tuple[float, float]) -> Array:
    """Project to Lambert's azimuthal equal-area plane, where a point's radius is its chord."""
    local = coords @ _local_axes(centre).T
    return local[:, :2] * np.sqrt(2 / np.maximum(1 + local[:, 2:] / RADIUS, 1e-12))


def ring_moments(vertices: Array, ring: Array, count: int) -> Array:
    """Integrate the unit position vector over the inside of each ring on the sphere.

    ``vertices`` is (n, 3), and ``ring`` numbers each vertex's ring in ascending order. The result
    is (count, 3). Its direction is the ring's centroid, and for a small ring its length is the
    area.

    By Stokes's theorem the integral is R² / 2 times the sum, over the edges, of the edge's angle
    times the unit normal of its great circle. That sum loses digits on rings under 10 km², which
    are flat enough to cut into a fan of triangles instead.
    """
    apex = vertices[np.searchsorted(ring, ring)]
    step = np.roll(vertices, -1, axis=0) - vertices
    step[np.diff(ring, append=-1) != 0] = 0.0
    here = vertices - apex
    fan = np.cross(here, step) / 2
    area = np.einsum("ij,ij->i", fan, apex) / RADIUS
    angle = arc(np.linalg.norm(step, axis=1)) / RADIUS
    exact = fan + np.cross(vertices, step) * (0.5 / np.sinc(angle / np.pi) - 0.5)[:, None]
    flat = area[:, None] * (apex + (2 * here + step) / 3) / RADIUS
    signed = np.bincount(ring, area, count)
    terms = np.where((np.abs(signed) > 1e7)[ring, None], exact, flat)
    moments = np.column_stack([np.bincount(ring, term, count) for term in terms.T])
    return moments * np.sign(signed)[:, None]


def _local_axes(centre: tuple[float, float]) -> Array:
    """Return the unit vectors east, north and up, as rows."""
    up = cartesian(np.array([centre]))[0] / RADIUS
    lon = np.radians(centre[0])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    return np.array([east, np.cross(up, east), up])
