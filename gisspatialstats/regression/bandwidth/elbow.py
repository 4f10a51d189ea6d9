"""The rule that chooses a bandwidth from one ring's residual sum of squares, ``RSS(h)``.

A small ring lies within the errors' correlation, where the RSS has a false minimum. Liu and Kong
(Section 2.2) avoid it by eye. Here the bandwidth minimises the RSS at or above a floor, which is
the smaller of

- the distance within which a typical site has ``(D + 3/2) sqrt(n)`` neighbours, and
- the elbow: the first ``h`` at which the bend ``RSS(h/2) RSS(2h) / RSS(h)^2`` is about 2.6.

Correlated errors make the RSS rise ever more slowly with ``h``, so that it has little bend. The
squared bias of smoothing grows as ``h^4``, so a sharp bend shows that a fine trend is being lost.

The constants were set on the designs of benchmarks/regression_study.py and
regression_study_range.py, with other random numbers.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.regression.trend.pooling import PooledSites, distinct, spacing

INNER_RADIUS = 0.75  # c1; thinner rings, farther out, hold too few sites to follow a fine trend
# The elbow is averaged over thresholds for the bend between these two, and the minimum over near
# ties, so that a small change in the data, such as a change of projection, cannot flip the choice.
BEND = (2.3, 3.0)
_TIE = 0.12  # over sqrt(n): a difference in log RSS that is too small to choose by
_TILT = 0.04  # times log h is taken off the log RSS, so that the smoother fit wins a tie


class Choice(NamedTuple):
    """A chosen bandwidth. The arrays have one entry for each candidate."""

    bandwidth: float
    allowed: Array
    bend: Array | None = None  # None for a rival selector
    at_lower_edge: bool = False  # the values are all but free of noise
    at_upper_edge: bool = False
    on_floor: bool = False  # at its lower bound, since the RSS has no minimum above that


def neighbour_floor(cells: PooledSites, dim: int) -> float:
    """Return the distance within which the median cell has ``(D + 3/2) sqrt(n)`` sites."""
    places = len(cells.cell) if cells.side else len(distinct(cells.points))
    share = (dim + 1.5) / np.sqrt(places)
    return spacing(cells.points, round(share * min(len(cells), places)))


def choose(bandwidths: Array, rss: Array, by_count: float, n: int) -> Choice:
    """Choose the bandwidth with the least ``rss`` at or above the floor that this module defines.

    ``by_count`` is the `neighbour_floor` of the ``n`` sites. The minimum is a soft one: the mean of
    ``log h`` with the weights ``exp(-sqrt(n) (log RSS(h) - _TILT log h) / _TIE)``.
    """
    # Sites enter and leave a ring one by one, so the curve is jagged, most of all on a lattice.
    grid, logs = np.log(bandwidths), np.pad(np.log(rss), 2, "edge")
    logs = np.convolve(logs, np.ones(5) / 5, "valid")

    def curve(log_bandwidth: Array | float) -> Array:
        return np.asarray(np.interp(log_bandwidth, grid, logs))

    bend = np.exp(curve(grid - np.log(2)) + curve(grid + np.log(2)) - 2 * curve(grid))
    before_elbow = np.interp(np.maximum.accumulate(bend), BEND, [1, 0])
    steps = np.diff(np.minimum(grid, np.log(by_count)))  # the steps up to that floor
    floor = grid[0] + before_elbow[:-1] @ steps

    candidates = np.linspace(floor, grid[-1], 10 * len(grid))
    scores = curve(candidates) - _TILT * candidates
    weights = np.exp((scores.min() - scores) * np.sqrt(n) / _TIE)
    best = float(weights @ candidates / weights.sum())
    return Choice(
        float(np.exp(best)),
        grid >= min(floor, grid[-1]) - 1e-9,
        bend,
        at_lower_edge=bool(best < grid[0] + 0.3),
        at_upper_edge=bool(best > grid[-1] - 0.3),
        on_floor=bool(best < floor + 0.1 and floor > np.log(by_count) - 0.1),
    )
