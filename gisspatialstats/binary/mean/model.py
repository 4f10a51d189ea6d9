"""The mean on the probit scale, and its bases.

With linear covariates x, smooth covariates z, index covariates w and the location s,

    mean = intercept + x' beta + sum of f_k(z_k) + trend(s) + surface(s) + g(w' zeta).

Each f_k and the link g is a penalised cubic spline, the trend is a polynomial, and the surface is a
thin-plate spline. This is eq. 3.2 of Apanasovich (2004), the mean in the model of eq. 3.1, with any
number of additive terms. One vector holds all the coefficients, in the order above, and ends with
those of the direction zeta (see `SingleIndex`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, combinations_with_replacement

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import ndtr, ndtri

from gisspatialstats.binary.mean.splines import FEWEST_VALUES, Spline, ThinPlate, new_directions
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require

INTERCEPT, INDEX, LOCATION, TREND = "intercept", "index", "location", "trend"


@dataclass(frozen=True)
class Regressors:
    """The sites' coordinates in the ``plane``, and their covariates by role and then by name."""

    plane: Array
    linear: dict[str, Array]
    smooth: dict[str, Array]
    index: dict[str, Array]

    @property
    def columns(self) -> dict[str, Array]:
        return self.linear | self.smooth | self.index

    def take(self, rows: Array | slice) -> "Regressors":
        roles = self.linear, self.smooth, self.index
        return Regressors(self.plane[rows], *({k: v[rows] for k, v in r.items()} for r in roles))


@dataclass(frozen=True)
class Term:
    """One term of the mean, whose coefficients are the slice ``columns`` of the whole vector.

    The diagonal of its penalty is ``kappa * roughness + ridge``, for a smoothing parameter kappa.
    """

    name: str
    columns: slice
    roughness: Array
    ridge: Array
    is_surface: bool = False
    prior_covariances: Array | None = None  # see `Spline`


class ProbitMean:
    """The bases of one subject's mean, fixed on its data and ready for any other sites.

    ``knots`` is the most interior knots in each curve. ``location`` counts the knots of the smooth
    of location, and ``degree`` is that of a polynomial in the coordinates; zero leaves either of
    these two out. The ``index`` is added later, by `MeanFit`.
    """

    def __init__(
        self, regressors: Regressors, knots: int = 14, location: int = 0, degree: int = 0
    ) -> None:
        n = len(regressors.plane)
        width = 1 + len(regressors.linear) + (knots + 4) * len(regressors.smooth) + location
        require(40 * n * width, f"A model of {width} terms at {n:,} sites", "Use fewer knots.")
        _check_covariates(regressors)
        self.knots = knots
        self.scales = {name: (v.mean(), v.std()) for name, v in regressors.linear.items()}
        self.splines = {name: Spline(values, knots) for name, values in regressors.smooth.items()}
        self.trend: _Polynomial | None = None
        self.surface: ThinPlate | None = None
        self.index: SingleIndex | None = None
        if degree:
            self.trend = _Polynomial(regressors.plane, degree, self._unpenalised(regressors))
        if location:
            self.surface = ThinPlate(regressors.plane, location, self._unpenalised(regressors))

    @property
    def smooths(self) -> list[Term]:
        """The terms that have a smoothing parameter."""
        return [term for term in self.terms if term.roughness.any()]

    @property
    def terms(self) -> list[Term]:
        """Every term, in the order of the coefficients.

        A single index gives two terms: its link's spline, and then its direction.
        """
        parts: list[tuple[str, int | Spline | ThinPlate]] = [(INTERCEPT, 1)]
        parts += [*((name, 1) for name in self.scales), *self.splines.items()]
        if self.trend:
            parts.append((TREND, self.trend.directions.shape[1]))
        if self.surface:
            parts.append((LOCATION, self.surface))
        if self.index:
            parts += [(INDEX, self.index.link), (INDEX, self.index.tangents.shape[1])]
        terms, start = [], 0
        for name, part in parts:
            diagonals = (
                [np.zeros(part)] * 2 if isinstance(part, int) else [part.roughness, part.ridge]
            )
            columns = slice(start, start := start + len(diagonals[0]))
            prior = part.prior_covariances if isinstance(part, Spline) else None
            terms.append(
                Term(name, columns, diagonals[0], diagonals[1], part is self.surface, prior)
            )
        return terms

    @property
    def size(self) -> int:
        return self.terms[-1].columns.stop

    @property
    def ridge(self) -> Array:
        """The fixed part of the penalty's diagonal, which is zero for the linear columns."""
        return np.concatenate([term.ridge for term in self.terms])

    def penalty(self, smoothing_parameters: Array) -> Array:
        """The diagonal of the penalty, given the smoothing parameter of each of `smooths`."""
        diagonal = self.ridge
        for term, kappa in zip(self.smooths, smoothing_parameters):
            diagonal[term.columns] += kappa * term.roughness
        return diagonal

    def design(self, regressors: Regressors) -> "MeanDesign":
        """Evaluate the bases at these sites."""
        blocks = [np.ones(len(regressors.plane))]
        blocks += [(regressors.linear[name] - m) / s for name, (m, s) in self.scales.items()]
        blocks += [spline(regressors.smooth[name]) for name, spline in self.splines.items()]
        blocks += [basis(regressors.plane) for basis in (self.trend, self.surface) if basis]
        whitened = self.index.whiten(regressors.index) if self.index else np.empty(0)
        return MeanDesign(np.column_stack(blocks), self.index, whitened)

    def describe(
        self, coefficients: Array, covariances: Sequence[Array], level: float = 0.95
    ) -> pd.DataFrame:
        """Tabulate the intercept, linear terms and index weights, in the covariates' own units.

        Standard errors come from the delta method, and are the largest that any of the
        coefficients' ``covariances`` gives.

        Each row has the ``term``, its ``estimate`` and ``se``, normal limits ``lower`` and
        ``upper`` at the confidence ``level``, and the two-sided Wald ``pvalue``.
        """
        names = [INTERCEPT, *self.scales]
        # The linear covariates were standardised for the fit, and this matrix undoes that.
        rows = np.eye(len(names), self.size)
        for k, (centre, sd) in enumerate(self.scales.values(), start=1):
            rows[0, k], rows[k, k] = -centre / sd, 1 / sd
        estimate = rows @ coefficients
        if self.index:
            weights, derivative = self.index.weights(coefficients)
            names += [f"{INDEX}: {name}" for name in self.index.names]
            estimate = np.r_[estimate, weights]
            rows = np.r_[rows, np.pad(derivative, ((0, 0), (self.size - derivative.shape[1], 0)))]
        error = standard_errors(rows, covariances)
        pvalue = 2 * ndtr(-np.abs(estimate) / np.maximum(error, 1e-300))
        limits = dict(zip(("lower", "upper"), interval(estimate, error, level)))
        table = {"term": names, "estimate": estimate, "se": error, **limits, "pvalue": pvalue}
        return pd.DataFrame(table)

    def _unpenalised(self, regressors: Regressors) -> Array:
        """The unpenalised columns of the terms built so far, and the index's covariates."""
        free = self.ridge == 0
        return np.column_stack([self.design(regressors).fixed[:, free], *regressors.index.values()])


