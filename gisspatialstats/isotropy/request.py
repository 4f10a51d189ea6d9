"""The test's checked options, and the estimates that each design returns."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.monte_carlo import Simulator
from gisspatialstats.core.notes import counted, note
from gisspatialstats.core.types import Numbers
from gisspatialstats.geo.space import Space
from gisspatialstats.isotropy.block_map import BlockMap
from gisspatialstats.isotropy.lags import AZIMUTHS, LagContrasts, compare, lags_at
from gisspatialstats.isotropy.statistic import LagEstimates

FEWEST_PAIRS = 30  # at any lag (Journel and Huijbregts 1978)
FEWEST_SITES = 30
MOST_SIMULATED = 3000  # sites or cells; more are simulated on the scale of their blocks

_MORE_PAIRS = "Use a wider bandwidth, or lags at which the sites have more neighbours."


class TooFewBlocks(InputError):
    """A refusal that a shorter lag may avoid."""


class TooFewPairs(InputError):
    """A refusal that a longer lag may avoid."""


@dataclass(frozen=True)
class IsotropyRequest:
    """The checked options. None leaves a choice to the design."""

    space: Space
    lags: Array | None
    distances: Array | None
    azimuths: Array | None
    contrasts: Numbers | None
    bandwidth: float | None
    block: float | None
    published: bool
    detrend: bool
    lag_factor: float = 1.0  # multiplies the automatic lag; see `with_lag_adjusted`

    @property
    def needs_length(self) -> bool:
        """Whether the length of the lags is to be chosen from the data."""
        return self.lags is None and self.distances is None

    def comparison(self, length: float | None) -> LagContrasts:
        """The lags and contrasts for sites off a lattice. ``length`` is the automatic lag's."""
        lags = self.lags
        if lags is None:
            azimuths = AZIMUTHS if self.azimuths is None else self.azimuths
            lags = lags_at(length if self.distances is None else self.distances, azimuths)
        return compare(lags, self.contrasts, self.space)

    def require_pairs(
        self, pairs: Array, comparison: LagContrasts, remedy: str = _MORE_PAIRS
    ) -> None:
        """Refuse a lag that has too few pairs."""
        k = int(np.argmin(pairs))
        if pairs[k] < FEWEST_PAIRS:
            raise TooFewPairs(
                f"Too few pairs: {counted(int(pairs[k]), 'pair')} can be compared at "
                f"{self.space.describe(comparison.lengths[k])} along azimuth "
                f"{comparison.azimuths[k]:.0f}°, and {FEWEST_PAIRS} are needed. {remedy}"
            )

    def require_blocks(self, blocks: float, side: float, comparison: LagContrasts) -> None:
        """Refuse data that amounts to too few disjoint blocks."""
        if blocks >= comparison.fewest_blocks:
            return
        remedy = "Use a smaller block" if self.block else "Use shorter lags, fewer contrasts"
        remedy += ", a narrower bandwidth" if self.bandwidth else ""
        if self.published:
            remedy += ', or method="calibrated", whose blocks may cross the outline'
        else:
            remedy += ", or data from a larger area"
        raise TooFewBlocks(
            f"Too few blocks: the data fills about {int(10 * blocks) / 10} separate blocks of "
            f"{self.space.describe(side)}, and {comparison.fewest_blocks} are needed to estimate "
            f"the covariance. {remedy}."
        )


class LengthSearch(NamedTuple):
    """The candidates for a lag or a bandwidth, the criterion at each, and the one chosen."""

    candidates: Array
    scores: Array
    chosen: float


@dataclass(frozen=True)
class DesignEstimates:
    """The estimates of one design, and how they were made."""

    design: str
    n: int
    name: str
    comparison: LagContrasts
    estimates: LagEstimates
    block: float  # the side of a block
    block_map: BlockMap
    simulate: Simulator | None  # draws the null statistic site by site; None if published or large
    range: float | None
    searches: dict[str, LengthSearch]
    bandwidth: float | None = None
    trend_bandwidth: float | None = None


def with_lag_adjusted(
    measure: Callable[[IsotropyRequest], DesignEstimates], request: IsotropyRequest
) -> DesignEstimates:
    """Call ``measure``, and try again with another automatic lag if the first is refused.

    The lag is shortened if it leaves too few blocks, and lengthened if it has too few pairs, up to
    ten times. If none works, the first error is raised.
    """
    try:
        return measure(request)
    except (TooFewBlocks, TooFewPairs) as refusal:
        if not request.needs_length or request.block or request.bandwidth:
            raise
        factor, change = 1.25, "lengthened to have pairs in every direction"
        if isinstance(refusal, TooFewBlocks):
            factor, change = 0.8, "shortened, so that the crowded sites fill enough blocks"
        for tries in range(1, 11):
            with suppress(InputError):
                measured = measure(replace(request, lag_factor=factor**tries))
                note(f"The lag is {change}.")
                return measured
        raise
