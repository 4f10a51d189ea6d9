"""Binomial counts: the rows that share a location and all their covariates, added up."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gisspatialstats.binary.pairing import TIE_BREAKER
from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.raster.inputs import is_raster
from gisspatialstats.geo.sites import Sites

Rows = Array | slice


@dataclass(frozen=True)
class BinomialCounts:
    """The positives and trials of each distinct combination of location and covariates.

    Each such combination is called a count, and all three arrays have one entry for each count. The
    counts of one location are adjacent. With one yes or no a site, a count is simply a site.
    """

    positives: Array
    trials: Array
    location: Array  # the number of each count's location, from zero

    @classmethod
    def singles(cls, outcome: Array) -> "BinomialCounts":
        """One yes or no at each location."""
        return cls(np.asarray(outcome, float), np.ones(len(outcome)), np.arange(len(outcome)))

    @property
    def locations(self) -> int:
        return int(self.location[-1]) + 1

    @cached_property
    def total(self) -> int:
        return int(self.trials.sum())

    @property
    def prevalence(self) -> float:
        return float(self.positives.sum() / self.total)

    @property
    def is_repeated(self) -> bool:
        """Whether any location has more than one trial."""
        return self.total > self.locations

    @cached_property
    def first(self) -> Array:
        """The position of each location's first count."""
        return np.flatnonzero(np.diff(self.location, prepend=-1))

    def by_location(self, values: Array, axis: int = 0) -> Array:
        """Sum ``values``, which have one entry for each count along ``axis``, by location."""
        if self.locations == len(self.trials):
            return values
        return np.add.reduceat(values, self.first, axis)


def merge_rows(
    sites: Sites, trials: Array, covariates: Mapping[str, Array]
) -> tuple[BinomialCounts, Rows, Rows]:
    """Add up the rows that share a location and all covariates.

    The sites' values are the numbers of positives, and ``trials`` and each covariate have one entry
    for each row. Returns the counts, the index of one input row for each count, and the index of
    each input row's count. Both indices are whole slices if no rows are merged.
    """
    coords, positives, distinct = sites.coords, sites.values, is_raster(sites.source)
    # Distinct projections on one oblique direction prove the locations distinct, without a sort.
    if (
        distinct
        or pd.Index(sum(axis * step for axis, step in zip(coords.T, TIE_BREAKER))).is_unique
    ):
        return BinomialCounts(positives, trials, np.arange(len(trials))), slice(None), slice(None)
    keys = np.column_stack([coords, *covariates.values()])
    order = np.lexsort(keys.T[::-1])
    differs = np.diff(keys[order], axis=0, prepend=np.nan) != 0
    new_count, new_location = differs.any(axis=1), differs[:, : coords.shape[1]].any(axis=1)
    of_row = np.empty(len(order), np.int64)
    of_row[order] = np.cumsum(new_count) - 1
    location = (np.cumsum(new_location) - 1)[new_count]
    counts = BinomialCounts(np.bincount(of_row, positives), np.bincount(of_row, trials), location)
    return counts, order[new_count], of_row
