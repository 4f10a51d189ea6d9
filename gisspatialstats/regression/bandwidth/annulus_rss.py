"""Residuals of local linear fits for many bandwidths, in one pass over the pairs.

Each target's neighbours are summed once into shells whose radii grow by 2%. A candidate's
normal equations are then a short weighted sum of shells, each at the kernel's mean value on it.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.pairs.tree import Tree, build_tree, span_buffer, spans_near
from gisspatialstats.regression.bandwidth.selection_kernels import SelectionKernel
from gisspatialstats.regression.trend.local_linear import local_axes, solve_local_linear
from gisspatialstats.regression.trend.pooling import PooledSites

SHELL = 0.02  # the step in log distance
STRIDE = 3  # shells between neighbouring bandwidths
_CORE = 0.02  # of its support: the inner disc on which a kernel is taken as constant
_BATCH = 256
_SUMS = 16  # the ten of `solve_local_linear`, then value, value x, y and z, the count, and padding


class TrialFits(NamedTuple):
    """Arrays of (targets, bandwidths). An empty neighbourhood has infinite variance."""

    residual: Array
    variance: Array  # of the fit, roughly, in units of one site's
    influence: Array  # of a site on its own fitted value


class _ShellWeights(NamedTuple):
    """A kernel's weights on the shells, at the smallest bandwidth."""

    weights: Array
    centre: float  # the weight at distance zero
    smallest: float  # the radius within which sites go in shell 0
    reach: float  # of the largest bandwidth


def bandwidth_grid(low: float, high: float) -> Array:
    """List the candidates from ``low`` up to ``high``."""
    steps = max(int(np.log(high / low) / (SHELL * STRIDE)), 0) + 1
    return low * np.exp(SHELL * STRIDE * np.arange(steps))


def try_bandwidths(
    cells: PooledSites,
    values: Array,
    targets: Array,
    shape: SelectionKernel,
    scale: float,
    bandwidths: Array,
    sphere: bool,
) -> TrialFits:
    """Fit the cells' ``values`` at the cells numbered in ``targets``, for every candidate.

    The bandwidths, from `bandwidth_grid`, are those of a fitting kernel of this ``scale``. The
    ``shape`` is tried at the equivalent bandwidths of its own.
    """
    profile = _shell_weights(shape, scale, bandwidths)
    tree = build_tree(cells.points)
    counts = np.bincount(cells.cell)
    columns = np.column_stack([cells.weights, values, counts])
    sources, own = columns[tree.order], columns[targets]
    at = cells.points[targets]
    out = np.empty((3, len(targets), len(bandwidths)), np.float32)
    over_chunks(
        lambda start, stop: _try_all(tree, sources, at, sphere, own, profile, out, start, stop),
        len(targets),
        "Choosing the bandwidth",
        smallest=128,
    )
    return TrialFits(*out)


def _shell_weights(shape: SelectionKernel, scale: float, bandwidths: Array) -> _ShellWeights:
    """Evaluate the kernel at the middle of each shell; the last shell may be only partly in it."""
    unit = bandwidths[0] * shape.scale / scale
    inner = shape.inner or _CORE * shape.outer
    edges = inner * np.exp(SHELL * np.arange(np.log(shape.outer / inner) / SHELL + 1))
    u = np.minimum(edges, shape.outer)
    weights = np.append(0.0, shape.profile((u[1:] + u[:-1]) / 2) * np.diff(u) / np.diff(edges))
    centre = 0.0 if shape.inner else float(shape.profile(np.zeros(1))[0])
    reach = unit * edges[-1] * bandwidths[-1] / bandwidths[0]
    return _ShellWeights(weights, centre, float(unit * inner), float(reach))


