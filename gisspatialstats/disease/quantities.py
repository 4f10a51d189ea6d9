"""The linear quantities that results report, other than each cell's own eta.

Each is a weighted sum of some of the model's terms, so its posterior is normal at given
hyperparameters, and needs no draws.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease import model as names
from gisspatialstats.disease.design import Design
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.latent.contrasts import Contrasts
from gisspatialstats.disease.latent.gaussian import Gaussian

CURVE_POINTS = 50


class Moments(NamedTuple):
    mean: Array
    variance: Array


def quantities(study: Study, design: Design, gaussian: Gaussian) -> dict[str, Moments]:
    """Return the posterior mean and variance of each quantity that this design has, by name, at one
    value of the hyperparameters.
    """
    contrasts = Contrasts(gaussian)
    found = {"density slope": Moments(*contrasts.map_coefficients(names.DENSITY))}
    if design.covariates:
        found |= _exposures(design, gaussian)
    if design.span:
        found |= _changes(design, contrasts)
    if study.layout.groups:
        found["gap"] = _gaps(study.layout.groups.reference, design, contrasts)
    return {name: each for name, each in found.items() if each.mean.size}


def curve_points(values: Array) -> Array:
    return np.linspace(values.min(), values.max(), CURVE_POINTS)


def season_times(design: Design) -> Array:
    """Return the times of year, from 0 to 1, at which the season is reported: the middles of its
    quarters, months or weeks. Daily data get weeks.
    """
    count = int(np.clip(round(1 / design.step), 2, 52))
    return (np.arange(count) + 0.5) / count


def recent_periods(design: Design) -> int:
    """Count the periods that span the last third of the series. Return 0 if there are under six
    periods, or if they are shorter than a year and too few to fit a season.
    """
    count = design.observed // 3 + 1
    return count if design.observed >= 6 and (design.has_season or not design.is_within_year) else 0


def _exposures(design: Design, gaussian: Gaussian) -> dict[str, Moments]:
    """Return each linear covariate's coefficient per unit, and each smooth covariate's curve at its
    `curve_points`, less the curve's mean over the data.
    """
    blocks: dict[str, list[Array]] = {"coefficients": [], "curves": []}
    count, start = len(gaussian.beta), 0
    for each in design.covariates:
        rows = np.array([[1 / each.scale]])
        if each.smooth:
            points = curve_points(each.values)
            mean = each.spline_basis(each.values).mean(axis=(1, 2))
            rows = np.hstack([each.standardised(points).T, each.spline_basis(points).T - mean])
        padded = np.pad(rows, ((0, 0), (start, count - start - rows.shape[1])))
        blocks["curves" if each.smooth else "coefficients"].append(padded)
        start += rows.shape[1]
    weights = {name: np.vstack(rows) for name, rows in blocks.items() if rows}
    return {
        name: Moments(each @ gaussian.beta, ((each @ gaussian.root.T) ** 2).sum(axis=1))
        for name, each in weights.items()
    }


def _changes(design: Design, contrasts: Contrasts) -> dict[str, Moments]:
    """Return least-squares slopes of eta on time, for each group.

    For the whole map, "trend" is the slope over all observed periods, "recent" that over the last
    third, and "turn" the recent slope less the earlier one. For each area, "slopes" is its own
    slope, and "departure" the difference from the whole map's, without the transient terms.
    "season" is the seasonal cycle, and "epidemic variance" what the heavy tail adds to each
    period's transient map.
    """
    times, groups, gaussian = design.times, np.eye(design.groups), contrasts.gaussian
    period, shares = np.arange(len(times)), contrasts.area_shares

    def slope(first: int, last: int) -> Array:
        """Return the (groups, slices) weights of the slopes over ``first <= period < last``."""
        inside = (first <= period) & (period < last)
        centred = inside * (times - times[inside].mean())
        return np.kron(groups, centred / (centred @ centred))

    def overall(weights: Array, terms: tuple[str, ...], at: Array = times) -> Moments:
        return Moments(*contrasts.overall(weights, terms, at))

    def about_mean(values: Array) -> Array:
        return values - (shares * values).sum(axis=1, keepdims=True)

    whole = slope(0, design.observed)
    found = {"trend": overall(whole, names.TREND)}
    if recent := recent_periods(design):
        late, early = (
            slope(design.observed - recent, design.observed),
            slope(0, design.observed - recent + 1),
        )
        found |= {"recent": overall(late, names.TREND), "turn": overall(late - early, names.TREND)}
    if design.has_season:
        year = season_times(design)
        found["season"] = overall(np.eye(design.groups * len(year)), (names.SEASON,), year)

    every = [effect.name for effect in gaussian.model.effects]
    own, variance = contrasts.by_area(whole, every)
    lasting, lasting_variance = contrasts.by_area(whole, names.LASTING_CHANGE)
    if design.covariates:
        # The slope of an area's covariate effect is a lasting change plus the chance slope of its
        # yearly noise, whose variance is half that of the detrended first differences. The lasting
        # part is estimated by shrinking: share = 1 - chance variance / variance between areas.
        effect = np.tensordot(gaussian.beta, gaussian.model.columns, 1)
        covariate_slope = about_mean(whole @ effect)
        seen = effect.reshape(design.groups, len(times), -1)[:, : design.observed]
        seen = seen - seen.mean(axis=2, keepdims=True)
        noise = (
            np.diff(seen, axis=1)
            - np.diff(times[: design.observed])[:, None] * covariate_slope[:, None]
        ).var() / 2
        noise *= whole[0] @ whole[0]
        share = max(1 - noise / max(covariate_slope.var(), 1e-300), 0.0)
        own, lasting = own + covariate_slope, lasting + share * covariate_slope
        lasting_variance = lasting_variance + share * noise
    trend = overall(whole, names.UNSEASONAL)
    found["slopes"] = Moments(
        trend.mean[:, None] + about_mean(own), trend.variance[:, None] + variance
    )
    found["departure"] = Moments(about_mean(lasting), lasting_variance)
    rows = gaussian.model.coefficients
    transient = [rows[effect] for effect in rows if effect.name == names.TRANSIENT]
    if transient:
        excess = gaussian.state.spatial_excess[transient[0]]
        found["epidemic variance"] = Moments(excess, 0 * excess)
    return found


def _gaps(reference: int, design: Design, contrasts: Contrasts) -> Moments:
    """Return the posterior mean and variance of each cell's log ratio to the group at the position
    ``reference``, in the same area and period, as (slices, areas).

    Only the groups' own maps, slopes and drift count. The mean over the areas, weighted by their
    information, is subtracted, so 0 is the ratio of the whole map.
    """
    against = np.eye(design.groups) - np.eye(design.groups)[reference]
    weights = np.kron(against, np.eye(len(design.times)))
    parts = [
        contrasts.by_area(rows, names.GROUP_MAPS)
        for rows in np.array_split(weights, 1 + len(weights) // 16)
    ]
    mean, variance = map(np.concatenate, zip(*parts))
    shares = np.repeat(contrasts.area_shares, len(design.times), axis=0)
    return Moments(mean - (shares * mean).sum(axis=1, keepdims=True), variance)
