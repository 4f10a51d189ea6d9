"""The regional trend of each slice (one group in one period), given the fit to all of them
together.

Each slice's rates are rescaled to the overall level. On that scale the slices share the pooled
fit's bandwidth, its covariates' effects and its covariance of the local departures. Any further
variation in a slice is taken to be independent between areas. So a fitted value's variance is

    sum(l^2 v) + squared bias + the pooled fit's variance from correlation and from the covariates,

where ``l`` are the slice's own smoothing weights and ``v`` its areas' variances.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.regional import (
    AreaRates,
    area_weights,
    estimate_columns,
    sampling_noise,
)
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.errors.noise import common_variance
from gisspatialstats.regression.level import LevelModel, fit_level
from gisspatialstats.regression.model import BIAS_FACTOR, TrendEstimates, TrendModel
from gisspatialstats.regression.stages import TrendFit
from gisspatialstats.regression.trend.batch import BatchSmoother

# An area with no rate in a slice is given its pooled one, with this share of the usual weight.
# That matters only where the slice has no data within the bandwidth, or none at all.
_FILLED_WEIGHT = 0.01


class SliceRates(NamedTuple):
    """The (slices, areas) rates, NaN where unknown, and each slice's overall rate and threshold."""

    values: Array
    exposure: Array
    levels: Array
    thresholds: Array


def slice_trends(fit: TrendFit, pooled: AreaRates, rows: SliceRates) -> dict[str, Array]:
    """Return the trend's (slices, areas) columns, as `estimate_columns` names them. ``rows`` holds
    the slices' own rates, and ``fit`` is the trend's fit to the ``pooled`` ones.
    """
    ratios, observed = rows.levels[:, None] / pooled.overall, fit.inputs.observed
    # The pooled rates are added as a last slice. The pooled fit's full variance, less what this
    # calculation gives for that slice, is the part from correlation and from the covariates.
    values = np.vstack([rows.values / ratios, pooled.sites.values])[:, observed].T
    exposure = np.vstack([rows.exposure * ratios, pooled.exposure])[:, observed].T
    known = ~np.isnan(values) & (exposure > 0)
    values, exposure = (np.where(known, each, each[:, -1:]) for each in (values, exposure))

    effects = fit.estimates.fitted - fit.estimates.surface
    arrays = values, effects[observed, None], exposure, known
    if isinstance(fit.model, LevelModel):
        surface, variance = _levels(fit, *arrays, pooled.overall)
    else:
        surface, variance = _surfaces(fit, fit.model, *arrays, pooled.overall)
    shared = np.maximum(fit.estimates.se**2 - variance[-1], 0.0)
    # Adding 0 * effects gives a level the shape of the cells, and copies the effects' NaNs.
    estimates = TrendEstimates(
        ratios * (surface[:-1] + effects),
        ratios * np.sqrt(variance[:-1] + shared),
        ratios * (surface[:-1] + 0 * effects),
        np.tile(fit.estimates.isolated, (len(ratios), 1)),
    )
    return estimate_columns(fit.inputs, estimates, rows.levels[:, None], rows.thresholds[:, None])


def _surfaces(
    fit: TrendFit,
    model: TrendModel,
    values: Array,
    effects: Array,
    exposure: Array,
    known: Array,
    overall: float,
) -> tuple[Array, Array]:
    """Smooth each slice's rates, less the covariates' ``effects``, with the pooled fit's bandwidth.
    Return the surfaces, and their variances from independent errors and bias, each as (slices,
    areas).

    ``values``, ``exposure`` and the mask ``known`` of cells with data are (observed areas, slices),
    with the pooled rates as the last slice. ``effects`` is (observed areas, 1), and ``overall`` is
    the pooled overall rate. An area's variance is its Poisson variance plus that of the slice's
    local departures, which is at least the pooled fit's. The squared bias is a local mean of the
    squared smoothed residuals, times `BIAS_FACTOR`.
    """
    common, observed = model.nugget + model.mixture.sills.sum(), fit.inputs.observed
    weights = area_weights(common, overall / exposure)
    filled = _FILLED_WEIGHT * weights[:, -1:] / weights[:, -1].mean()
    filled = filled * np.average(weights, axis=0, weights=known + 1e-9)
    at = padded(fit.inputs.sites.coords)
    smoother = BatchSmoother(model.trend.smoother, at, np.where(known, weights, filled))

    surface = smoother.apply(values - effects)
    fitted = surface[observed] + effects
    noise, residuals = sampling_noise(fitted, exposure, overall), values - fitted
    local = np.maximum(common_variance(residuals**2 - noise, noise, known), common)
    # Where the trend is only the pooled one, it is as uncertain as one area's departure from it.
    squared_bias = BIAS_FACTOR * smoother.apply(residuals)[observed] ** 2 + local * ~known
    return surface.T, (smoother.variance(noise + local) + smoother.local_mean(squared_bias)).T


def _levels(
    fit: TrendFit, values: Array, effects: Array, exposure: Array, known: Array, overall: float
) -> tuple[Array, Array]:
    """Fit one level to each slice's rates, less the covariates' ``effects``. Return the levels and
    their variances, each as (slices, 1). The arguments are those of `_surfaces`.

    A slice with no data is fitted to the pooled rates, with which its cells were filled.
    """
    sample = fit.inputs.sample(np.ones(len(values)))
    sample = replace(sample, covariates=sample.covariates[:, :0], names=())
    found = []
    for rates, noise, used in zip((values - effects).T, overall / exposure.T, known.T, strict=True):
        used = used | ~used.any()
        model = fit_level(replace(sample, values=rates).take(used), noise[used])
        found.append((model.parameters[0], model.covariance[0, 0]))
    levels, variances = np.transpose(found)
    return levels[:, None], variances[:, None]
