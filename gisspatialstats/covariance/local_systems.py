"""Many small kriging systems, factored side by side: one for each target and its neighbours.

A system is the packed lower triangle of the covariances among a target's neighbours and, last,
the target. Targets are the last axis, the *lanes*, so that the processor's vector units work on
systems that are each too small for them. With K = L L' the neighbours' covariance and c their
covariance with the target, factoring leaves L in the neighbours' rows, and a = L^-1 c in the last.
Simple kriging then has the weights L'^-1 a and the variance C(0) - a'a.
"""

from collections.abc import Iterator

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel

REDUNDANT = 1e-11  # A site adds nothing once nearer ones explain all but this share of it.
_ENTRIES = 40_000  # Keeps a batch of systems in the processor's cache.


def batches(start: int, stop: int, neighbours: int) -> Iterator[slice]:
    """Cut a run of targets into the batches that are solved together."""
    lanes = max(_ENTRIES // ((neighbours + 1) * (neighbours + 2) // 2) // 8 * 8, 8)
    return (slice(first, min(first + lanes, stop)) for first in range(start, stop, lanes))


@kernel(fastmath=True)
def local_lags(points: Array, near: Array, targets: Array, turning: bool) -> Array:
    """Return the (3, neighbours + 1, lanes) lags from each target to its neighbours and itself.

    ``targets`` is (lanes, 3), and ``near`` is their (lanes, neighbours) rows in the (n, 3)
    ``points``. With ``turning``, points are on the sphere, and lags are the target's own east,
    north and up.
    """
    lanes, count = near.shape
    lags = np.zeros((3, count + 1, lanes))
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
            lags[0, i, t], lags[1, i, t], lags[2, i, t] = east, north, up
    return lags


@kernel(fastmath=True)
def packed_distances(lags: Array, stretch: Array) -> Array:
    """Return the distances among `local_lags`, as (entries of a lower triangle, lanes).

    The lags are first multiplied by the 3 x 3 ``stretch``. Its entries that would mix the vertical
    with the horizontal are taken to be zero.
    """
    _, size, lanes = lags.shape
    x, y, z = np.empty((size, lanes)), np.empty((size, lanes)), np.empty((size, lanes))
    out = np.empty((size * (size + 1) // 2, lanes))
    for i in range(size):
        for t in range(lanes):
            x[i, t] = stretch[0, 0] * lags[0, i, t] + stretch[0, 1] * lags[1, i, t]
            y[i, t] = stretch[1, 0] * lags[0, i, t] + stretch[1, 1] * lags[1, i, t]
            z[i, t] = stretch[2, 2] * lags[2, i, t]
        for j in range(i + 1):
            entry = out[i * (i + 1) // 2 + j]
            for t in range(lanes):
                entry[t] = np.sqrt(
                    (x[i, t] - x[j, t]) ** 2 + (y[i, t] - y[j, t]) ** 2 + (z[i, t] - z[j, t]) ** 2
                )
    return out


@kernel(fastmath=True)
def factor(system: Array, near: Array, noise: Array) -> tuple[Array, Array]:
    """Do Cholesky's factorisation of a batch of systems in place. Return a, and 1 / diag(L).

    Both are (neighbours, lanes). ``near`` is the (lanes, neighbours) numbers of the sites, and
    ``noise`` has a variance for each site, which is added to the neighbours' diagonal. A neighbour
    that is missing (-1) or redundant gets no weight, so no system is singular.
    """
    lanes, count = near.shape
    inverse, rest = np.empty((count, lanes)), np.empty(lanes)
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
                useful = near[t, i] >= 0 and rest[t] + own > REDUNDANT * (system[row + i, t] + own)
                inverse[i, t] = 1 / np.sqrt(rest[t] + own) if useful else 0.0
    return system[-count - 1 : -1], inverse


@kernel(fastmath=True)
def whiten(system: Array, inverse: Array, near: Array, columns: Array) -> Array:
    """Apply L^-1 to the neighbours' rows of (n, k) ``columns``, giving (k, neighbours, lanes).

    ``system``, ``inverse`` and ``near`` are those of `factor`, which has been run.
    """
    lanes, count = near.shape
    out, rest = np.empty((columns.shape[1], count, lanes)), np.empty(lanes)
    for k in range(len(out)):
        solved = out[k]
        for i in range(count):
            for t in range(lanes):
                solved[i, t] = columns[near[t, i], k]
            _unexplained(solved[i], system, i * (i + 1) // 2, solved, 0, i, rest)
            for t in range(lanes):
                solved[i, t] = rest[t] * inverse[i, t]
    return out


@kernel(fastmath=True)
def forward_substitute(system: Array, inverse: Array, vectors: Array) -> None:
    """Apply L^-1, in place, to the neighbours' rows of (k, neighbours + 1, lanes) vectors.

    ``system`` has been through `factor`, and ``inverse`` is the 1 / diag(L) that it returned.
    """
    count, lanes = inverse.shape
    rest = np.empty(lanes)
    for k in range(len(vectors)):
        solved = vectors[k]
        for i in range(count):
            _unexplained(solved[i], system, i * (i + 1) // 2, solved, 0, i, rest)
            for t in range(lanes):
                solved[i, t] = rest[t] * inverse[i, t]


@kernel(fastmath=True)
def cross_products(a: Array, whitened: Array, out: Array) -> None:
    """Fill (lanes, k + 1, k + 1) with the inner products of the whitened columns and, last, a.

    ``a`` comes from `factor`, and ``whitened`` is the k columns from `whiten`. For columns y and z,
    the products in ``out`` are thus y' K^-1 z, y' K^-1 c and c' K^-1 c.
    """
    vectors = [whitened[k] if k < len(whitened) else a for k in range(len(whitened) + 1)]
    for j, left in enumerate(vectors):
        for k, right in enumerate(vectors[: j + 1]):
            total = np.zeros(len(out))
            for i in range(len(a)):
                for t in range(len(out)):
                    total[t] += left[i, t] * right[i, t]
            for t in range(len(out)):
                out[t, j, k] = out[t, k, j] = total[t]


@kernel(fastmath=True)
def back_substitute(system: Array, inverse: Array, whitened: Array) -> Array:
    """Apply L'^-1 to (neighbours, lanes) vectors. From a, that gives the kriging weights.

    ``system`` has been through `factor`, and ``inverse`` is the 1 / diag(L) that it returned.
    """
    out = whitened.copy()
    for i in range(len(out) - 1, -1, -1):
        for t in range(out.shape[1]):
            out[i, t] *= inverse[i, t]
        for j in range(i):
            entry = system[i * (i + 1) // 2 + j]
            for t in range(out.shape[1]):
                out[j, t] -= entry[t] * out[i, t]
    return out


@kernel(fastmath=True, inline="always")
def _unexplained(
    whole: Array, left: Array, i: int, right: Array, j: int, terms: int, rest: Array
) -> None:
    """Set ``rest`` to ``whole`` less the sum over k < ``terms`` of ``left[i + k] * right[j + k]``.

    This is the inner step of Cholesky's factorisation and of forward substitution, in every lane at
    once. The sum is unrolled by four, so that ``rest`` is stored less often.
    """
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
