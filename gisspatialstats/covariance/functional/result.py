"""The result of `functional_correlation`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.core.types import Length, Numbers
from gisspatialstats.covariance.functional.criteria import CRITERIA
from gisspatialstats.covariance.functional.rho import cross_covariance
from gisspatialstats.covariance.result import KernelEstimate
from gisspatialstats.field_data.prepare import ScreenedResult
from gisspatialstats.pairs.products import BinSums
from gisspatialstats.report.result import Panel
from gisspatialstats.report.words import describe_pvalue, strength_of_evidence


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FunctionalCorrelationResult(KernelEstimate, ScreenedResult):
    """The correlation rho between sites with several measurements. Call it on distances.

    Attributes
    ----------
    table
        At 101 lags from 0: ``distance``, ``correlation``, ``raw`` (rho before its repair) and
        ``pairs`` (within a bandwidth). A bootstrap adds ``sd``, ``lower`` and ``upper``.
    within
        G, the covariance of the measurements at one site, without measurement error. It is NaN
        for two measurements that no close sites have.
    nugget
        The variance of the measurement error, averaged over the measurements.
    range
        The lag at which rho first falls to 5% of its peak.
    search
        Both criteria, ``general`` and ``separable``, for each bandwidth tried.
    separability_pvalue
        Small if the cross-covariances at different lags are not multiples of one matrix. None
        with a single measurement, or under six blocks that outgrow the correlation.
    score_ratio
        The lowest separable score over the lowest general one: near 1 or below, if separable.
    subjects
        The number of subjects.
    bandwidth, far_bandwidth, split, criterion, leave_out, cv_distance, kernel, max_distance,
    repair, taper, bootstrap, block
        The settings used.
    """

    subjects: int
    within: pd.DataFrame
    nugget: float
    separability_pvalue: float | None
    far_bandwidth: float | None
    split: float | None
    criterion: str
    leave_out: str
    cv_distance: float
    search: pd.DataFrame
    _sums: BinSums

    _title = "Functional correlation"

    @property
    def score_ratio(self) -> float:
        return float(self.search["separable"].min() / self.search["general"].min())

    def __call__(self, distances: Numbers | Length) -> Array:
        """Return rho at these distances: numbers, or text such as ``"50 m"``."""
        lags = self._distances(distances)
        return np.where(lags == 0, 1.0, self._structure(lags))[()]

    def correlation(self, distances: Numbers | Length) -> Array:
        """Return rho at these distances, as calling the result does."""
        return self(distances)

    def cross_covariance(self, distances: Numbers | Length) -> Array:
        """Return the (..., m, m) covariances between measurements at sites so far apart.

        These are the kernel estimates: neither taken to be separable nor made positive definite.
        They are NaN where there are no pairs, and past `max_distance`.
        """
        widths = self._curve.bandwidth
        curve = partial(cross_covariance, self._sums, bandwidth=widths, kernel=self.kernel)
        return self._unrepaired(curve, self._distances(distances))

    def summary(self) -> str:
        lines = [
            f"Correlation between {self.n:,} sites with "
            f"{counted(len(self.within), 'measurement')}, in {counted(self.subjects, 'subject')}",
            self._fading(),
        ]
        if len(self.within) > 1:
            lines.append(
                "Assuming one correlation function for all the measurements changes the "
                f"cross-validation error by {self.score_ratio - 1:+.2%}."
            )
        if (pvalue := self.separability_pvalue) is not None:
            lines.append(
                f"There is {strength_of_evidence(pvalue)} evidence against this separability "
                f"(approximate {describe_pvalue(pvalue)})."
            )
        lines.append(self._settings(self.search["bandwidth"].nunique() > 1))
        if self.split and self.far_bandwidth:
            split, far = map(self._space.describe, (self.split, self.far_bandwidth))
            lines.append(f"Beyond {split}, the bandwidth is {far}.")
        return "\n".join(lines) + self._preparation.summary()

    def _facts(self) -> dict[str, Any]:
        scores = {f"{name}_score": self.search[name].min() for name in CRITERIA}
        scores["score_ratio"] = self.score_ratio
        facts = super()._facts() | scores | self._preparation.facts()
        return facts | {"measurements": list(self.within)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Covariance within a site (G)": self.within}

    def _outputs(self) -> dict[str, Any]:
        lags, names = self.table["distance"].to_numpy(), self.within.columns.to_numpy()
        second, first = np.tril_indices(len(names))
        cross = {
            "distance": np.repeat(lags, len(first)),
            "first": np.tile(names[first], len(lags)),
            "second": np.tile(names[second], len(lags)),
            "covariance": self.cross_covariance(lags)[:, first, second].ravel(),
        }
        outputs = {"correlation": self.table, "cross_covariance": pd.DataFrame(cross)}
        return outputs | self._preparation.outputs()

    def _panels(self) -> list[Panel]:
        from gisspatialstats.covariance.functional import plots

        table, space = self.table, self._space
        panels = [plots.correlation_panel(self._curves(), table, space)]
        if len(self.within) > 1:
            own = np.diagonal(self.cross_covariance(table["distance"]), axis1=1, axis2=2)
            panels.append(plots.separability_panel(own, self.within.columns, table, space))
            panels.append(plots.within_panel(self.within))
        if len(self.search) > 1:
            chosen = {"bandwidth": self.bandwidth, "far_bandwidth": self.far_bandwidth}
            panels.append(plots.criteria_panel(self.search, chosen, self.leave_out, space))
        return panels
