"""The result of a disease map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.geo.units import readable
from gisspatialstats.regression import wording
from gisspatialstats.regression.layers import rate_columns
from gisspatialstats.regression.problem import row_label
from gisspatialstats.regression.rates import Rates
from gisspatialstats.regression.results import RegressionResult
from gisspatialstats.report.result import Panel

SURE = 0.95
_LISTED = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DiseaseMapResult(RegressionResult):
    """A `RegressionResult` for rates.

    Attributes
    ----------
    overall
        The rate of all areas together, or without populations the mean of their rates.
    threshold
        The rate that ``exceedance`` compares the trend with.
    """

    overall: float
    threshold: float
    _rates: Rates
    _names: Array | None

    _title = "Disease map"

    def summary(self) -> str:
        overall = "mean" if self._rates.exposure is None else "overall"
        lines = [
            f"{self._label} in {counted(self.n, 'area')}: {self._show(self.overall)} "
            f"{'on average' if overall == 'mean' else 'overall'}. "
            f"The trend is fitted {wording.bandwidth(self)}.",
            self._pattern(),
            self._exceedance(f"the {overall} rate"),
            *wording.effects(self.coefficients * self._shown_coefficients, "the rate"),
            wording.correlation(self, "areas"),
        ]
        return "\n".join(lines)

    @property
    def _factor(self) -> float:
        """What the words and pictures multiply by: a plain ratio is hard to read."""
        if self._rates.per != 1 or self.overall >= 0.1:
            return 1.0
        return 1e3 if self.overall >= 1e-3 else 1e5

    @property
    def _label(self) -> str:
        if self._rates.per is None:
            return self._rates.label
        people = self._rates.per * self._factor
        return f"{self._rates.label} per {'head' if people == 1 else readable(people)}"

    @property
    def _shown_coefficients(self) -> Array:
        return np.where(self.coefficients.columns == "pvalue", 1.0, self._factor)

    def _show(self, rate: float) -> str:
        return readable(rate * self._factor)

    def _pattern(self) -> str:
        fitted = self._columns["fitted"]
        evidence = wording.evidence(self, "the rate differs between regions")
        if self.pvalue > 0.1 and self.coefficients.empty:
            return f"{evidence} The map's highs and lows may well be chance."
        low, high = (
            self._show(fitted[site]) + ("" if self._names is None else f" at {self._names[site]}")
            for site in (np.argmin(fitted), np.argmax(fitted))
        )
        return f"{evidence} The trend runs from {low} to {high}."

    def _exceedance(self, overall: str) -> str:
        above, below = self._sure()
        level = overall if self.threshold == self.overall else self._show(self.threshold)
        if not above + below:
            return f"Nowhere is the trend above or below {level} with 95% probability."
        return (
            f"With 95% probability, the trend is above {level} in {counted(above, 'area')} and "
            f"below it in {below:,}."
        )

    def _sure(self) -> tuple[int, int]:
        exceedance = self._columns["exceedance"]
        return int((exceedance >= SURE).sum()), int((exceedance <= 1 - SURE).sum())

    def _bands(self, fitted: Array, se: Array) -> dict[str, Array]:
        return rate_columns(fitted, se, self.threshold)

    def _facts(self) -> dict[str, Any]:
        above, below = self._sure()
        rates = {"overall": self.overall, "threshold": self.threshold, "per": self._rates.per}
        return {**rates, "areas_above": above, "areas_below": below, **super()._facts()}

    def _panels(self) -> list[Panel]:
        from gisspatialstats.regression import diagnostics, maps

        return maps.disease_panels(self) + diagnostics.panels(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        top = np.argsort(-self._columns["smoothed"], kind="stable")[:_LISTED]
        rows = [f"row {row_label(self._sites, site)}" for site in top]
        headings = {
            "observed": "observed",
            "smoothed": "smoothed",
            "smoothed_se": "standard error",
            "fitted": "regional trend",
        }
        highest = pd.DataFrame(
            {shown: self._columns[name][top] * self._factor for name, shown in headings.items()},
            index=pd.Index(rows if self._names is None else self._names[top], name="area"),
        )
        tables = {f"Highest smoothed rates ({self._label})": highest}
        if len(self.coefficients):
            tables[f"Covariates ({self._label})"] = self.coefficients * self._shown_coefficients
        return tables

    def _outputs(self) -> dict[str, Any]:
        return {"areas": self.table, **self._other_outputs()}
