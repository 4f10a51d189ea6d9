"""Covariances that are scale mixtures of Gaussians, and the variances that they give to a fit.

A sum of Gaussians with non-negative sills has a positive spectrum in every dimension
(Schoenberg 1938), and with enough of them it matches any exponential, Matern or inverse
quadratic covariance. Averaged over cells a Gaussian stays Gaussian, which makes pooling cheap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.covariance.lookup import look_up, tabulate
from gisspatialstats.pairs.tree import Tree, build_tree, leaf_box, span_buffer, spans_near
from gisspatialstats.regression.trend.pooling import EXACT_UP_TO, PooledSites, pooled
from gisspatialstats.regression.trend.smoother import Tile

REACH = 4.0  # widths, beyond which a component is below 0.04% of its sill
_ROUNDING = 1.3  # a Gaussian that stands for a square cell must be this much wider in variance


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """The covariance ``sum(sills * exp(-d^2 / (2 widths^2)))``, without a nugget."""

    widths: Array
    sills: Array

    def __call__(self, distances: Array) -> Array:
        return self.each(distances).sum(axis=-1)

    def each(self, distances: Array) -> Array:
        """Return the (..., components) terms of the sum."""
        exponents = -0.5 * (np.asarray(distances)[..., None] / self.widths) ** 2
        return self.sills * np.exp(np.maximum(exponents, -700.0))

    @property
    def reach(self) -> float:
        return REACH * float(self.widths[self.sills > 0].max(initial=self.widths[0]))

    @cached_property
    def table(self) -> Array:
        """Polynomial pieces out to the reach, for `look_up`."""
        return tabulate(self, self.reach, int(min(self.reach / self.widths[0], 20_000)) + 1)

    def between(self, cells: PooledSites, dim: int) -> "GaussianMixture":
        """Return the covariance of two cells' means, by the distance of their centroids."""
        widths = self._blurred(np.average(cells.spread, weights=cells.weights) / dim)
        return GaussianMixture(widths, self.sills * (self.widths / widths) ** dim)

    def within(self, cells: PooledSites, dim: int) -> Array:
        """Return the (cells, components) variances of the cells' means."""
        same_site = cells.total(cells.share**2)[:, None]
        widths = self._blurred(cells.spread[:, None] / np.maximum(1 - same_site, 1e-9) / dim)
        return self.sills * (same_site + (1 - same_site) * (self.widths / widths) ** dim)

    def _blurred(self, spread: Array | float) -> Array:
        """Return the widths for cells whose sites have the variance ``spread`` along each axis.

        Averaging over two cells adds about ``2 spread`` to a squared width, and keeps the integral.
        A smooth maximum of the two leaves wide components as they are, since the centroids sample
        those well enough.
        """
        return self.widths * (1 + (2 * _ROUNDING * spread / self.widths**2) ** 4) ** (1 / 8)

    def times(self, points: Array, vectors: Array) -> Array:
        """Multiply (n, columns) vectors by the covariance matrix of (n, 3) sites.

        With many sites, each component acts on cells that are small beside its own width.
        """
        if len(points) <= EXACT_UP_TO:
            return self._exactly_times(points, vectors)
        product = np.zeros(vectors.shape)
        for k in np.flatnonzero(self.sills):
            component = GaussianMixture(self.widths[[k]], self.sills[[k]])
            cells = pooled(points, np.ones(len(points)), self.widths[k] / 3)
            product += component._exactly_times(cells.points, cells.total(vectors))[cells.cell]
        return product

    def _exactly_times(self, points: Array, vectors: Array) -> Array:
        """Like `times`, but over every pair of sites within the `reach`."""
        tree, product = build_tree(points), np.zeros(vectors.shape)
        ordered, table, reach = np.ascontiguousarray(vectors[tree.order]), self.table, self.reach
        over_chunks(
            lambda start, stop: _multiply(tree, table, reach, ordered, product, start, stop),
            tree.leaves,
            "Standard errors of the covariates",
            smallest=8,
        )
        return product


class FitVariance:
    """The variance ``s' C s`` of each fitted value, for a mixture plus independent ``noise``."""

    def __init__(
        self, cells: PooledSites, dim: int, mixture: GaussianMixture, noise: Array
    ) -> None:
        self.points = cells.points
        self.between = mixture.between(cells, dim)
        self.within = mixture.within(cells, dim).sum(axis=1) + cells.total(cells.share**2 * noise)

    def __call__(self, tile: Tile) -> Array:
        variance = np.einsum("c,ct,ct->t", self.within[tile.cells], tile.weights, tile.weights)
        if self.between.sills.any():
            table, reach = self.between.table, self.between.reach
            variance += _cross_terms(self.points[tile.cells], tile.weights, table, reach)
        return np.maximum(variance, 0.0)


@kernel(fastmath=True)
def _cross_terms(points: Array, weights: Array, table: Array, reach: float) -> Array:
    """Return ``sum over i != j of w_i w_j C(d_ij)`` for each column of (points, targets) weights.

    ``table`` holds the covariance ``C`` out to ``reach``, beyond which it is zero.
    """
    count, targets = weights.shape
    total, inner = np.zeros(targets), np.empty(targets)
    for i in range(count):
        inner[:] = 0.0
        for j in range(i):
            squared = (points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2
            squared += (points[i, 2] - points[j, 2]) ** 2
            if squared < reach * reach:
                covariance = look_up(table, reach * (1 + 1e-12), np.sqrt(squared))
                for t in range(targets):
                    inner[t] += covariance * weights[j, t]
        for t in range(targets):
            total[t] += 2 * inner[t] * weights[i, t]
    return total


@kernel(fastmath=True)
def _multiply(
    tree: Tree, table: Array, reach: float, vectors: Array, product: Array, first: int, last: int
) -> None:
    """Add ``sum_j C(d_ij) vectors[j]`` to ``product[i]``, for the sites of these leaves.

    ``vectors`` are in the tree's order, and ``product`` in the sites' own.
    """
    points, spans = tree.points, span_buffer(tree)
    for leaf in range(first, last):
        low, high = leaf_box(tree, leaf)
        count = spans_near(tree, low, high, reach, spans)
        for i in range(tree.edges[leaf], tree.edges[leaf + 1]):
            x, y, z, row = points[i, 0], points[i, 1], points[i, 2], tree.order[i]
            for s in range(count):
                for j in range(spans[s, 0], spans[s, 1]):
                    squared = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2
                    squared += (points[j, 2] - z) ** 2
                    if squared < reach * reach:
                        covariance = look_up(table, reach * (1 + 1e-12), np.sqrt(squared))
                        for c in range(vectors.shape[1]):
                            product[row, c] += covariance * vectors[j, c]
