"""Which counts to hide: the small ones, and others that keep a total from revealing them.

Each group's overall rate in each period is published, so a reader knows the total of that row of
the map, and by subtraction the sum S of its hidden counts. Let k be the ``limit``. With m hidden
counts, each from 1 to k - 1, S reveals them if m = 1, S = m (all are 1) or S = m (k - 1) (all are
k - 1). Such a row gets a complementary suppression (Cox 1980): a count of k or more is hidden too.
Where none will do, as in a week with a single case, the whole row is hidden, zeros and all.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array


class Bounds(NamedTuple):
    """What readers are told of each hidden count. Both arrays are NaN where none is hidden."""

    least: Array
    most: Array


def is_small(cases: Array, limit: int) -> Array:
    """Mark the counts that are above zero and below the limit."""
    return (cases > 0) & (cases < limit)


def suppressed(cases: Array, sizes: Array, limit: int) -> Bounds:
    """Choose which of the (slices, areas) ``cases`` to hide, and return the bounds that readers are
    given for them. ``sizes`` are the cells' populations.

    The bounds are 1 to ``limit - 1`` for a small count, ``limit`` or more for a complementary one,
    and 0 or more throughout a row that is hidden whole.
    """
    small = is_small(cases, limit)
    least, most = np.where(small, 1.0, np.nan), np.where(small, limit - 1.0, np.nan)
    count, total = small.sum(axis=1), np.where(small, cases, 0).sum(axis=1)
    is_revealed = (count == 1) | (total == count) | (total == count * (limit - 1))
    for row in np.flatnonzero(is_revealed & (count > 0)):
        if len(others := _complements(cases[row], sizes[row], limit, total[row] == count[row])):
            least[row, others], most[row, others] = limit, np.inf
        else:
            least[row], most[row] = 0, np.inf
    return Bounds(least, most)


def _complements(cases: Array, sizes: Array, limit: int, are_ones: bool) -> Array:
    """Return the areas whose large counts are hidden too, to protect the small counts of one slice.

    The least populous area with a large count is taken, since a choice by count would hint at the
    count. If the small counts are all 1 (``are_ones``), a count of exactly ``limit`` would leave
    the sum at its least possible value, so areas are added until one has more. The result is empty
    if no choice will do. ``cases`` and the populations ``sizes`` have a value for each area.
    """
    large = np.flatnonzero(cases >= limit)
    large = large[np.argsort(sizes[large], kind="stable")]
    enough = np.flatnonzero((cases[large] > limit) | (not are_ones))
    return large[: enough[0] + 1] if len(enough) else large[:0]
