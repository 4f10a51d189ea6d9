"""The local linear smoother ``S`` (Liu and Kong, eq. 2), as a linear operator.

The rows of ``S`` are made in dense tiles of nearby targets, from the cells
within their reach, and each use of it is a small matrix product for each tile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.pairs.tree import Tree, build_tree, leaf_box, span_buffer, spans_near
from gisspatialstats.regression.trend.local_linear import local_axes, solve_local_linear
from gisspatialstats.regression.trend.pooling import EXACT_UP_TO, PooledSites, distinct

T = TypeVar("T")

MOST_LEVERAGE = 25.0  # a corner of a cube has about 8; beyond this the slope is damped
_WIDEST = 2.0  # bandwidths: a remote island is better left alone than joined to the mainland
_TILE = 128


class Tile(NamedTuple):
    """A block of ``S``, transposed."""

    targets: Array  # positions among the targets
    cells: Array  # the cells that any of them uses
    weights: Array  # (cells, targets); each column sums to one
    isolated: Array  # targets with a wider or flatter fit than was asked for


class LocalLinearSmoother:
    """Local linear fits of values at weighted sites, with an Epanechnikov kernel.

    A target with too few neighbours to fit a plane gets a wider kernel, and one that lies far
    outside its neighbours a damped slope. Both change smoothly with the target's position.
    """

    def __init__(
        self, cells: PooledSites, bandwidth: float, *, dim: int, sphere: bool, kernel: str
    ) -> None:
        self.cells, self.bandwidth = cells, bandwidth
        self.dim, self.sphere, self.kernel = dim, sphere, kernel
        self._tree = build_tree(cells.points)
        self._columns = np.vstack([self._tree.points.T, cells.weights[self._tree.order]]).copy("C")
        self._places = cKDTree(distinct(cells.points))
        self._kept: dict[int, Tile] = {}  # the sites' own rows, which are used several times

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def on(self, cells: PooledSites, bandwidth: float | None = None) -> "LocalLinearSmoother":
        """Return the same smoother on other cells."""
        options: dict[str, Any] = {"dim": self.dim, "sphere": self.sphere, "kernel": self.kernel}
        return LocalLinearSmoother(cells, bandwidth or self.bandwidth, **options)

    def apply(self, values: Array, at: Array) -> Array:
        """Return ``S @ values`` at (m, 3) targets, for one or several columns."""
        means = self.cells.mean(values)
        fitted = np.empty((len(at), *values.shape[1:]))

        def fill(tile: Tile) -> None:
            fitted[tile.targets] = weighted_sums(tile, means)

        self.each_tile(at, fill)
        return fitted

    def transposed(self, values: Array, at: Array) -> Array:
        """Return ``S.T @ values`` for (m, columns) values at the targets."""
        sums = np.zeros((len(self.cells), values.shape[1]))
        parts = self.each_tile(at, lambda tile: (tile.cells, tile.weights @ values[tile.targets]))
        for cells, part in parts:
            sums[cells] += part
        return sums[self.cells.cell] * self.cells.share[:, None]

    def reaches(self, at: Array) -> Array:
        """Mark the targets that have a site within the bandwidth."""
        return self._places.query(at)[0] < self.bandwidth

    def matrix(self, at: Array) -> csr_array:
        """Return the (targets, cells) weights whole, which suits coarse cells only."""

        def entries(tile: Tile) -> tuple[Array, Array, Array]:
            cells, targets = np.nonzero(tile.weights)
            return tile.weights[cells, targets], tile.targets[targets], tile.cells[cells]

        weights, rows, cells = map(np.concatenate, zip(*self.each_tile(at, entries), strict=True))
        return csr_array((weights, (rows, cells)), (len(at), len(self.cells)))

    def each_tile(self, at: Array, use: Callable[[Tile], T], label: str | None = None) -> list[T]:
        """Call ``use`` on tiles that cover the targets, on every core."""
        if not len(at):
            return []
        is_own = at.shape == self.cells.points.shape and np.array_equal(at, self.cells.points)
        kept = self._kept if is_own and len(at) <= EXACT_UP_TO else {}
        tree = build_tree(at, leaf_size=_TILE)
        radii, is_product = self._radii(tree), self.kernel == "product"
        stretch = np.sqrt(self.dim + self.sphere) if is_product else 1.0

        def tile(k: int) -> Tile:
            if k in kept:
                return kept[k]
            leaf = slice(tree.edges[k], tree.edges[k + 1])
            points, reach = tree.points[leaf], stretch * radii[leaf]
            near = _near(self._tree, tree, k, reach.max())
            sources = self._columns.take(near, axis=1)
            used, rows, damped = _local_linear_weights(
                sources, points, self.sphere, radii[leaf], reach, is_product
            )
            cells, isolated = self._tree.order[near[used]], damped | (radii[leaf] > self.bandwidth)
            found = Tile(tree.order[leaf], cells, rows, isolated)
            return kept.setdefault(k, found) if kept is self._kept else found

        parts = over_chunks(
            lambda start, stop: [use(tile(k)) for k in range(start, stop)],
            tree.leaves,
            label,
            smallest=2,
        )
        return [item for part in parts for item in part]

    def neighbourhoods(self, at: Array) -> list[tuple[Array, Array, Array]]:
        """List tiles of the targets: their positions, the cells within reach, and their radii."""
        tree = build_tree(at, leaf_size=_TILE // 2)
        radii, tiles = self._radii(tree), []
        for k in range(tree.leaves):
            leaf = slice(tree.edges[k], tree.edges[k + 1])
            near = _near(self._tree, tree, k, radii[leaf].max())
            tiles.append((tree.order[leaf], self._tree.order[near], radii[leaf]))
        return tiles

    def _radii(self, targets: Tree) -> Array:
        """Return each target's bandwidth: wider if it would hold too few places to fit a plane.

        It grows to 1.25 times the distance of the ``D + 2``-th nearest place, up to `_WIDEST`, and
        always reaches the nearest.
        """
        needed, radii = min(self.dim + 2, self._places.n), np.zeros(len(targets.points))
        low, high = targets.boxes[targets.leaves - 1 :].transpose(1, 0, 2)
        # Usually a tile's centre has neighbours enough to show that all its targets do.
        farthest = self._places.query((low + high) / 2, [needed])[0][:, 0]
        farthest += np.linalg.norm(high - low, axis=1) / 2
        sparse = np.repeat(1.25 * farthest > self.bandwidth, np.diff(targets.edges))
        one, enough = 1.25 * self._places.query(targets.points[sparse], [1, needed])[0].T
        radii[sparse] = np.maximum(np.minimum(enough, _WIDEST * self.bandwidth), one)
        return np.maximum(radii, self.bandwidth)


def weighted_sums(tile: Tile, means: Array) -> Array:
    """Smooth the cells' means to the targets of one tile."""
    return np.einsum("ct,c...->t...", tile.weights, means[tile.cells])