class SingleIndex:
    """The term g(w' zeta): an unknown ``link`` g of an unknown combination of q covariates w.

    The covariates are whitened, and the direction zeta has length one. It is written as

        zeta = (start + T a) / |start + T a|,

    where ``start`` is a first estimate, the (q, q - 1) matrix T = ``tangents`` spans the directions
    perpendicular to it, and a is the last q - 1 coefficients of the mean. The paper instead solves
    for the first weight from the others, which fails when that weight is near zero.
    """

    def __init__(self, covariates: dict[str, Array], direction: Array, knots: int) -> None:
        self.names = list(covariates)
        self.centre, self.whitening = whitening(np.column_stack(list(covariates.values())))
        self.start = direction / np.linalg.norm(direction)
        self.tangents = null_space(self.start[None])
        self.link = Spline(self.whiten(covariates) @ self.start, knots)

    def whiten(self, covariates: dict[str, Array]) -> Array:
        return (np.column_stack([covariates[n] for n in self.names]) - self.centre) @ self.whitening

    def direction(self, coefficients: Array) -> tuple[Array, Array]:
        """The direction zeta among the whitened covariates, and its (q, q - 1) derivative in a."""
        a = coefficients[1 - len(self.start) :]
        return unit_vector(self.start + self.tangents @ a, self.tangents)

    def weights(self, coefficients: Array) -> tuple[Array, Array]:
        """Zeta and its derivative in a, for the covariates in their own units.

        The weights are scaled to length one, and signed so that the first is not negative.
        """
        direction, derivative = (self.whitening @ part for part in self.direction(coefficients))
        sign = 1 if direction[0] >= 0 else -1
        return unit_vector(sign * direction, sign * derivative)

    def in_user_units(self, scores: Array, coefficients: Array) -> Array:
        """Convert values of the whitened index to those of w' `weights`, with w as it was given."""
        weights = self.weights(coefficients)[0]
        raw = self.whitening @ self.direction(coefficients)[0]
        return scores / (raw @ weights) + self.centre @ weights


