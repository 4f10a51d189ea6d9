"""Newton's method for the penalised likelihoods."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.progress import track

MAX_ITERATIONS = 200


class Quadratic(NamedTuple):
    """A second-order expansion of a log-likelihood in p parameters about one point.

    ``gradient`` is (p,). ``curvature`` is (p, p): minus the Hessian, or the expected information.
    """

    value: float
    gradient: Array
    curvature: Array

    @staticmethod
    def total(parts: "Sequence[Quadratic]") -> "Quadratic":
        """The expansion of a sum of log-likelihoods."""
        return Quadratic(*(np.sum(field, axis=0) for field in zip(*parts)))

    def penalised(self, at: Array, penalty: Array) -> "Quadratic":
        """Subtract the penalty ``sum(penalty * at**2) / 2``, where ``at`` is the point."""
        slope = penalty * at
        return Quadratic(
            self.value - slope @ at / 2, self.gradient - slope, self.curvature + np.diag(penalty)
        )


class Maximum(NamedTuple):
    """The point ``at`` which a search ended, and the penalised likelihood's expansion there."""

    at: Array
    local: Quadratic
    converged: bool


def maximise(
    likelihood: Callable[[Array], Quadratic],
    penalty: Array,
    start: Array,
    tolerance: float,
    *,
    exact: bool = False,
    ceiling: Array | None = None,
) -> Maximum:
    """Maximise ``likelihood(b) - sum(penalty * b**2) / 2`` by Newton's method, from ``start``.

    The search ends when the Newton decrement g' H^-1 g, for gradient g and curvature H, is at most
    ``tolerance``. A step is halved until it gains a tenth of what the gradient predicts (Armijo's
    rule). ``exact`` says that H is minus the true Hessian. Otherwise, as with expected information,
    H is corrected by BFGS updates from the last four steps.

    ``ceiling`` gives each parameter an upper bound. With it, no parameter moves by more than one in
    a step.
    """
    longest_step, ceiling = (np.inf, np.inf + start) if ceiling is None else (1.0, ceiling)
    at, local = start, likelihood(start).penalised(start, penalty)
    history: list[tuple[Array, Array]] = []
    for _ in track(range(MAX_ITERATIONS), "Fitting the model"):
        curvature = local.curvature if exact else _corrected(local.curvature, history[-4:])
        step = inverse(curvature) @ local.gradient
        # A parameter that presses against its ceiling is held there, by a huge curvature.
        if (at_bound := (at >= ceiling - 1e-9) & (step > 0)).any():
            step = inverse(curvature + np.diag(1e20 * at_bound)) @ local.gradient * ~at_bound
        if step @ local.gradient <= tolerance:
            # With the true Hessian, the last step is safe to take without checking it.
            return Maximum(at + exact * step, local, True)
        room = np.maximum(ceiling - at, 1e-12)  # rounding can leave a parameter just above
        step /= np.max([np.abs(step) / longest_step, step / room], initial=1)
        rounding = 1e-13 * abs(local.value)
        for _ in range(30):
            trial = likelihood(at + step).penalised(at + step, penalty)
            if trial.value - local.value >= 0.1 * step @ local.gradient - rounding:
                break
            step /= 2
        else:
            break
        history.append((step, local.gradient - trial.gradient))
        at, local = at + step, trial
    return Maximum(at, local, False)


def inverse(curvature: Array) -> Array:
    """Invert (..., p, p) curvatures, after adding a tiny ridge in case one is singular."""
    size = np.arange(curvature.shape[-1])
    ridged = curvature.copy()
    ridged[..., size, size] += 1e-12 * (1 + curvature[..., size, size])
    return np.linalg.inv(ridged)


def _corrected(curvature: Array, history: Sequence[tuple[Array, Array]]) -> Array:
    """Apply a BFGS update to the curvature for each (step, decrease in the gradient).

    An update is skipped if the curvature that was met along the step is under 5% of what the
    matrix, as updated so far, predicts.
    """
    for step, decrease in history:
        expected = curvature @ step
        if step @ decrease > 0.05 * step @ expected > 0:
            curvature = curvature + np.outer(decrease, decrease) / (step @ decrease)
            curvature -= np.outer(expected, expected) / (step @ expected)
    return curvature
