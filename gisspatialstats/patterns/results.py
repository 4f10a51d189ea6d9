"""The results of the point-pattern tools."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.units import readable
from gisspatialstats.geo.window import Window
from gisspatialstats.patterns.envelopes import LEVEL, GlobalTest
from gisspatialstats.report.result import Panel, Result
from gisspatialstats.report.words import describe_pvalue, strength_of_evidence

_FINDINGS = {
    "clustered": "are clustered",
    "regular": "are more regularly spaced than random ones",
    "mixed": "are clustered at some distances and regularly spaced at others",
    "random": "depart from a random pattern",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PairCorrelationResult(Result):
    """The pair correlation, K and L of a point pattern.

    Attributes
    ----------
    table
        ``direction`` (NaN for all directions together), ``distance``, ``g``, ``k`` and ``l``.
        With simulations, each function also has ``_lower`` and ``_upper``: its pointwise 95%
        envelope under complete spatial randomness.
    intensity
        Points per square metre, or per square unit without a CRS.
    max_distance, bandwidth, directions, tolerance, simulations
        The settings used.
    statistic, pvalue
        The largest studentised deviation of L from that of the random patterns, and its p-value.
        None without simulations.
    """

    intensity: float
    max_distance: float
    bandwidth: float
    directions: tuple[float, ...]
    tolerance: float | None
    simulations: int
    statistic: float | None
    pvalue: float | None
    _test: GlobalTest | None
    _window: Window
    _points: Array

    _title: ClassVar[str] = "Pair correlation"

    @property
    def pattern(self) -> str | None:
        """At the 5% level: "clustered", "regular", "mixed" (both), or "random" (not rejected)."""
        if self._test is None:
            return None
        if self._test.pvalue > LEVEL:
            return "random"
        length = self._curve()["l"].to_numpy()
        above, below = (length > self._test.upper).any(), (length < self._test.lower).any()
        return "mixed" if above and below else "clustered" if above else "regular"

    def summary(self) -> str:
        """Describe the result in a few lines, with a conclusion in plain words."""
        describe = self._window.space.describe
        lines = [
            f"Pair correlation of {counted(self.n, 'point')} up to {describe(self.max_distance)}, "
            f"with a bandwidth of {describe(self.bandwidth)}.",
            self._conclusion(),
        ]
        if self.pattern in ("clustered", "mixed", None):
            lines.append(self._extreme(1))
        if self.pattern in ("regular", "mixed"):
            lines.append(self._extreme(-1))
        return "\n".join(lines)

    def _conclusion(self) -> str:
        if self.pvalue is None:
            return "No random patterns were simulated, so there is no test."
        strength, basis = (
            strength_of_evidence(self.pvalue),
            f"from {self.simulations:,} simulations",
        )
        if self.pvalue < 1.5 / (self.simulations + 1):
            basis = f"is the least that {self.simulations:,} simulations can give"
            strength = strength.replace("some", "clear")
        return (
            f"There is {strength} evidence that the points {_FINDINGS[str(self.pattern)]} "
            f"({describe_pvalue(self.pvalue)} {basis})."
        )

    def _extreme(self, sign: int) -> str:
        """Describe the peak (1) or trough (-1) of g, and how far it stays out of its envelope."""
        curve, describe = self._curve(), self._window.space.describe
        distances, g = curve["distance"].to_numpy(), curve["g"].to_numpy()
        at = int(np.argmax(np.where(distances >= self.bandwidth, sign * g, -np.inf)))
        words = (
            f"Pairs {describe(distances[at])} apart are {g[at]:,.2f} times as common as in a "
            "random pattern"
        )
        if g[at] == 0:
            words = f"No pairs are about {describe(distances[at])} apart"
        if self.simulations:
            limit = curve["g_upper" if sign > 0 else "g_lower"].to_numpy()
            if (run := int(np.cumprod(sign * (g - limit)[at:] > 0).sum())) > 1:
                change = "excess" if sign > 0 else "shortage"
                words += f", and the {change} lasts to {describe(distances[at + run - 1])}"
                words += " or beyond" if at + run == len(g) else ""
        return words + "."

    def _curve(self, direction: float | None = None) -> pd.DataFrame:
        column = self.table["direction"]
        return self.table[column.isna() if direction is None else column == direction]

    def _facts(self) -> dict[str, Any]:
        names = "pattern statistic pvalue simulations intensity max_distance bandwidth"
        facts = {name: getattr(self, name) for name in (*names.split(), "directions", "tolerance")}
        window = {"window": self._window.origin, "area": self._window.area}
        return {**facts, **window, "unit": self._window.space.unit or None, "table": self.table}

    def _panels(self) -> list[Panel]:
        from gisspatialstats.patterns import plots

        return plots.correlation_panels(self)

    def _outputs(self) -> dict[str, Any]:
        return {"pair_correlation": self.table, "window": self._window.layer()}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CaseControlResult(Result):
    """Cuzick and Edwards's nearest-neighbour test.

    Attributes
    ----------
    statistic, expected, z
        The number of times that a case is among the nearest neighbours of a case, its mean if
        cases were chosen at random, and the difference in standard deviations.
    pvalue
        One-sided. It allows for the choice of `neighbours` if several were tried.
    neighbours
        The number of neighbours that those refer to.
    cases, simulations
        The numbers of cases and of random relabellings.
    table
        One row for each number of neighbours tried, with a p-value for it alone.
    sites
        The input's rows, with the ``case_neighbours`` of each.
    """

    statistic: float
    expected: float
    z: float
    pvalue: float
    neighbours: int
    cases: int
    simulations: int
    sites: pd.DataFrame
    _null: Array
    _sites: Sites
    _is_case: Array
    _near: Array

    _title: ClassVar[str] = "Case-control test of clustering"

    def summary(self) -> str:
        """Describe the result in a few lines, with a conclusion in plain words."""
        basis = counted(self.simulations, "permutation") if self.simulations else "a normal curve"
        if len(self.table) > 1:
            basis += f", allowing for the {len(self.table)} numbers of neighbours tried"
        nearest = "nearest" if self.neighbours == 1 else f"{self.neighbours:,} nearest"
        share = 100 / (self.cases * self.neighbours)
        return (
            f"Cuzick and Edwards's test of {counted(self.cases, 'case')} and "
            f"{counted(self.n - self.cases, 'control')}.\n"
            f"There is {strength_of_evidence(self.pvalue)} evidence that the cases cluster more "
            f"than the controls do ({describe_pvalue(self.pvalue)} from {basis}).\n"
            f"Of the cases' {nearest} neighbours, {readable(share * self.statistic)}% are cases; "
            f"by chance, {readable(share * self.expected)}% would be."
        )

    def _facts(self) -> dict[str, Any]:
        names = "statistic expected z pvalue neighbours cases simulations table"
        return {name: getattr(self, name) for name in names.split()}

    def _panels(self) -> list[Panel]:
        from gisspatialstats.patterns import plots

        return plots.case_control_panels(self)

    def _outputs(self) -> dict[str, Any]:
        return {"sites": self.sites, "tests": self.table}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Each number of neighbours on its own": self.table} if len(self.table) > 1 else {}