@kernel
def _near(tree: Tree, targets: Tree, leaf: int, reach: float) -> Array:
    """List the positions of the tree's points that are within reach of a leaf of the targets."""
    low, high = leaf_box(targets, leaf)
    spans, found = span_buffer(tree), []
    for span in range(spans_near(tree, low, high, reach, spans)):
        for j in range(spans[span, 0], spans[span, 1]):
            squared = 0.0
            for axis in range(3):
                along = tree.points[j, axis]
                squared += max(low[axis] - along, along - high[axis], 0.0) ** 2
            if squared <= reach**2:
                found.append(j)
    return np.array(found)


@kernel(fastmath=True)
def _local_linear_weights(
    sources: Array, targets: Array, sphere: bool, radii: Array, reach: Array, product: bool
) -> tuple[Array, Array, Array]:
    """Compute the rows of ``S`` for (t, 3) targets, from (x, y, z, w) columns of ``sources``.

    Let ``x`` be a source's offset from a target, over that target's bandwidth in ``radii``. The
    kernel ``K(x)`` is ``1 - |x|^2``, or if ``product`` the product of ``1 - x_i^2``, and is zero
    beyond the distance ``reach``. With ``m`` and ``V`` the mean and covariance of ``x`` under the
    weights ``w K``, the source gets

        w K(x) (1 - k (x - m)' V^-1 m) / sum(w K),    k = min(1, MOST_LEVERAGE / m'V^-1 m).

    Return the sources that have any weight, their (sources, targets) weights, and which targets'
    slopes were damped.
    """
    count = sources.shape[1]
    rows, damped = np.empty((len(targets), count)), np.empty(len(targets), np.bool_)
    offsets, sums, sizes = np.empty((3, count)), np.empty(10), np.zeros(count)
    xs, ys, zs = offsets[0], offsets[1], offsets[2]
    for t in range(len(targets)):
        row, per, limit = rows[t], 1.0 / radii[t], (reach[t] / radii[t]) ** 2
        axes = local_axes(targets[t], sphere)
        for axis in range(3):
            a, b, c = axes[axis, 0] * per, axes[axis, 1] * per, axes[axis, 2] * per
            p, q, r = targets[t, 0], targets[t, 1], targets[t, 2]
            for j in range(count):
                along = a * (sources[0, j] - p) + b * (sources[1, j] - q)
                offsets[axis, j] = along + c * (sources[2, j] - r)
        for j in range(count):
            u = (sources[0, j] - p) ** 2 + (sources[1, j] - q) ** 2 + (sources[2, j] - r) ** 2
            u *= per * per
            box = max(1 - xs[j] ** 2, 0.0) * max(1 - ys[j] ** 2, 0.0) * max(1 - zs[j] ** 2, 0.0)
            row[j] = sources[3, j] * (box if product else 1 - u) if u < limit else 0.0
        s = sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
        for j in range(count):
            w, x, y, z = row[j], xs[j], ys[j], zs[j]
            s, sx, sy, sz = s + w, sx + w * x, sy + w * y, sz + w * z
            xx, xy, xz = xx + w * x * x, xy + w * x * y, xz + w * x * z
            yy, yz, zz = yy + w * y * y, yz + w * y * z, zz + w * z * z
        for k, total in enumerate((s, sx, sy, sz, xx, xy, xz, yy, yz, zz)):
            sums[k] = total
        a, b, c, leverage = solve_local_linear(sums)
        damped[t] = leverage > MOST_LEVERAGE
        keep = MOST_LEVERAGE / leverage if damped[t] else 1.0
        for j in range(count):
            row[j] *= (1 + keep * (leverage - a * xs[j] - b * ys[j] - c * zs[j])) / s
            sizes[j] += abs(row[j])
    used = np.flatnonzero(sizes)
    weights = np.empty((len(used), len(targets)))
    for k in range(len(used)):
        for t in range(len(targets)):
            weights[k, t] = rows[t, used[k]]
    return used, weights, damped
