"""How far the predictions can be trusted: cross-validation, and the warnings that follow."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import note, warn
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.kriging.roughness import Roughness
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.predictor import Model, Predictor
from gisspatialstats.kriging.system.trials import buffered_trials
from gisspatialstats.kriging.transform import COLUMNS, Scale
from gisspatialstats.variogram.site_pairs import sample

MOST_CHECKED = 50_000
LEAST_EXPLAINED = 0.05  # Below this share of the variance, kriging does no better than the mean.

LEAST_COVERAGE = 0.9  # 95% limits that clearly hold a smaller share of the sites get a warning.


class CrossValidation(NamedTuple):
    """The sites, each with its prediction from all the other places."""

    sites: Sites
    columns: Array  # (4, sites): the prediction, its variance, and the lower and upper limits
    z_score: Array  # on the kriged scale
    scale: Scale  # with its limits calibrated
    roughness: Roughness | None
    places: int  # the number of distinct locations in all the data
    excess: float  # the sum of squared errors over the sum of variances, in the buffered trials
    is_drawn: Array | bool = False  # whether a site has only bounds, and so a simulated value

    @property
    def residual(self) -> Array:
        return self.sites.values - self.columns[0]

    @property
    def explained(self) -> float:
        """The share of the values' variance that leave-one-out predictions explain."""
        variance = self.sites.values.var()
        return float(1 - np.mean(self.residual**2) / variance) if variance else 0.0

    def target_rmse(self, variances: Array) -> float:
        """Return the RMSE to expect at the targets that are not data sites.

        That is sqrt(`excess` * the mean of their kriging ``variances``). The variances allow for
        what a buffered trial cannot mimic, such as data on one side only. A data site has a
        variance of zero.
        """
        new = variances[variances > 0]
        return float(np.sqrt(self.excess * new.mean())) if len(new) else 0.0

    def table(self) -> pd.DataFrame:
        found = dict(zip(COLUMNS, self.columns))
        limits = {name: found.pop(name) for name in COLUMNS[2:]}
        errors = np.where(self.is_drawn, np.nan, [self.residual, self.z_score])
        return self.sites.table(found | dict(zip(("residual", "z_score"), errors)) | limits)

    def scores(self) -> dict[str, Any]:
        """Return the residuals' RMS and mean, the z-scores' RMS, and the coverage of the limits."""
        z, values = self.z_score[np.isfinite(self.z_score)], self.sites.values
        return {
            "rmse": float(np.sqrt(np.mean(self.residual**2))),
            "mean_error": float(self.residual.mean()),
            "z_sd": float(np.sqrt(np.mean(z**2))) if len(z) else np.nan,
            "coverage": float(np.mean((self.columns[2] <= values) & (values <= self.columns[3]))),
        }


def cross_validate(
    predictor: Predictor, scale: Scale, sites: Sites, gaps: Array, is_adaptive: bool
) -> CrossValidation:
    """Predict each site from the others, and from outside buffers as wide as the ``gaps``.

    ``gaps`` are the targets' distances from the data. The buffered errors calibrate the RMSE to
    expect at the targets. With ``is_adaptive``, both kinds of error also scale the variances
    locally (`Roughness`).

    ``scale`` is the transform on which the ``predictor`` works. Only a sample of `MOST_CHECKED`
    sites is left out in turn if there are more. Variances are scaled locally only without a
    transform; with one, the limits are widened by `Scale.calibrated` instead.
    """
    places, rows = predictor.places, np.sort(sample(sites.values, MOST_CHECKED))
    if len(rows) < len(sites):
        note(f"Cross-validation uses a sample of {len(rows):,} sites.")
    estimates, z = _left_out(predictor, rows)
    trials = buffered_trials(places, gaps, predictor.vertical_ratio, for_validation=True)
    tried, truth = predictor.run(trials), places.singles[trials.places, 0]
    roughness = None
    if is_adaptive and scale.power is None:
        roughness = Roughness.of(predictor, places.of_site[rows], z, trials, tried)
    if roughness:
        factors = roughness.factors(estimates[1], sites.coords[rows], 0.0)
        estimates[1], z = estimates[1] * factors, z / np.sqrt(factors)
        tried[1] *= roughness.factors(tried[1], *trials.buffers(places))
    predicted, expected = scale.columns(tried)[:2]
    excess = np.sum((scale.back(truth) - predicted) ** 2) / (expected.sum() or 1.0)
    scale = scale.calibrated(estimates[0], z)
    checked = CrossValidation(
        sites.take(rows), scale.columns(estimates), z, scale, roughness, len(places), excess
    )
    if len(rows) >= 30:
        _warn_of_errors(checked)
    return checked


