"""Kriging on the scale of Box and Cox (1964), and the way back to the values' own."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special, stats
from scipy.optimize import minimize_scalar

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import one_of
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.intervals import NORMAL_95
from gisspatialstats.core.notes import note
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.units import readable

COLUMNS = ("prediction", "variance", "lower", "upper")
_NODES, _WEIGHTS = hermite_e.hermegauss(32)
_WEIGHTS /= _WEIGHTS.sum()
_HERMITE_TERMS = 12
_PER_LEVEL = 50  # sites
SHIFT = 0.1  # of the median positive value; set on the fulmar densities of kriging_real.py


class Scale(NamedTuple):
    """y = (((value + shift) / unit) ** power - 1) / power - centre, with the logarithm at power 0.

    With no power, y = value - centre. Errors are taken to be normal on this scale.
    """

    centre: float
    power: float | None = None
    shift: float = 0.0
    unit: float = 1.0
    widening: Any = ((0.0,), (1.0,))  # levels of y, and the factor on the limits at each
    thresholds: tuple[float, ...] = ()  # any value whose chance of being exceeded is wanted

    @classmethod
    def of(cls, sites: Sites, transform: str | None) -> "Scale":
        """Choose the scale for the sites' values; ``transform`` is "log", "box-cox" or None.

        With a transform, the shift is `SHIFT` times the median positive value if any value is zero,
        and otherwise 0. The unit is the geometric mean of the shifted values. The centre gives y a
        mean of zero.
        """
        values = sites.values
        word = one_of("none" if transform is None else transform, "transform", _WORDS)
        if word == "none":
            return cls(float(values.mean()))
        sites.require(2)
        if values.min() < 0:
            row = sites.row_name(int(values.argmin()), sites.name)
            raise InputError(
                f"transform needs values of zero or more, but {row} has {values.min():g}. "
                "Correct it, or leave the transform out."
            )
        shift = 0.0
        if values.min() == 0:
            shift = float(SHIFT * np.median(values[values > 0]))
            note(f"Zeros have no logarithm, so {readable(shift)} is added before the transform.")
        unit = float(stats.gmean(values + shift))
        power = 0.0 if word == "log" else _likeliest_power((values + shift) / unit)
        return cls(float(special.boxcox((values + shift) / unit, power).mean()), power, shift, unit)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the columns of a prediction."""
        return COLUMNS + ("exceedance",) * len(self.thresholds)

    def calibrated(self, predicted: Array, z: Array) -> "Scale":
        """Widen the limits at any level of y where leave-one-out errors show them too narrow.

        The sites are split into up to ten groups by their ``predicted`` y. A group's factor is the
        root mean square of its standardised errors ``z``, and at least 1. This is needed because no
        transform evens out the variance of values that are mostly zero.
        """
        order = np.argsort(predicted)
        order = order[np.isfinite(z[order])]
        if self.power is None or len(order) < _PER_LEVEL:
            return self
        levels = np.array_split(order, min(len(order) // _PER_LEVEL, 10))
        factors = [max(np.sqrt(np.mean(z[each] ** 2)), 1.0) for each in levels]
        return self._replace(widening=([np.median(predicted[each]) for each in levels], factors))

    def forward(self, values: Array) -> Array:
        """Transform values to y."""
        if self.power is not None:
            values = special.boxcox((values + self.shift) / self.unit, self.power)
        return values - self.centre

    def back(self, y: Array) -> Array:
        """Transform y back to values. After a transform they are never negative."""
        y = y + self.centre
        if self.power is None:
            return y
        base = np.maximum(1 + self.power * y, 0.0)
        ratio = base ** (1 / self.power) if self.power else np.exp(y)
        return np.maximum(self.unit * ratio - self.shift, 0.0)

    def columns(self, estimates: Array) -> Array:
        """Convert the (2, targets) means and variances of y to the columns of a prediction.

        The prediction and its variance are the mean and variance of the back-transformed normal, by
        Gauss-Hermite quadrature. The 95% limits and any chance of exceeding a threshold are that
        distribution's too, once its SD on the scale of y is multiplied by the ``widening``.
        """
        mean, variance = estimates
        sd = np.sqrt(variance)
        widened = sd * np.interp(mean, *self.widening)
        rest = [self.back(mean - NORMAL_95 * widened), self.back(mean + NORMAL_95 * widened)]
        for threshold in self.thresholds:
            is_certain = self.power is not None and threshold < 0
            level = -np.inf if is_certain else self.forward(np.array(threshold))
            rest.append(special.ndtr((mean - level) / (widened + 1e-100)))
        if self.power is None:
            return np.array([self.back(mean), variance, *rest])
        median = self.back(mean)
        first, second = np.zeros((2, len(mean)))
        for node, weight in zip(_NODES, _WEIGHTS):
            excess = self.back(mean + node * sd) - median
            first, second = first + weight * excess, second + weight * excess**2
        return np.array([median + first, np.maximum(second - first**2, 0.0), *rest])

    def exact_columns(self, values: Array) -> Array:
        """Return the columns of a prediction for values that are known exactly."""
        return np.array(
            [values, 0 * values, values, values, *(values > t for t in self.thresholds)]
        )

    def block_columns(self, means: Array, errors: Array, nugget: float) -> Array:
        """Return the columns of a prediction for the mean value over some points.

        ``means`` are the points' predictions of y, and ``errors`` is the covariance matrix of their
        errors, without the ``nugget``. With no transform, the block's prediction and variance are
        the averages of ``means`` and of all the entries of ``errors``.

        Otherwise, expand each point's value in normalised Hermite polynomials of its standardised
        error. Two values with the coefficients a_k and b_k, whose errors have the correlation r,
        then have the covariance sum over k >= 1 of a_k b_k r^k. The nugget raises each mean, but
        averages out of the error. The limits and chances are those of a lognormal with the same two
        moments.
        """
        if self.power is None:
            return self.columns(np.array([[means.mean()], [max(errors.mean(), 0.0)]]))[:, 0]
        sd = np.sqrt(np.maximum(errors.diagonal() + nugget, 1e-300))
        orders = np.arange(_HERMITE_TERMS + 1)
        basis = hermite_e.hermevander(_NODES, _HERMITE_TERMS) / np.sqrt(special.factorial(orders))
        h = (self.back(means[:, None] + sd[:, None] * _NODES) * _WEIGHTS @ basis).T / len(means)
        correlation, power, variance = errors / np.outer(sd, sd), np.ones(errors.shape), 0.0
        for coefficients in h[1:]:
            power *= correlation
            variance += max(coefficients @ power @ coefficients, 0.0)
        mean = h[0].sum()
        spread = np.sqrt(np.log1p(variance / (mean**2 + 1e-300)))
        limits = mean * np.exp(np.array([-NORMAL_95, NORMAL_95]) * spread - spread**2 / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(mean / np.maximum(self.thresholds, 0.0)) - spread**2 / 2
        return np.array([mean, variance, *limits, *special.ndtr(logs / (spread + 1e-100))])

    @property
    def label(self) -> str:
        return f"a Box-Cox scale of power {self.power:.2g}" if self.power else "a logarithmic scale"


_WORDS = ("none", "log", "box-cox", "boxcox")


def _likeliest_power(ratios: Array) -> float:
    """Return the Box-Cox power, from 0 to 1, of greatest likelihood for independent values.

    The ``ratios`` have a geometric mean of one, so that is the power that gives the least variance.
    A negative power would leave the value with no mean, and one above 1 mends no right skew.
    """
    found = minimize_scalar(lambda power: special.boxcox(ratios, power).var(), bounds=(0, 1))
    return round(float(found.x), 3)
