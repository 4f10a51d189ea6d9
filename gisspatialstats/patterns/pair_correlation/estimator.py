"""Ripley's K and the pair correlation g on plain arrays, with the translation edge correction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.pairs.kernels import kernel_weight
from gisspatialstats.pairs.tree import Tree, build_tree, leaf_box, span_buffer, spans_near

STEPS = 128  # Distances at which the functions are given.
LEAST_OVERLAP = 0.01  # Share of the window below which a pair's weight grows no further.
_BINS_PER_STEP = 64  # Bin 0 holds coincident points, and bin b the distances in (b - 1, b] widths.
_NODES = 32  # Steps in the table of overlaps, per right angle and out to the longest lag.
_QUEUE = 1024  # Lags that are collected before they are weighted and binned together.


@dataclass(frozen=True)
class PairEstimator:
    """Estimates g and K for any points in one window; `pair_estimator` gives the formula.

    It holds everything that does not depend on the points, so that the simulations share it.
    """

    distances: Array
    _area: float
    _reach: float
    _overlaps: Array  # See _overlap_table.
    _sectors: Array  # Each sector's two bounding unit vectors, as (east, north, east, north).
    _share: float  # The share of all directions that lies in one sector.
    _kernel: Array  # Weights of the bins on either side of a distance.
    _rings: Array  # The kernel's integral over the plane, at each distance.

    def __call__(self, xy: Array, label: str | None = None) -> tuple[Array, Array]:
        """Return g and K as ``(1 + directions, distances)``; row 0 is for all directions."""
        tree = build_tree(xy, leaf_size=24)
        bins = 1 + STEPS * _BINS_PER_STEP + len(self._kernel) // 2

        def work(start: int, stop: int) -> Array:
            sums = np.zeros((1 + len(self._sectors), bins + 1))
            _sum_pairs(tree, start, stop, self._reach, self._overlaps, self._sectors, sums)
            return sums[:, :bins]

        sums = np.sum(over_chunks(work, tree.leaves, label, smallest=64), axis=0)
        # A sector is scaled up to all directions, so that its g is also one for a random pattern.
        sums[1:] /= self._share
        sums[1:, 0] = sums[0, 0]  # Coincident points have no direction.
        sums *= 2 * self._area / (len(xy) * (len(xy) - 1))
        k = sums.cumsum(axis=1)[:, _BINS_PER_STEP::_BINS_PER_STEP][:, :STEPS]
        return _smooth(sums, self._kernel) / self._rings, k


def pair_estimator(
    window: Window,
    max_distance: float,
    bandwidth: float,
    directions: Sequence[float] = (),
    tolerance: float = 22.5,
) -> PairEstimator:
    """Prepare to estimate g and K at `STEPS` distances, for any points in the window.

    Let there be n points in a window of area |W|, which shares the area |W and (W + t)| with its
    copy shifted by t. A pair at lag t counts ``2 |W|^2 / (n (n - 1) |W and (W + t)|)``, which is
    the weight of Guan (2003, Section 3.2.1) over the squared intensity. K(r) sums the pairs within
    r. g(r) sums them under an Epanechnikov kernel of half-width `bandwidth`, over the kernel's
    integral across the plane: that is 2 pi r, except within a bandwidth of zero, where it keeps g
    unbiased for a Poisson process. A direction takes the pairs within `tolerance` degrees of its
    azimuth, and divides their sum by that sector's share of all directions.
    """
    distances = max_distance / STEPS * np.arange(1, STEPS + 1)
    width = distances[0] / _BINS_PER_STEP  # of a bin
    half = math.ceil(bandwidth / width)
    weights = kernel_weight((np.arange(-half, half) + 0.5) * width / bandwidth)
    radii = width * np.arange(1 + STEPS * _BINS_PER_STEP + half)
    rings = _smooth(np.diff(np.pi * radii**2, prepend=0)[None], weights)
    overlaps = _overlap_table(window, radii[-1])

    # The tiny turn puts a lag that lies on the edge between two sectors in just one.
    edges = np.radians(np.add.outer(np.asarray(directions, float), [-tolerance, tolerance])) + 1e-7
    sectors = np.stack([np.sin(edges), np.cos(edges)], axis=-1).reshape(-1, 4)
    return PairEstimator(
        distances, window.area, radii[-1], overlaps, sectors, tolerance / 90, weights, rings
    )


def _smooth(sums: Array, weights: Array) -> Array:
    """Smooth (directions, bins) sums with the kernel's ``weights``, at the `STEPS` distances."""
    padded = np.pad(sums, ((0, 0), (len(weights) // 2 - 1, 0)))
    windows = sliding_window_view(padded, len(weights), axis=1)
    return np.einsum("dsb,b->ds", windows[:, _BINS_PER_STEP::_BINS_PER_STEP], weights)


def _overlap_table(window: Window, reach: float) -> Array:
    """Tabulate |W and (W + t)| / |W| for the window W, by the direction and length of the lag t.

    As a function of the lag, the overlap has a cusp at zero, which interpolation follows in polar
    coordinates but not in Cartesian ones. Length is ``|east| + |north|`` and direction is ``east /
    length``, so a look-up needs no trigonometry.
    """
    outline = Window(window.shape.simplify(reach / 500))  # A coastline's detail only costs time.
    east = np.arange(-_NODES, _NODES + 2) / _NODES
    lengths = np.arange(_NODES + 2) * (math.sqrt(2) * reach / _NODES)
    lags = np.column_stack([east, 1 - np.abs(east)])[:, None] * lengths[:, None]
    return outline.overlap(lags) / outline.area


@kernel(fastmath=True)
def _sum_pairs(
    tree: Tree, first: int, last: int, reach: float, overlaps: Array, sectors: Array, sums: Array
) -> None:
    """For each pair whose first point is in these leaves, add its edge weight to ``sums``.

    The leaves are those from ``first`` to ``last``, and only pairs within ``reach`` count.
    `_add_lags` weights and bins them, with ``overlaps`` from `_overlap_table`.
    """
    points, spans = tree.points, span_buffer(tree)
    east, north = np.empty(2 * _QUEUE), np.empty(2 * _QUEUE)
    found = np.uint64(0)  # Unsigned indices spare numba its check for negative ones.
    for leaf in range(first, last):
        low, high = leaf_box(tree, leaf)
        for s in range(spans_near(tree, low, high, reach, spans)):
            for start in range(max(spans[s, 0], tree.edges[leaf]), spans[s, 1], _QUEUE):
                stop = np.uint64(min(start + _QUEUE, spans[s, 1]))
                for i in range(tree.edges[leaf], tree.edges[leaf + 1]):
                    x, y = points[i, 0], points[i, 1]
                    for j in range(np.uint64(max(start, i + 1)), stop):
                        # Lags are queued without a branch, which could not be predicted.
                        dx, dy = points[j, 0] - x, points[j, 1] - y
                        east[found], north[found] = dx, dy
                        found += np.uint64(dx * dx + dy * dy <= reach * reach)
                    if found >= _QUEUE:
                        _add_lags(east[:found], north[:found], reach, overlaps, sectors, sums)
                        found = np.uint64(0)
    _add_lags(east[:found], north[:found], reach, overlaps, sectors, sums)


@kernel(fastmath=True)
def _add_lags(
    east: Array, north: Array, reach: float, table: Array, sectors: Array, sums: Array
) -> None:
    """Add each lag's edge weight, one over its interpolated overlap, to its bin of distance.

    ``table`` is an `_overlap_table` out to ``reach``, and a row of ``sectors`` holds the (east,
    north) of a sector's two edges. ``sums`` is (1 + sectors, bins). Its row 0 takes every lag, and
    row s + 1 the lags in sector s.
    """
    count = len(east)
    to_node, to_bin = _NODES / (math.sqrt(2) * reach), (sums.shape[1] - 2) / reach
    bins, weights = np.empty(count, np.uint32), np.empty(count)
    directions, lengths = np.empty(count), np.empty(count)
    for k in range(count):
        dx, dy = east[k], north[k]
        length = abs(dx) + abs(dy)
        directions[k] = _NODES * (1 + (dx if dy >= 0 else -dx) / max(length, 1e-300))
        lengths[k] = length * to_node
        bins[k] = np.int32(np.ceil(math.sqrt(dx * dx + dy * dy) * to_bin))
    for k in range(count):
        u, v = directions[k], lengths[k]
        a, b = np.uint32(np.int32(u)), np.uint32(np.int32(v))
        right, up = a + np.uint32(1), b + np.uint32(1)
        below = table[a, b] + (u - a) * (table[right, b] - table[a, b])
        above = table[a, up] + (u - a) * (table[right, up] - table[a, up])
        weights[k] = 1 / max(below + (v - b) * (above - below), LEAST_OVERLAP)
        sums[0, bins[k]] += weights[k]
    for s in range(len(sectors)):
        for k in range(count):
            # A lag or its opposite is in the sector if these two cross products differ in sign.
            past_start = sectors[s, 0] * north[k] - sectors[s, 1] * east[k]
            past_end = sectors[s, 2] * north[k] - sectors[s, 3] * east[k]
            sums[s + 1, bins[k]] += weights[k] * (past_start * past_end < 0)
