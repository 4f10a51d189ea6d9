"""The result of the isotropy test."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.field_data.prepare import ScreenedResult
from gisspatialstats.geo.units import readable
from gisspatialstats.isotropy.block_map import BlockMap
from gisspatialstats.isotropy.lags import LagContrasts
from gisspatialstats.isotropy.request import DesignEstimates, LengthSearch
from gisspatialstats.isotropy.statistic import t_critical_value
from gisspatialstats.report.result import Panel
from gisspatialstats.report.words import describe_azimuth, describe_pvalue, strength_of_evidence

_DATA = {
    "lattice": "{name} on a lattice of {n:,} cells",
    "irregular": "{name} at {n:,} irregular sites",
    "clustered": "{name} at {n:,} clustered sites",
    "pattern": "a pattern of {n:,} points",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IsotropyResult(ScreenedResult):
    """Whether direction matters, along which azimuth, and how strongly.

    Attributes
    ----------
    statistic, df, pvalue
        The test. A small p-value is evidence that direction matters.
    design
        ``"lattice"``, ``"irregular"``, ``"clustered"`` or ``"pattern"``.
    method
        ``"calibrated"`` or ``"published"``.
    azimuth
        The direction, clockwise from north, along which values are most alike or points have
        most neighbours. It means little unless the p-value is small.
    ratio
        The largest estimate over the smallest, among lags of one length.
    table
        One row for each lag: ``direction``, ``distance``, ``east``, ``north``, ``pairs`` and
        ``estimate``, which is the semivariance or the pair correlation. ``se``, ``lower`` and
        ``upper`` (about 95%) are for comparing the estimate with the mean over its distance.
    contrasts
        The independent contrasts, with a column for each row of the table.
    bandwidth, block, range
        The discs' radius (None on a lattice), the blocks' side, and the range of dependence
        (None if there is none, or if it was not needed).
    trend_bandwidth
        That of the trend, if one was removed.
    simulations
        How many simulations gave the p-value; 0 if a formula did.
    """

    statistic: float
    df: int
    pvalue: float
    design: str
    method: str
    azimuth: float
    ratio: float
    contrasts: Array
    bandwidth: float | None
    block: float
    range: float | None
    trend_bandwidth: float | None
    simulations: int
    _name: str
    _groups: Array
    _extremes: tuple[int, int]  # the rows of the table that give the ratio
    _block_map: BlockMap
    _searches: dict[str, LengthSearch]
    _without_outliers: "IsotropyResult | None" = None  # if some were kept

    _title: ClassVar[str] = "Isotropy test"

    @property
    def _quantity(self) -> str:
        return "pair correlation" if self.design == "pattern" else "semivariance"

    def summary(self) -> str:
        """Say whether direction matters, and how that was tested."""
        describe = self._block_map.space.describe
        name = self._name if self.trend_bandwidth is None else f"{self._name}, less its trend,"
        source = f", p-value from {self.simulations:,} simulations" if self.simulations else ""
        lengths = " and ".join(dict.fromkeys(map(describe, self.table["distance"])))
        discs = f", bandwidth {describe(self.bandwidth)}" if self.bandwidth else ""
        return (
            f"Isotropy test of {_DATA[self.design].format(name=name, n=self.n)}.\n"
            f"{self._conclusion()}{self._on_outliers()}\n"
            f"{self.method.capitalize()} test: statistic {self.statistic:,.2f} on {self.df} "
            f"degree{'s' * (self.df > 1)} of freedom{source}.\n"
            f"Lags of {lengths}{discs}, blocks of {describe(self.block)}."
        )

    def _conclusion(self) -> str:
        evidence = f"{strength_of_evidence(self.pvalue)} evidence"
        pvalue, gap = describe_pvalue(self.pvalue), self._largest_gap()
        if self.pvalue > 0.05:
            if self.df < len(self.table) - len(np.unique(self._groups)):
                return (
                    f"The contrasts given show {evidence} that direction matters ({pvalue}), but "
                    f"they leave some differences untested.\n{gap}."
                )
            return (
                f"There is {evidence} that direction matters ({pvalue}).\n"
                f"{gap}, which chance can explain."
            )
        most = (
            "Points have most neighbours" if self.design == "pattern" else "Values are most alike"
        )
        if self.table["direction"].round().nunique() == 2:
            most = f"Of the two directions, {most.lower()}"
        slight = ", which is too little to matter for most purposes" if self.ratio < 1.05 else ""
        return (
            f"Direction matters ({evidence}, {pvalue}). {most} along "
            f"{describe_azimuth(self.azimuth)}.\n{gap}{slight}."
        )

    def _on_outliers(self) -> str:
        """A further line, which says whether the verdict stands without the outliers."""
        if (other := self._without_outliers) is None:
            return self._preparation.summary()
        count, pvalue = counted(len(self.outliers), "outlier"), describe_pvalue(other.pvalue)
        along = f", along {round(other.azimuth) % 180}°" if other.pvalue <= 0.05 else ""
        if (other.pvalue <= 0.05) == (self.pvalue <= 0.05):
            return f"\nThe verdict is the same without {count} ({pvalue}{along})."
        verdict = "direction matters" if along else "chance can explain it"
        them = "it" if len(self.outliers) == 1 else "them"
        return f"\nThis verdict rests on {count}. Without {them}, {verdict} ({pvalue}{along})."

    def _largest_gap(self) -> str:
        """A sentence on the two lags of one length whose estimates differ most."""
        high, low = (self.table.iloc[row] for row in self._extremes)
        start = f"At {self._block_map.space.describe(high['distance'])}, the {self._quantity} is"
        larger, smaller = (f"along {round(lag['direction']) % 180}°" for lag in (high, low))
        if not np.isfinite(self.ratio):
            return f"{start} zero {smaller}"
        if self.ratio >= 2:
            return f"{start} {self.ratio:.1f} times as large {larger} as {smaller}"
        return f"{start} {readable(100 * (self.ratio - 1), 2)}% larger {larger} than {smaller}"

    def _facts(self) -> dict[str, Any]:
        names = (
            "design method statistic df pvalue azimuth ratio range bandwidth block "
            "trend_bandwidth simulations contrasts table"
        )
        searches = {name: search._asdict() for name, search in self._searches.items()}
        facts = {name: getattr(self, name) for name in names.split()}
        if self.design != "pattern":
            facts |= self._preparation.facts()
        if self._without_outliers is not None:
            facts["pvalue_without_outliers"] = self._without_outliers.pvalue
        return {**facts, "unit": self._block_map.space.unit, "searches": searches}

    def _panels(self) -> list[Panel]:
        from gisspatialstats.isotropy.plots import LagTable, panels

        name = None if self.design == "pattern" else self._name
        azimuth = self.azimuth if self.pvalue <= 0.05 else None
        lags = LagTable(self.table, self._groups, self._quantity, name, azimuth)
        return panels(lags, self._block_map, self._searches)

    def _outputs(self) -> dict[str, Any]:
        window = self._block_map.window()
        blocks = self._block_map.blocks(window)
        return {
            "table": self.table,
            "blocks": window.layer(blocks, block=np.arange(len(blocks)) + 1),
            **self._preparation.outputs(),
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {f"The {self._quantity} at each lag": self.table.drop(columns=["east", "north"])}


def result_of(
    measured: DesignEstimates, method: str, statistic: float, pvalue: float, simulations: int
) -> IsotropyResult:
    """Assemble the result.

    The table's standard errors are those of each estimate less the mean over the lags of its
    length.
    """
    comparison, estimates = measured.comparison, measured.estimates
    values, centring = estimates.values[0], np.eye(len(comparison.lags)) - comparison.averaging
    error = np.sqrt(np.maximum(np.diag(centring @ estimates.covariance[0] @ centring), 0))
    margin = error * (1.96 if method == "published" else t_critical_value(estimates.blocks))
    table = pd.DataFrame(
        {
            "direction": comparison.azimuths,
            "distance": comparison.lengths,
            "east": comparison.lags[:, 0],
            "north": comparison.lags[:, 1],
            "pairs": estimates.pairs.astype(np.int64),
            "estimate": values,
            "se": error,
            "lower": np.maximum(values - margin, 0),
            "upper": values + margin,
        }
    )
    high, low = _extremes(comparison, values)
    is_pattern = measured.design == "pattern"
    return IsotropyResult(
        n=measured.n,
        table=table,
        statistic=statistic,
        df=len(comparison.contrasts),
        pvalue=float(pvalue),
        design=measured.design,
        method=method,
        azimuth=_main_axis(comparison, values, is_pattern, high if is_pattern else low),
        ratio=float(values[high] / values[low]) if values[low] > 0 else np.inf,
        contrasts=comparison.contrasts,
        bandwidth=measured.bandwidth,
        block=float(measured.block),
        range=measured.range,
        trend_bandwidth=measured.trend_bandwidth,
        simulations=simulations,
        _name=measured.name,
        _groups=comparison.groups,
        _extremes=(high, low),
        _block_map=measured.block_map,
        _searches=measured.searches,
    )


def _extremes(comparison: LagContrasts, values: Array) -> tuple[int, int]:
    """The indices, higher first, of the equally long lags whose estimates differ most in ratio."""
    used = np.count_nonzero(comparison.contrasts, axis=0) > 0
    comparable = (comparison.averaging > 0) & used & used[:, None]
    gaps = np.subtract.outer(values, values) / np.maximum(np.add.outer(values, values), 1e-300)
    high, low = np.unravel_index(np.argmax(np.where(comparable, gaps, -np.inf)), gaps.shape)
    return int(high), int(low)


def _main_axis(comparison: LagContrasts, values: Array, highest: bool, extreme: int) -> float:
    """The azimuth at which the estimates are lowest or, with ``highest``, highest.

    The estimates, relative to the mean at their distance, are regressed on cos(2 azimuth) and sin(2
    azimuth), and the fitted curve gives the answer. If the directions are too few for that, or it
    explains under half of their variation, as on a street grid, the answer is the azimuth of the
    lag with the index ``extreme``.
    """
    azimuths, averaging = comparison.azimuths, comparison.averaging
    relative = (values - averaging @ values) / np.maximum(averaging @ values, 1e-300)
    harmonics = np.column_stack(
        [np.cos(np.radians(2 * azimuths)), np.sin(np.radians(2 * azimuths))]
    )
    harmonics -= averaging @ harmonics
    (cosine, sine), _, rank, _ = np.linalg.lstsq(harmonics, relative, rcond=0.2)
    if rank < 2 or np.sum((harmonics @ [cosine, sine]) ** 2) < 0.5 * relative @ relative:
        return float(azimuths[extreme])
    return float((np.degrees(np.arctan2(sine, cosine)) / 2 + (0 if highest else 90)) % 180)
