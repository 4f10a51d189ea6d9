"""A working covariance for the errors about a fitted mean, and what residuals lose of it.

Least squares leaves the residuals (I - H) e, where H projects onto the design. Their covariance is
not that of the errors, C, but

    (I - H) C (I - H) = C - L,    with the loss L = H C + C H - H C H,

which falls too fast and turns negative. L is small and smooth beside C, so a rough C is enough to
find it: an exponential with a nugget, on a sample of the sites. The loss is averaged over a grid
of ranges and nuggets, each weighted by its restricted likelihood (Patterson and Thompson 1971),
which does not share the residuals' bias. The tools add it to their estimates, lag by lag.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import pdist, squareform
from scipy.special import logsumexp, softmax

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.threads import one_blas_thread
from gisspatialstats.field_data.neighbours import scattered
from gisspatialstats.geo.space import Space

_SAMPLE = 400
# Practical ranges, over the diagonal of the study area. What varies more slowly is trend.
_RANGES = np.geomspace(1 / 64, 1 / 2, 8)
_NUGGETS = (0.01, 0.1, 0.25, 0.45, 0.7, 0.95)  # shares of the variance
_BINS = 30


@dataclass(frozen=True, eq=False)
class Losses:
    """The bias of estimates from residuals, as amounts to add by distance on the ground.

    Subtracting a constant mean biases every estimate a little. These are the further losses from
    fitting a trend or covariates. ``variance`` is the loss at lag zero.
    """

    variance: float
    _distances: Array
    _covariances: Array
    _semivariances: Array

    def covariance(self, distances: Array) -> Array:
        """Return what to add to the mean product of residuals this far apart: L(i, j), averaged."""
        return np.interp(distances, self._distances, self._covariances)

    def semivariance(self, distances: Array) -> Array:
        """Return what to add to half the mean squared difference of residuals this far apart.

        That is (L(i, i) + L(j, j)) / 2 - L(i, j), averaged. Near zero it grows as the distance
        squared, so its ratio to that is what is interpolated.
        """
        distances = np.minimum(distances, self._distances[-1])
        curvatures = self._semivariances / self._distances**2
        return np.interp(distances, self._distances, curvatures) * distances**2


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """The likelihoods of a grid of covariances, for each number of the design's first columns.

    Each is that of m sampled values, Gaussian with the mean X b and the correlation matrix R,
    where X is the first so many columns of the design. p counts its independent columns.
    """

    distances: Array  # (m, m)
    grid: list[tuple[float, float]]  # range and nugget's share
    basis: Array  # (m, p) orthonormal columns that span the design's, in their order
    ranks: Array  # how many of them the design's first 1, 2, ... columns span
    log_det: Array  # (grid,) of the correlation matrix R
    squares: Array  # (grid, p) generalised residual sums of squares, on the first 1, 2, ... columns
    log_information: Array  # (grid, p) log det(X' R^-1 X), likewise

    @classmethod
    def fit(cls, coords: Array, values: Array, design: Array, residuals: Array) -> "ResidualModel":
        """Evaluate the likelihoods on a sample of the sites, for each nested part of the design.

        The ``residuals`` serve only to pick the sample by rank, so that neither the order of the
        rows nor an added trend changes it.
        """
        size = max(_SAMPLE, 4 * design.shape[1])
        rows = np.argsort(residuals)[np.argsort(scattered(len(values)))[:size]]
        distances = squareform(pdist(coords[rows]))
        diagonal = np.sqrt(12 * coords.var(axis=0).sum())  # of an evenly filled box of this spread
        grid = list(product(_RANGES * diagonal, _NUGGETS))
        basis, is_own = orthonormal(design[rows])
        columns = np.column_stack([basis, values[rows] - values[rows].mean()])
        log_det, squares, log_information = [], [], []
        with one_blas_thread():
            for parameters in grid:
                factor = cholesky(_correlation(distances, *parameters), lower=True)
                whitened = solve_triangular(factor, columns, lower=True)
                upper = np.asarray(np.linalg.qr(whitened, mode="r"))
                log_det.append(2 * np.log(factor.diagonal()).sum())
                squares.append(np.cumsum(upper[::-1, -1] ** 2)[::-1][1:])
                log_information.append(2 * np.cumsum(np.log(np.abs(upper.diagonal()[:-1]))))
        found = map(np.array, (log_det, squares, log_information))
        return cls(distances, grid, basis, np.cumsum(is_own), *found)

    def criterion(self, columns: int) -> float:
        """Hannan and Quinn's (1979) criterion for a mean of the design's first so many columns.

        That is -2 log(the sum over the grid of the profile likelihoods) + 2 p log log m, up to a
        constant. Lower is better.
        """
        m, p = len(self.distances), self.ranks[columns - 1]
        log_likelihoods = -(m * np.log(self.squares[:, p - 1]) + self.log_det) / 2
        return float(-2 * logsumexp(log_likelihoods) + 2 * p * np.log(np.log(m)))

    def losses(self, columns: int, count: int, space: Space) -> Losses:
        """Return the losses from fitting the design's first ``columns`` to all ``count`` sites.

        C is the mean of the grid's covariances on the sample, weighted by their restricted
        likelihoods, with its diagonal multiplied by the sample's share of the sites. The loss L
        from fitting a constant alone is subtracted from that of the whole design. What remains is
        averaged over the sample's pairs, in `_BINS` equal bins of distance on the ground of
        ``space``.
        """
        m, p = len(self.distances), self.ranks[columns - 1]
        variances = self.squares[:, p - 1] / (m - p)
        restricted = (m - p) * np.log(variances) + self.log_det + self.log_information[:, p - 1]
        covariance = np.zeros((m, m))
        for weight, variance, parameters in zip(softmax(-restricted / 2), variances, self.grid):
            if weight > 1e-4:
                covariance += weight * variance * _correlation(self.distances, *parameters)
        # Among all the sites, each one's own error weighs less in the fit than it does here.
        covariance[np.diag_indices(m)] *= m / count
        loss = _loss(covariance, self.basis[:, :p]) - _loss(covariance, self.basis[:, :1])

        first, second = np.nonzero(np.triu(self.distances))
        order = np.argsort(self.distances[first, second])
        first, second, own = first[order], second[order], loss.diagonal()
        products = loss[first, second]
        halves = (own[first] + own[second]) / 2 - products
        lags = space.arc(self.distances[first, second])
        edges = np.unique(np.searchsorted(lags, lags[-1] * np.arange(_BINS) / _BINS))
        means = np.add.reduceat([lags, products, halves], edges, axis=1)
        return Losses(float(own.mean()), *(means / np.diff(edges, append=len(lags))))


def orthonormal(design: Array) -> tuple[Array, Array]:
    """Gram and Schmidt's basis, and which columns add to the span of those before them."""
    basis, is_own = np.empty(design.shape, order="F"), np.zeros(design.shape[1], bool)
    for k, column in enumerate(design.T):
        found = basis[:, : is_own.sum()]
        rest = column - found @ (column @ found)
        rest -= found @ (rest @ found)  # a second pass removes the rounding errors of the first
        if (length := np.linalg.norm(rest)) > 1e-8 * np.linalg.norm(column):
            basis[:, is_own.sum()], is_own[k] = rest / length, True
    return basis[:, : is_own.sum()], is_own


def _correlation(distances: Array, practical_range: float, nugget: float) -> Array:
    """Return the exponential correlation matrix whose nugget is this share of the variance."""
    matrix = (1 - nugget) * np.exp(distances * (-3 / practical_range))
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _loss(covariance: Array, basis: Array) -> Array:
    """H C + C H - H C H, where H = basis basis'."""
    crossed = covariance @ basis
    half = basis @ (crossed - basis @ (basis.T @ crossed) / 2).T
    return half + half.T
