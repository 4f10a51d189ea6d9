"""Trials: places that are predicted from others at a distance, to fit and to judge a model.

Leaving out one site tests only the step to its nearest neighbour. Thinning the data tests every
scale, and leaving out a buffer tests the distance from data that a target has.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.kriging.system.places import Places

# These trade noise in the fit against time; set on the designs of benchmarks/kriging_gaps.py.
NEIGHBOURS = 16
PER_SCALE = 300  # The most trials at each thinning but the finest, which has thrice as many.
REPEATS = 6  # The most subsets of one size.
BUFFERED, JUDGED = 1000, 3000  # buffered trials in a fit, and behind the error to expect


class Trials(NamedTuple):
    """A set of predictions to try: each of one place, from some chosen other places."""

    places: Array  # (trials,): the index of the place that is predicted
    near: Array  # (trials, neighbours): from which places, padded with -1
    weights: Array  # (trials,): in the likelihood

    def buffers(self, places: Places) -> tuple[Array, Array]:
        """Where each trial is, and how far that is from its nearest neighbour."""
        own, nearest = places.points[[self.places, self.near[:, 0]]]
        return own, np.linalg.norm(places.horizontal(own - nearest), axis=1)


def joined(*parts: Trials) -> Trials:
    return Trials(*map(np.concatenate, zip(*parts)))


def thinned_trials(
    places: Places, vertical_ratio: float, *, balanced: bool = False, radius: float = 0.0
) -> Trials:
    """Predict places from random subsets of all, a half, a quarter, ... and none of the others.

    In a random order, the likelihood is the product of each site's density given the earlier ones
    (Vecchia 1988). A subset of m places stands for the m / 2 terms that have from m / 2 to m
    earlier sites, so its trials' weights add up to m / 2. That total is capped, or the finest scale
    would outweigh all the others. ``balanced`` also gives it a floor, so that the sill and the long
    lags count in large data. No neighbour is within ``radius`` of its trial's place.

    In finding neighbours, the third coordinate is multiplied by ``vertical_ratio``.
    """
    rng, points = np.random.default_rng(0), places.points * [1, 1, vertical_ratio]
    parts, floor = [], balanced * min(len(places) / 40, PER_SCALE / 3)
    for size in [*_halvings(len(places)), 0]:
        is_all = size == len(places)
        most, stands_for = PER_SCALE * (3 if is_all else 1), max(size - size // 2, 1)
        repeats = 1 if is_all else min(-(-most // stands_for), REPEATS)
        count = min(max(2 * stands_for, 8), most // repeats, len(places))
        total = min(max(stands_for, floor), most)
        for _ in range(repeats):
            subset = places.by_value[rng.choice(len(places), size, replace=False)]
            own = places.sample(count, rng.random())
            near = _neighbours(places, points, subset, own, np.full(count, radius))
            parts.append(Trials(own, near, np.full(count, total / (count * repeats))))
    return joined(*parts)


def buffered_trials(
    places: Places, gaps: Array, vertical_ratio: float, *, for_validation: bool = False
) -> Trials:
    """Predict an even sample of places from outside buffers as wide as the targets' ``gaps``.

    Round a wide buffer the data is thinned, so that a few neighbours still surround it. In a volume
    a buffer is a column, as a new profile has no data above or below it.

    Trials ``for_validation`` are more numerous, and their buffers take in the next tracks, since
    readings along and beside a track may share their errors. The buffers are not widened if the
    targets lie far closer to the data than the tracks do to one another.

    ``gaps`` are the targets' distances from the data, and the buffers' radii are an even sample of
    them. In finding neighbours, the third coordinate is multiplied by ``vertical_ratio``.
    """
    count = min(JUDGED if for_validation else BUFFERED, REPEATS * len(places))
    ranks = (np.arange(count) * (np.sqrt(5) - 1) / 2 + 0.5 / count) % 1
    own, radii = places.sample(count), np.sort(gaps)[(ranks * len(gaps)).astype(np.int64)]
    if for_validation:
        radii = np.maximum(radii, min(1.5 * places.between_tracks, 6 * np.median(gaps)))
    points = places.points * [1, 1, vertical_ratio]
    order = places.by_value[np.random.default_rng(1).permutation(len(places))]
    near, pending = np.full((len(own), NEIGHBOURS), -1), np.arange(len(own))
    for size in _halvings(len(places)):
        within = 0.99 * radii[pending]  # a lattice's ties stay outside, in any CRS
        near[pending] = _neighbours(places, points, order[:size], own[pending], within)
        pending = pending[near[pending, -1] < 0]
        if len(pending) == 0 or size <= 2 * NEIGHBOURS:
            break
    return Trials(own, near, np.full(len(own), min(len(places) / 2 / len(own), 1.0)))


def _halvings(size: int) -> Iterator[int]:
    while size:
        yield size
        size //= 2


def _neighbours(places: Places, points: Array, subset: Array, own: Array, radii: Array) -> Array:
    """Return the nearest other places of ``subset`` to each place in ``own``, outside its buffer.

    Both hold indices into ``points``, the places' stretched coordinates, and ``radii`` are the
    buffers' horizontal radii. The result is (own, `NEIGHBOURS`), padded with -1. Only the nearest 2
    * `NEIGHBOURS` are looked at, so a wide buffer may leave few or none.
    """
    tried = 2 * NEIGHBOURS if radii.any() else NEIGHBOURS + 1
    tree = cKDTree(points[subset], balanced_tree=False)
    found = np.append(subset, -1)[tree.query(points[own], tried)[1]]
    is_kept = found != own[:, None]
    if radii.any():
        lags = places.horizontal(points[found] - points[own, None])
        is_kept &= np.linalg.norm(lags, axis=2) >= radii[:, None]
    first = np.argsort(~is_kept, axis=1, kind="stable")[:, :NEIGHBOURS]
    return np.take_along_axis(np.where(is_kept, found, -1), first, 1)
