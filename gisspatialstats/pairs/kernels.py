"""The smoothing kernels.

Each is a density on [-1, 1] proportional to ``(1 - u^2)^power``, so compiled code needs only the
power.
"""

import numpy as np
from scipy.special import beta

from gisspatialstats.core.arrays import Array

POWERS = {"uniform": 0, "epanechnikov": 1, "quartic": 2, "triweight": 3}
KERNELS = tuple(POWERS)


def kernel_weight(u: Array, kernel: str = "epanechnikov") -> Array:
    """Evaluate a kernel at ``u``, a distance in bandwidths."""
    power = POWERS[kernel]
    inside = 1.0 - np.square(u)
    return np.where(inside >= 0.0, inside**power, 0.0) / beta(0.5, power + 1)


def boundary_weight(u: Array, room: Array) -> Array:
    """Evaluate Müller and Wang's boundary kernel (Liu and Kong, eq. 12).

    At lag t, a pair at distance d has ``u = (t - d) / bandwidth``, and ``room`` is
    ``q = t / bandwidth``. On its support [-1, q] the kernel has unit mass and zero mean, so
    it is negative in places. From q = 1 on, it is the Epanechnikov kernel.
    """
    q = np.minimum(room, 1.0)
    weight = 12 * (u + 1) / (1 + q) ** 4 * (u * (1 - 2 * q) + (3 * q * q - 2 * q + 1) / 2)
    return np.where((u >= -1.0) & (u <= q), weight, 0.0)
