"""Penalised bases: a cubic spline of one variable, and a thin-plate spline of location.

Each basis is centred on the data, and rotated so that its columns have about unit variance and its
penalty is diagonal (the Demmler-Reinsch form). With coefficients b and smoothing parameter kappa,
the log-likelihood loses

    sum((kappa * roughness + ridge) * b^2) / 2.

``roughness`` is zero for the polynomial columns, and one for the smoothest of the others. ``ridge``
is a fixed penalty on all but the linear columns, with about the information of two sites. Without
it, a curve would run to infinity wherever all the outcomes are the same.
"""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh, null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from gisspatialstats.binary.pairing import TIE_BREAKER, even_sample
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError

FEWEST_VALUES = 5  # a cubic and one knot
LENGTHS = np.geomspace(0.02, 1.5, 12)  # the prior's length scales, as shares of the data's span
_EVENLY = np.linspace(0, 1, 1001)
_SAMPLE = 20_000  # rows that are enough to condition a basis


class Spline:
    """Cubic B-splines on knots at quantiles, continued as straight lines beyond the data.

    Calling it on n values gives the (n, k) basis. Column 0 is linear, columns 1 and 2 complete the
    cubic polynomial, and the rest are penalised. The penalty sums the squared jumps of the third
    derivative. That equals the ridge on the truncated power basis of Apanasovich (2004, Section
    III.A.3), without its ill conditioning.

    ``prior_covariances`` is (lengths, k, k). For each length l in `LENGTHS`, it is the covariance
    of the coefficients when the curve is a Gaussian process with variance one and correlation
    exp(-d^2 / (2 l^2)). The distance d is the average of the distances in value and in rank, each
    scaled to run from 0 to 1, which suits a skewed variable too.
    """

    def __init__(self, values: Array, knots: int) -> None:
        """Build the basis on the covariate's ``values``, with at most ``knots`` interior knots."""
        self.low, self.high = float(values.min()), float(values.max())
        scaled = (values - self.low) / (self.high - self.low)
        distinct = np.unique(scaled.round(9))
        count = max(1, min(knots, len(distinct) - 4))
        edges = np.quantile(distinct, np.linspace(0, 1, count + 2))
        knot_vector = np.r_[0, 0, 0, edges, 1, 1, 1]
        b_splines = BSpline(knot_vector, np.eye(count + 4), 3)
        # The Greville abscissae, which are the B-spline coefficients of the function f(x) = x.
        greville = np.convolve(knot_vector[1:-1], np.ones(3) / 3, "valid")
        # The columns are scaled on points of which half follow the data and half are evenly spaced,
        # so that the ridge also restrains the curve in a sparse tail.
        sample = np.r_[np.quantile(scaled, _EVENLY), _EVENLY]
        straight = np.linalg.lstsq(
            np.c_[np.ones(len(sample)), sample], b_splines(sample), rcond=None
        )[0]
        # Take from each B-spline its least-squares line. That leaves two of them redundant, so the
        # first and the last are dropped.
        nonlinear = (b_splines.c - straight[0] - np.outer(greville, straight[1]))[:, 1:-1]
        jumps = np.diff(b_splines((edges[1:] + edges[:-1]) / 2, nu=3), axis=0) @ nonlinear
        _, rotation, roughness = _diagonalise(
            b_splines(sample) @ nonlinear, jumps.T @ jumps, free=2
        )
        columns = np.c_[greville / scaled.std(), nonlinear @ rotation]
        self._curve = BSpline(knot_vector, columns - b_splines(scaled).mean(axis=0) @ columns, 3)
        self.roughness, self.ridge = np.r_[0, roughness], np.r_[0, np.ones(len(roughness))]
        # This matrix takes a curve's values at the Greville abscissae to its coefficients.
        interpolate = np.linalg.pinv(np.c_[np.ones(len(greville)), self._curve(greville)])[1:]
        position = (greville + np.interp(greville, edges, np.linspace(0, 1, len(edges)))) / 2
        correlations = np.exp(
            -np.multiply.outer(LENGTHS**-2 / 2, (position[:, None] - position) ** 2)
        )
        self.prior_covariances = interpolate @ correlations @ interpolate.T

    def __call__(self, values: Array) -> Array:
        scaled = (values - self.low) / (self.high - self.low)
        inside = np.clip(scaled, 0, 1)
        columns, out = self._curve(inside), scaled != inside
        columns[out] += self._curve(inside[out], nu=1) * (scaled - inside)[out, None]
        return columns

    def slope(self, values: Array, coefficients: Array) -> Array:
        """The derivative of the function that has these coefficients."""
        inside = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        function = BSpline(self._curve.t, self._curve.c @ coefficients, 3)
        return function(inside, nu=1) / (self.high - self.low)


