"""The one kriging solver: simple or ordinary, on local neighbourhoods or on all sites.

With K = L L' the covariance of a target's neighbours, c their covariance with the target and z
their values, let a, u and y solve L a = c, L u = 1 and L y = z. Then simple kriging predicts a'y
with variance C(0) - a'a. Ordinary kriging adds (1 - a'u) u'y / u'u to the prediction and
(1 - a'u)^2 / u'u to the variance.

Many targets are solved side by side, with the target as the last axis, so that the processor's
vector units work on systems that are each too small for them.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.memory import require
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.pairs.tree import padded

Covariance = Callable[[Array], Array]

REDUNDANT = 1e-11  # A site adds nothing once nearer ones explain all but this share of it.
BATCH_ENTRIES = 40_000  # Keeps a batch of systems in the processor's cache.


class Kriger:
    """Predicts a field from ``values = field + noise`` at ``coords``, with the noise filtered out.

    ``covariance`` maps an array of Euclidean distances to the field's covariances. ``noise`` is
    one variance, or one per site. Simple kriging (``ordinary=False``) takes the mean to be zero.
    ``stretch`` is a 2 x 2 matrix applied to (east, north) lags before distances are taken; on
    the ``sphere``, these are the target's own east and north. Neighbours are always the nearest
    on the ground. A site that nearer ones already determine gets no weight, so no system is
    singular. Krigers on the same sites can share a ``tree`` of their padded coordinates.
    """

    def __init__(
        self,
        coords: Array,
        values: Array,
        covariance: Covariance,
        *,
        noise: Array | float = 0.0,
        neighbours: int = 32,
        ordinary: bool = True,
        stretch: Array | None = None,
        sphere: bool = False,
        tree: cKDTree | None = None,
    ) -> None:
        self.tree = cKDTree(padded(coords)) if tree is None else tree
        self.points = self.tree.data
        self.mean = float(np.mean(values)) if ordinary else 0.0
        self.values = np.asarray(values, dtype=np.float64) - self.mean
        self.noise = np.zeros(len(self.points)) + noise
        self.covariance = covariance
        self.variance = float(covariance(np.zeros(1))[0])
        self.neighbours = min(neighbours, len(self.points))
        self.ordinary = ordinary
        self.stretch = np.eye(2) if stretch is None else np.array(stretch, dtype=np.float64)
        self.turning = sphere and stretch is not None
        what = f"Kriging from {self.neighbours:,} sites"
        require(128 * self.neighbours**2, what, "Use fewer neighbours.")

    def predict(self, targets: Array, label: str | None = None) -> tuple[Array, Array]:
        """The field's prediction at each target, and the variance of its error."""
        targets = padded(targets)
        if self._inverse_factor is not None:
            return self._in_batches(lambda part: self._global(targets[part]), len(targets), label)
        return self._in_batches(lambda part: self._local(targets[part]), len(targets), label)

    def leave_one_out(self, rows: Array, label: str | None = None) -> tuple[Array, Array]:
        """Like `predict`, at these sites, each without its own value."""
        if self._inverse_factor is not None:
            return self._global_leave_one_out(rows)
        return self._in_batches(
            lambda part: self._local(self.points[rows[part]], rows[part]), len(rows), label
        )

    def _in_batches(
        self, solve: Callable[[slice], Array], n: int, label: str | None
    ) -> tuple[Array, Array]:
        out = np.empty((2, n))

        def work(start: int, stop: int) -> None:
            for first in range(start, stop, 1024):
                part = slice(first, min(first + 1024, stop))
                out[:, part] = solve(part)

        over_chunks(work, n, label, smallest=512)
        return out[0] + self.mean, np.maximum(out[1], 0.0)

    def _local(self, targets: Array, without: Array | None = None) -> Array:
        near = self._nearest(targets, without)
        entries = (near.shape[1] + 1) * (near.shape[1] + 2) // 2
        lanes = max(BATCH_ENTRIES // entries // 8 * 8, 8)
        sums = np.empty((5, len(targets)))
        for start in range(0, len(targets), lanes):
            part = slice(start, start + lanes)
            distances = _distances(
                self.points, near[part], targets[part], self.stretch, self.turning
            )
            system = np.ascontiguousarray(self.covariance(distances), dtype=np.float64)
            sums[:, part] = _eliminate(system, near[part], self.values, self.noise)
        return self._combine(*sums)

    def _nearest(self, targets: Array, without: Array | None) -> Array:
        count = min(self.neighbours + (without is not None), len(self.points))
        near = self.tree.query(targets, count)[1].reshape(len(targets), count)
        if without is not None:
            own = near == without[:, None]
            own[:, -1] |= ~own.any(axis=1)  # crowded out by sites at the same place
            near = near[~own].reshape(len(targets), count - 1)
        return np.ascontiguousarray(near, dtype=np.int64)

    def _combine(self, aa: Array, ay: Array, au: Array, uy: Array, uu: Array) -> Array:
        if not self.ordinary:
            return np.array([ay, self.variance - aa])
        unspent = 1 - au
        return np.array([ay + unspent * uy / uu, self.variance - aa + unspent**2 / uu])

    @cached_property
    def _inverse_factor(self) -> Array | None:
        """The inverse of L, where all targets share one regular system."""
        if self.neighbours < len(self.points) or self.turning:
            return None
        sites = self._stretched(self.points)
        matrix = self.covariance(cdist(sites, sites)) + np.diag(self.noise)
        try:
            factor = linalg.cholesky(matrix, lower=True)
        except linalg.LinAlgError:
            return None
        if np.any(np.diag(factor) ** 2 <= REDUNDANT * np.diag(matrix)):
            return None
        return linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)

    def _stretched(self, points: Array) -> Array:
        lags = points - self.points[0]
        lags[:, :2] = lags[:, :2] @ self.stretch.T
        return lags

    def _global(self, targets: Array) -> Array:
        inverse = self._inverse_factor
        assert inverse is not None
        a = inverse @ self.covariance(cdist(self._stretched(self.points), self._stretched(targets)))
        u, y = inverse.sum(axis=1), inverse @ self.values
        return self._combine((a * a).sum(axis=0), y @ a, u @ a, u @ y, u @ u)

    def _global_leave_one_out(self, rows: Array) -> tuple[Array, Array]:
        """Every site's error follows from the inverse of the whole system."""
        inverse = self._inverse_factor
        assert inverse is not None
        if self.ordinary:
            u = inverse.sum(axis=1)
            inverse = inverse - np.outer(u, u @ inverse) / (u @ u)
        precision = (inverse[:, rows] ** 2).sum(axis=0)
        error = (inverse @ self.values) @ inverse[:, rows] / precision
        variance = np.maximum(1 / precision - self.noise[rows], 0.0)
        return self.values[rows] - error + self.mean, variance


