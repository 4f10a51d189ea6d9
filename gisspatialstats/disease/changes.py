"""Change over time: the whole map's trend and season, and each area's slope."""

import calendar
from dataclasses import dataclass

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.estimates import AreaEstimates, rate_weights
from gisspatialstats.disease.exposures import log_rate_per_eta
from gisspatialstats.disease.posterior import Interval, Posterior, verdicts
from gisspatialstats.disease.quantities import recent_periods, season_times
from gisspatialstats.report.atlas import Season

_ERRATIC_SD = np.log(1.5)  # of the log rate about its line and season; above it no slope is given


@dataclass(frozen=True, eq=False)
class Changes:
    """Least-squares slopes of the log rate on time, as changes in per cent ``per`` some time, such
    as "a year". Arrays are (groups,) or (groups, areas).

    Attributes
    ----------
    common, areas
        The slopes of the whole map's trend, net of any season, and of each area.
    exceedance
        The probability that an area's slope, without its transient terms, is above the common one.
    recent, recent_start, has_turned
        The common slope over the last third of the series, the period in which that third starts,
        and whether this slope surely differs from the earlier one.
    is_yearly
        False if the series is too short to tell a change from a season.
    is_erratic
        Whether the level varies too much for a line to describe it, as in an epidemic.
    """

    per: str
    common: Interval
    areas: Interval
    exceedance: Array
    verdict: Array
    recent: Interval | None
    recent_start: int
    has_turned: Array
    season: Season | None
    is_yearly: bool
    is_erratic: Array

    def columns(self) -> dict[str, Array]:
        """Return the columns of the table of changes. ``change`` is always by the year, so a change
        per period is in ``period_change`` instead.
        """
        change, lower, upper = (each if self.is_yearly else np.nan * each for each in self.areas)
        found = {"change": change, "lower": lower, "upper": upper}
        found |= {"exceedance": self.exceedance, "verdict": self.verdict}
        return found if self.is_yearly else found | self.areas.columns("period_change")


def changes_of(posterior: Posterior, estimates: AreaEstimates) -> Changes | None:
    """Convert the posterior's slopes b of the log rate to changes in per cent,
    ``100 (exp(b) - 1)``, and give each area its verdict. Return None if there are no periods.

    A slope of eta is first multiplied by `log_rate_per_eta`, which is 1 for Poisson counts. An
    area's verdict needs complete data in two periods.
    """
    study, design = posterior.study, posterior.design
    if (periods := study.layout.periods) is None:
        return None
    is_yearly = design.has_season or not design.is_within_year
    per = "a year" if periods.in_years else "per unit of time"
    if not is_yearly:
        per = f"a {periods.unit}"
    shape = design.groups, len(design.times), -1
    to_log = log_rate_per_eta(study, estimates.columns["smoothed"]).reshape(shape)
    to_log = to_log * (1.0 if is_yearly else design.step)
    overall = np.average(to_log, axis=(1, 2), weights=rate_weights(study).reshape(shape) + 1e-300)

    def percent(name: str, factor: Array) -> Interval:
        return Interval(*(100 * np.expm1(factor * each) for each in posterior.interval(name)))

    exceedance = posterior.of("departure").exceedance(0.0)
    may_have_verdict = study.is_complete.reshape(shape).sum(axis=1) >= 2
    has_turned = np.zeros(design.groups, bool)
    if posterior.has("turn"):
        has_turned = verdicts(posterior.of("turn").exceedance(0.0)) != "unclear"
    season = _season(posterior, overall)
    return Changes(
        per=per,
        common=percent("trend", overall),
        areas=percent("slopes", to_log.mean(axis=1)),
        exceedance=exceedance,
        verdict=verdicts(np.where(may_have_verdict, exceedance, np.nan)),
        recent=percent("recent", overall) if posterior.has("recent") else None,
        recent_start=design.observed - recent_periods(design),
        has_turned=has_turned,
        season=season,
        is_yearly=is_yearly,
        is_erratic=_sd_about_line(posterior, estimates.levels, season) > _ERRATIC_SD,
    )


def _season(posterior: Posterior, to_log: Array) -> Season | None:
    """Return the seasonal cycle as rate ratios with 95% limits, each (groups, times of year), if
    the model has one. ``to_log`` is each group's mean derivative of the log rate in eta.
    """
    if not posterior.has("season"):
        return None
    count = len(season_times(posterior.design))
    labels = [
        f"{'Q' if count == 4 else 'Week ' if count == 52 else 'Part '}{k + 1}" for k in range(count)
    ]
    logs = (to_log[:, None] * each.reshape(-1, count) for each in posterior.interval("season"))
    ratio, lower, upper = map(np.exp, logs)
    months = list(calendar.month_abbr)[1:]
    return Season(labels=months if count == 12 else labels, ratio=ratio, lower=lower, upper=upper)


def _sd_about_line(posterior: Posterior, levels: Array, season: Season | None) -> Array:
    """Return the SD of each group's log level over the observed periods, after subtracting the
    season and then a least-squares line. ``levels`` are the slices' overall rates.
    """
    design = posterior.design
    times = design.times[: design.observed]
    logs = np.log(levels).reshape(design.groups, -1)[:, : design.observed]
    if season:
        year = season_times(design)
        logs = logs - [np.interp(times, year, np.log(each), period=1) for each in season.ratio]
    centred = times - times.mean()
    return (logs - np.outer(logs @ centred / (centred @ centred), centred)).std(axis=1)