class ThinPlate:
    """A low-rank thin-plate spline of location, which has no preferred axes.

    Its basis is the coordinates, which are not penalised, and the functions r^2 log r^2 of the
    distance r from each knot. ``others`` are the model's other unpenalised columns. A linear
    direction that they already span, as when a covariate is itself a coordinate, is left out.
    """

    def __init__(self, plane: Array, knots: int, others: Array) -> None:
        """Build the basis on the (n, d) coordinates ``plane``, with up to ``knots`` as knots."""
        self._origin = plane.mean(axis=0)
        self._size = np.sqrt(plane.var(axis=0).sum())
        scaled = (plane - self._origin) / self._size
        self._knots = farthest_points(scaled, knots)
        if len(self._knots) < FEWEST_VALUES:
            raise InputError(
                f"A smooth of location needs {FEWEST_VALUES} or more distinct locations, and the "
                f"sites have {len(self._knots)}. Leave it out."
            )
        self._slopes = new_directions(scaled, others)
        # The radial coefficients must be orthogonal to every linear function at the knots. Their
        # quadratic form in the radial functions is then the bending energy.
        self._nonlinear = null_space(np.c_[np.ones(len(self._knots)), self._knots].T, rcond=1e-6)
        free = self._slopes.shape[1]
        penalty = np.zeros((free + self._nonlinear.shape[1],) * 2)
        penalty[free:, free:] = self._nonlinear.T @ self._radial(self._knots) @ self._nonlinear
        sample = self._raw(even_sample(plane, _SAMPLE))
        self._centre, self._rotation, self.roughness = _diagonalise(sample, penalty, free)
        self.ridge = np.where(self.roughness > 0, 1.0, 0.0)

    def __call__(self, plane: Array) -> Array:
        return (self._raw(plane) - self._centre) @ self._rotation

    def _raw(self, plane: Array) -> Array:
        scaled = (plane - self._origin) / self._size
        return np.c_[scaled @ self._slopes, self._radial(scaled) @ self._nonlinear]

    def _radial(self, scaled: Array) -> Array:
        squared = cdist(scaled, self._knots, "sqeuclidean")
        return xlogy(squared, squared)


def farthest_points(points: Array, count: int) -> Array:
    """Choose up to ``count`` points by farthest-point sampling, starting from the most central.

    Each next point is the one farthest from all those chosen so far. Returns their coordinates.
    Ties are broken along `TIE_BREAKER`, so the order of the rows does not matter.
    """
    tie_break = points @ TIE_BREAKER[: points.shape[1]]

    def largest(values: Array) -> int:
        tied = np.flatnonzero(values >= values.max() - 1e-7 * np.ptp(values))
        return int(tied[tie_break[tied].argmax()])

    def squared_distance(point: Array) -> Array:
        return cdist(point[None], points, "sqeuclidean")[0]

    chosen = [largest(-squared_distance(points.mean(axis=0)))]
    gap = squared_distance(points[chosen[0]])
    while len(chosen) < count and gap.max() > 0:
        chosen.append(largest(gap))
        gap = np.minimum(gap, squared_distance(points[chosen[-1]]))
    return points[chosen]


def new_directions(columns: Array, others: Array) -> Array:
    """A matrix M such that ``columns @ M`` is white, and is not collinear with ``others``.

    White columns are uncorrelated, with variance one. Both arguments have a row for each site, and
    ``columns`` must be centred. A combination of its columns is dropped if it is constant, or if
    ``others`` explain 99.99% of its variance.
    """
    variances, axes = np.linalg.eigh(columns.T @ columns / len(columns))
    kept = variances > 1e-12 * variances.max()
    whiten = axes[:, kept] / np.sqrt(variances[kept])
    cross = others.T @ columns @ whiten
    explained = cross.T @ np.linalg.lstsq(others.T @ others, cross, rcond=None)[0] / len(columns)
    shares, axes = np.linalg.eigh(explained)
    return whiten @ axes[:, shares < 0.9999]


def _diagonalise(columns: Array, penalty: Array, free: int) -> tuple[Array, Array, Array]:
    """Rotate a basis so that its columns have unit variance and its ``penalty`` is diagonal.

    ``columns`` is the (n, k) basis at a sample of points, and ``penalty`` is (k, k). Returns the
    columns' means, the rotation, and the penalty's diagonal. The first ``free`` entries of the
    diagonal are zero, for the penalty's null space, and the rest are scaled so that the next, which
    is the least of them, is one.
    """
    centre = columns.mean(axis=0)
    columns = columns - centre
    gram = columns.T @ columns / len(columns)
    penalty = penalty * np.trace(gram) / np.trace(penalty)
    # Adding the penalty keeps the problem definite where knots have no data between them.
    roughness, rotation = eigh(penalty, gram + penalty)
    variances = np.maximum(1 - roughness, 1e-9)
    roughness = np.maximum(roughness, 1e-14) / variances
    roughness[:free] = 0
    return centre, rotation / np.sqrt(variances), roughness / roughness[free]