@kernel(fastmath=True)
def _distances(points: Array, near: Array, targets: Array, stretch: Array, turning: bool) -> Array:
    """The packed lower triangle of distances among each target's neighbours and, last, itself."""
    lanes, count = near.shape
    lags = np.zeros((3, count + 1, lanes))
    x, y, z = lags[0], lags[1], lags[2]
    for t in range(lanes):
        cos_lon, sin_lon, cos_lat, sin_lat = 1.0, 0.0, 1.0, 0.0
        if turning:
            longitude = np.arctan2(targets[t, 1], targets[t, 0])
            latitude = np.arctan2(targets[t, 2], np.hypot(targets[t, 0], targets[t, 1]))
            cos_lon, sin_lon = np.cos(longitude), np.sin(longitude)
            cos_lat, sin_lat = np.cos(latitude), np.sin(latitude)
        for i in range(count):
            east = points[near[t, i], 0] - targets[t, 0]
            north = points[near[t, i], 1] - targets[t, 1]
            up = points[near[t, i], 2] - targets[t, 2]
            if turning:
                outward, east = cos_lon * east + sin_lon * north, cos_lon * north - sin_lon * east
                north, up = cos_lat * up - sin_lat * outward, cos_lat * outward + sin_lat * up
            x[i, t] = stretch[0, 0] * east + stretch[0, 1] * north
            y[i, t] = stretch[1, 0] * east + stretch[1, 1] * north
            z[i, t] = up
    out = np.empty(((count + 1) * (count + 2) // 2, lanes))
    for i in range(count + 1):
        for j in range(i + 1):
            entry = out[i * (i + 1) // 2 + j]
            for t in range(lanes):
                entry[t] = np.sqrt(
                    (x[i, t] - x[j, t]) ** 2 + (y[i, t] - y[j, t]) ** 2 + (z[i, t] - z[j, t]) ** 2
                )
    return out


@kernel(fastmath=True)
def _eliminate(system: Array, near: Array, values: Array, noise: Array) -> Array:
    """Factor the packed systems in place, and return a'a, a'y, a'u, u'y and u'u for each."""
    lanes, count = near.shape
    inverse, u, y = np.empty((count, lanes)), np.empty((count, lanes)), np.empty((count, lanes))
    rest = np.empty(lanes)
    for i in range(count + 1):
        row = i * (i + 1) // 2
        for j in range(min(i + 1, count)):
            _unexplained(system[row + j], system, row, system, j * (j + 1) // 2, j, rest)
            if j < i:
                for t in range(lanes):
                    system[row + j, t] = rest[t] * inverse[j, t]
                continue
            for t in range(lanes):
                own = noise[near[t, i]]
                useful = rest[t] + own > REDUNDANT * (system[row + i, t] + own)
                inverse[i, t] = 1 / np.sqrt(rest[t] + own) if useful else 0.0
                u[i, t], y[i, t] = 1.0, values[near[t, i]]
            for solved in (u, y):
                _unexplained(solved[i], system, row, solved, 0, i, rest)
                for t in range(lanes):
                    solved[i, t] = rest[t] * inverse[i, t]
    sums, a = np.zeros((5, lanes)), system[count * (count + 1) // 2 :]
    for i in range(count):
        for t in range(lanes):
            sums[0, t] += a[i, t] * a[i, t]
            sums[1, t] += a[i, t] * y[i, t]
            sums[2, t] += a[i, t] * u[i, t]
            sums[3, t] += u[i, t] * y[i, t]
            sums[4, t] += u[i, t] * u[i, t]
    return sums


@kernel(fastmath=True, inline="always")
def _unexplained(
    whole: Array, left: Array, i: int, right: Array, j: int, terms: int, rest: Array
) -> None:
    """Set ``rest`` to ``whole`` less the sum of ``left[i + k] * right[j + k]``."""
    for t in range(len(rest)):
        rest[t] = whole[t]
    for k in range(0, terms - 3, 4):
        for t in range(len(rest)):
            rest[t] -= (
                left[i + k, t] * right[j + k, t]
                + left[i + k + 1, t] * right[j + k + 1, t]
                + left[i + k + 2, t] * right[j + k + 2, t]
                + left[i + k + 3, t] * right[j + k + 3, t]
            )
    for k in range(terms - terms % 4, terms):
        for t in range(len(rest)):
            rest[t] -= left[i + k, t] * right[j + k, t]
