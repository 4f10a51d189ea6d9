"""Newton's method for the penalised likelihoods."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.progress import track

MAX_ITERATIONS = 200


class Quadratic(NamedTuple):
    """A log-likelihood near one point: its value, gradient and (positive) curvature."""

    value: float
    gradient: Array
    curvature: Array

    @staticmethod
    def total(parts: "Sequence[Quadratic]") -> "Quadratic":
        return Quadratic(*(np.sum(field, axis=0) for field in zip(*parts)))

    def penalised(self, at: Array, penalty: Array) -> "Quadratic":
        """Subtract half the sum of ``penalty * at**2``."""
        pull = penalty * at
        return Quadratic(
            self.value - pull @ at / 2, self.gradient - pull, self.curvature + np.diag(penalty)
        )


class Maximum(NamedTuple):
    at: Array
    local: Quadratic
    converged: bool


def maximise(
    objective: Callable[[Array], Quadratic],
    start: Array,
    tolerance: float,
    longest_step: float = np.inf,
) -> Maximum:
    """Climb until a full step promises less than ``tolerance``, halving steps that overshoot."""
    at, local = start, objective(start)
    for _ in track(range(MAX_ITERATIONS), "Fitting the model"):
        step = inverse(local.curvature) @ local.gradient
        if step @ local.gradient <= tolerance:
            return Maximum(at + step, local, True)
        step = step * min(1.0, longest_step / np.abs(step).max())
        rounding = 1e-13 * abs(local.value)
        for _ in range(30):
            trial = objective(at + step)
            if trial.value - local.value >= 0.1 * step @ local.gradient - rounding:
                break
            step = step / 2
        else:
            break
        at, local = at + step, trial
    return Maximum(at, local, False)


def inverse(curvature: Array) -> Array:
    """Invert one or many curvatures, with just enough ridge to survive a flat direction."""
    size = np.arange(curvature.shape[-1])
    ridged = curvature.copy()
    ridged[..., size, size] += 1e-12 * (1 + curvature[..., size, size])
    return np.linalg.inv(ridged)
