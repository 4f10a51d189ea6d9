"""The restricted Gaussian likelihood of a spectral mixture, with its gradient and information.

With the sites in a random order, the likelihood is the product of each one's density given its
nearest earlier ones (Vecchia 1988). Early sites are far apart and late ones close, so every scale
counts. For one site, let K = L L' be the covariance among its neighbours, e the error of
kriging it from them and v the variance of e. Let b be the kriging weights with their sign
changed and, last, 1 for the site; r the neighbours' residuals; and u = dK b for the derivative
dK, by one parameter, of the covariances among the neighbours and the site. Then

    deviance = log v + e^2 / v,     dv = b'u,     de = -(L^-1 r)' (L^-1 u),

and half the expected second derivative is dv dv / (2 v^2) + (L^-1 u)' (L^-1 u) / v (Guinness
2021). The restricted likelihood adds the log determinant of the mean's information. That allows
for the variance which estimating a mean or a trend takes out of the residuals.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import one_blas_thread, over_chunks
from gisspatialstats.covariance import local_systems as systems
from gisspatialstats.covariance.mixture import EAST, SpectralMixture, envelope, phases
from gisspatialstats.covariance.spectrum import Spectrum

NEIGHBOURS = 20
# Large data has only some of its terms evaluated: at most this many from the last half of the
# order, half as many from the quarter before that, and a quarter as many from each earlier halving.
MOST_TERMS = 600


class Deviance(NamedTuple):
    """Minus twice the restricted log likelihood, and a function for its gradient and Hessian."""

    value: float
    derivatives: Callable[[Sequence[int]], tuple[Array, Array]]


class MixtureLikelihood:
    """The likelihood of ``columns`` (the values, then their mean's design) at (n, 3) ``points``.

    The points are distinct, and lags are in units of ``length``. With ``turning``, each site has
    its own north on the sphere. ``radial`` is an isotropic covariance that enters with a free
    weight.
    """

    def __init__(
        self, points: Array, columns: Array, length: float, turning: bool, radial: Spectrum | None
    ) -> None:
        self.columns = np.ascontiguousarray(columns)
        own, near = conditioning_sets(points, columns[:, 0])
        parts = list(systems.batches(0, len(own), NEIGHBOURS))
        self.own, self.near = [own[part] for part in parts], [near[part] for part in parts]
        self.lags = [
            systems.local_lags(points, near[part], points[own[part]], turning) / length
            for part in parts
        ]
        self.radial = [
            radial(length * systems.packed_distances(lags, np.eye(3))) / radial.variance
            for lags in (self.lags if radial else [])
            if radial
        ]

    def __call__(self, components: Array, nugget: float, radial_weight: float) -> Deviance:
        """Return the deviance at these parameters, with a function that differentiates it.

        ``components`` is the table of a `SpectralMixture`, and ``radial_weight`` is the variance of
        the isotropic part. The deviance is the sum over sites of log v + e^2 / v, with the mean
        fitted by generalised least squares, plus the log determinant of the mean's information.

        The function takes a count for each component, and returns the gradient and the expected
        Hessian. They are by the logarithms of ``nugget`` and ``radial_weight``, and then by the
        first count of each component's parameters log w, A_xx, A_xy, A_yy, f_east and f_north (see
        `covariance.mixture`).
        """
        mixture, noise = SpectralMixture(components, nugget), np.full(len(self.columns), nugget)
        total = mixture.variance + radial_weight * bool(self.radial)

        def krige(k: int) -> tuple[Array, ...]:
            """Krige every column at the sites of batch k, in the notation of `local_systems`."""
            system = mixture.packed(self.lags[k])
            if self.radial:
                system += radial_weight * self.radial[k]
            a, inverse = systems.factor(system, self.near[k], noise)
            whitened = systems.whiten(system, inverse, self.near[k], self.columns)
            errors = self.columns[self.own[k]].T - np.einsum("it,kit->kt", a, whitened)
            v = np.maximum(total - np.einsum("it,it->t", a, a), nugget)
            return system, inverse, a, whitened, errors, v

        kriged = self._each_batch(krige)
        gram = np.sum([errors / v @ errors.T for *_, errors, v in kriged], axis=0)
        information = gram[1:, 1:] + 1e-12 * np.trace(gram[1:, 1:]) * np.eye(len(gram) - 1)
        root = np.linalg.inv(np.linalg.cholesky(information))
        residual = np.append(1.0, -root.T @ root @ gram[1:, 0])
        value = sum(np.log(v).sum() for *_, v in kriged) + residual @ gram @ residual
        value -= 2 * np.log(root.diagonal()).sum()
        # The log determinant has the gradient of the squared errors of these further contrasts.
        contrasts = np.vstack([residual, np.pad(root, ((0, 0), (1, 0)))])

        def derivatives(counts: Sequence[int]) -> tuple[Array, Array]:
            def differentiate(k: int) -> tuple[Array, Array]:
                """Return batch k's terms of the gradient and of the expected Hessian."""
                system, inverse, a, whitened, errors, v = kriged[k]
                b = np.vstack([-systems.back_substitute(system, inverse, a), np.ones(len(v))])
                u = np.zeros((2 + sum(counts), *b.shape))
                u[0] = nugget * b
                if self.radial:
                    _multiply(self.radial[k], radial_weight * b, u[1])
                for row, count, stop in zip(components, counts, 2 + np.cumsum(counts)):
                    _differentiate(self.lags[k], row, b, u[stop - count : stop])
                dv = np.einsum("pit,it->pt", u, b) / v
                systems.forward_substitute(system, inverse, u)
                u[:, -1] = 0.0
                u /= np.sqrt(v)
                e = contrasts @ errors / np.sqrt(v)
                pull = np.einsum("kt,kit->it", contrasts.T @ e, whitened).ravel()
                flat = u.reshape(len(u), -1)
                gradient = dv @ (1 - (e**2).sum(axis=0)) - 2 * flat[:, : len(pull)] @ pull
                return gradient, dv @ dv.T + 2 * (flat @ flat.T)

            gradients, hessians = zip(*self._each_batch(differentiate))
            return np.sum(gradients, axis=0), np.sum(hessians, axis=0)

        return Deviance(float(value), derivatives)

    def _each_batch(self, work: Callable[[int], tuple[Array, ...]]) -> list[tuple[Array, ...]]:
        with one_blas_thread():
            chunks = over_chunks(
                lambda first, last: [work(k) for k in range(first, last)], len(self.own), smallest=2
            )
        return [each for chunk in chunks for each in chunk]