@dataclass(frozen=True)
class MeanDesign:
    """The bases of the mean, evaluated at n sites.

    ``fixed`` is the design matrix of every term but the single index, whose basis depends on its
    direction. ``whitened`` holds the index's covariates.
    """

    fixed: Array
    index: SingleIndex | None
    whitened: Array

    def take(self, rows: slice) -> "MeanDesign":
        return MeanDesign(self.fixed[rows], self.index, self.whitened[rows])

    def __call__(self, coefficients: Array) -> tuple[Array, Array]:
        """The (n,) means, and their (n, p) Jacobian in the coefficients."""
        if self.index is None:
            return self.fixed @ coefficients, self.fixed
        direction, derivative = self.index.direction(coefficients)
        index_value = self.whitened @ direction
        columns = np.c_[self.fixed, self.index.link(index_value)]
        linear = coefficients[: columns.shape[1]]
        slope = self.index.link.slope(index_value, linear[self.fixed.shape[1] :])
        # By the chain rule, the derivative in the direction's coefficients is the link's slope
        # times that of the index.
        return columns @ linear, np.c_[columns, slope[:, None] * (self.whitened @ derivative)]


def critical_value(level: float) -> float:
    """The normal quantile for a two-sided interval at this level: 1.96 at 0.95."""
    return float(ndtri((1 + level) / 2))


def interval(estimate: Array, error: Array, level: float) -> Array:
    """Normal confidence limits as (2, n): the lower ones, and then the upper ones."""
    return estimate + critical_value(level) * np.outer([-1, 1], error)


def standard_errors(rows: Array, covariances: Sequence[Array]) -> Array:
    """For each row r, the largest of sqrt(r' C r) over the covariances C."""
    variances = [((rows @ covariance) * rows).sum(axis=1) for covariance in covariances]
    return np.sqrt(np.max(variances, axis=0, initial=0))


def unit_vector(vector: Array, derivative: Array) -> tuple[Array, Array]:
    """Return v / |v| and its derivative, given a (q,) vector v and the (q, k) derivative of v."""
    length = np.linalg.norm(vector)
    unit = vector / length
    return unit, (derivative - np.outer(unit, unit @ derivative)) / length


def whitening(columns: Array) -> tuple[Array, Array]:
    """The centre and matrix that make columns uncorrelated, with variance one."""
    variances, axes = np.linalg.eigh(np.corrcoef(columns.T))
    return columns.mean(axis=0), (axes / np.sqrt(variances)) @ axes.T / columns.std(axis=0)[:, None]


class _Polynomial:
    """A polynomial basis in the coordinates, less any direction that ``others`` already span."""

    def __init__(self, plane: Array, degree: int, others: Array) -> None:
        self.degree, self.origin = degree, plane.mean(axis=0)
        self.axes = new_directions(plane - self.origin, others[:, :1])
        products = self._products(plane)
        self.centre = products.mean(axis=0)
        products -= self.centre
        self.directions = new_directions(products, others)

    def __call__(self, plane: Array) -> Array:
        columns = self._products(plane) @ self.directions
        columns -= self.centre @ self.directions
        return columns

    def _products(self, plane: Array) -> Array:
        axes = self.axes.T @ (plane - self.origin).T
        orders = (combinations_with_replacement(axes, k + 1) for k in range(self.degree))
        return np.array([reduce(np.multiply, factors) for factors in chain(*orders)]).T


def _check_covariates(regressors: Regressors) -> None:
    """Refuse covariates whose effects cannot be told from the intercept or from each other."""
    named = [*regressors.linear.items(), *regressors.smooth.items(), *regressors.index.items()]
    for name, values in named:
        if np.ptp(values) <= 1e-13 * np.abs(values).max():
            raise InputError(
                f"The covariate {name!r} is constant, so it is collinear with the intercept. "
                "Leave it out."
            )
    for name, values in regressors.smooth.items():
        if (count := len(np.unique(values))) < FEWEST_VALUES:
            raise InputError(
                f"A smooth needs at least {FEWEST_VALUES} distinct values, and {name!r} has "
                f"{count}. Make it a linear term."
            )
        # The square and cube are checked too, because a spline hardly penalises them.
        scaled = (values - values.mean()) / values.std()
        named += [(name, scaled**2), (name, scaled**3)]
    if len(named) > 1:
        variances, axes = np.linalg.eigh(np.corrcoef([values for _, values in named]))
        for axis in axes.T[variances < 1e-10]:
            involved = {name: 0 for (name, _), weight in zip(named, axis) if abs(weight) > 1e-4}
            if len(involved) > 1:
                raise InputError(
                    f"The covariates {', '.join(map(repr, involved))} are collinear: one follows "
                    "from the others, so their effects cannot be told apart. Leave one out."
                )
