"""The posterior of each map's spatial part across all the areas, with the other maps held fixed.

The spatial part is ``ICAR + columns @ beta``, and each area observes it with a given ``precision``.
The ICAR then has the sparse posterior precision ``laplacian / variance + diag(precision)``, and
beta follows by generalised least squares. The mean of one map is the model's intercept. The other
maps' precision-weighted means are held at zero, which makes them independent of the common effects.
"""

from functools import cached_property

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.graph import Graph

INTERCEPT_VARIANCE = 100.0
# The prior variance of a map's mean, over the map's variance, where that mean is removed
# afterwards. It only keeps the Cholesky factor finite.
_VAGUE = 1e3


class MapPosterior:
    """The posterior covariance of several maps' spatial parts. Vectors are (vectors, maps, areas).

    ``variance`` (maps,) is the prior variance of each scaled ICAR, ``precision`` is (maps, areas),
    ``columns`` is (k, areas), and ``column_variance`` (maps, k) is the prior variance of beta.
    ``has_intercept`` says that the map's mean is the model's intercept, and is not held at zero.

    Attributes
    ----------
    residual_columns
        The centred columns less the ICAR's fit to them, as (k, maps, areas).
    root, whitened
        A root of beta's covariance, which is ``root' root``; and ``root @ residual_columns``, whose
        outer product is what the uncertainty of beta adds to the maps' covariance.
    """

    def __init__(
        self,
        graph: Graph,
        variance: Array,
        precision: Array,
        columns: Array,
        column_variance: Array,
        has_intercept: bool,
    ) -> None:
        self.graph, self.precision = graph, precision
        self._given_columns, self.column_variance = columns, column_variance
        self.has_intercept, self.scale = has_intercept, graph.typical_variance / variance
        level = np.full(len(variance), INTERCEPT_VARIANCE) if has_intercept else _VAGUE * variance
        # The prior precision of a map's mean is shared equally among the areas, which keeps the
        # matrix sparse.
        self.weights = precision + 1 / (len(graph) * level[:, None])
        self.total = self.weights.sum(axis=1, keepdims=True)
        self.factor = graph.pattern.factor(self.scale, self.weights)

        self.columns = self.centred(columns[:, None] + np.zeros(precision.shape))
        self.residual_columns = self.columns - self._solve_icar(precision * self.columns)
        information = _products(precision * self.columns, self.residual_columns)
        information += np.eye(len(columns)) / column_variance[:, None]
        self.root = np.linalg.inv(np.linalg.cholesky(information))  # root' root = cov(beta)
        self.whitened = self._whiten(self.residual_columns)

    def centred(self, vectors: Array) -> Array:
        """Subtract each map's precision-weighted mean."""
        return vectors - (vectors * self.weights).sum(axis=-1, keepdims=True) / self.total

    def solve(self, right: Array) -> Array:
        """Multiply by the posterior covariance."""
        return self._solve_icar(right) + self._combined(_products(right, self.whitened))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw departures from the posterior mean."""
        icar = self.factor.solve(rng.standard_normal((count, *self.precision.shape)), root=True)
        beta = rng.standard_normal((len(self.precision), count, len(self.columns)))
        return (icar if self.has_intercept else self.centred(icar)) + self._combined(beta)

    @cached_property
    def _icar_variance(self) -> Array:
        """The ICAR's posterior variance about its level, were beta known."""
        return np.maximum(self.factor.variances() - 1 / self.total, 0.0)

    @cached_property
    def cavity_variance(self) -> Array:
        """The variance of each map in each area, given only the other areas' data, as (maps,
        areas).
        """
        variance = self._icar_variance + (self.whitened**2).sum(axis=0)
        variance += self.has_intercept / self.total
        return variance / np.maximum(1 - self.precision * variance, 1e-9)

    @property
    def log_determinants(self) -> Array:
        """Each map's log det(posterior precision / prior precision), up to a constant."""
        found = self.factor.log_determinant - (self.precision.shape[1] - 1) * np.log(self.scale)
        found -= 0.0 if self.has_intercept else np.log(self.total[:, 0])
        beta = np.log(self.column_variance / np.diagonal(self.root, axis1=1, axis2=2) ** 2)
        return found + beta.sum(axis=1)

    def log_evidence(self, shift: Array, variance: Array) -> Array:
        """Return each map's log marginal likelihood if its ICAR had this other prior ``variance``.

        ``shift`` is the areas' pseudo-data times their precision.
        """
        given = self.precision, self._given_columns, self.column_variance, self.has_intercept
        other = MapPosterior(self.graph, variance, *given)
        return ((shift * other.solve(shift)).sum(axis=(0, 2)) - other.log_determinants) / 2

    def split(self, mean: Array, score: Array) -> tuple[Array, Array]:
        """Divide (vectors, maps, areas) posterior means into their centred ICAR part, of the same
        shape, and their beta, as (maps, vectors, k).

        ``score`` is the prior precision times the mean, so
        ``beta = column_variance * (columns @ score)``.
        """
        beta = self.column_variance[:, None] * _products(score, self.columns)
        return self.centred(mean) - self.along_columns(beta), beta

    def along_columns(self, beta: Array) -> Array:
        """Return ``columns @ beta`` as (vectors, maps, areas), for a (maps, vectors, k) beta."""
        return np.swapaxes(beta @ np.swapaxes(self.columns, 0, 1), 0, 1)

    def degrees_of_freedom(self) -> tuple[Array, Array]:
        """Return the effective number of parameters in each ICAR, as (maps,), and in each element
        of beta, as (maps, k).

        The ICAR's is the trace of the matrix that takes the data to its fit. That of an element of
        beta is one minus its posterior variance over its prior variance.
        """
        imitated = self._whiten(self.columns) - self.whitened
        shared = (self.whitened * imitated).sum(axis=0)
        icar = (self.precision * (self._icar_variance - shared)).sum(axis=1)
        return icar, 1 - (self.root**2).sum(axis=1) / self.column_variance

    def _solve_icar(self, right: Array) -> Array:
        """Multiply by the ICAR's posterior covariance, were beta known."""
        solved = self.factor.solve(right)
        return solved if self.has_intercept else self.centred(solved)

    def _whiten(self, columns: Array) -> Array:
        return np.swapaxes(self.root @ np.swapaxes(columns, 0, 1), 0, 1)

    def _combined(self, amounts: Array) -> Array | float:
        """Return the combinations of the `whitened` columns with (maps, vectors, k) ``amounts``."""
        if not len(self.whitened):
            return 0.0
        return np.swapaxes(amounts @ np.swapaxes(self.whitened, 0, 1), 0, 1)


def _products(one: Array, other: Array) -> Array:
    """Return each map's inner products of two sets of vectors, as (maps, one, other)."""
    return np.swapaxes(one, 0, 1) @ other.transpose(1, 2, 0)
