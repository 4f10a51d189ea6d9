"""Whether the data can determine a variogram model's parameters."""

import numpy as np

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import warn
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.variogram.cloud import CHANCE_GAIN
from gisspatialstats.variogram.fit.lag_sets import LagSet
from gisspatialstats.variogram.fit.least_squares import LARGEST_RATIO, fit_model, flat_misfit
from gisspatialstats.variogram.fit.selection import SMOOTHNESS
from gisspatialstats.variogram.site_pairs import SitePairs


def require_directions(lag_set: LagSet) -> None:
    if len(np.unique(np.rint(lag_set.cloud.bearing / 15) % 12)) < 3:
        raise InputError(
            "The sites are collinear, so their pairs cover too few directions to fit anisotropy."
        )


def _is_flat(lag_set: LagSet) -> bool:
    """Whether a pure nugget fits about as well as any rising variogram."""
    pairs, gain = lag_set.pairs, _gain_over_flat(lag_set)
    if isinstance(pairs, SitePairs) and CHANCE_GAIN <= gain < CHANCE_GAIN * pairs.dispersion:
        # A few outliers could make this rise by chance, but not one in the values' ranks.
        scores = pairs.as_normal_scores()
        gain = _gain_over_flat(LagSet.collect(scores, lag_set.reach)) / scores.dispersion
    return gain < CHANCE_GAIN


def _gain_over_flat(lag_set: LagSet) -> float:
    """Return how far an exponential or Gaussian model raises the log likelihood over a nugget.

    The likelihood takes the pairs as independent, as in `cloud.CHANCE_GAIN`.
    """
    lags = lag_set.binned(False)
    best = min(fit_model(lags, name).misfit for name in ("exponential", "gaussian"))
    return float(lags.weight.sum() * (flat_misfit(lags) ** 2 - best**2) / 2)


def warn_if_degenerate(lag_set: LagSet, model: CovarianceModel, free_smoothness: bool) -> bool:
    """Warn of each reason why the data do not determine the model, and say if there is any.

    The reasons are a flat variogram, a range over twice the longest lag or under the shortest, and
    a ratio at its limit. With ``free_smoothness``, a Matern's smoothness at the edge of its search
    also gets a warning, but does not count as a reason.
    """
    if _is_flat(lag_set):
        warn(
            "The fit is degenerate: the variogram is flat but for chance, as for a pure nugget. "
            "The values show no clear spatial correlation, so the range means nothing."
        )
        return True
    describe, causes = lag_set.pairs.space.describe, []
    if model.range > 2 * lag_set.reach:
        causes.append(
            f"the variogram reaches no sill within {describe(lag_set.reach)}, so the sill and the "
            "range are extrapolated. A trend is the usual cause; turn on detrend, or use a longer "
            "max_distance"
        )
    if model.range < lag_set.cloud.distance.min():
        causes.append(
            "the range is below the shortest lag, so nugget and sill cannot be told apart"
        )
    if model.ratio > 0.99 * LARGEST_RATIO:
        causes.append("the ratio is at the edge of its search, as when values come in stripes")
    for cause in causes:
        warn(f"The fit is degenerate: {cause}.")
    inside = 1.05 * SMOOTHNESS[0] < (model.smoothness or 1) < SMOOTHNESS[1] / 1.05
    if free_smoothness and not inside:
        warn(f"The Matern smoothness, {model.smoothness:g}, is at the edge of its search.")
    return bool(causes)
