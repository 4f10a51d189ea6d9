"""Weighted least squares for one variogram model (Guan 2003, Chapter V).

All three of Guan's criteria are sums of weight * (gamma - model)^2 / variance over lags. Here gamma
is a lag's empirical semivariance, model the fitted one, weight about its number of pairs, and
variance that of one pair's half squared difference. For a Gaussian field the variance is
proportional to model^2, and is held fixed while the sum is minimised. With d model the derivative
by the parameters, repeating that until nothing changes solves

    sum of weight * (gamma - model) / model^2 * d model = 0,

which is where the sum of weight * (gamma / model + log model) is least. That is minimised here
directly, so the answer is the same and there is no iteration to diverge. The total sill has a
closed form, and the other parameters start from the best point of a grid.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.models import CovarianceModel, unit_correlation

LONGEST_RANGE = 10.0  # times the longest lag
LARGEST_RATIO = 20.0


class Lags(NamedTuple):
    """What a model is fitted to. Distances are above zero."""

    distance: Array
    gamma: Array
    weight: Array
    bearing: Array | None = None  # given for an anisotropic fit
    variance: Array | None = None  # of a pair's half squared difference, if not the Gaussian one
    blend: Array | None = None  # (distances, gammas), if each gamma is a mean over several lags


class ModelFit(NamedTuple):
    """The misfit is about the root mean square of the relative error over the lags."""

    model: CovarianceModel
    misfit: float


def fit_model(
    lags: Lags, name: str, smoothness: float | None = None, start: CovarianceModel | None = None
) -> ModelFit:
    """Fit the nugget, sill and range, and with bearings the azimuth and ratio too.

    ``name`` is the family, and a Matern's ``smoothness`` is held fixed. The search begins at
    ``start``, or else at the best point of a grid.
    """
    criterion = _Criterion(lags, name, smoothness)
    starts = criterion.grid() if start is None else criterion.parameters(start)[None]
    best = np.clip(starts[np.argmin(criterion(starts)[0])], *np.transpose(criterion.bounds))
    found = minimize(
        criterion.with_gradient,
        best,
        jac=True,
        method="L-BFGS-B",
        bounds=criterion.bounds,
        options={"ftol": 1e-13, "gtol": 1e-9, "maxiter": 200},
    )
    return ModelFit(criterion.model(found.x), float(np.sqrt(max(found.fun, 0.0))))


def flat_misfit(lags: Lags) -> float:
    """The misfit of a pure nugget."""
    criterion = _Criterion(lags._replace(bearing=None), "exponential", None)
    return float(np.sqrt(max(criterion(np.array([[0.0, criterion.bounds[1][1]]]))[0][0], 0.0)))


class _Criterion:
    """The squared misfit, for rows of parameters that do not depend on the data's units.

    A row holds log(R / the longest lag), where R is the geometric mean of the longest and shortest
    ranges, and log(the nugget's share of the total sill + ``floor``). With bearings it also holds
    log(ratio) cos(2 azimuth) and log(ratio) sin(2 azimuth). Semivariances are in units of
    ``level``, their weighted mean.
    """

    def __init__(self, lags: Lags, name: str, smoothness: float | None) -> None:
        unit = CovarianceModel(name, range=1.0, smoothness=smoothness)
        self.name, self.smoothness, self.scale = unit.name, unit.smoothness, unit.scale
        self.longest, self.level = lags.distance.max(), np.average(lags.gamma, weights=lags.weight)
        self.distance = lags.distance / self.longest
        self.gamma = np.maximum(lags.gamma / (self.level or 1.0), 1e-12)
        self.blend = lags.blend
        self.gaussian = lags.variance is None
        self.weight = lags.weight if lags.variance is None else lags.weight / lags.variance
        self.weight = self.weight / (self.weight @ self.gamma ** (0 if self.gaussian else 2))
        self.floor = float(np.clip(self.gamma.min() / 10, 1e-6, 0.05))
        self.bounds = [
            (np.log(self.distance.min() / 2), np.log(LONGEST_RANGE)),
            (np.log(self.floor), np.log(1 + self.floor)),
        ]
        self.waves = None
        if lags.bearing is not None:
            doubled = np.radians(2 * lags.bearing)
            self.waves = np.array([np.cos(doubled), np.sin(doubled)])
            self.bounds += [(-np.log(LARGEST_RATIO), np.log(LARGEST_RATIO))] * 2

    def __call__(self, rows: Array) -> tuple[Array, Array]:
        """Return each row's squared misfit, and the total sill s that minimises it.

        Let g be the row's semivariance at a total sill of 1. With Gaussian variances, s is the
        weighted mean of r = gamma / g, and the squared misfit is 2 (log s - the weighted mean of
        log r). With estimated ones, it is sum w (gamma - s g)^2 / sum w gamma^2, where w is a lag's
        weight over its variance.
        """
        scaled = self.distance / (self.scale * np.exp(rows[:, :1]))
        if self.waves is not None:
            size = np.hypot(rows[:, 2:3], rows[:, 3:]) + 1e-100
            scaled *= np.sqrt(np.cosh(size) - np.sinh(size) / size * (rows[:, 2:] @ self.waves))
        structured = 1 + self.floor - np.exp(rows[:, 1:2])
        shape = 1 - structured * unit_correlation(self.name, scaled, self.smoothness)
        if self.blend is not None:
            shape = shape @ self.blend
        if not self.gaussian:
            sill = shape @ (self.weight * self.gamma) / (shape**2 @ self.weight)
            return (self.gamma - sill[:, None] * shape) ** 2 @ self.weight, sill
        excess = self.gamma / np.maximum(shape, 1e-14)
        sill = excess @ self.weight
        return 2 * (np.log(sill) - np.log(excess) @ self.weight), sill

    def with_gradient(self, row: Array) -> tuple[float, Array]:
        """Return the squared misfit of one row, and its gradient by central differences."""
        steps = 1e-5 * np.eye(len(row))
        values = self(np.vstack([row + steps, row - steps, row]))[0]
        return values[-1], (values[: len(row)] - values[len(row) : -1]) / 2e-5

    def grid(self) -> Array:
        """Return parameters to start from: a grid of ranges and nuggets, then of ellipses."""
        ranges = np.linspace(*self.bounds[0], 26)[1:-1]
        shares = np.log(np.array([0.0, 0.02, 0.1, 0.25, 0.45, 0.7, 0.9]) + self.floor)
        rows = np.array(list(product(ranges, shares)))
        if self.waves is None:
            return rows
        rows = np.pad(rows, ((0, 0), (0, 2)))
        best = rows[np.argmin(self(rows)[0])]
        moves = product((-0.5, 0, 0.5), (0,), *[(-1.2, -0.6, 0, 0.6, 1.2)] * 2)
        return best + np.array(list(moves))

    def parameters(self, model: CovarianceModel) -> Array:
        """Convert a model to a row of parameters."""
        size, doubled = np.log(model.ratio), np.radians(2 * model.azimuth)
        share = model.nugget / model.variance if model.variance else 1.0
        row = [np.log(model.range / self.longest) - size / 2, np.log(share + self.floor)]
        return np.array([*row, size * np.cos(doubled), size * np.sin(doubled)])[: len(self.bounds)]

    def model(self, row: Array) -> CovarianceModel:
        """Convert a row of parameters to a model in the data's units, with its best total sill."""
        total = float(self(row[None])[1][0] * self.level)
        share = min(abs(round(float(np.exp(row[1])) - self.floor, 14)), 1.0)
        a, b = (0.0, 0.0) if self.waves is None else row[2:]
        return CovarianceModel(
            self.name,
            total * (1 - share),
            self.longest * np.exp(row[0] + np.hypot(a, b) / 2),
            nugget=total * share,
            azimuth=np.degrees(np.arctan2(b, a)) / 2,
            ratio=np.exp(np.hypot(a, b)),
            smoothness=self.smoothness,
        )