def _warn_of_errors(checked: CrossValidation) -> None:
    """Warn if leave-one-out errors belie the model's variances, or are as large as the mean's.

    The first warning is for z-scores whose root mean square is outside 0.5 to 2, or for 95% limits
    whose coverage is below `LEAST_COVERAGE` by a one-sided binomial test at 2.5%.
    """
    scores, count = checked.scores(), len(checked.sites)
    spread, covered = scores["z_sd"], round(scores["coverage"] * count)
    is_too_sure = stats.binom.cdf(covered, count, LEAST_COVERAGE) < 0.025
    if is_too_sure or spread > 2 or 0 < spread < 0.5:
        advice = (
            "Try another model, or transform the values."
            if checked.scale.power is None
            else "A model that you give must describe the transformed values, not the original "
            "ones. Leave it out to have one fitted, or try another."
        )
        warn(
            f"Leave-one-out errors are {spread:.2g} times as large as the model expects, so its "
            f"variances are not to be trusted. {advice}"
        )
    if checked.explained < LEAST_EXPLAINED:
        warn(
            "Kriging predicts the sites little or no better than their mean does, so any pattern "
            "in the map may be chance."
        )


def warn_of_distance(places: Places, gaps: Array, model: Model, space: Space) -> None:
    """Warn of targets too far from any site, and of a range shorter than the sites' spacing.

    ``gaps`` are the targets' distances from the nearest place. A target is too far beyond half the
    range or a fifth of the data's extent, whichever is less, but never within five times the
    spacing. The warning needs 2% of the targets to be so.
    """
    reach = model.range if isinstance(model, CovarianceModel) else np.inf
    if reach < places.spacing:
        warn(
            f"The model's range, {space.describe(reach)}, is shorter than the usual distance "
            f"between sites, {space.describe(places.spacing)}, so the map is flat but for a spike "
            "at each site. Check the range and its unit."
        )
    reach = max(min(reach / 2, places.extent / 5), 5 * places.spacing)
    if gaps.min() > 2 * places.extent:
        warn(
            f"Every target is over {space.describe(space.arc(gaps.min()))} from the data, where "
            "kriging gives only a mean. Check the CRS of both layers."
        )
    elif (share := np.mean(gaps > reach)) >= 0.02:
        warn(
            f"{share:.0%} of the targets are over {space.describe(space.arc(reach))} from any "
            "site. There the prediction is an extrapolation, which tends to the mean."
        )


def warn_of_gaps(checked: CrossValidation, expected: float) -> None:
    """Warn if the RMSE ``expected`` at the targets is over twice that of leaving out one site."""
    if expected > 2 * (rmse := checked.scores()["rmse"]) > 0:
        warn(
            f"The targets call for extrapolation far beyond the sites' own spacing: expect errors "
            f"{expected / rmse:.2g} times those of leaving out one site."
        )


def note_skew(sites: Sites, predictions: Array, is_model_given: bool) -> None:
    """Suggest a transform for values that cannot be negative and have a long upper tail."""
    values = sites.values
    if values.min() < 0 or len(values) < 20 or np.ptp(values) == 0:
        return
    if (skewness := stats.skew(values)) > 1:
        negative = np.mean(predictions < 0)
        also = f", and {negative:.0%} of the predictions are negative" if negative >= 0.005 else ""
        note(
            f"{sites.name!r} is skewed (skewness {skewness:.1f}), so the limits are too narrow "
            f"where it is high{also}. Try transform='log' or transform='box-cox'"
            + (", in place of the given model." if is_model_given else ".")
        )


def _left_out(predictor: Predictor, rows: Array) -> tuple[Array, Array]:
    """Return the leave-one-out `Estimates` of the sites in ``rows``, and their z-scores."""
    places = predictor.places
    estimates = predictor.leave_one_out(places.of_site[rows], places.observed[rows, 1:])
    sd = np.sqrt(np.where(estimates[1] > 0, estimates[1], np.nan))
    return estimates, (places.observed[rows, 0] - estimates[0]) / sd
