"""Lags and kernels for rounded coordinates, whose offsets can only be the nodes of a grid.

Discs around lags of one length hold different numbers of nodes, and a cell that is longer one way
blurs that direction more. Both would pass for anisotropy.

Let the rows of the matrix S be the two sides of the grid's cell. Rounding both points of a pair
adds to their offset an error with covariance C = S' S / 6. A Gaussian kernel with covariance s^2 I
- C therefore smooths the true offsets with s^2 I, equally in every direction. Here s = bandwidth /
2, the standard deviation of a uniform disc along each axis. Once the kernel is half a step wide,
its sum over the nodes equals its integral to within 1.5%, wherever the lag lies. At the automatic
lags that error is under 0.5%.
"""

import math
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import note, warn
from gisspatialstats.geo.rounding.nodes import Rounding
from gisspatialstats.isotropy.sites.discs import DiscPairs

# The treatment of rounding was tuned on uniform points rounded to 0.001° at 60° north, and on
# clusters of spread 2 rounded to 1.
SHORTEST_LAG = 2.0  # the shortest automatic lag, in steps of the rounding
NARROWEST = 1.4  # the narrowest bandwidth, in steps of the rounding


class RoundedKernel(NamedTuple):
    """The module's Gaussian kernel, by its (2, 2) ``precision``. It is cut off at ``radius``."""

    precision: Array
    radius: float

    @classmethod
    def of(cls, rounding: Rounding, bandwidth: float) -> "RoundedKernel":
        covariance = bandwidth**2 / 4 * np.eye(2) - rounding.cell.T @ rounding.cell / 6
        return cls(np.linalg.inv(covariance), 3.3 * math.sqrt(np.linalg.eigvalsh(covariance)[1]))

    def __call__(self, pairs: DiscPairs, lags: Array) -> Array:
        x, y = pairs.east - lags[:, 0][pairs.lag], pairs.north - lags[:, 1][pairs.lag]
        (a, b), (_, c) = self.precision
        peak = math.sqrt(a * c - b * b) / (2 * math.pi)
        return peak * np.exp(-(a * x * x + 2 * b * x * y + c * y * y) / 2)


def is_coarse(rounding: Rounding, bandwidth: float, n: int) -> bool:
    """Whether the rounding could bias the estimates in discs of this radius, among n sites.

    The number of nodes in a disc of r steps differs from its area by a share of about r^-1.5. The
    estimates have a relative standard error of about n^-0.5, and a bias under a fifth of that is
    ignored.
    """
    return (rounding.step / bandwidth) ** 1.5 > 0.2 / math.sqrt(n)


def tell_of_rounding(rounding: Rounding, lag: float, published: bool) -> None:
    """Note the rounding, or warn if the test cannot allow for it."""
    found, least = f"The coordinates are {rounding.describe()}", SHORTEST_LAG * rounding.step
    if published:
        warn(f'{found}, which the published test can take for anisotropy. Use method="calibrated".')
    elif lag < 0.99 * least:
        length = rounding.frame.space.describe(least)
        warn(f"{found}, which hides or feigns direction at lags shorter than {length}.")
    else:
        note(f"{found}. The test allows for that.")