def conditioning_sets(points: Array, values: Array) -> tuple[Array, Array]:
    """Return the rows of the sites whose terms are evaluated, and of their conditioning sets.

    The order is a fixed shuffle of the ranks of the centred ``values``' sizes, so no CRS, unit,
    change of sign or order of rows changes it.

    The sets are (terms, `NEIGHBOURS`): each site's nearest sites among those earlier in the order,
    padded with -1. `MOST_TERMS` says which terms are evaluated.
    """
    outward = np.linalg.norm(points - points.mean(axis=0), axis=1)
    order = np.lexsort([outward, np.abs(values)])[np.random.default_rng(0).permutation(len(points))]
    own, near, stop, most = [], [], len(points), MOST_TERMS
    while stop:
        positions = np.arange(max(stop // 2, stop - most), stop)
        tree = cKDTree(points[order[:stop]], balanced_tree=False)
        found = tree.query(points[order[positions]], 3 * NEIGHBOURS)[1]
        found[found >= positions[:, None]] = -1
        first = np.argsort(found < 0, axis=1, kind="stable")[:, :NEIGHBOURS]
        found = np.take_along_axis(found, first, 1)
        own.append(order[positions])
        near.append(np.where(found < 0, -1, order[found]))
        stop, most = stop // 2, max(most // 2, MOST_TERMS // 4)
    return np.concatenate(own), np.concatenate(near)


@kernel(fastmath=True, inline="always")
def _add_pair(entry: Array, b: Array, i: int, j: int, out: Array) -> None:
    """Add what the entries (i, j) and (j, i) of a symmetric matrix give to its product with b."""
    for t in range(len(entry)):
        out[i, t] += entry[t] * b[j, t]
    for t in range(len(entry) if j < i else 0):
        out[j, t] += entry[t] * b[i, t]


@kernel(fastmath=True)
def _multiply(packed: Array, b: Array, out: Array) -> None:
    """Add K b to ``out``, for a batch of symmetric K held as ``packed`` lower triangles."""
    for i in range(len(b)):
        for j in range(i + 1):
            _add_pair(packed[i * (i + 1) // 2 + j], b, i, j, out)


@kernel(fastmath=True)
def _differentiate(lags: Array, row: Array, b: Array, out: Array) -> None:
    """Add dK b to ``out[p]``, where dK is the derivative of K by one component's parameter p.

    Here K is the covariance among a site's neighbours and the site, whose positions are the
    `local_systems.local_lags` ``lags``. ``row`` is the component's row in a `SpectralMixture`. The
    parameters are the first ``len(out)`` of log w, A_xx, A_xy, A_yy, f_east and f_north. ``b`` and
    each ``out[p]`` are (neighbours + 1, sites).
    """
    size, lanes = b.shape
    east, north, up = lags[0], lags[1], lags[2]
    weight, xx, xy, yy = row[:EAST]
    cos, sin = phases(east, north, row)
    x, y, depth = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    shape, slope = np.empty(lanes), np.empty(lanes)
    entries = np.empty((6, lanes))
    for i in range(size):
        for j in range(i + 1):
            for t in range(lanes):
                x[t], y[t] = east[i, t] - east[j, t], north[i, t] - north[j, t]
                depth[t] = (up[i, t] - up[j, t]) ** 2 / 2
            for t in range(lanes):
                q = xx * x[t] * x[t] + 2 * xy * x[t] * y[t] + yy * y[t] * y[t]
                shape[t], slope[t] = envelope(q + (xx + yy) * depth[t])
            for t in range(lanes):
                entries[0, t] = weight * shape[t] * (cos[i, t] * cos[j, t] + sin[i, t] * sin[j, t])
            for t in range(lanes if len(out) > 1 else 0):
                by_q = -entries[0, t] * slope[t]
                entries[1, t] = by_q * (x[t] * x[t] + depth[t])
                entries[2, t] = by_q * 2 * x[t] * y[t]
                entries[3, t] = by_q * (y[t] * y[t] + depth[t])
            for t in range(lanes if len(out) > 4 else 0):
                by_angle = weight * shape[t] * (cos[i, t] * sin[j, t] - sin[i, t] * cos[j, t])
                entries[4, t], entries[5, t] = by_angle * x[t], by_angle * y[t]
            for k in range(len(out)):
                _add_pair(entries[k], b, i, j, out[k])
