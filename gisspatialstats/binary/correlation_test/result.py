"""The result of the test for spatial correlation in yes/no data."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from gisspatialstats.binary.observations import sample_size
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.sites import Sites
from gisspatialstats.report.result import Panel, Result
from gisspatialstats.report.words import describe_pvalue, strength_of_evidence

_NAMES = {
    "score": "Score test",
    "carroll-pederson": "Robust score test (Carroll-Pederson)",
    "simpson": "Robust score test (Simpson)",
    "unweighted": "Unweighted score test",
    "moran": "Moran's test",
}


class SubjectDisplay(NamedTuple):
    """What the result keeps of one subject, for its residuals and its map."""

    rows: Array  # the subject's rows of the input
    probability: Array  # of each row, under the null hypothesis
    places: Sites  # one for each location; the value is the outcome, or 1 for a positive residual
    words: tuple[str, str]  # what the values 0 and 1 mean: ("no", "yes") or ("low", "high")
    rule: str  # the definition of neighbours, in words


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BinaryCorrelationResult(Result):
    """A test for spatial correlation in yes/no data.

    Attributes
    ----------
    statistic, pvalue
        The test, combined over any subjects. The statistic is near standard normal if sites are
        independent, and positive if neighbours are alike.
    within_statistic, within_pvalue
        The score test of whether trials at one location are alike; None if none has several.
    table
        One row for each subject: ``sites``, ``positives``, ``pairs``, ``islands``, ``moran``,
        ``statistic`` and ``pvalue``. With several trials at a location, ``sites`` counts rows, and
        ``locations``, ``trials``, ``within_statistic`` and ``within_pvalue`` follow.
    method, alternative
        The statistic and the alternative that were used.
    simulations
        The replicates behind the p-value; 0 if it is from the normal distribution.
    moran
        Moran's I of the standardised residuals, with weights of one between neighbours.
    islands
        The number of sites without neighbours.
    coefficients
        The intercept and covariates of the probit mean. Their standard errors assume independent
        locations.
    pairs
        Lines joining the pairs that drive the result: the fewest whose ``contribution`` adds up
        to their subject's statistic, with any ties.
    """

    statistic: float
    pvalue: float
    within_statistic: float | None = None
    within_pvalue: float | None = None
    method: str
    alternative: str
    simulations: int
    moran: float
    islands: int
    coefficients: pd.DataFrame
    pairs: gpd.GeoDataFrame
    _sites: Sites
    _subjects: dict[Hashable, SubjectDisplay]
    _simulated: Array | None
    _trials: Array | None
    _directions: tuple[str, str]  # "more" or "less" alike, between sites and within them
    _trend: str

    _title = "Test for spatial correlation in yes/no data"

    @property
    def residuals(self) -> pd.DataFrame | Grid:
        """The input with each site's standardised ``residual`` and null ``probability``."""
        probability = np.full(len(self._sites), np.nan)
        for tested in self._subjects.values():
            probability[np.searchsorted(self._sites.rows, tested.rows)] = tested.probability
        expected = probability if self._trials is None else self._trials * probability
        deviation = np.sqrt(np.maximum(expected * (1 - probability), 1e-15))
        residual = (self._sites.values - expected) / deviation
        columns = {"residual": residual, "probability": probability}
        is_raster = isinstance(self._sites.source, Grid)
        return self._sites.raster(columns) if is_raster else self._sites.table(columns)

    def summary(self) -> str:
        table = self.table
        rules = {tested.rule for tested in self._subjects.values()}
        rule = rules.pop() if len(rules) == 1 else "found within each subject"
        source = f"{self.simulations:,} simulations" if self.simulations else "normal distribution"
        sides = {"greater": "one-sided, for clustering", "less": "one-sided, for alternation"}
        trials, locations = (
            int(table.get(k, table["sites"]).sum()) for k in ("trials", "locations")
        )
        lines = [
            f"{_NAMES[self.method]} for spatial correlation in {self._sites.name!r}: "
            f"{sample_size(trials, locations)}, {table['positives'].sum() / trials:.1%} positive.",
            f"{counted(int(table['pairs'].sum()), 'pair')} of neighbours ({rule}).",
            f"z = {self.statistic:.2f}, {describe_pvalue(self.pvalue)} "
            f"({sides.get(self.alternative, 'two-sided')}; {source}).",
        ]
        if len(table) > 1:
            alone = int((table["pvalue"] <= 0.05).sum())
            lines.append(f"This combines {len(table)} subjects; {alone} reach p ≤ 0.05 alone.")
        lines.append(self._conclusion())
        if self.within_statistic is not None and self.within_pvalue is not None:
            strength = strength_of_evidence(self.within_pvalue)
            alike = "more" if strength == "no" else self._directions[1]
            figures = f"z = {self.within_statistic:.2f}, {describe_pvalue(self.within_pvalue)}"
            lines.append(
                f"Within a site, there is {strength} evidence that outcomes are {alike} alike than "
                f"by chance ({figures}). The test between sites allows for such likeness."
            )
        return "\n".join(lines)

    def _conclusion(self) -> str:
        terms = ["the covariates"] * (len(self.coefficients) > len(self.table))
        terms += [f"a {self._trend} trend"] * (self._trend != "none")
        allowed = f", after allowing for {' and '.join(terms)}" if terms else ""
        if (strength := strength_of_evidence(self.pvalue)) == "no":
            return f"There is no evidence of spatial correlation{allowed}."
        alike = self._directions[0]
        finding = f"neighbours are {alike} alike than by chance"
        text = f"There is {strength} evidence that {finding}{allowed}."
        if alike == "more" and self._trend == "none":
            text += " A broad trend would also cause this; the option trend allows for one."
        return text

    def _facts(self) -> dict[str, Any]:
        names = ("statistic", "pvalue", "method", "alternative", "simulations", "moran", "islands")
        return {
            **{name: getattr(self, name) for name in names},
            "within_statistic": self.within_statistic,
            "within_pvalue": self.within_pvalue,
            "pairs": int(self.table["pairs"].sum()),
            "trend": self._trend,
            "table": self.table,
            "coefficients": self.coefficients.reset_index(),
        }

    def _panels(self) -> list[Panel]:
        from gisspatialstats.binary.correlation_test.plots import panels

        sites = {label: (tested.places, tested.words) for label, tested in self._subjects.items()}
        return list(panels(sites, self.pairs, self.table, self.statistic, self._simulated))

    def _outputs(self) -> dict[str, Any]:
        residuals = self.residuals
        name = "residual_raster" if isinstance(residuals, Grid) else "residuals"
        return {"pairs": self.pairs, name: residuals, "tests": self.table}

    def _tables(self) -> dict[str, pd.DataFrame]:
        # As in the summary, a site is a location, however many rows it has.
        words = {"sites": "rows", "locations": "sites"} if "locations" in self.table else {}
        return {
            "Tests": self.table.rename(columns=words),
            "Probit mean, if sites are independent": self.coefficients.reset_index(),
        }
