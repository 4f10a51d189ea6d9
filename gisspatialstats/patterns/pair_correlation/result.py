"""The result of the pair correlation."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.geo.study_area.window import Window
from gisspatialstats.patterns.pair_correlation.envelopes import LEVEL, GlobalTest
from gisspatialstats.report.panel import Panel
from gisspatialstats.report.result import Result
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
    _shortest: float  # below this distance, g shows mostly noise and the rounding of coordinates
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
        strength = strength_of_evidence(self.pvalue)
        basis = f"from {self.simulations:,} simulations"
        if self.pvalue < 1.5 / (self.simulations + 1):
            basis = f"is the least that {self.simulations:,} simulations can give"
            # The p-value is at its floor, so it understates the evidence.
            strength = strength.replace("some", "clear")
        return (
            f"There is {strength} evidence that the points {_FINDINGS[str(self.pattern)]} "
            f"({describe_pvalue(self.pvalue)} {basis})."
        )

    def _extreme(self, sign: int) -> str:
        """Describe the peak (1) or trough (-1) of g, and how far it stays out of its envelope."""
        curve, describe = self._curve(), self._window.space.describe
        distances, g = curve["distance"].to_numpy(), curve["g"].to_numpy()
        is_reliable = distances >= min(self._shortest, distances[-1])
        at = int(np.argmax(np.where(is_reliable, sign * g, -np.inf)))
        words = (
            f"Pairs {describe(distances[at])} apart are {g[at]:,.2f} times as common as in a "
            "random pattern"
        )
        if g[at] == 0:
            words = f"No pairs are about {describe(distances[at])} apart"
        if self.simulations:
            limit = curve["g_upper" if sign > 0 else "g_lower"].to_numpy()
            is_outside = sign * (g - limit)[at:] > 0
            # The run ends where the distances outside the envelope, counted from the extreme, most
            # outnumber those inside it.
            end = int(np.argmax(np.cumsum(np.where(is_outside, 1, -1))))
            if end and is_outside[: end + 1].mean() > 0.5:
                change = "excess" if sign > 0 else "shortage"
                words += f", and the {change} lasts to {describe(distances[at + end])}"
                words += " or beyond" if at + end == len(g) - 1 else ""
                words += "" if is_outside[:end].all() else ", with breaks"
        return words + "."

    def _curve(self) -> pd.DataFrame:
        """The rows of the table for all directions together."""
        return self.table[self.table["direction"].isna()]

    def _facts(self) -> dict[str, Any]:
        names = "pattern statistic pvalue simulations intensity max_distance bandwidth"
        facts = {name: getattr(self, name) for name in (*names.split(), "directions", "tolerance")}
        window = {"window": self._window.origin, "area": self._window.area}
        return {**facts, **window, "unit": self._window.space.unit or None, "table": self.table}

    def _panels(self) -> list[Panel]:
        from gisspatialstats.patterns.pair_correlation.plots import Curves, panels

        curves = Curves(self.table, self._window.space, self.max_distance, self.bandwidth)
        return panels(curves, self._test, self._window, self._points)

    def _outputs(self) -> dict[str, Any]:
        return {"pair_correlation": self.table, "window": self._window.layer()}
