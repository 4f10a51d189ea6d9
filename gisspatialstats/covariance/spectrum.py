"""A valid isotropic covariance, held as its non-negative spectrum.

By Schoenberg's theorem the valid covariances are the non-negative mixtures of one wave,
which is cos(x) on a line, J0(x) in the plane and sin(x) / x in three dimensions:

    C(t) = envelope(t / support) * sum_k weight_k * wave(frequency_k * t).

A finite mixture never dies out, so it is multiplied by Wendland's function, which is valid in
up to three dimensions and zero beyond the support. A product of valid functions is valid, so
C is valid at every distance and not only on a grid. On the sphere, take three dimensions and
let t be the chord.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import j0, jn_zeros

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.lookup import TERMS, look_up_all, tabulate


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A covariance without nugget. Call it on distances of any shape."""

    dim: int
    support: float
    frequencies: Array
    weights: Array

    @classmethod
    def blank(cls, dim: int, support: float, count: int) -> "Spectrum":
        """Return zero weights on the first frequencies whose waves vanish at the support.

        These waves are orthogonal on the ball of that radius. The highest frequency is near
        ``count * pi / support``.
        """
        index = np.arange(1.0, count + 1)
        roots = jn_zeros(0, count) if dim == 2 else np.pi * (index - (dim == 1) / 2)
        return cls(dim, float(support), roots / support, np.zeros(count))

    @property
    def variance(self) -> float:
        return float(self.weights.sum())

    def waves(self, distances: Array) -> Array:
        """Return the (..., frequencies) waves, without the envelope."""
        x = np.multiply.outer(distances, self.frequencies)
        return np.cos(x) if self.dim == 1 else j0(x) if self.dim == 2 else np.sinc(x / np.pi)

    def envelope(self, distances: Array) -> Array:
        """Return Wendland's function of the distances over the support."""
        r = np.minimum(np.asarray(distances) / self.support, 1.0)
        return (1 - r) ** 4 * (1 + 4 * r)

    def basis(self, distances: Array) -> Array:
        """Return (..., frequencies) valid correlations; the covariance is ``basis @ weights``."""
        return self.waves(distances) * self.envelope(distances)[..., None]

    def with_weights(self, weights: Array) -> "Spectrum":
        """Take the positive weights, and drop the other frequencies."""
        keep = weights > 0
        return replace(self, frequencies=self.frequencies[keep], weights=weights[keep])

    def rescaled(self, length: float, variance: float) -> "Spectrum":
        """Return the covariance after lengths and variances are multiplied by these factors."""
        frequencies, weights = self.frequencies / length, self.weights * variance
        return Spectrum(self.dim, self.support * length, frequencies, weights)

    @cached_property
    def table(self) -> Array:
        """Polynomial pieces for `look_up`, right to about 1e-11 of the variance.

        A coarser table would bring back the negative eigenvalues that the spectrum removes.
        """
        rates = self.frequencies * self.support + 8.0  # the envelope varies too
        rate = np.average(rates**TERMS, weights=self.weights) if self.variance > 0 else 1.0
        pieces = int(np.ceil(rate ** (1 / TERMS) / 0.6))
        return tabulate(self._exact, self.support, pieces)

    def _exact(self, distances: Array) -> Array:
        parts = np.array_split(distances, 1 + distances.size * len(self.weights) // 2**21)
        return np.concatenate([self.basis(part) @ self.weights for part in parts])

    def __call__(self, distances: Array) -> Array:
        distances = np.abs(np.asarray(distances, dtype=np.float64))
        if distances.size <= 512:
            return self.basis(np.minimum(distances, self.support)) @ self.weights
        return look_up_all(self.table, self.support, distances.ravel()).reshape(distances.shape)
