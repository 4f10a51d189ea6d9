"""Each area by itself, as a state-space model (Durbin and Koopman 2012, sections 4.3-4.5, 6.4).

::

    state[t] = decay[t] * state[t - 1] + coefficients[t]
    eta[g, t] = loading[g, t] @ state[t]

for group g and period t. In short, ``eta = L @ coefficients``. The coefficients are independent
with variances V, and each cell has normal data y with precision tau, which may be 0. The filter and
smoother then apply ``M = inverse(L V L' + 1 / tau)`` in a time that is linear in the number of
periods. Areas are the last axis, so that the processor works on several at once.

The kernels' arguments ``loading``, ``decay`` and ``at`` are the first three fields of `StateSpace`.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.jit import kernel
from gisspatialstats.core.threads import over_chunks

_IN_CACHE = 100_000  # numbers that one chunk of areas should hold
_Filtered = tuple[Array, Array, Array, Array]
_Smoothed = tuple[Array, Array, Array]


class StateSpace(NamedTuple):
    """The matrix L, which takes an area's coefficients to its cells' eta.

    ``loading`` is (groups, periods, states) and ``decay`` (periods, states).
    ``coefficient_at[t, state]`` is the position of the coefficient that is added to a state in
    period t, or -1 for none. ``size`` is the number of coefficients.
    """

    loading: Array
    decay: Array
    coefficient_at: Array
    size: int

    def apply(self, coefficients: Array) -> tuple[Array, Array]:
        """Multiply (vectors, coefficients, areas) by L, to give eta as (vectors, slices, areas).

        Also return, for each coefficient, the decayed state ``decay[t] * state[t - 1]`` to which it
        is added.
        """
        eta = np.zeros((len(coefficients), self.loading[:, :, 0].size, coefficients.shape[2]))
        carried = np.empty(coefficients.shape)
        _apply(*self[:3], np.ascontiguousarray(coefficients), eta, carried)
        return eta, carried

    def apply_transpose(self, cells: Array) -> Array:
        """Multiply (vectors, slices, areas) by the transpose of L."""
        out = np.empty((len(cells), self.size, cells.shape[2]))
        _apply_transpose(*self[:3], np.ascontiguousarray(cells), out)
        return out


class KalmanSmoother:
    """The Kalman filter and smoother of every area, for (coefficients, areas) prior ``variances`` V
    and (slices, areas) data ``precision`` tau. The module's docstring defines L and M.

    Attributes
    ----------
    gains, kept
        The filter's gain for each cell, and the ratio of the variance of the cell's eta after its
        observation to that before.
    cavity_variance
        The variance of each cell's eta, given the area's other cells.
    information
        The diagonal of ``L' M L``, which is the Fisher information on each coefficient's prior
        mean.
    decay_trace
        The derivative of half the `log_determinant` in the log decay before each coefficient.
    """

    def __init__(self, space: StateSpace, variances: Array, precision: Array) -> None:
        self.space, self.precision = space, precision

        periods, states = space.decay.shape

        def part(start: int, stop: int) -> tuple[Array, ...]:
            v, tau = (np.ascontiguousarray(each[:, start:stop]) for each in (variances, precision))
            gains = np.zeros((len(tau), states, stop - start))
            variance, kept, later = np.zeros((3, *tau.shape))
            information, trace = np.zeros((2, *v.shape))
            filtered = gains, variance, kept, np.empty((periods, states, states, stop - start))
            _filter(*space[:3], v, tau, filtered)
            _smooth(*space[:3], tau * kept, filtered, (later, information, trace))
            cavity = np.maximum(variance - kept * later, 1e-14) / (1 + tau * kept * later)
            return gains, kept, cavity, np.maximum(information, 0.0), trace

        smallest = max(_IN_CACHE // (states**2 + periods * states), 256)
        parts = over_chunks(part, precision.shape[1], smallest=smallest)
        self.gains, self.kept, self.cavity_variance, self.information, self.decay_trace = (
            np.concatenate(each, axis=-1) for each in zip(*parts)
        )

    @property
    def log_determinant(self) -> float:
        """The sum over the areas of ``log det(I + tau L V L')``."""
        return float(-np.log(self.kept).sum())

    def solve(self, right: Array) -> Array:
        """Return ``M y`` for (vectors, slices, areas) values of ``tau * y``."""
        out = np.array(right, float, order="C")
        _solve(*self.space[:2], self.gains, self.kept, self.precision, out)
        return out


@kernel(fastmath=True)
def _add(target: Array, factor: float, source: Array) -> None:
    if factor != 0:
        for i in range(len(target)):
            target[i] += factor * source[i]


@kernel(fastmath=True)
def _apply(
    loading: Array, decay: Array, at: Array, coefficients: Array, eta: Array, carried: Array
) -> None:
    """Fill the (vectors, slices, areas) ``eta``, which starts at zero, with ``L @ coefficients``,
    by running the states forwards.

    ``coefficients`` and ``carried`` are (vectors, coefficients, areas). ``carried`` gets the
    decayed state ``decay[t] * state[t - 1]`` to which each coefficient is added.
    """
    (groups, periods, states), n = loading.shape, eta.shape[2]
    for vector in range(len(eta)):
        state = np.zeros((states, n))
        for t in range(periods):
            for s in range(states):
                j = at[t, s]
                if j >= 0:
                    for i in range(n):
                        carried[vector, j, i] = before = decay[t, s] * state[s, i]
                        state[s, i] = before + coefficients[vector, j, i]
                for g in range(groups):
                    _add(eta[vector, g * periods + t], loading[g, t, s], state[s])


@kernel(fastmath=True)
def _apply_transpose(loading: Array, decay: Array, at: Array, cells: Array, out: Array) -> None:
    """Fill the (vectors, coefficients, areas) ``out`` with ``L' cells``, for (vectors, slices,
    areas) ``cells``, by running the states backwards.
    """
    (groups, periods, states), n = loading.shape, cells.shape[2]
    for vector in range(len(cells)):
        state = np.zeros((states, n))
        for t in range(periods - 1, -1, -1):
            for s in range(states):
                for g in range(groups):
                    _add(state[s], loading[g, t, s], cells[vector, g * periods + t])
                j = at[t, s]
                if j >= 0:
                    for i in range(n):
                        out[vector, j, i] = state[s, i]
                        state[s, i] = decay[t, s] * state[s, i]


@kernel(fastmath=True)
def _solve(
    loading: Array, decay: Array, gains: Array, kept: Array, precision: Array, vectors: Array
) -> None:
    """Overwrite the (vectors, slices, areas) ``vectors``, which hold ``tau * y``, with ``M y``.

    The forward pass is the Kalman filter, and leaves each cell's prediction error over its
    variance. The backward pass is the disturbance smoother (Durbin and Koopman 2012, section 4.5).
    ``precision`` is tau, and ``gains`` and ``kept`` are from `_filter`.
    """
    (groups, periods, states), n = loading.shape, kept.shape[1]
    for vector in range(len(vectors)):
        for forwards in (True, False):
            state = np.zeros((states, n))
            for step in range(periods * groups):
                t, g = divmod(step if forwards else periods * groups - 1 - step, groups)
                cell = g * periods + t
                error, gain, tau = vectors[vector, cell], gains[cell], precision[cell]
                for s in range(states):
                    z = loading[g, t, s]
                    if not forwards:
                        for i in range(n):
                            error[i] -= tau[i] * kept[cell, i] * gain[s, i] * state[s, i]
                    elif z != 0:
                        for i in range(n):
                            error[i] -= tau[i] * z * state[s, i]
                if forwards:
                    for i in range(n):
                        error[i] *= kept[cell, i]
                for s in range(states):
                    if forwards:
                        rho = decay[t + 1, s] if g == groups - 1 and t + 1 < periods else 1.0
                        for i in range(n):
                            state[s, i] = rho * (state[s, i] + gain[s, i] * error[i])
                    else:
                        rho, z = decay[t, s] if g == 0 else 1.0, loading[g, t, s]
                        for i in range(n):
                            state[s, i] = rho * (state[s, i] + z * error[i])


@kernel(fastmath=True)
def _filter(
    loading: Array, decay: Array, at: Array, variances: Array, precision: Array, out: _Filtered
) -> None:
    """Run the Kalman filter's recursion for the state's covariance P, taking one cell at a time.
    ``variances`` is V, as (coefficients, areas), and ``precision`` is tau, as (slices, areas).

    ``out`` gets four arrays. For a cell with the loading z, they hold the gain ``P z``, the
    predictive variance ``z' P z``, and the share ``1 / (1 + tau z' P z)`` of that variance which is
    left after the cell's observation. The fourth holds each period's P after the decay, but before
    the new coefficients are added.
    """
    (groups, periods, states), n = loading.shape, precision.shape[1]
    gains, variance, kept, carried = out
    p = np.zeros((states, states, n))
    for t in range(periods):
        for s in range(states):
            for r in range(states):
                both = decay[t, s] * decay[t, r]
                for i in range(n):
                    carried[t, s, r, i] = p[s, r, i] = both * p[s, r, i]
            if at[t, s] >= 0:
                _add(p[s, s], 1.0, variances[at[t, s]])
        for g in range(groups):
            cell = g * periods + t
            gain, tau = gains[cell], precision[cell]
            for s in range(states):
                for r in range(states):
                    _add(gain[s], loading[g, t, r], p[s, r])
                _add(variance[cell], loading[g, t, s], gain[s])
            for i in range(n):
                kept[cell, i] = 1 / (1 + tau[i] * variance[cell, i])
            for s in range(states):
                for r in range(states):
                    for i in range(n):
                        p[s, r, i] -= tau[i] * kept[cell, i] * gain[s, i] * gain[r, i]


@kernel(fastmath=True)
def _smooth(
    loading: Array, decay: Array, at: Array, weight: Array, filtered: _Filtered, out: _Smoothed
) -> None:
    """Run the smoother's backward recursion for N, the information that later cells hold on the
    state (Durbin and Koopman 2012, section 4.4).

    ``weight`` is the (slices, areas) precision of the cells' prediction errors, and ``filtered`` is
    what `_filter` filled. ``out`` gets three arrays: ``z' P N P z`` for each cell, where z is its
    loading and P the state's predicted covariance; each coefficient's ``information``, which is its
    state's element of the diagonal of N; and its ``decay_trace``, which is the same element of N
    times the decayed P.
    """
    (groups, periods, states), n = loading.shape, weight.shape[1]
    (gains, _, _, carried), (later, information, trace) = filtered, out
    back = np.zeros((states, states, n))
    for t in range(periods - 1, -1, -1):
        for g in range(groups - 1, -1, -1):
            cell = g * periods + t
            gain, w, h, pulled = gains[cell], weight[cell], later[cell], np.zeros((states, n))
            for s in range(states):
                for r in range(states):
                    for i in range(n):
                        pulled[s, i] += back[s, r, i] * gain[r, i]
                for i in range(n):
                    h[i] += pulled[s, i] * gain[s, i]
            for s in range(states):
                for r in range(states):
                    zs, zr = loading[g, t, s], loading[g, t, r]
                    if abs(zs) + abs(zr) > 0:
                        for i in range(n):
                            cross = zs * pulled[r, i] + zr * pulled[s, i]
                            back[s, r, i] += w[i] * (zs * zr * (1 + w[i] * h[i]) - cross)
        for s in range(states):
            j = at[t, s]
            if j >= 0:
                _add(information[j], 1.0, back[s, s])
                for r in range(states):
                    for i in range(n):
                        trace[j, i] += back[s, r, i] * carried[t, s, r, i]
            for r in range(states):
                both = decay[t, s] * decay[t, r]
                for i in range(n):
                    back[s, r, i] = both * back[s, r, i]
