"""The lags, taper and blocks of an estimate: the user's, or else chosen from the data.

Distances here are between coordinates, which on the sphere makes them chords.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import whole_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.covariance.bootstrap import Blocks, choose_blocks
from gisspatialstats.covariance.curve import Bandwidth, Curve
from gisspatialstats.covariance.layouts import FULL_EFFORT, WHOLE, Layout, Tiling
from gisspatialstats.covariance.reach import Reach, find_reach
from gisspatialstats.geo.space import Space
from gisspatialstats.pairs.products import LagSums

ROWS = 100
FEWEST_REPLICATES = 20


@dataclass(frozen=True)
class Plan:
    layout: Layout
    space: Space
    reach: Reach
    longest: float  # of the lags reported
    taper: tuple[float, float]

    @property
    def dim(self) -> int:
        """The dimension in which the estimate must be valid."""
        return 3 if self.space.sphere else self.layout.dim

    @property
    def lags(self) -> Array:
        return self.space.chord(np.linspace(0.0, self.space.arc(self.longest), ROWS + 1))

    @property
    def cutoff(self) -> float:
        """The lags over which bandwidths are compared: those that show the correlation."""
        return max(min(2 * self.reach.signal, self.longest), 4 * self.reach.spacing)

    def all_sums(self, layout: Layout, bandwidth: Bandwidth) -> LagSums:
        """Sum every pair that the table or the taper can meet."""
        sums = self._sums(layout, max(self.longest, self.taper[1]), bandwidth, WHOLE, 128, 4096)
        if layout.sampled:
            note("There are too many pairs to visit, so the longer lags use a sample of the sites.")
        return sums

    def block_sums(self, side: float | None, bandwidth: Bandwidth) -> tuple[Blocks, LagSums]:
        blocks = choose_blocks(self.layout, self.reach.fade, side)
        return blocks, self._sums(self.layout, self.longest, bandwidth, blocks.tiling, 6, 128)

    def check_gaps(self, curve: Curve, bridged: bool) -> None:
        """Refuse a bandwidth that leaves most short lags without pairs, and note lesser gaps."""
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

    def settings(self, repair: str | None, replicates: int, side: float | None) -> dict[str, Any]:
        """Return the fields that every `KernelEstimate` records, as distances on the ground."""
        start, end = (float(self.space.arc(lag)) for lag in self.taper)
        return {
            "max_distance": float(self.space.arc(self.longest)),
            "repair": repair,
            "taper": (start, end) if repair else None,
            "bootstrap": replicates,
            "block": float(self.space.arc(side)) if replicates else None,
            "_space": self.space,
            "_detected": self.reach.detected,
        }

    def describe(self, distance: float) -> str:
        return self.space.describe(self.space.arc(distance))

    def _sums(
        self,
        layout: Layout,
        longest: float,
        bandwidth: Bandwidth,
        tiling: Tiling,
        per_bandwidth: int,
        fewest: int,
    ) -> LagSums:
        widths = bandwidth.at(np.array([0.0, longest]))
        reach = min(longest + widths.max(), 1.01 * float(np.linalg.norm(layout.span)))
        bins = int(np.clip(per_bandwidth * reach / widths.min(), fewest, 2**16))
        return layout.sums(reach, bins, tiling, FULL_EFFORT)


def make_plan(layout: Layout, space: Space, max_distance: Any, taper: Any) -> Plan:
    longest = distance_option(max_distance, "max_distance", space)
    ends = _taper_option(taper, space)
    reach = find_reach(layout)
    if reach.persistent:
        warn(
            "The correlation has not died out at half the data's extent. Unless the values run "
            "in cycles, they have a trend: remove it first, as local_regression does."
        )
    longest = longest or reach.horizon(layout.extent)
    start = min(reach.signal, longest)
    return Plan(layout, space, reach, longest, ends or (start, 2 * start))


def distance_option(value: Any, name: str, space: Space) -> float | None:
    """Read a distance on the ground; None means that it is to be chosen."""
    if value is None or (isinstance(value, str) and value.strip().casefold() == "auto"):
        return None
    return float(space.chord(space.length(value, name)))


def replicates_option(bootstrap: Any) -> int:
    replicates = whole_number(bootstrap, "bootstrap")
    if 0 < replicates < FEWEST_REPLICATES:
        raise InputError(
            f"bootstrap must be 0 or at least {FEWEST_REPLICATES} replicates, not {replicates}."
        )
    return replicates


def _taper_option(taper: Any, space: Space) -> tuple[float, float] | None:
    given = list(taper) if isinstance(taper, list | tuple | np.ndarray) else [taper]
    ends = [distance_option(end, "taper", space) for end in given]
    if ends in ([], [None]):
        return None
    start, end = ends[0], ends[-1]
    if len(ends) > 2 or start is None or end is None or start > end:
        raise InputError(
            f"taper must be 'auto', one distance, or a start and a longer end, not {taper!r}."
        )
    return start, end
