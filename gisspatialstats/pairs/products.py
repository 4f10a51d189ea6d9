"""Sums of the products of values over pairs of sites, in narrow bins of distance.

One pass over the pairs serves every lag and every bandwidth. Each bin stands at the mean
distance of its pairs, which is exact for sparse pairs and for lattices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.pairs.tree import Tree, build_tree, leaf_box, span_buffer, spans_near

# A table of sums is (groups, bins, columns). Its columns sum, over the pairs: 1, the distance,
# (x_i^2 + x_j^2) / 2, and x_i x_j.
PAIRS, DISTANCE, SQUARES, PRODUCTS = range(4)
# With ``matrices``, these columns of `BinSums.products` hold |x_i|^2 |x_j|^2, and the lower
# triangle of (x_i x_j' + x_j x_i') / 2.
ENERGY, TRIANGLE = 1, slice(2, None)


@dataclass(frozen=True)
class BinSums:
    """Sums over the pairs i < j in each occupied bin (axis 0) and group (axis 1)."""

    distance: Array  # (bins,), ascending
    pairs: Array  # (bins, groups)
    squares: Array  # (bins, groups): (x_i^2 + x_j^2) / 2
    products: Array  # (bins, groups, columns): x_i x_j first; see `product_table` for the rest

    @classmethod
    def from_table(cls, table: Array) -> "BinSums":
        """Keep the occupied bins of a `product_table`, each at the mean distance of its pairs."""
        pairs = table[:, :, PAIRS].sum(axis=0)
        used = table[:, pairs > 0].transpose(1, 0, 2)
        distance = used[:, :, DISTANCE].sum(axis=1) / pairs[pairs > 0]
        return cls(distance, used[:, :, PAIRS], used[:, :, SQUARES], used[:, :, PRODUCTS:])

    def with_diagonal(self, count: Array | float, squares: Array | float) -> "BinSums":
        """Add the terms i = j, given their number and their sum of squares in each group.

        They weigh half, because a double sum over i and j meets every other pair twice.
        """

        def prepend(first: Array | float, rest: Array) -> Array:
            return np.concatenate([np.broadcast_to(first, (1, rest.shape[1])) / 2, rest])

        return BinSums(
            distance=np.concatenate([[0.0], self.distance]),
            pairs=prepend(count, self.pairs),
            squares=prepend(squares, self.squares),
            products=prepend(squares, self.products[:, :, 0])[:, :, None],
        )


class MidpointGrid(NamedTuple):
    """A grid of cells that puts each pair in a group, by where its midpoint falls."""

    place: Array  # (n, 3): the sites' positions, in cells
    layer: Array  # (n,): each site's layer; the two sites of a pair always share one
    group: Array  # (layers, nx, ny, nz): the group of each cell

    @classmethod
    def single(cls, n: int) -> "MidpointGrid":
        """The grid that puts every pair of ``n`` sites in one group."""
        return cls(np.zeros((n, 3)), np.zeros(n, np.int64), np.zeros((1, 1, 1, 1), np.int64))

    def take(self, rows: Array) -> "MidpointGrid":
        return MidpointGrid(self.place[rows], self.layer[rows], self.group)


def symmetric(lower: Array) -> Array:
    """Unfold lower triangles, along the last axis, into (..., m, m) matrices."""
    m = int(np.sqrt(2 * lower.shape[-1]))
    rows, cols = np.tril_indices(m)
    matrices = np.empty((*lower.shape[:-1], m, m))
    matrices[..., rows, cols] = matrices[..., cols, rows] = lower
    return matrices


def product_table(
    coords: Array,
    values: Array,
    reach: float,
    bins: int,
    cells: MidpointGrid | None = None,
    *,
    matrices: bool = False,
) -> Array:
    """Return the (groups, bins, columns) sums over all pairs within ``reach``.

    The ``bins`` divide the distances from 0 to ``reach`` equally, and ``cells`` puts each pair in a
    group; by default there is one. For sites with the ``values`` x_i and x_j, the columns sum 1,
    the distance, ``(|x_i|^2 + |x_j|^2) / 2`` and the product. With m values at each site, the
    product is their dot product. ``matrices`` appends ``|x_i|^2 |x_j|^2`` and then the lower
    triangle of ``(x_i x_j' + x_j x_i') / 2``, by rows.
    """
    tree = build_tree(coords)
    values = np.asarray(values, dtype=np.float64).reshape(len(tree.order), -1)[tree.order]
    sorted_cells = (cells or MidpointGrid.single(len(values))).take(tree.order)
    norms = np.einsum("ij,ij->i", values, values)
    m = values.shape[1]
    columns = PRODUCTS + 1 + (1 + m * (m + 1) // 2 if matrices else 0)
    shape = (int(sorted_cells.group.max()) + 1, bins, columns)
    size = 8 * shape[0] * bins * columns
    chunks = int(np.clip(2**27 // size, 2, 64))
    require(size * (chunks + 2), "Summing over pairs", "Use fewer columns or a wider bandwidth.")

    def work(first: int, last: int) -> Array:
        table = np.zeros(shape)
        _add_products(tree, values, norms, sorted_cells, float(reach), first, last, table)
        return table

    label = "Summing over pairs" if len(values) > 20_000 else None
    table, *rest = over_chunks(work, tree.leaves, label, smallest=16, most=chunks)
    for part in rest:
        table += part
    return table


@kernel
def _add_products(
    tree: Tree,
    values: Array,
    norms: Array,
    cells: MidpointGrid,
    reach: float,
    first: int,
    last: int,
    table: Array,
) -> None:
    """Add the pairs that start in the leaves from ``first`` to ``last`` to a `product_table`.

    ``values`` is (n, m), and ``norms`` holds the squared length of each of its rows. They and the
    ``cells`` are in the tree's order.
    """
    spans, (place, layer, group) = span_buffer(tree), cells
    partners, squared = np.empty(len(values), np.uint64), np.empty(len(values))
    groups, bins, columns = table.shape
    scale, top, m = bins / reach, np.uint64(bins - 1), values.shape[1]
    for leaf in range(first, last):
        low, high = leaf_box(tree, leaf)
        runs = spans[: spans_near(tree, low, high, reach, spans)]
        for i in range(tree.edges[leaf], tree.edges[leaf + 1]):
            x, y, z = place[i, 0], place[i, 1], place[i, 2]
            own, norm, grid = values[i, 0], norms[i], group[layer[i]]
            # Unsigned indices spare numba its check for negative ones.
            for k in range(_later_partners(tree.points, i, runs, reach, partners, squared)):
                j, distance, g = partners[k], np.sqrt(squared[k]), np.uint64(0)
                b = min(np.uint64(np.int64(distance * scale)), top)
                if groups > 1:
                    a = np.uint64(np.int64((x + place[j, 0]) / 2))
                    c = np.uint64(np.int64((y + place[j, 1]) / 2))
                    g = np.uint64(grid[a, c, np.uint64(np.int64((z + place[j, 2]) / 2))])
                product = own * values[j, 0]
                for p in range(1, m):
                    product += values[i, p] * values[j, p]
                table[g, b, PAIRS] += 1.0
                table[g, b, DISTANCE] += distance
                table[g, b, SQUARES] += (norm + norms[j]) / 2
                table[g, b, PRODUCTS] += product
                if columns > PRODUCTS + 1:
                    table[g, b, PRODUCTS + 1] += norm * norms[j]
                    column = PRODUCTS + 2
                    for p in range(m):
                        for q in range(p + 1):
                            both = values[i, p] * values[j, q] + values[j, p] * values[i, q]
                            table[g, b, column + q] += both / 2
                        column += p + 1


@kernel
def _later_partners(
    points: Array, i: int, runs: Array, reach: float, partners: Array, squared: Array
) -> int:
    """List the points after point i that are within reach, and return their number.

    ``partners`` gets their indices, and ``squared`` their squared distances. Every candidate is
    written, and kept only if it is near, so the loop has no branch to mispredict.
    """
    x, y, z, found = points[i, 0], points[i, 1], points[i, 2], np.uint64(0)
    for run in range(len(runs)):
        for j in range(np.uint64(max(runs[run, 0], i + 1)), np.uint64(runs[run, 1])):
            gap = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2 + (points[j, 2] - z) ** 2
            partners[found], squared[found] = j, gap
            found += np.uint64(gap <= reach * reach)
    return np.int64(found)  # type: ignore[return-value]
