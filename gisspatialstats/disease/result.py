"""The result of a disease map."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import whole_number
from gisspatialstats.core.types import Column
from gisspatialstats.disease import tables
from gisspatialstats.disease.followup import FollowUp
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.plots import calibration_panels, curve_panels
from gisspatialstats.disease.regional import SURE, capped, rate_columns
from gisspatialstats.disease.summary.order import Sentences
from gisspatialstats.regression.result import RegressionResult
from gisspatialstats.report.atlas import Atlas, RegionRates
from gisspatialstats.report.atlas_panels import atlas_panels
from gisspatialstats.report.panel import Panel


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DiseaseMapResult(RegressionResult):
    """The areas' rates and verdicts, with their regional trend as a `RegressionResult`.

    With ``time`` or ``groups``, the trend's members (``surface``, ``predict``, ``pvalue`` and the
    rest) describe all of them together.

    Attributes
    ----------
    overall
        The rate of all areas together, or without populations the mean of their rates.
    threshold
        The rate that verdicts and exceedances compare with. With ``time`` or ``groups``, each
        map's is in the table's column ``threshold``.
    rate_ratios
        What one unit more of each covariate multiplies the rate by: the ``estimate`` with its 95%
        ``lower`` and ``upper`` limits, the same from a plain regression (``nonspatial``), and
        their logarithms. ``coefficients`` gives differences in the regional trend.
    curves
        For each ``covariate`` in ``smooth``, the rate ratio at each ``value`` against its average
        effect: ``estimate``, ``lower`` and ``upper``.
    changes
        With ``time``, a row for each area and group: its ``change`` in per cent a year, with 95%
        ``lower`` and ``upper`` limits; the probability that its lasting change, without good and
        bad years, is above the common one (``exceedance``); and the ``verdict``, high where the
        area is surely falling behind. Under two years of months or weeks, ``change`` is blank and
        ``period_change`` has the change per period.
    hyperparameters
        What the model learnt: each ``estimate``, with its limits and its ``prior_median``.
    checks
        The leave-one-out log score, WAIC, DIC and other checks of the fit, by name.
    reconciliation
        The ``rows``, ``cases`` and ``people`` at each ``step``: first as given, last as mapped, and
        between them each loss.
    """

    overall: float
    threshold: float
    rate_ratios: pd.DataFrame
    curves: pd.DataFrame
    changes: pd.DataFrame | None
    hyperparameters: pd.DataFrame
    checks: pd.Series
    reconciliation: pd.DataFrame
    _answers: FollowUp
    _map: Atlas  # without what needs draws, which `_atlas` adds
    _factor: float  # from the table's rates to those of the words and pictures
    _pit_range: tuple[Array, Array]
    _sentences: Sentences
    _model_facts: dict[str, Any]

    _title = "Disease map"

    def summary(self) -> str:
        return self._summary

    def draws(self, n: int = 1000, seed: int = 1) -> Array:
        """Return joint draws from the posterior, as an array (n, rows of ``table``).

        Parameters
        ----------
        n
            How many draws to make. They are in the unit of ``smoothed``, and NaN where it is.
        seed
            The same seed gives the same draws.

        Examples
        --------
        >>> import gisspatialstats as gss
        >>> sids = gss.disease_map(gss.datasets.nc_sids(), cases="SID74", population="BIR74")
        >>> sids.draws(500).shape
        (500, 100)
        """
        n, seed = whole_number(n, "n", 1), whole_number(seed, "seed")
        drawn = self._answers.posterior.draws(n, seed).reshape(n, -1)
        # Adding 0 times the estimates blanks the rows that have none.
        return drawn[:, self._study.layout.table_cells] + 0 * self.table["smoothed"].to_numpy(float)

    def aggregate(self, by: Column | None = None) -> pd.DataFrame:
        """Return the rate and the excess cases of sets of areas, with their 95% limits.

        Parameters
        ----------
        by
            The input's column that says which set each area is in; None for the whole map.

        Returns
        -------
        DataFrame
            Indexed by the column's values, and then by period and group. It has ``smoothed`` and
            ``excess``, each with ``_lower`` and ``_upper``. The limits allow for the correlation
            between areas.
        """
        regions = None if by is None else tables.read_sets(self._study, self.table, by)
        return tables.by_region(self._study, regions, self._answers.aggregate(regions))

    def ranks(self) -> pd.DataFrame:
        """Return each row's ``rank`` in its period and group, where 1 is the highest ``smoothed``,
        with the 95% limits ``rank_lower`` and ``rank_upper``. The index is the table's."""
        return tables.by_row(self._study, self.table, self._answers.ranks)

    def excess(self) -> pd.DataFrame:
        """Return each row's ``excess``, the cases beyond those that the threshold would give, with
        ``excess_lower`` and ``excess_upper``. It is negative below the threshold, and blank
        without counts. The index is the table's."""
        return tables.by_row(self._study, self.table, self._answers.excess())

    @cached_property
    def disparities(self) -> pd.DataFrame | None:
        """With ``groups``, each area's ``ratio`` and ``difference`` against the reference group.

        Each has ``_lower`` and ``_upper``. The ``verdict`` is high or low where the area's ratio
        surely differs from the other areas'. There are no rows for the reference itself.
        """
        if (groups := self._study.layout.groups) is None:
            return None
        return tables.disparities(
            self._study, groups.reference, self.table, self._answers.disparities
        )

    @property
    def _study(self) -> Study:
        return self._answers.posterior.study

    @cached_property
    def _summary(self) -> str:
        return self._sentences.text(self._answers, self._map, self._factor)

    def _bands(self, fitted: Array, se: Array) -> dict[str, Array]:
        return capped(rate_columns(fitted, se, self.overall, self.threshold), self._study.ceiling)

    def _facts(self) -> dict[str, Any]:
        verdict, exceedance, reliable = (
            self._map.columns[name][self._map.row()]
            for name in ("verdict", "exceedance", "reliable")
        )
        return {
            "overall": self.overall,
            "threshold": self.threshold,
            "areas_high": (verdict == "high").sum(),
            "areas_low": (verdict == "low").sum(),
            "areas_unreliable": (~reliable).sum(),
            "areas_above": (exceedance >= SURE).sum(),
            "areas_below": (exceedance <= 1 - SURE).sum(),
            "label": self._map.label,
            "display_factor": self._factor,
            "relative": self._map.is_relative_risk,
            "title": self._map.title,
            "source": self._map.source,
            **self._model_facts,
            "rate_ratios": self.rate_ratios.to_dict("index"),
            "hyperparameters": self.hyperparameters.to_dict("index"),
            "checks": self.checks.to_dict(),
            **super()._facts(),
        }

    def _atlas(self) -> Atlas:
        """Return the atlas with what needs draws added: the ranks, the disparities between groups
        and the regions' rates.
        """
        # Adding `blank` to a column makes it NaN where there is no estimate.
        atlas, blank = self._map, 0 * self._map.columns["smoothed"]
        columns = {name: each + blank for name, each in self._answers.ranks.items()}
        if atlas.groups:
            gaps = dict(self._answers.disparities)
            columns["gap_verdict"] = gaps.pop("verdict")
            columns |= {
                name: each + blank for name, each in self._shown(gaps, "difference").items()
            }
        regions = None
        if given := self._study.regions:
            rates = self._shown(self._answers.by_region, "smoothed")
            labels = list(map(str, given.labels))
            regions = RegionRates(name=given.name, labels=labels, codes=given.codes, columns=rates)
        return replace(atlas, columns={**atlas.columns, **columns}, regions=regions)

    def _shown(self, columns: dict[str, Array], rates: str) -> dict[str, Array]:
        """Put the columns whose names start with ``rates`` in the unit that readers see."""
        return {n: each * self._factor ** n.startswith(rates) for n, each in columns.items()}

    def _panels(self) -> list[Panel]:
        return [
            *atlas_panels(self._atlas()),
            *curve_panels(self.curves),
            *calibration_panels(*self._pit_range),
            *self._trend_panels(self._map.label, self._factor),
        ]

    def _tables(self) -> dict[str, pd.DataFrame]:
        shown = {}
        if len(self.rate_ratios):
            names = {"estimate": "rate ratio", "lower": "lower 95% limit"}
            names |= {"upper": "upper 95% limit", "nonspatial": "with no spatial terms"}
            ratios = self.rate_ratios[list(names)].rename(columns=names)
            ratios.attrs["for_readers"] = True
            shown["Covariates: the effect of one unit more, or of a category"] = ratios
        shown["From the table to the map"] = self.reconciliation.set_index("step").dropna(axis=1)
        shown["What the model learnt"] = self.hyperparameters
        shown["Checks of the model"] = self.checks.dropna().to_frame()
        return shown

    def _outputs(self) -> dict[str, Any]:
        study, outputs = self._study, {"areas": self.table, **self._other_outputs()}
        labels, excess = tables.row_labels(study, self.table), self.excess()
        outputs |= {"changes": self.changes, "disparities": self.disparities}
        if study.regions:
            outputs["regions"] = tables.region_layer(study, study.regions, self._answers.by_region)
        outputs["ranks"] = labels.assign(**{n: each.array for n, each in self.ranks().items()})
        if not np.isnan(excess["excess"]).all():
            outputs["excess"] = labels.assign(**{n: each.array for n, each in excess.items()})
        if len(self.rate_ratios):
            outputs["rate_ratios"] = self.rate_ratios.reset_index()
        if len(self.curves):
            outputs["curves"] = self.curves
        outputs |= {
            "hyperparameters": self.hyperparameters.reset_index(),
            "checks": self.checks.reset_index(),
            "reconciliation": self.reconciliation,
        }
        return {name: each for name, each in outputs.items() if each is not None}
