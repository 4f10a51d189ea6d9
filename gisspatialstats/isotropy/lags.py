"""The lags to compare, and the contrasts between them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Length, Numbers
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import as_sectors

AZIMUTHS = (0.0, 90.0, 45.0, 135.0)
# Lags whose lengths differ by less than this share count as equally long, so that one typed with
# rounded components, such as (5.66, 5.66), matches (8, 0).
SAME_LENGTH = 0.01


class LagContrasts(NamedTuple):
    """K lag vectors, and the independent contrasts between them that are zero under isotropy."""

    lags: Array  # (K, 2): east, north
    contrasts: Array  # (df, K)
    groups: Array  # (K,): lags of one length share a number

    @property
    def lengths(self) -> Array:
        return np.hypot(*self.lags.T)

    @property
    def azimuths(self) -> Array:
        return azimuths_of(self.lags)

    @property
    def fewest_blocks(self) -> int:
        """How many disjoint blocks it takes to estimate the covariance of the contrasts."""
        return len(self.contrasts) + 3

    @property
    def ample_blocks(self) -> float:
        """The number of disjoint blocks that an automatic block size aims to leave."""
        return 1.5 * self.fewest_blocks

    @property
    def averaging(self) -> Array:
        """The (K, K) matrix that replaces each lag's value by the mean over lags of its length."""
        same = self.groups[:, None] == self.groups
        return same / same.sum(axis=1)


def azimuths_of(lags: Array) -> Array:
    """Degrees clockwise from north, in [0, 180): a lag and its opposite are one direction."""
    return np.round(np.degrees(np.arctan2(lags[:, 0], lags[:, 1])), 9) % 180


def lags_at(distances: Any, azimuths: Any = AZIMUTHS) -> Array:
    """One lag for each distance and azimuth."""
    angles = np.radians(azimuths)
    directions = np.round(np.column_stack([np.sin(angles), np.cos(angles)]), 15)
    return np.multiply.outer(np.atleast_1d(distances), directions).reshape(-1, 2)


def given_lags(lags: Numbers | Sequence[Sequence[Length]], space: Space) -> Array:
    """Check a user's lag vectors, whose components may be text such as ``"-50 km"``."""
    table = np.asarray(lags, dtype=object)
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
        raise InputError(
            "lags must be two or more (east, north) pairs, such as [(100, 0), (0, 100)]. "
            "To give lengths and directions instead, use distances and directions."
        )
    vectors = np.array([[space.length(part, "lags", signed=True) for part in lag] for lag in table])
    if not vectors.any(axis=1).all():
        raise InputError("The lag (0, 0) has no direction. Leave it out of lags.")
    return vectors


def given_distances(distances: Length | Sequence[Length] | Numbers, space: Space) -> Array:
    """Check a user's lag length, or list of them."""
    given = np.asarray(distances, dtype=object).ravel()
    if not len(given):
        raise InputError("distances is empty. Give a lag length, or leave the option out.")
    return np.array([space.length(distance, "distances") for distance in given])


def given_azimuths(directions: int | Numbers) -> Array:
    """Check a user's directions: azimuths, or a count of evenly spaced ones."""
    azimuths, _ = as_sectors(directions, None)
    if azimuths is None or len(azimuths) < 2:
        raise InputError("directions needs at least two azimuths to compare, such as [0, 90].")
    return azimuths