@kernel(fastmath={"contract", "reassoc", "arcp"})
def _try_all(
    tree: Tree,
    sources: Array,
    targets: Array,
    sphere: bool,
    own: Array,
    profile: _ShellWeights,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Fill ``out`` with the three arrays of `TrialFits`, for the targets from start to stop.

    ``sources`` has the weight, value and count of sites of each of the tree's cells, and ``own``
    those of the targets. Values are measured from the target's own, so the local linear fit is
    minus its residual.
    """
    steps, centre, count = out.shape[2], profile.centre, len(profile.weights)
    # Shell k is at [k % STRIDE, k // STRIDE], so one weight applies to a contiguous run.
    shells = np.empty((STRIDE, count // STRIDE + steps + 2, _SUMS))
    within = np.empty(shells.shape[0] * shells.shape[1] + 1)  # the sites inside each shell
    totals, spans = np.empty((steps, _SUMS)), span_buffer(tree)
    for t in range(start, stop):
        axes = local_axes(targets[t], sphere)
        _fill_shells(tree, sources, targets[t], axes, own[t, 1], profile, spans, shells)
        within[0] = 0.0
        for k in range(len(within) - 1):
            within[k + 1] = within[k] + shells[k % STRIDE, k // STRIDE, 14]
        _weigh_shells(shells, profile.weights, centre, totals)
        for step in range(steps):
            shift, sums = STRIDE * step, totals[step]
            sites = within[shift + count] - (0.0 if centre > 0 else within[shift + 1])
            residual, variance, influence = 0.0, np.inf, 1.0
            if sites > 0:
                a, b, d, leverage = solve_local_linear(sums)
                tilt = a * sums[11] + b * sums[12] + d * sums[13]
                residual = (tilt - (1 + leverage) * sums[10]) / sums[0]
                variance = (1 + abs(leverage)) / sites
                influence = centre * own[t, 0] * (1 + leverage) / sums[0]
            out[0, t, step], out[1, t, step], out[2, t, step] = residual, variance, influence


@kernel(fastmath=True)
def _weigh_shells(shells: Array, weights: Array, centre: float, totals: Array) -> None:
    """Sum the shells under the kernel, at every bandwidth at once."""
    flat = totals.reshape(-1)
    flat[:] = 0.0
    if centre > 0:  # the inner disc, which grows with the bandwidth
        for k in range(STRIDE * (len(totals) - 1) + 1):
            for c in range(_SUMS):
                totals[(k + STRIDE - 1) // STRIDE, c] += centre * shells[k % STRIDE, k // STRIDE, c]
        for i in range(_SUMS, len(flat)):
            flat[i] += flat[i - _SUMS]
    for k in range(1, len(weights)):
        run, weight = shells[k % STRIDE].reshape(-1)[k // STRIDE * _SUMS :], weights[k]
        for i in range(len(flat)):
            flat[i] += weight * run[i]


@kernel(fastmath=True)
def _fill_shells(
    tree: Tree,
    sources: Array,
    target: Array,
    axes: Array,
    level: float,
    profile: _ShellWeights,
    spans: Array,
    shells: Array,
) -> None:
    """Sum the moments of the neighbours by shell, with values measured from ``level``."""
    flat, points, core = shells.reshape(-1), tree.points, profile.smallest**2
    flat[:] = 0.0
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = axes[0], axes[1], axes[2]
    east, north, up, limit = target[0], target[1], target[2], profile.reach**2
    places, per_phase = np.empty(_BATCH, np.int64), shells.shape[1]
    for span in range(spans_near(tree, target, target, profile.reach, spans)):
        for first in range(spans[span, 0], spans[span, 1], _BATCH):
            last = min(first + _BATCH, spans[span, 1])
            near, own = points[first:last], sources[first:last]
            # The logarithms come first: a call among the sums would push them out of registers.
            for j in range(len(near)):
                squared = (near[j, 0] - east) ** 2 + (near[j, 1] - north) ** 2
                squared += (near[j, 2] - up) ** 2
                k = 0 if squared < core else 1 + int(np.log(squared / core) * (0.5 / SHELL))
                places[j] = (
                    (k % STRIDE * per_phase + k // STRIDE) * _SUMS if squared < limit else -1
                )
            for j in range(len(near)):
                place = places[j]
                if place < 0:
                    continue
                p, q, r = near[j, 0] - east, near[j, 1] - north, near[j, 2] - up
                x, y = ax * p + ay * q + az * r, bx * p + by * q + bz * r
                z, w, value = cx * p + cy * q + cz * r, own[j, 0], own[j, 1] - level
                wx, wy, wz = w * x, w * y, w * z
                _add(flat, place, w, wx, wy, wz)
                _add(flat, place + 4, wx * x, wx * y, wx * z, wy * y)
                _add(flat, place + 8, wy * z, wz * z, w * value, wx * value)
                _add(flat, place + 12, wy * value, wz * value, own[j, 2], 0.0)


@kernel(inline="always")
def _add(sums: Array, place: int, a: float, b: float, c: float, d: float) -> None:
    """Add four numbers to ``sums[place : place + 4]``."""
    at = np.uint64(place)  # unsigned, or each index is checked for counting from the end
    sums[at] += a
    sums[at + np.uint64(1)] += b
    sums[at + np.uint64(2)] += c
    sums[at + np.uint64(3)] += d
