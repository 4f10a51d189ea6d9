"""The regional trend of a disease map: Liu and Kong's, with areas weighted for their noise.

The model is ``rate = trend + covariates @ coefficients + local departure + noise``. The noise is
that of Poisson counts, so an area weighs ``1 / (variance of the departures + rate / exposure)``.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, muted, note
from gisspatialstats.core.types import Columns, Length
from gisspatialstats.geo.sites import Sites
from gisspatialstats.regression.errors.noise import common_variance
from gisspatialstats.regression.inputs import (
    FEWEST_SITES,
    TrendInputs,
    check_inputs,
    require_enough_sites,
)
from gisspatialstats.regression.level import fit_level
from gisspatialstats.regression.model import TrendEstimates, fit_model
from gisspatialstats.regression.stages import (
    TrendFit,
    choose_bandwidth,
    draw_inferences,
    level_inferences,
)
from gisspatialstats.regression.surface import trend_columns
from gisspatialstats.regression.trend.fit import fit_trend, pilot_trend

SURE = 0.95  # an exceedance probability that counts as a finding
FEWEST_CASES = 20  # five for each of the four or so parameters of the smoothest trend
_HALF_WEIGHT = 2.0  # see _shrunk_to_overall; set on heart deaths in Michigan's smallest counties
_LOWEST_LEVEL = 0.25  # of the overall rate: a trend near zero does not make counts certain
_RATES = ("smoothed", "smoothed_lower", "smoothed_upper", "fitted", "lower", "upper", "adjusted")
# The least variance of the local departures, over the median sampling variance. Without such a
# floor, one city could outweigh its whole region.
_LEAST_COMMON = 0.1


class AreaRates(NamedTuple):
    """One rate for each area, as the values of ``sites``; NaN where it is unknown.

    A rate's sampling variance is its true level over its ``exposure``.
    """

    sites: Sites
    exposure: Array
    overall: float  # above zero
    has_hidden: bool = False  # whether some of the counts behind the rates are hidden


class RegionalTrend(NamedTuple):
    """The trend's columns for every area, and the fit behind them."""

    columns: dict[str, Array]
    fit: TrendFit


def regional_trend(
    rates: AreaRates, covariates: Columns | None, bandwidth: Length, threshold: float
) -> RegionalTrend:
    """Fit a local linear trend to the rates, and compare it with a threshold.

    The areas' weights come from a pilot fit. If the data are too few for a trend, one level is
    fitted to the whole map, with a note. ``covariates`` and ``bandwidth`` are as in `disease_map`.
    """
    inputs = check_inputs(rates.sites, covariates, bandwidth, "radial", None)
    exposure = rates.exposure[inputs.observed]
    if shortage := _why_no_trend(inputs, exposure):
        cause = "too few counts are shown" if rates.has_hidden else shortage
        note(f"The regional trend is taken to be level, because {cause}.")
        sample = inputs.sample(np.ones(len(exposure)))
        fit = level_inferences(inputs, fit_level(sample, rates.overall / exposure))
    else:
        common = _pilot_variance(inputs, exposure, rates.overall)
        sample = inputs.sample(area_weights(common, rates.overall / exposure))
        with muted():  # a bandwidth at its limit does not affect the areas' own rates
            chosen, search = choose_bandwidth(inputs, sample)
        trend = fit_trend(sample, chosen)
        noise = sampling_noise(sample.values - trend.residuals, exposure, rates.overall)
        model = fit_model(trend, noise, sample.values / exposure)
        fit = draw_inferences(inputs, model, search)
    return RegionalTrend(estimate_columns(inputs, fit.estimates, rates.overall, threshold), fit)


def rate_columns(
    fitted: Array, se: Array, overall: Array | float, threshold: Array | float
) -> dict[str, Array]:
    """Return the trend's ``fitted``, ``se``, ``lower`` and ``upper``, after `_shrunk_to_overall`
    has drawn it towards the ``overall`` rate, and with a lower limit above zero.

    The column ``exceedance`` is the normal probability that the trend is above the ``threshold``.
    """
    fitted, se = _shrunk_to_overall(fitted, se, overall)
    columns = trend_columns(fitted, se)
    # The floor is the 2.5% point of a uniform distribution from zero whose median is `fitted`.
    columns["lower"] = np.maximum(columns["lower"], fitted / 20)
    return columns | {"exceedance": ndtr((fitted - threshold) / se)}


