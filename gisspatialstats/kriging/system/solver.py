"""The kriging equations, with a drift whose coefficients are estimated (Cressie 1991, Chapter 3).

Let K = L L' be the covariance of some data z with the design X, and c their covariance with a
target whose design is x. Put a = L^-1 c, y = L^-1 z and U = L^-1 X. With the drift's coefficients
b and their covariance V, the field's variance C(0), and r = x - U'a,

    prediction = a'y + r'b,    variance = C(0) - a'a + r'V r.

Universal kriging, and ordinary kriging when X is a column of ones, has V = (U'U)^-1 and
b = V U'y from the same data. They may instead come from all the data, which gives one mean.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.covariance import local_systems as systems
from gisspatialstats.covariance.lookup import Covariance
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.kriging.system.triangular import inverse_factor, multiplied

Estimates = Array  # (2, targets): predictions, and the variances of their errors


@dataclass(frozen=True, eq=False)
class Observations:
    """Values = drift + field + noise, and their covariances. Kriging predicts drift + field."""

    points: Array  # (n, 3)
    columns: Array  # (n, 1 + terms): z, and then X
    noise: Array  # (n,): the variance of each value's noise
    covariance: Covariance  # of the field, by the length of a stretched lag
    sill: float
    stretch: Array  # (3, 3): the matrix that takes a lag to one in which the field is isotropic
    turning: bool  # on the sphere with anisotropy, where each target has its own north
    spread: Array | float = 0.0  # where a value is a group's mean, the group's mean squared radius
    mixture: SpectralMixture | None = None  # by lag vector; `covariance` is then its mean

    def packed(self, lags: Array) -> Array:
        """The covariances among a batch of `local_lags`."""
        if self.mixture:
            return self.mixture.packed(lags)
        return self.covariance(systems.packed_distances(lags, self.stretch))

    def between(self, first: Array, first_spread: Array, second: Array, spread: Array) -> Array:
        """The covariances between two sets of stretched points, or of groups with these spreads."""
        if self.mixture:
            return self.mixture.between(first, second)
        return self.covariance(_distances(first, first_spread, second, spread))

    def take(self, rows: Array) -> "Observations":
        points, columns, noise = self.points[rows], self.columns[rows], self.noise[rows]
        return replace(self, points=points, columns=columns, noise=noise)


class Drift(NamedTuple):
    """The coefficients b and their covariance V; with a leading axis, one for each target."""

    coefficients: Array
    covariance: Array

    @classmethod
    def of(cls, gram: Array) -> "Drift":
        """Generalised least squares, from the cross-products of [y U]."""
        information = gram[..., 1:, 1:]
        if (terms := information.shape[-1]) == 1:
            covariance: Array = 1 / information
        else:  # a covariate may be constant in a neighbourhood
            covariance = np.linalg.inv(information + 1e-12 * gram[..., 1:2, 1:2] * np.eye(terms))
        return cls(np.einsum("...ij,...j->...i", covariance, gram[..., 1:, 0]), covariance)

    def estimates(self, kriged: Array, variance: Array, design: Array) -> Estimates:
        """Add the drift to the simple kriging of each column, [a'y U'a], and to its variance.

        ``kriged`` and ``variance`` come from `krige_columns`, and ``design`` holds each target's x.
        """
        r = design - kriged[:, 1:]
        variance = variance + np.einsum("...i,...ij,...j->...", r, self.covariance, r)
        return np.array([kriged[:, 0] + (r * self.coefficients).sum(axis=1), variance.clip(0)])


def krige_columns(data: Observations, near: Array, targets: Array) -> tuple[Array, Array, Array]:
    """Do simple kriging of z and of each column of X, at each target from its own neighbours.

    ``near`` is (targets, neighbours). In the notation at the top of this module, the results are
    [a'y U'a], the variance C(0) - a'a, and the cross-products [y U]'[y U], each by target.
    """
    count, terms = len(targets), data.columns.shape[1]
    products = np.empty((count, terms + 1, terms + 1))
    for part in systems.batches(0, count, near.shape[1]):
        lags = systems.local_lags(data.points, near[part], targets[part], data.turning)
        system = data.packed(lags)
        a, inverse = systems.factor(system, near[part], data.noise)
        whitened = systems.whiten(system, inverse, near[part], data.columns)
        systems.cross_products(a, whitened, products[part])
    return products[:, -1, :-1], data.sill - products[:, -1, -1], products[:, :-1, :-1]


def krige_locally(
    data: Observations, near: Array, targets: Array, design: Array, drift: Drift | None = None
) -> Estimates:
    """Krige each target from its own neighbours, which also give the drift if there is none."""
    kriged, variance, gram = krige_columns(data, near, targets)
    return (drift or Drift.of(gram)).estimates(kriged, variance, design)


class SharedSystem:
    """One factorisation for targets that all use the same data. North is that of ``centre``."""

    def __init__(self, data: Observations, centre: Array, drift: Drift | None = None) -> None:
        size = len(data.points)
        require(64 * size**2, f"Kriging from {size:,} sites", "Use fewer neighbours.")
        self.data, self.centre = data, centre
        self.points = self._stretched(data.points)
        self.spread = np.zeros(size) + data.spread
        self.inverse = inverse_factor(self._covariances(self.points, self.spread), data.noise)
        self.whitened = multiplied(self.inverse, data.columns.copy())
        self.drift = drift or Drift.of(self.whitened.T @ self.whitened)

    def predict(self, targets: Array, design: Array) -> Estimates:
        a = self._whitened_covariances(targets)
        variance = self.data.sill - np.einsum("it,it->t", a, a)
        return self.drift.estimates(a.T @ self.whitened, variance, design)

    def predict_jointly(self, targets: Array, design: Array) -> tuple[Array, Array]:
        """The predictions, and the covariance matrix of their errors."""
        a, points = self._whitened_covariances(targets), self._stretched(targets)
        kriged = a.T @ self.whitened
        r = design - kriged[:, 1:]
        unspread = np.zeros(len(points))
        errors = self.data.between(points, unspread, points, unspread) - a.T @ a
        return kriged[:, 0] + r @ self.drift.coefficients, errors + r @ self.drift.covariance @ r.T

    def leave_one_out(self, rows: Array, design: Array) -> Estimates:
        """Predict each of the ``rows`` from all the others, with no new factorisation.

        The error of simple kriging at row i is (K^-1 z)_i / (K^-1)_ii, and its variance is 1 /
        (K^-1)_ii (Dubrule 1983). The drift is estimated again without each row.

        ``design`` holds their x. The variances returned are for the field, without the row's own
        noise.
        """
        inverse = np.tril(self.inverse)[:, rows]
        precision = np.einsum("it,it->t", inverse, inverse)
        errors = inverse.T @ self.whitened / precision[:, None]
        gram = self.whitened.T @ self.whitened - np.einsum(
            "t,ti,tj->tij", precision, errors, errors
        )
        variance = 1 / precision - self.data.noise[rows]
        return Drift.of(gram).estimates(self.data.columns[rows] - errors, variance, design)

    def _stretched(self, points: Array) -> Array:
        """Return lags from the centre, transformed so that the covariance is isotropic in them."""
        lags = points - self.centre
        if self.data.turning:
            every = np.arange(len(points))[None]
            lags = systems.local_lags(points, every, self.centre[None], True)[:, :-1, 0].T
        return lags @ self.data.stretch.T

    def _covariances(self, points: Array, spread: Array) -> Array:
        return self.data.between(self.points, self.spread, points, spread)

    def _whitened_covariances(self, targets: Array) -> Array:
        """Return a = L^-1 c, as (observations, targets)."""
        covariances = self._covariances(self._stretched(targets), np.zeros(len(targets)))
        return multiplied(self.inverse, covariances)


@kernel(fastmath=True)
def _distances(first: Array, first_spread: Array, second: Array, second_spread: Array) -> Array:
    """Return the root mean square distances between the members of two sets of groups.

    ``first`` and ``second`` are (groups, 3) centroids, and the spreads are the groups' mean squared
    radii. Entry (i, j) is sqrt(d^2 + spread_i + spread_j), with d the distance between the
    centroids.
    """
    x, y, z = second[:, 0].copy(), second[:, 1].copy(), second[:, 2].copy()
    out = np.empty((len(first), len(second)))
    for i in range(len(first)):
        east, north, up, own = first[i, 0], first[i, 1], first[i, 2], first_spread[i]
        for j in range(len(second)):
            squared = (x[j] - east) ** 2 + (y[j] - north) ** 2 + (z[j] - up) ** 2
            out[i, j] = np.sqrt(squared + own + second_spread[j])
    return out
