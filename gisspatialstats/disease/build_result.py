"""Putting a disease map's estimates into tables, and into the units that readers see."""

from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease import exposures
from gisspatialstats.disease.changes import Changes, changes_of
from gisspatialstats.disease.checks import check, hyperparameters
from gisspatialstats.disease.estimates import AreaEstimates
from gisspatialstats.disease.followup import FollowUp
from gisspatialstats.disease.inputs.layout import is_redrawn
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.posterior import NOT_CONVERGED, Interval, Posterior
from gisspatialstats.disease.regional import capped
from gisspatialstats.disease.result import DiseaseMapResult
from gisspatialstats.disease.summary import areas
from gisspatialstats.disease.summary.effects import effects
from gisspatialstats.disease.summary.order import Sentences
from gisspatialstats.disease.summary.time import over_time
from gisspatialstats.geo.units import readable
from gisspatialstats.regression.stages import TrendFit
from gisspatialstats.regression.surface import SurfaceExtent
from gisspatialstats.report.atlas import Atlas, YearlyChange

_RATES = ("observed", "smoothed", "smoothed_lower", "smoothed_upper", "fitted", "se", "adjusted")
_UNITLESS = (
    *("smoothed_exceedance", "exceedance", "verdict", "reliable", "predicted", "isolated"),
    *("cases_lower", "cases_upper", "alarm"),
)
_CHANGE_WORDS = {"high": "falling behind", "low": "pulling ahead", "unclear": "unclear"}


def build_result(
    posterior: Posterior,
    estimates: AreaEstimates,
    plain: Interval,
    trend: dict[str, Array],
    fit: TrendFit,
    extent: SurfaceExtent,
    title: str | None,
    source: str | None,
) -> DiseaseMapResult:
    """Assemble the result. What needs draws is left for it to compute when asked.

    ``plain`` holds the covariates' coefficients with no spatial terms. ``trend`` has the regional
    trend's (slices, areas) columns, ``fit`` is its fit to all slices together, and ``extent`` says
    where its raster lies. ``title`` and ``source`` are the user's heading and credit.
    """
    study, smoothed = posterior.study, estimates.columns["smoothed"]
    layout, sums, follow_up = study.layout, study.sums(), FollowUp(posterior, estimates)
    changes, checks = changes_of(posterior, estimates), check(posterior, estimates.levels)
    columns = _columns(study, estimates, trend | checks.columns)
    factor, label = _unit(study, estimates.overall)
    atlas = Atlas(
        space=layout.areas.space,
        geometry=layout.areas.shapes,
        sites=layout.areas,
        names=study.names,
        states=study.states,
        periods=layout.periods.texts if layout.periods else (),
        period_unit=layout.periods.unit if layout.periods else "period",
        times=study.times if layout.periods else None,
        forecast=layout.periods.forecast if layout.periods else 0,
        groups=layout.groups.texts if layout.groups else (),
        group_name=str(layout.groups.name) if layout.groups else "",
        reference_group=layout.groups.reference if layout.groups else 0,
        columns=_shown_columns(study, columns, sums, factor) | _shown_excess(follow_up, columns),
        label=label,
        describes=study.describes,
        reference=factor * estimates.thresholds,
        overall=factor * estimates.levels,
        is_relative_risk=study.is_relative,
        has_covariates=not fit.coefficients.empty,
        title=None if title is None else str(title),
        source=None if source is None else str(source),
        change=_shown_changes(changes) if changes else None,
        season=changes.season if changes else None,
    )
    ratios, curves = (
        exposures.rate_ratios(posterior, plain, smoothed),
        exposures.curves(posterior, smoothed),
    )
    found, learnt = (
        areas.Findings(study, atlas, study.rates.equal_rates_pvalue()),
        hyperparameters(posterior),
    )
    latest_map = [
        areas.headline(found),
        *([] if posterior.fit.converged else [NOT_CONVERGED]),
        *checks.failed,
        areas.extremes(found, "high"),
        areas.extremes(found, "low"),
        areas.why_nothing_stands_out(found, fit),
        areas.adjustment(study),
        areas.reliability(found),
    ]
    sentences = Sentences(
        latest_map,
        over_time(found, changes) if changes else [],
        effects(study, ratios, curves),
        areas.regional_trend(found, fit),
    )
    fields: dict[str, Any] = fit.fields | {"n": int(study.rates.has_data.sum())}
    periods = layout.periods.texts if layout.periods else ()
    return DiseaseMapResult(
        table=layout.table(columns, sums),
        **fields,
        overall=estimates.overall,
        threshold=float(estimates.thresholds[0]) if estimates.is_fixed else estimates.overall,
        rate_ratios=ratios,
        curves=curves,
        changes=changes and layout.by_area(changes.columns()),
        hyperparameters=learnt,
        checks=checks.scores,
        reconciliation=study.reconciliation,
        _sites=layout.areas,
        _columns=columns,
        _extent=extent.over(layout.areas, fit),
        _answers=follow_up,
        _map=atlas,
        _factor=factor,
        _pit_range=checks.pit_range,
        _sentences=sentences,
        _model_facts={
            "per": study.per if study.is_rate_of_counts else None,
            "equal_rates_pvalue": found.equal_rates_pvalue,
            "likelihood": study.rates.noise,
            "adjustment": study.standardisation and study.standardisation.words,
            "log_risk_sd": learnt["estimate"].iloc[0],
            "spatial_share": learnt["estimate"].iloc[1],
            "converged": posterior.fit.converged,
            "levels": dict(zip(periods, estimates.levels[atlas.row(period=0) :])),
            "change_per": changes.per if changes else None,
            **_yearly(changes, atlas.reference_group),
        },
    )


