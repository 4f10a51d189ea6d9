"""The set covariance of a polygon: the area that it shares with a shifted copy of itself.

A vertical line cuts each copy in a set of intervals. If a runs over the ends of one set and b over
those of the other, the two share the length ``-1/2 sum(sign(a) sign(b) |a - b|)``, where the sign
is opposite for upper and lower ends. Integrating over x turns this into a sum over the pairs of
edges whose x ranges meet. It is exact for any polygon, with holes and parts, and much quicker than
clipping.
"""

import numpy as np
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks


def edges_of(shape: shapely.Geometry) -> Array:
    """Return a polygon's edges that are not vertical as an (n, 5) array, sorted from the west.

    The columns are the western x, the eastern x, the y at the western end, the slope, and +1 or -1
    as the ring runs east or west along the edge.
    """
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(shape)))  # fixes the winding
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    xy -= xy.mean(axis=0)
    keep = (ring[1:] == ring[:-1]) & (xy[1:, 0] != xy[:-1, 0])
    start, end = xy[:-1][keep], xy[1:][keep]
    run, rise = (end - start).T
    west = np.where((run > 0)[:, None], start, end)
    edges = np.column_stack(
        [west[:, 0], np.maximum(start[:, 0], end[:, 0]), west[:, 1], rise / run, np.sign(run)]
    )
    return edges[np.argsort(edges[:, 0])]


def shared_areas(edges: Array, lags: Array) -> Array:
    """Return the area that the polygon of `edges_of` shares with its shift by each (n, 2) lag."""
    lags, areas = np.array(lags, order="C"), np.empty(len(lags))
    over_chunks(
        lambda start, stop: _fill_shared_areas(edges, lags[start:stop], areas[start:stop]),
        len(lags),
        smallest=1 + 20_000 // len(edges),
    )
    width, height = np.ptp(edges[:, :2]), np.ptp(edges[:, 2])
    # For copies that do not meet, the sum cancels only up to rounding error.
    return np.where(areas > 1e-12 * width * height, areas, 0.0)


@kernel
def _fill_shared_areas(edges: Array, lags: Array, areas: Array) -> None:
    """Write each lag's shared area to ``areas``, as a sum over the edges that overlap in x."""
    for k in range(len(lags)):
        total, i, j = 0.0, 0, 0
        dx, dy = lags[k, 0], lags[k, 1]
        while i < len(edges) and j < len(edges):  # sweep both copies from the west
            if edges[i, 0] <= edges[j, 0] + dx:
                other = j
                while other < len(edges) and edges[other, 0] + dx < edges[i, 1]:
                    total += _area_between(edges, i, other, dx, dy)
                    other += 1
                i += 1
            else:
                other = i
                while other < len(edges) and edges[other, 0] < edges[j, 1] + dx:
                    total += _area_between(edges, other, j, dx, dy)
                    other += 1
                j += 1
        areas[k] = -total / 2


@kernel(inline="always")
def _area_between(edges: Array, i: int, j: int, dx: float, dy: float) -> float:
    """Integrate sign(i) sign(j) |y_i(x) - y_j(x)| over the x that two edges have in common.

    Edge j is shifted by (dx, dy). The rows of ``edges`` are those of `edges_of`.
    """
    west, east = max(edges[i, 0], edges[j, 0] + dx), min(edges[i, 1], edges[j, 1] + dx)
    first = edges[i, 2] + edges[i, 3] * (west - edges[i, 0])
    first -= edges[j, 2] + dy + edges[j, 3] * (west - (edges[j, 0] + dx))
    last = first + (edges[i, 3] - edges[j, 3]) * (east - west)
    gap = abs(first) + abs(last)
    if first * last < 0:  # they cross, and enclose two triangles
        gap = (first * first + last * last) / gap
    return edges[i, 4] * edges[j, 4] * (east - west) * gap / 2
