"""Restricted likelihoods of errors that may be correlated over much of the map.

A smoother takes such errors for trend and leaves none in its residuals, so they are judged from
the values themselves. The means of about a hundred cells are modelled as

    y = X b + e,    cov(e) = s^2 V,    V = D + r C,

where ``X`` holds a constant and the covariates, ``D`` is the diagonal covariance of the cells'
independent errors, and ``C`` is a correlation matrix. With ``b`` unknown, only the ``f`` contrasts
``N'y`` matter, where ``N'X = 0`` and ``N'DN = I``. With ``s`` at its best value, their log density
is the restricted likelihood (Harville 1974),

    -(log |N'VN| + f log RSS) / 2,    RSS = y'N (N'VN)^-1 N'y.

The eigenvectors of ``N'CN`` make ``N'VN`` diagonal for every ``r`` at once. The *strength* of the
correlated errors is the largest eigenvalue of ``r N'CN``: the variance of their leading pattern,
over that which the independent errors give it.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.regression.trend.pooling import PooledSites

STRENGTHS = np.append(0.0, 2.0 ** np.arange(15))


class NestedFits(NamedTuple):
    """Generalised least squares on the first 0, 1, ..., q columns of a design.

    Each array is (correlations, strengths, q + 1).
    """

    rss: Array
    log_likelihood: Array  # restricted, and so comparable only between fits of the same columns


class ErrorModels:
    """The models ``V`` of some cells: each of the ``correlations`` at each of the `STRENGTHS`.

    ``independent`` is the diagonal of ``D``, and ``fixed`` is ``X``. ``counts`` says for how much
    of an observation each cell counts in the `freedom`, ``f``.
    """

    def __init__(
        self,
        cells: PooledSites,
        independent: Array,
        counts: Array,
        fixed: Array,
        correlations: Sequence[CovarianceModel],
    ) -> None:
        self.independent, self.correlations = independent, correlations
        self.counts, self.freedom = counts, float(counts.sum()) - fixed.shape[1]
        root = independent[:, None] ** -0.5
        self.contrasts = root * np.linalg.qr(root * fixed, "complete")[0][:, fixed.shape[1] :]

        def diagonalised(start: int, stop: int) -> tuple[Array, Array, Array]:
            matrices = np.array([cell_covariance(cells, each) for each in correlations[start:stop]])
            values, vectors = np.linalg.eigh(self.contrasts.T @ matrices @ self.contrasts)
            return matrices, values, (self.contrasts @ vectors).swapaxes(1, 2)

        parts = over_chunks(diagonalised, len(correlations), smallest=2)
        self.matrices, values, self._rotations = map(np.concatenate, zip(*parts))
        self.ratios = STRENGTHS / np.maximum(values[:, -1:], 1e-9)  # r: (correlations, strengths)
        self.precisions = 1 / (1 + self.ratios[..., None] * values[:, None].clip(0))

    def apply(self, function: Callable[["ErrorModels"], Array]) -> Array:
        """Join a function's results for a few of the correlations at a time, on every core."""

        def some(start: int, stop: int) -> Array:
            part = copy(self)
            for name in ("correlations", "matrices", "_rotations", "ratios", "precisions"):
                setattr(part, name, getattr(self, name)[start:stop])
            return function(part)

        return np.concatenate(over_chunks(some, len(self.correlations), smallest=2))

    def rotated(self, columns: Array) -> Array:
        """Return the (correlations, f, k) independent contrasts of (cells, k) columns."""
        return self._rotations @ columns

    def products(self, a: Array, b: Array) -> Array:
        """Return ``a'N (N'VN)^-1 N'b`` for `rotated` columns, as (correlations, strengths, k)."""
        return self.precisions @ (a * b)

    def regress(self, values: Array, design: Array) -> NestedFits:
        """Fit the cells' ``values`` by more and more of the (cells, q) ``design``'s columns."""
        both = self.rotated(np.column_stack([design, values]))[:, None]
        gram = (both * self.precisions[..., None]).swapaxes(2, 3) @ both
        total = gram[..., -1, -1:].copy()
        gram[..., -1, -1] *= 2  # so that the factor exists even if the fit is perfect
        factor = np.linalg.cholesky(gram)  # its last row's squares are what each column explains
        explained = np.insert(factor[..., -1, :-1] ** 2, 0, 0.0, axis=2).cumsum(axis=2)
        rss = np.maximum(total - explained, np.finfo(float).eps * total) + 1e-300
        pivots = np.diagonal(factor, axis1=2, axis2=3)[..., :-1] ** 2
        determinants = np.insert(np.log(pivots), 0, -np.log(self.precisions).sum(axis=2), axis=2)
        left = self.freedom - np.arange(rss.shape[2])
        return NestedFits(rss, -(determinants.cumsum(axis=2) + left * np.log(rss)) / 2)


def cell_covariance(cells: PooledSites, model: Callable[[Array], Array]) -> Array:
    """Return the covariance of the cells' means, given that of sites by their distance.

    The model is taken at the root mean square distance between two cells' sites. That keeps the
    matrix positive definite for any mixture of Gaussians, such as a Matérn model.
    """
    same_site = cells.total(cells.share**2)  # the chance that two draws from a cell are one site
    squares = cdist(cells.points, cells.points, "sqeuclidean")
    squares += cells.spread + cells.spread[:, None]
    np.fill_diagonal(squares, 2 * cells.spread / np.maximum(1 - same_site, 1e-9))
    between = model(np.sqrt(squares))
    return between + np.diag(same_site * (model(np.zeros(1)) - np.diag(between)))