def _columns(study: Study, estimates: AreaEstimates, others: dict[str, Array]) -> dict[str, Array]:
    """Gather the (slices, areas) columns of the result's table, from the estimates and the
    ``others``, which are the trend's and the checks'. They are blank where an area's boundaries did
    not exist.
    """
    observed, layout = study.rates.observed, study.layout
    columns = capped({"observed": observed, **estimates.columns, **others}, study.ceiling)
    columns["residual"] = observed - columns["fitted"]
    if study.standardisation:
        expected = layout.total(study.standardisation.expected)
        columns["expected"] = np.where(study.rates.has_data, expected, np.nan)
    if layout.periods or layout.groups:
        columns["threshold"] = estimates.thresholds[:, None] + np.zeros(observed.shape)
    if study.columns.cases_name:
        per_rate = np.where(study.cases_per_rate > 0, study.cases_per_rate, np.nan)
        columns["cases_at_threshold"] = estimates.thresholds[:, None] * per_rate
    if (gone := is_redrawn(layout.areas) & ~study.rates.has_data).any():
        blanks: dict[str, Any] = {"f": np.nan, "b": False, "O": None}
        columns = {n: np.where(gone, blanks[each.dtype.kind], each) for n, each in columns.items()}
    is_partly_known = study.rates.has_data & bool(study.standardisation)
    return columns | {"predicted": np.isnan(observed) & ~is_partly_known & ~gone}


def _unit(study: Study, overall: float) -> tuple[float, str]:
    """Return the factor by which the summary and the maps multiply the table's rates, and their
    label, such as "Deaths per 100,000".

    The factor is 1 unless the rates are cases per head, and their ``overall`` rate is under 0.1. It
    is then 1,000, or 100,000 for a rate under 0.001.
    """
    columns = study.columns
    if columns.rate_name:
        return 1.0, columns.rate_name
    if study.is_relative:
        return 1.0, "Relative risk"
    factor = 1.0 if study.per != 1 or overall >= 0.1 else 1e3 if overall >= 1e-3 else 1e5
    people = study.per * factor
    cases = "cases" if columns.cases_name == "value" else str(columns.cases_name)  # an array's name
    if standardisation := study.standardisation:
        adjusted = "Age-adjusted" if standardisation.has_age else "Adjusted"
        if standardisation.weight is None:
            adjusted = f"Indirectly {adjusted.lower()}"
        cases = f"{adjusted} {cases.lower() if cases.istitle() else cases}"
    return (
        factor,
        f"{cases[0].upper()}{cases[1:]} per {'head' if people == 1 else readable(people)}",
    )


def _shown_columns(
    study: Study, columns: dict[str, Array], sums: dict[str, Array], factor: float
) -> dict[str, Array]:
    """Return the columns that the atlas shows, with the rates multiplied by ``factor``.

    ``columns`` are the result's, and ``sums`` the cells' cases and populations under the user's
    names for them. All are (slices, areas).
    """
    shown = {name: factor * columns[name] for name in _RATES if name in columns}
    shown |= {name: columns[name] for name in _UNITLESS if name in columns}
    shown["verdict"] = np.where(
        pd.isna(shown["verdict"]) | ~study.rates.has_data, "", shown["verdict"]
    )
    shown["predicted"] = shown["predicted"] & ~study.rates.has_data  # a hidden count is data
    given = study.columns
    size = "population" if given.size_is_population else "expected"
    roles = {"cases": given.cases_name, size: given.size_name}
    shown |= {role: sums[name] for role, name in roles.items() if name}
    if "cases_at_threshold" in columns and (study.standardisation or "expected" in shown):
        shown["expected"] = columns["cases_at_threshold"]  # the count that the verdict is against
    return shown


def _shown_excess(follow_up: FollowUp, columns: dict[str, Array]) -> dict[str, Array]:
    """Return the atlas's columns of excess cases, blank where there is no estimate; or none at all,
    if the data have no counts.
    """
    # Adding 0 times the estimates copies their NaNs.
    excess = {name: each + 0 * columns["smoothed"] for name, each in follow_up.excess().items()}
    return {} if np.isnan(excess["excess"]).all() else excess


def _shown_changes(changes: Changes) -> YearlyChange | None:
    """Return the areas' changes for the atlas; None if a line describes no group's series."""
    if changes.is_erratic.all():
        return None
    percent, lower, upper = changes.areas
    return YearlyChange(
        percent=percent,
        lower=lower,
        upper=upper,
        verdict=np.vectorize(_CHANGE_WORDS.get, otypes=[object])(changes.verdict),
        common=changes.common.estimate,
        per=changes.per,
    )


def _yearly(changes: Changes | None, group: int) -> dict[str, float | None]:
    """Return a group's common yearly change and its limits, for ``result.json``. They are None if
    the summary gives no change by the year.
    """
    if changes is None or not changes.is_yearly or changes.is_erratic[group]:
        return dict.fromkeys(["common_change", "common_change_lower", "common_change_upper"])
    return {n: float(each[group]) for n, each in changes.common.columns("common_change").items()}
