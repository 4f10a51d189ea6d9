"""The kernel estimate of the covariance at a square grid of lag vectors.

With x the centred values at the sites s, K a radial kernel and h the bandwidth, the estimate at
the lag t is

    sum x_i x_j K(|t - (s_j - s_i)| / h) / sum K(|t - (s_j - s_i)| / h),

over the ordered pairs i != j: equation 1.1 of Hall, Fisher and Hoffmann (1994), with the lag
vectors of Guan (2003). Only pairs that exist enter either sum, so the study area may have any
shape. The grid's step is h, so a pair reaches only the four lags round it, and the sums are exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.covariance.estimator.pair_sums import RasterValues
from gisspatialstats.pairs import lags
from gisspatialstats.pairs.tree import Tree, build_tree, leaf_box, span_buffer, spans_near

# Beyond this, more pairs change the map far less than it varies between realisations of the field.
MOST_PAIRS = 1e7


class LagMap(NamedTuple):
    """Sums over ordered pairs. Entry [i, j] is for the lag north ``axis[i]``, east ``axis[j]``."""

    axis: Array
    pairs: Array  # the number within a bandwidth
    weights: Array  # of K
    products: Array  # of K x_i x_j
    squares: Array  # of K (x_i^2 + x_j^2) / 2

    @classmethod
    def of(cls, table: Array, bandwidth: float) -> "LagMap":
        """Add each pair's mirror image, and drop the table's border, whose sums are partial."""
        whole, steps = (table + table[::-1, ::-1])[1:-1, 1:-1], len(table) // 2 - 1
        return cls(bandwidth * np.arange(-steps, steps + 1), *np.moveaxis(whole, 2, 0))

    def covariance(self, variance: float, adjusted: bool) -> Array:
        """The estimate; NaN where there are no pairs. `estimator.curve` explains ``adjusted``."""
        below = self.squares / variance if adjusted else self.weights
        return self.products / np.where((self.pairs > 0) & (below > 0), below, np.nan)


def affordable_sites(plane: Array, values: Array, reach: float, pairs: float = MOST_PAIRS) -> Array:
    """Return the rows of all sites, or of a sample with about ``pairs`` pairs within ``reach``.

    The sample is at even steps of the values' ranks, so no CRS or order of rows changes it.
    """
    n = len(plane)
    if n * (n - 1) / 2 <= pairs:
        return np.arange(n)
    by_value = np.lexsort([np.linalg.norm(plane - plane.mean(axis=0), axis=1), values])
    share = np.mean(pdist(plane[by_value[:: 1 + n // 1000]]) <= reach)
    size = min(int(np.sqrt(2 * pairs / (share + 1e-12))), n)
    return by_value[((np.arange(size) + 0.5) * (n / size)).astype(np.int64)]


def site_map(plane: Array, values: Array, bandwidth: float, steps: int, power: int = 1) -> LagMap:
    """Return the kernel sums over pairs of sites, at lags up to ``steps`` bandwidths long.

    ``plane`` is the (n, 2) sites and ``values`` their centred values. The kernel is K(u) = (1 -
    u^2)^``power`` for u < 1. The sums in the corners of the grid, beyond that length, are partial.
    """
    tree = build_tree(plane / bandwidth)
    ordered, size = values[tree.order], 2 * steps + 3

    def add(first: int, last: int) -> Array:
        table = np.zeros((size, size, 4))
        _add_sites(tree, ordered, power, first, last, table)
        return table

    tables = over_chunks(add, tree.leaves, smallest=16, most=8)
    return LagMap.of(np.sum(tables, axis=0), bandwidth)


def raster_map(cells: RasterValues, bandwidth: float, steps: int, power: int = 1) -> LagMap:
    """Do as `site_map` for all the pairs of a raster's cells, by FFT."""
    limits = lags.lag_limits(cells.array.shape, cells.steps, (steps + 1) * bandwidth)
    names = ("pairs", "products", "squares")
    rows, cols, sums = lags.lag_sums(cells.array, *limits, names, centre=cells.mean)
    sums["pairs"][0, len(cols) // 2] = 0  # each cell with itself
    table = np.zeros((2 * steps + 3, 2 * steps + 3, 4))
    for row, pairs, products, differences in zip(rows, *(sums[name] for name in names)):
        vectors = (row * cells.steps[0] + cols[:, None] * cells.steps[1]) / bandwidth
        _add_lags(vectors, pairs, products, differences / 2 + products, power, table)
    return LagMap.of(table, bandwidth)


@kernel(inline="always")
def _add(
    table: Array, x: float, y: float, power: int, pairs: float, products: float, squares: float
) -> None:
    """Add sums at the lag (x, y), in bandwidths, to the lags of the grid within one bandwidth.

    ``table`` is (north, east, 4), with lag zero in the middle and the four sums of a `LagMap` on
    its last axis. ``pairs``, ``products`` and ``squares`` are the unweighted sums of 1, x_i x_j and
    (x_i^2 + x_j^2) / 2 over the pairs at this lag. The kernel is (1 - u^2)^``power``, for a power
    of 0 to 3. A lag beyond the circle that fits in the grid is ignored.
    """
    middle = len(table) // 2
    if x * x + y * y >= middle * middle:
        return
    x, y = x + middle, y + middle
    left, low = int(x), int(y)
    for i in range(low, low + 2):
        for j in range(left, left + 2):
            inside = 1 - (x - j) ** 2 - (y - i) ** 2
            count = 1.0 if inside > 1e-9 else 0.0  # rounding must not admit a pair at the very edge
            weight = count * inside if power else count
            weight *= (inside if power > 1 else 1.0) * (inside if power > 2 else 1.0)
            row, col = np.uint64(min(i, 2 * middle)), np.uint64(min(j, 2 * middle))
            table[row, col, 0] += count * pairs
            table[row, col, 1] += weight * pairs
            table[row, col, 2] += weight * products
            table[row, col, 3] += weight * squares


@kernel(fastmath=True)
def _add_sites(tree: Tree, values: Array, power: int, first: int, last: int, table: Array) -> None:
    """Add to ``table`` the pairs whose first site is in the leaves ``first`` to ``last``.

    ``last`` is excluded. The ``tree`` holds the sites in units of the bandwidth, and ``values`` are
    in its order. Each pair is added once, by `_add`.
    """
    spans, points = span_buffer(tree), tree.points
    for leaf in range(first, last):
        low, high = leaf_box(tree, leaf)
        count = spans_near(tree, low, high, float(len(table) // 2), spans)
        for i in range(tree.edges[leaf], tree.edges[leaf + 1]):
            east, north, own = points[i, 0], points[i, 1], values[i]
            for s in range(count):
                for j in range(max(spans[s, 0], i + 1), spans[s, 1]):
                    x, y, other = points[j, 0] - east, points[j, 1] - north, values[j]
                    _add(table, x, y, power, 1.0, own * other, (own * own + other * other) / 2)


@kernel(fastmath=True)
def _add_lags(
    vectors: Array, pairs: Array, products: Array, squares: Array, power: int, table: Array
) -> None:
    """Add to ``table`` a raster's sums at the lags ``vectors``, which are in bandwidths."""
    for k in range(len(vectors)):
        if pairs[k] > 0:
            _add(table, vectors[k, 0], vectors[k, 1], power, pairs[k], products[k], squares[k])
