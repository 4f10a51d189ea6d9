"""The result of the case-control test."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.units import readable
from gisspatialstats.report.panel import Panel
from gisspatialstats.report.result import Result
from gisspatialstats.report.words import describe_pvalue, strength_of_evidence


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
        The number of nearest neighbours that the test used: of several, the one with the largest z.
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
    _null: Array  # the statistic of each permutation
    _sites: Sites
    _is_case: Array
    _near: Array  # the number of cases among each site's neighbours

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
        from gisspatialstats.patterns.case_control.plots import panels

        is_close = self._near > self.expected / self.cases
        return panels(self._sites, self._is_case, is_close, self.table, self._null)

    def _outputs(self) -> dict[str, Any]:
        return {"sites": self.sites, "tests": self.table}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Each number of neighbours on its own": self.table} if len(self.table) > 1 else {}
