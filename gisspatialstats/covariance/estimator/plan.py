"""The lags, taper and blocks of an estimate: the user's, or else chosen from the data.

Distances here are between coordinates, which on the sphere makes them chords.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import whole_number
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.covariance.estimator.bootstrap import (
    BootstrapSD,
    Statistic,
    block_bootstrap,
    choose_blocks,
)
from gisspatialstats.covariance.estimator.correlation_range import (
    CorrelationRange,
    find_correlation_range,
)
from gisspatialstats.covariance.estimator.curve import Bandwidth, Curve
from gisspatialstats.covariance.estimator.pair_sums import LocatedValues, Tiling
from gisspatialstats.covariance.repair import repair_curve
from gisspatialstats.covariance.spectrum import Spectrum
from gisspatialstats.geo.space import Space
from gisspatialstats.pairs.products import BinSums

ROWS = 100
FEWEST_REPLICATES = 20
FEWEST_BAND_PAIRS = 5  # at a typical lag; set by judgement


@dataclass(frozen=True)
class LagPlan:
    """The data, how far its correlation reaches, and the lags and taper that follow from that."""

    located: LocatedValues
    space: Space
    reach: CorrelationRange
    longest: float  # of the lags reported
    taper: tuple[float, float]

    @property
    def dim(self) -> int:
        """The dimension in which the estimate must be valid."""
        return 3 if self.space.sphere else self.located.dim

    @property
    def lags(self) -> Array:
        return self.space.chord(np.linspace(0.0, self.space.arc(self.longest), ROWS + 1))

    @property
    def cutoff(self) -> float:
        """The lags over which bandwidths are compared: those that show the correlation."""
        return max(min(2 * self.reach.signal, self.longest), 4 * self.reach.spacing)

    def all_sums(self, located: LocatedValues, bandwidth: Bandwidth) -> BinSums:
        """Sum every pair that the table or the taper can meet."""
        longest = max(self.longest, self.taper[1])
        sums = located.sums(*_bins(located, longest, bandwidth, 128, 4096))
        if located.sampled:
            note("There are too many pairs to visit, so the longer lags use a sample of the sites.")
        return sums

    def tile_sums(self, located: LocatedValues, bandwidth: Bandwidth, tiling: Tiling) -> BinSums:
        """Sum the pairs that the table can meet, in bins fine enough for an SD."""
        return located.sums(*_bins(located, self.longest, bandwidth, 6, 128), tiling)

    def repair(self, curve: Callable[[Array], Array], bandwidth: float, repair: str) -> Spectrum:
        """Taper a curve and make it valid."""
        start, end = self.taper
        if self.reach.detected and (start + end) / 2 < self.reach.fade:
            warn(
                f"The valid curve is tapered from {self.describe(start)}, before the correlation "
                "has faded, so it falls too soon. Use a longer max_distance or taper."
            )
        return repair_curve(curve, self.dim, self.taper, bandwidth, repair)

    def length(self, value: Any, name: str) -> float | None:
        """Read an option that is a distance on the ground; None means that it is to be chosen."""
        return _distance_option(value, name, self.space)

    def width(self, value: Any, name: str = "bandwidth") -> float | None:
        """Read a bandwidth; None means that it is to be chosen."""
        bandwidth = self.length(value, name)
        if bandwidth and bandwidth > self.located.diameter:
            raise InputError(
                f"{name} ({self.describe(bandwidth)}) is longer than the data, which span at most "
                f"{self.describe(self.located.diameter)}. Check its unit, or use 'auto'."
            )
        return bandwidth

    def bootstrap(
        self,
        curve: Curve,
        tile_parts: Callable[[Tiling], list[Array]],
        statistic: Statistic,
        side: float | None,
        replicates: int,
        seed: Seed,
        floor: Array | None = None,
    ) -> BootstrapSD:
        """Return the block bootstrap's SD of ``statistic``, and warn if the band may be too narrow.

        ``tile_parts`` gives the ``parts`` of `block_bootstrap` for any tiling; see there for
        ``statistic`` and ``floor``. ``side`` is the blocks' side, or None to choose it. ``curve``
        serves only to count the pairs at each lag.
        """
        blocks = choose_blocks(self.located, self.reach.fade, side)
        sd = block_bootstrap(blocks, tile_parts(blocks.tiling), statistic, replicates, seed, floor)
        is_cut = max(blocks.tiling.shape) > 1
        if is_cut and self.reach.detected and blocks.side < 2 * self.reach.fade:
            warn(
                "The band is probably too narrow: the bootstrap's blocks "
                f"({self.describe(blocks.side)}) should be at least twice as long as the "
                "correlation reaches. The study area must be several blocks wide."
            )
        pairs = curve.pairs(self.lags[1:])
        if floor is None and np.median(pairs[pairs > 0]) < FEWEST_BAND_PAIRS:
            warn(
                f"The band is probably too narrow: most lags have under {FEWEST_BAND_PAIRS} "
                "pairs. Use a wider bandwidth."
            )
        return sd

    def check_gaps(self, curve: Curve, bridged: bool) -> None:
        """Refuse a bandwidth that leaves most short lags without pairs, and note lesser gaps.

        The bandwidth is refused if under a quarter of the lags up to `cutoff` have pairs.
        ``bridged`` tells whether a repair will fill the gaps, which changes only the note.
        """
        probes = np.linspace(0.0, min(self.cutoff, self.longest), 257)
        distance = curve.sums.distance
        if len(distance) == 0 or distance[0] > self.longest + curve.bandwidth.near:
            raise InputError(
                f"No two sites are within max_distance ({self.describe(self.longest)}) of each "
                "other. Use a longer one."
            )
        if np.mean(curve.pairs(probes) > 0) < 0.25:
            raise InputError(
                f"A bandwidth of {self.describe(curve.bandwidth.near)} is too small for these "
                f"sites, which are about {self.describe(self.reach.spacing)} apart: most lags "
                "have no pairs. Use a wider one, or 'auto'."
            )
        if empty := int(np.isnan(curve(self.lags[1:])).sum()):
            note(
                f"There are no pairs at {empty} of the {ROWS} lags, so the kernel estimate is "
                f"missing there{'; the valid curve bridges those gaps' if bridged else ''}."
            )

    def settings(
        self, repair: str | None, replicates: int, sd: BootstrapSD | None
    ) -> dict[str, Any]:
        """Return the fields that every `KernelEstimate` records, as distances on the ground."""
        start, end = (float(self.space.arc(lag)) for lag in self.taper)
        return {
            "max_distance": float(self.space.arc(self.longest)),
            "repair": repair,
            "taper": (start, end) if repair else None,
            "bootstrap": replicates,
            "block": float(self.space.arc(sd.block)) if sd else None,
            "_space": self.space,
            "_detected": self.reach.detected,
        }

    def describe(self, distance: float) -> str:
        return self.space.describe(self.space.arc(distance))


def make_plan(located: LocatedValues, space: Space, max_distance: Any, taper: Any) -> LagPlan:
    """Read ``max_distance`` and ``taper``, or choose them from a pilot estimate of the range.

    By default the longest lag is `CorrelationRange.horizon`. The taper then starts where the pilot
    estimate becomes noise, or at the longest lag if that is sooner, and ends at twice that
    distance.
    """
    longest = _distance_option(max_distance, "max_distance", space)
    ends = _taper_option(taper, space)
    if ends and ends[1] > 2 * located.diameter:
        raise InputError(
            f"taper must end within twice the span of the data, which is at most "
            f"{space.describe(space.arc(located.diameter))}. Check its unit, or use 'auto'."
        )
    reach = find_correlation_range(located)
    if reach.persistent:
        warn(
            "The correlation has not died out at half the data's extent. Unless the values run "
            "in cycles, they have a trend, which is best removed first."
        )
    longest = longest or reach.horizon(located.extent)
    start = min(reach.signal, longest)
    return LagPlan(located, space, reach, longest, ends or (start, 2 * start))


def _distance_option(value: Any, name: str, space: Space) -> float | None:
    """Read a distance on the ground; None means that it is to be chosen."""
    length = space.length_or_auto(value, name)
    return length and float(space.chord(length))


def replicates_option(bootstrap: Any) -> int:
    replicates = whole_number(bootstrap, "bootstrap")
    if 0 < replicates < FEWEST_REPLICATES:
        raise InputError(
            f"bootstrap must be 0 or at least {FEWEST_REPLICATES} replicates, not {replicates}."
        )
    return replicates


def _taper_option(taper: Any, space: Space) -> tuple[float, float] | None:
    """Read ``taper`` as the distances at which it starts and ends; None if it is to be chosen.

    A single distance is both, which cuts the curve off there.
    """
    given = list(taper) if isinstance(taper, list | tuple | np.ndarray) else [taper]
    ends = [_distance_option(end, "taper", space) for end in given]
    if ends in ([], [None]):
        return None
    start, end = ends[0], ends[-1]
    if len(ends) > 2 or start is None or end is None or start > end:
        raise InputError(
            f"taper must be 'auto', one distance, or a start and a longer end, not {taper!r}."
        )
    return start, end


def _bins(
    located: LocatedValues, longest: float, bandwidth: Bandwidth, per_bandwidth: int, fewest: int
) -> tuple[float, int]:
    """Return how far pairs must be summed for lags up to ``longest``, and in how many bins.

    There are ``per_bandwidth`` bins to the narrowest bandwidth, but at least ``fewest`` in all.
    """
    widths = bandwidth.at(np.array([0.0, longest]))
    reach = min(longest + widths.max(), 1.01 * located.diameter)
    return reach, int(np.clip(per_bandwidth * reach / widths.min(), fewest, 2**16))