def capped(columns: dict[str, Array], ceiling: float) -> dict[str, Array]:
    """Limit the columns of rates to the ``ceiling``, such as 100 for a percentage."""
    return columns | {
        name: np.minimum(columns[name], ceiling) for name in _RATES if name in columns
    }


def _shrunk_to_overall(fitted: Array, se: Array, overall: Array | float) -> tuple[Array, Array]:
    """Shrink fitted rates towards the overall rate where they rest on very few people, and return
    them with their new standard errors.

    A rate with the standard error se has an effective exposure of ``rate / se^2``, where the rate
    is taken as at least a quarter of the overall one. At the overall rate, that exposure gives E
    expected cases. The fitted rate, or 0 if it is negative, keeps the weight ``E^2 / (E^2 + 4)``:
    half at two cases, and 99% at twenty. The rest goes to the overall rate, whose standard error is
    taken to equal that rate. So the trend is never zero, and one death on an island cannot raise
    it.
    """
    expected = (
        overall * np.maximum(fitted, _LOWEST_LEVEL * overall) / np.maximum(se, 1e-6 * overall) ** 2
    )
    prior = 1 / (1 + (expected / _HALF_WEIGHT) ** 2)
    shrunk = (1 - prior) * np.maximum(fitted, 0.0) + prior * overall
    return shrunk, np.hypot((1 - prior) * se, prior * overall)


def estimate_columns(
    inputs: TrendInputs, estimates: TrendEstimates, overall: Array | float, threshold: Array | float
) -> dict[str, Array]:
    """Return the `rate_columns`, ``isolated``, and with covariates ``adjusted``."""
    columns = rate_columns(estimates.fitted, estimates.se, overall, threshold)
    if inputs.covariates.names:
        columns["adjusted"] = _shrunk_to_overall(estimates.surface, estimates.se, overall)[0]
    return columns | {"isolated": estimates.isolated}


def _why_no_trend(inputs: TrendInputs, exposure: Array) -> str | None:
    """Return the reason why the data cannot show a trend that varies, or None if they can.
    ``exposure`` has a value for each area with a rate.
    """
    values = inputs.sites.values[inputs.observed]
    if len(values) < FEWEST_SITES + 2 * len(inputs.covariates.names):
        return f"there are rates for only {counted(len(values), 'area')}"
    if (cases := round(float(values @ exposure))) < FEWEST_CASES and inputs.bandwidth is None:
        return f"the map has only {counted(cases, 'case')}"
    if np.ptp(values) == 0:
        return "the rates are all the same"
    try:
        require_enough_sites(inputs)
    except InputError:
        return "the areas lie along a line or at a few places"
    return None


def _pilot_variance(inputs: TrendInputs, exposure: Array, overall: float) -> float:
    """Estimate the variance of the local departures from the residuals of a close fit."""
    noise = overall / exposure
    pilot = pilot_trend(inputs.sample(1 / (noise + np.median(noise))))
    # An area's own count estimates its noise without bias. Taking that off its squared residual
    # cancels the huge square that a single case in a tiny population makes.
    return float(common_variance(pilot.residuals**2 - pilot.sample.values / exposure, noise))


def area_weights(common: float, noise: Array) -> Array:
    """Return each area's weight, ``1 / (common + noise)``. ``common`` is the variance of the local
    departures, taken as at least a tenth of the median ``noise``, which is the sampling variance.
    """
    return 1 / (np.maximum(common, _LEAST_COMMON * np.median(noise, axis=0)) + noise)


def sampling_noise(fitted: Array, exposure: Array, overall: float) -> Array:
    """Return each area's Poisson variance, at the trend's level there."""
    return np.maximum(fitted, _LOWEST_LEVEL * overall) / exposure