def compare(lags: Array, contrasts: Numbers | None, space: Space) -> LagContrasts:
    """Group the lags by length, and check the contrasts or make them.

    By default each lag is set against the first of its length. Given contrasts are reduced to
    independent ones, so the degrees of freedom are their rank.

    ``lags`` is (K, 2), as east and north. Lags whose lengths agree to within `SAME_LENGTH` form a
    group, and are stretched to the longest of them.
    """
    lengths = np.hypot(*lags.T)
    groups = np.full(len(lags), -1)
    for k in np.argsort(lengths, kind="stable"):
        if groups[k] < 0:
            groups[(groups < 0) & (lengths <= lengths[k] * (1 + SAME_LENGTH))] = groups.max() + 1
    common = np.array([lengths[groups == group].max() for group in groups])
    lags = lags * (common / lengths)[:, None]
    _refuse_repeats(lags, groups, space)
    matrix = _against_first(groups) if contrasts is None else _matrix(contrasts, len(lags))
    comparison = LagContrasts(lags, matrix, groups)
    alone = np.flatnonzero(np.bincount(groups)[groups] == 1)
    if contrasts is None and len(alone):
        raise InputError(
            f"Lag {alone[0] + 1} is {space.describe(lengths[alone[0]])} long and no other lag "
            "is, so it cannot be compared: lags of different length differ even under isotropy. "
            "Give each length in at least two directions, or use distances and directions."
        )
    _refuse_unbalanced(comparison, space)
    return comparison._replace(contrasts=_independent(matrix))


def _refuse_repeats(lags: Array, groups: Array, space: Space) -> None:
    """Refuse two lags of one length that point in the same or in opposite directions."""
    azimuths = azimuths_of(lags)
    apart = np.abs((azimuths[:, None] - azimuths + 90) % 180 - 90)
    repeats = np.argwhere(np.triu((apart < 1e-6) & (groups[:, None] == groups), 1))
    if len(repeats):
        first, second = repeats[0]
        raise InputError(
            f"Lags {first + 1} and {second + 1} are the same: "
            f"{space.describe(np.hypot(*lags[first]))} along azimuth {azimuths[first]:.0f}°. "
            "Opposite directions count as one, so leave one of them out."
        )


def _against_first(groups: Array) -> Array:
    """The default contrasts: the first lag of each length, less each other lag of that length."""
    identity = np.eye(len(groups))
    leaders = np.argmax(groups[:, None] == groups, axis=1)
    return (identity[leaders] - identity)[leaders != np.arange(len(groups))]


def _matrix(contrasts: Numbers, count: int) -> Array:
    """Check a user's contrasts, and return them as rows of ``count`` weights."""
    try:
        matrix = np.atleast_2d(np.asarray(contrasts, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if matrix.ndim != 2 or matrix.shape[1] != count or not np.isfinite(matrix).all():
        example = [1, -1] + [0] * (count - 2)
        raise InputError(
            f"contrasts must be rows of {count} numbers, one for each lag, such as [{example}]."
        )
    if not matrix.any():
        raise InputError("The contrasts are all zero. Leave them out to compare every direction.")
    return matrix


def _refuse_unbalanced(comparison: LagContrasts, space: Space) -> None:
    """Refuse a contrast whose weights do not sum to zero over the lags of each length."""
    for row, contrast in enumerate(comparison.contrasts, start=1):
        slack = 1e-6 * np.abs(contrast).sum()
        uneven = np.abs(contrast @ comparison.averaging) > slack
        lengths = dict.fromkeys(map(space.describe, np.sort(comparison.lengths[uneven])))
        if len(np.unique(comparison.groups[uneven])) > 1:
            raise InputError(
                f"Contrast {row} compares lags of different length ({' and '.join(lengths)}), "
                "which differ even under isotropy. Compare only lags of one length, or leave "
                "the contrasts out."
            )
        if uneven.any():
            raise InputError(
                f"Contrast {row} sums to {contrast.sum():g}. Its weights must sum to zero, "
                "as in [1, -1], for it to vanish under isotropy."
            )


def _independent(matrix: Array) -> Array:
    """Keep the rows that add to the rank, in their order."""
    kept: list[Array] = []
    for row in matrix[matrix.any(axis=1)]:
        trial = np.array([*kept, row])
        if np.linalg.matrix_rank(trial / np.abs(trial).max(axis=1)[:, None], 1e-8) > len(kept):
            kept.append(row)
    return np.array(kept)
