"""Handing a study's rates to the regional trend, for all periods together and for each.

Liu and Kong's trend is fitted to each period, rather than with time as a further axis: one
bandwidth cannot serve both kilometres and years, and their errors' covariance is isotropic. The
bandwidth comes from all periods together, so the maps differ only as their data do.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note
from gisspatialstats.core.types import Columns, Length
from gisspatialstats.disease.estimates import AreaEstimates
from gisspatialstats.disease.inputs.layout import FEWEST_AREAS
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.regional import AreaRates, regional_trend
from gisspatialstats.disease.slice_trends import SliceRates, slice_trends
from gisspatialstats.regression.stages import TrendFit

# Cells whose counts are nearly always hidden keep less than this share of their information. The
# trend is predicted there. Set by judgement, and checked in benchmarks/disease_study.py.
_LEAST_INFORMATION = 0.25


def fit_trends(
    study: Study, estimates: AreaEstimates, covariates: Columns | None, bandwidth: Length
) -> tuple[dict[str, Array], TrendFit]:
    """Return the trend's (slices, areas) columns, and the fit to all slices together.

    Cells that keep under a quarter of their information, because counts of their size are nearly
    always hidden, are left out of the fit. That bar is lowered if it would leave under three areas,
    and dropped if the fit fails.
    """
    frame, rates = _area_covariates(study, covariates), study.rates
    values, exposure = rates.working_values(estimates.columns["smoothed"])
    share = exposure / np.maximum(rates.exposure, 1e-300)
    informative = share >= min(_LEAST_INFORMATION, np.sort(share.max(axis=0))[-FEWEST_AREAS])
    if (rates.has_data & ~informative).any():
        with suppress(InputError):  # the covariates may need the other areas
            kept = np.where(informative, values, np.nan), informative * exposure
            return _fit(study, estimates, *kept, frame, bandwidth)
    return _fit(study, estimates, values, exposure, frame, bandwidth)


def _fit(
    study: Study,
    estimates: AreaEstimates,
    values: Array,
    exposure: Array,
    frame: pd.DataFrame,
    bandwidth: Length,
) -> tuple[dict[str, Array], TrendFit]:
    """Fit the trend to the rates pooled over the slices, and then to each slice. ``values`` and
    ``exposure`` are (slices, areas), and ``frame`` holds the areas' covariates.
    """
    sites = replace(study.layout.areas, source=frame, rows=np.arange(len(frame)))

    # Pool the slices by indirect standardisation to their levels. Otherwise an area with data only
    # for the periods when rates were high would look high.
    whole = estimates.levels @ exposure / estimates.overall
    with np.errstate(invalid="ignore"):
        rates = np.nansum(values * exposure, axis=0) / whole
    has_hidden = bool(study.columns.hidden.any())
    pooled = AreaRates(replace(sites, values=rates), whole, estimates.overall, has_hidden)
    columns, fit = regional_trend(pooled, list(frame), bandwidth, estimates.thresholds[0])
    if isolated := int(columns["isolated"].sum()):
        note(
            "Given a wider or flatter trend, for want of neighbours: "
            f"{counted(isolated, 'area')}. See the column 'isolated'."
        )
    if len(values) == 1:
        return {name: column[None] for name, column in columns.items()}, fit
    rows = SliceRates(values, exposure, estimates.levels, estimates.thresholds)
    return slice_trends(fit, pooled, rows), fit


def _area_covariates(study: Study, covariates: Columns | None) -> pd.DataFrame:
    """Return one value of each covariate for each area, for the pooled trend.

    A number is averaged over the area's rows, and left out if all areas then have the same. A
    category is left out if it changes within any area.
    """
    layout = study.layout
    frame = pd.DataFrame(index=range(layout.shape[1]))
    complete = ~np.isnan(study.covariates.matrix).any(axis=1) & layout.shown[layout.area]
    for name, raw in ({} if covariates is None else layout.rows.named(covariates)).items():
        if study.covariates.levels[name] is None:
            numbers = study.covariates.matrix[complete, study.covariates.names.index(name)]
            means = pd.Series(numbers).groupby(layout.area[complete]).mean().to_numpy()
            if np.ptp(means) > 1e-9 * np.abs(means).max():
                frame[name] = means
        elif (groups := raw[complete].groupby(layout.area[complete])).nunique().max() == 1:
            frame[name] = groups.first().array
    return frame
