"""A valid covariance of the lag vector, held as its non-negative spectrum.

By Bochner's theorem, a function C of the lag vector h is a covariance exactly when it is the
Fourier transform of a non-negative measure on the plane of frequencies. Here that measure is a sum
of bumps, or components, of which the k-th has the variance w_k:

    C(h) = sum_k w_k e(h' A_k h) cos(f_k' h),    e(q) = (1 + q / 16)^-16.

The envelope e is the mean of exp(-u q) over a gamma distribution of u, so its transform is a mean
of Gaussian densities, and positive. The matrix A_k sets the bump's width and tilt, and the cosine
moves it to the frequencies f_k and -f_k. So C is valid for any w_k >= 0, and enough bumps come as
close as one likes to any continuous covariance (Wilson and Adams 2013). The envelope is nearly
exp(-q), which takes several times as long to evaluate.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.covariance.local_systems import packed_distances
from gisspatialstats.covariance.models import CORRELATION_AT_RANGE
from gisspatialstats.covariance.spectrum import Spectrum

# The columns of a table of components: w; the entries of A; and f, in radians to a unit of length.
# A third coordinate enters A with the mean of XX and YY.
WEIGHT, XX, XY, YY, EAST, NORTH = range(6)
NO_COMPONENTS = np.empty((0, 6))
AZIMUTHS = np.arange(0.0, 180.0)


@dataclass(frozen=True, eq=False)
class SpectralMixture:
    """The sum of some ``components``, an isotropic ``radial`` covariance, and a ``nugget``.

    Lags are (east, north, up). Only calling it includes the nugget.
    """

    components: Array
    nugget: float
    radial: Spectrum | None = None

    @property
    def sill(self) -> float:
        radial = self.radial.variance if self.radial else 0.0
        return float(self.components[:, WEIGHT].sum()) + radial

    @property
    def variance(self) -> float:
        return self.sill + self.nugget

    @property
    def is_directional(self) -> bool:
        rows = self.components
        return bool(rows[:, [XY, EAST, NORTH]].any() or (rows[:, XX] != rows[:, YY]).any())

    @cached_property
    def ranges(self) -> Array:
        """Along each of `AZIMUTHS`, where the covariance first falls to 5% of the sill."""
        rows, level = self.components, CORRELATION_AT_RANGE * self.sill
        if not level:
            return np.zeros(len(AZIMUTHS))
        axes = np.linalg.eigvalsh(rows[:, [[XX, XY], [XY, YY]]]).ravel() ** -0.5
        scales = np.append(axes, [self.radial.support] if self.radial else [])
        lags = np.append(0.0, np.geomspace(scales.min() / 300, 3 * scales.max(), 600))
        curves = self.along(lags, AZIMUTHS[: None if self.is_directional else 1, None])
        after = np.argmax(curves <= level, axis=1)
        high, low = curves[np.arange(len(curves)), [after - 1, after]]
        found = lags[after] - (lags[after] - lags[after - 1]) * (level - low) / (high - low)
        return np.resize(found, len(AZIMUTHS))

    @property
    def range(self) -> float:
        """The longest of the `ranges`."""
        return float(self.ranges.max())

    @property
    def azimuth(self) -> float:
        return float(AZIMUTHS[np.argmax(self.ranges)])

    @property
    def ratio(self) -> float:
        return self.range / float(self.ranges.min()) if self.sill else 1.0

    def __call__(self, distances: ArrayLike, direction: ArrayLike | None = None) -> Array:
        """The covariance along some azimuths, or by default that of the longest range."""
        lengths = np.abs(np.asarray(distances, dtype=float))
        found = self.along(lengths, self.azimuth if direction is None else direction)
        return found + self.nugget * (lengths == 0)

    def along(self, distances: Array, azimuths: ArrayLike) -> Array:
        """Return the covariance, without the nugget, at ``distances`` along ``azimuths``."""
        angle = np.radians(np.asarray(azimuths, dtype=float))
        east, north = distances * np.sin(angle), distances * np.cos(angle)
        lags = np.column_stack([np.ravel(east), np.ravel(north), np.zeros(np.size(east))])
        return self.between(np.zeros((1, 3)), lags).reshape(np.shape(east))

    def mean(self, distances: Array) -> Array:
        """Return the covariance at ``distances``, without the nugget, averaged over directions."""
        azimuths = AZIMUTHS[::30] if self.is_directional else AZIMUTHS[:1]
        return self.along(distances[..., None], azimuths).mean(axis=-1)

    def between(self, first: Array, second: Array) -> Array:
        """The covariances of each of some (n, 3) points with each of some others."""
        found = _between(
            np.ascontiguousarray(first), np.ascontiguousarray(second.T), self.components
        )
        return found + self.radial(cdist(first, second)) if self.radial else found

    def packed(self, lags: Array) -> Array:
        """The covariances among `local_systems.local_lags`, as a batch of packed systems."""
        found = _packed(lags, self.components)
        return found + self.radial(packed_distances(lags, np.eye(3))) if self.radial else found

    def rescaled(self, length: float, variance: float) -> "SpectralMixture":
        """The covariance after lengths and variances are multiplied by these factors."""
        factors = np.array([variance, *[length**-2] * 3, *[1 / length] * 2])
        radial = self.radial and self.radial.rescaled(length, variance)
        return replace(
            self, components=self.components * factors, nugget=self.nugget * variance, radial=radial
        )

    def to_dict(self) -> dict[str, Any]:
        """All but the nugget, as plain data."""
        radial = self.radial and {k: np.asarray(getattr(self.radial, k)).tolist() for k in _RADIAL}
        return {"components": self.components.tolist(), "radial": radial}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], nugget: float) -> "SpectralMixture":
        """Undo `to_dict`. Raises ValueError unless the numbers make a valid covariance."""
        rows, radial = np.array(stored["components"], dtype=float).reshape(-1, 6), None
        signed: list[Any] = [[nugget], rows[:, [WEIGHT, XX, YY]].ravel()]
        signed.append(rows[:, XX] * rows[:, YY] - rows[:, XY] ** 2)
        if stored["radial"] is not None:
            dim, support, *columns = (stored["radial"][name] for name in _RADIAL)
            frequencies, weights = np.array(columns, dtype=float)
            radial = Spectrum(int(dim), float(support), frequencies, weights)
            signed += [[radial.support], frequencies, weights]
        numbers = np.concatenate(signed)
        if not (np.isfinite(rows).all() and np.isfinite(numbers).all() and numbers.min() >= 0):
            raise ValueError("the spectrum is negative or not finite")
        return cls(rows, float(nugget), radial)


_RADIAL = ("dim", "support", "frequencies", "weights")


@kernel(fastmath=True, inline="always")
def envelope(q: Any) -> tuple[Any, Any]:
    """Return e(q), and minus the derivative of its logarithm."""
    ratio = 1 / (1 + q / 16)
    power = ratio * ratio
    power *= power
    power *= power
    return power * power, ratio


@kernel(fastmath=True)
def phases(east: Array, north: Array, row: Array) -> tuple[Array, Array]:
    """Return cos(f . s) and sin(f . s) at each point s, for the frequency f in ``row``.

    The cosine at the lag between two points is then cos cos + sin sin, with no further
    trigonometry.
    """
    if row[EAST] == 0 and row[NORTH] == 0:
        return np.ones(east.shape), np.zeros(east.shape)
    angle = row[EAST] * east + row[NORTH] * north
    return np.cos(angle), np.sin(angle)


@kernel(fastmath=True)
def _between(first: Array, second: Array, components: Array) -> Array:
    """Sum the ``components`` at the lags from the (n, 3) ``first`` to the (3, m) ``second``.

    The result is the (n, m) covariances C(h) between those points.
    """
    east, north, up = second[0], second[1], second[2]
    out = np.zeros((len(first), len(east)))
    for k in range(len(components)):
        weight, xx, xy, yy, f_east, f_north = components[k]
        zz = (xx + yy) / 2
        cos, sin = phases(east, north, components[k])
        for i in range(len(first)):
            x0, y0, z0 = first[i, 0], first[i, 1], first[i, 2]
            angle = f_east * x0 + f_north * y0
            c, s, entry = weight * np.cos(angle), weight * np.sin(angle), out[i]
            for j in range(len(east)):
                x, y, z = east[j] - x0, north[j] - y0, up[j] - z0
                shape = envelope(xx * x * x + 2 * xy * x * y + yy * y * y + zz * z * z)[0]
                entry[j] += shape * (c * cos[j] + s * sin[j])
    return out


@kernel(fastmath=True)
def _packed(lags: Array, components: Array) -> Array:
    """Sum the ``components`` among `local_systems.local_lags`, as packed lower triangles."""
    _, size, lanes = lags.shape
    east, north, up = lags[0], lags[1], lags[2]
    out = np.zeros((size * (size + 1) // 2, lanes))
    for k in range(len(components)):
        weight, xx, xy, yy = components[k, :EAST]
        zz = (xx + yy) / 2
        cos, sin = phases(east, north, components[k])
        for i in range(size):
            for j in range(i + 1):
                entry = out[i * (i + 1) // 2 + j]
                for t in range(lanes):
                    x, y, z = (
                        east[i, t] - east[j, t],
                        north[i, t] - north[j, t],
                        up[i, t] - up[j, t],
                    )
                    shape = envelope(xx * x * x + 2 * xy * x * y + yy * y * y + zz * z * z)[0]
                    entry[t] += weight * shape * (cos[i, t] * cos[j, t] + sin[i, t] * sin[j, t])
    return out
