"""Rounding that differs between the axes, or between the points.

One column may have lost its decimals, single precision keeps fewer decimals of the larger
coordinate, and merged files mix precisions. So each axis is searched on its own. Coordinates that
were rounded to a step s all have the same remainder modulo s, whereas the remainders of others are
spread evenly. A peak in the histogram of remainders therefore shows the step, and its height the
share of the points that were rounded.
"""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.rounding.nodes import EXACT, Rounding, RoundingFrame

# These were set by judgement; benchmarks/recorded_study.py checks them.
_BINS = 50  # of remainders
_LEAST_SHARE = 0.15  # the pairs among fewer rounded points are under 2% of all
_FEWEST_LINES = 6  # of the grid; fewer are tight clusters
_MANY_LINES = 20  # fewer are taken for transects, unless all points lie on lines both ways
_FINEST = 0.02  # of the spacing of the points; a finer step is too fine to matter

_DECIMAL = np.outer(10.0 ** np.arange(-7, 6), [1, 2, 2.5, 5]).ravel()
_SEXAGESIMAL = np.outer([1 / 60, 1 / 3600], [0.001, 0.01, 0.1, 1]).ravel()
_USUAL_STEPS = np.concatenate([_DECIMAL, _SEXAGESIMAL, 2.0 ** np.arange(-20, 3)])


def along_axes(frame: RoundingFrame, places: Array, counts: Array) -> Rounding | None:
    """Find the step to which each axis of a coordinate system was rounded; None if neither was.

    ``places`` are the (n, 2) distinct positions in the plane, and ``counts`` the points at each.

    An axis that was not rounded gets a negligible step, `EXACT` times the other's. The result is
    also None if the data spans under `_MANY_LINES` steps along an axis, unless all points are
    rounded along both.
    """
    positions = frame.from_plane(places)
    found = [_coarsest_step(values, counts) for values in positions.T]
    if not any(found):
        return None
    longest = max(each[0] for each in found if each)
    steps, nodes, shares = np.transpose([each or (EXACT * longest, 0.0, 1.0) for each in found])
    share, lines = float(shares.min()), np.min(np.ptp(positions, axis=0) / steps)
    if lines < _MANY_LINES and not (all(found) and share == 1):
        return None
    origin = nodes + steps * np.round((positions.mean(axis=0) - nodes) / steps)
    return Rounding(frame, origin, np.diag(steps), share)


def _coarsest_step(values: Array, counts: Array) -> tuple[float, float, float] | None:
    """Find the largest step to which many coordinates along one axis were rounded, if any.

    ``values`` has the coordinate of each distinct place, and ``counts`` its number of points.
    Return the step, one value on the grid, and the share of the points that are on the grid.

    For each candidate step the remainders are binned. The fullest bin must exceed the second by
    five standard errors, which allow for places that share a grid line, and its places must be
    spread over `_FEWEST_LINES` lines, as measured by the effective number (sum n)² / sum n².
    """
    extent = np.ptp(values)
    steps = np.append(_USUAL_STEPS, _usual_gap(values))
    steps = steps[(steps > _FINEST * extent / np.sqrt(len(values))) & (steps < extent / 5)]
    for step in np.sort(steps)[::-1]:
        lines, bins = np.divmod(np.round(values / step * _BINS).astype(np.int64), _BINS)
        # Places are counted, not points: a crowd at one address says nothing of rounding.
        sizes = np.bincount(bins, minlength=_BINS)
        second, first = np.argsort(sizes, kind="stable")[-2:]
        if (excess := sizes[first] - sizes[second]) < _LEAST_SHARE / 2 * len(values):
            continue
        on, rivals = (np.unique(lines[bins == k], return_counts=True)[1] for k in (first, second))
        if excess < 5 * np.sqrt(1 + 2 * rivals @ rivals) or on.sum() ** 2 < _FEWEST_LINES * on @ on:
            continue
        # Unrounded points fill all bins alike, so one in `_BINS` of them is in the peak too.
        share = 1 - counts[bins != first].sum() / counts.sum() * _BINS / (_BINS - 1)
        if share >= _LEAST_SHARE:
            return step, np.median((values - step * lines)[bins == first]), share
    return None


def _usual_gap(values: Array) -> float:
    """Return the median gap between the values that repeat, which finds steps such as 30 m."""
    ordered = np.sort(values)
    slack = 1e-7 * (ordered[-1] - ordered[0])
    gaps = np.diff(ordered[1:][np.diff(ordered) <= slack])
    gaps = np.sort(gaps[gaps > slack])
    return float(gaps[len(gaps) // 2]) if len(gaps) else 0.0
