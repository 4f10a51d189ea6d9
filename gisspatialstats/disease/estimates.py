"""Each area's rate, limits and verdict, and the level that it is compared with."""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number
from gisspatialstats.core.notes import counted, listed, note, warn
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.latent.likelihood import Counts
from gisspatialstats.disease.latent.priors import value_of
from gisspatialstats.disease.posterior import Posterior, verdicts
from gisspatialstats.geo.units import readable

# US health statistics mark a rate as unreliable if its relative standard error is over 30% (Klein
# et al. 2002), or if it rests on fewer than 10 events (NCHS 2023). For smoothed rates, CDC's
# RSTr package also takes a floor on the population, which in its manual is 1,000.
LARGEST_ERROR, _FEWEST_CASES, _FEWEST_PEOPLE = 0.3, 10, 1000


class AreaEstimates(NamedTuple):
    """The areas' own columns, as (slices, areas), and the rates that they are compared with."""

    columns: dict[str, Array]
    overall: float
    levels: Array  # the overall rate of each slice
    thresholds: Array
    is_fixed: bool  # whether the threshold was given


def area_estimates(posterior: Posterior, threshold: float | None) -> AreaEstimates:
    """Return each cell's posterior mean rate, standard error and 95% limits, and compare it with
    the ``threshold``, or by default with its slice's overall rate.

    The columns also say whether each estimate is reliable: its data must be complete, its standard
    error at most 30% of it, and its cases enough for `_has_enough_cases`. With several slices, a
    slice's overall rate is the weighted mean of its estimates, scaled so that the mean of all the
    estimates is the data's overall rate.
    """
    study, eta = posterior.study, posterior.eta
    rates, likelihood, weights = study.rates, study.rates.likelihood, rate_weights(study)
    smoothed, se = eta.mean_and_sd(posterior.rate)
    lower, upper = map(posterior.rate, eta.limits())
    smoothed = np.clip(smoothed, lower, upper)  # a very skewed mean can lie outside the limits
    filled = np.nan_to_num(rates.filled(likelihood.eta(smoothed / rates.reference)))
    # Areas that lost many of their cases would pull the level down, and make the others high.
    is_intact = ~study.incomplete | study.incomplete.all(axis=1, keepdims=True)
    overall = study.standardisation and study.standardisation.overall
    overall = overall or float(np.average(filled, weights=rates.weights))
    # A cell with no data has a skewed posterior, whose mean would lift its slice's level. The
    # geometric mean of its limits, which is about its median, is used in its place.
    is_missing = ~rates.has_data & rates.has_data.any(axis=1, keepdims=True)
    typical = np.where(is_missing, np.sqrt(lower * upper), smoothed)
    means = np.average(typical, axis=1, weights=is_intact * weights + 1e-300)
    levels = overall * means / np.average(smoothed, weights=rates.weights)
    if len(levels) == 1:  # a single map's level is that of its data
        ratio = np.average(filled, weights=is_intact * rates.weights) / np.average(
            filled, weights=rates.weights
        )
        levels[0] = overall = overall * float(ratio)

    thresholds = levels if threshold is None else np.full(len(levels), _checked(threshold, study))
    # Adding 0 * se gives the thresholds the shape of the cells.
    exceedance = eta.exceedance(likelihood.eta(thresholds[:, None] / rates.reference + 0 * se))
    is_complete = study.is_complete
    # A verdict must not rest on neighbours and other periods alone, so the cell must have, or at
    # the threshold expect, at least one case. There is none if all differences may be noise.
    may_have_verdict = is_complete & (
        np.maximum(filled, thresholds[:, None]) * study.cases_per_rate >= 1
    )
    may_have_verdict &= threshold is not None or not rates.may_be_all_noise
    cases = np.maximum(filled, smoothed) * study.cases_per_rate
    columns = {
        "smoothed": smoothed,
        "smoothed_se": se,
        "smoothed_lower": lower,
        "smoothed_upper": upper,
        "smoothed_exceedance": exceedance,
        "verdict": verdicts(np.where(may_have_verdict, exceedance, np.nan)),
        "reliable": is_complete
        & (se <= LARGEST_ERROR * smoothed)
        & _has_enough_cases(study, cases),
    }
    _note_gaps(study)
    if study.layout.periods:
        _report_outliers(posterior)
    return AreaEstimates(columns, overall, levels, thresholds, threshold is not None)


def _has_enough_cases(study: Study, cases: Array) -> Array:
    """Mark the cells that have at least 10 ``cases``, or at least one in a population of 1,000 or
    more.
    """
    has_people = study.columns.size_name is not None and study.columns.size_is_population
    is_large = has_people & (study.people >= _FEWEST_PEOPLE)
    return cases.round(6) >= np.where(is_large, 1, _FEWEST_CASES)


def rate_weights(study: Study) -> Array:
    """Return each cell's weight in the mean rate of several areas: its population for a given or
    directly adjusted rate, and otherwise its exposure.
    """
    is_direct = study.standardisation and study.standardisation.weight is not None
    return study.people if is_direct or study.columns.rate_name else study.exposure


def cell_name(study: Study, row: int, area: int) -> str:
    """Name a cell in a sentence: "Wake, female, in 2019"."""
    layout = study.layout
    group, period = divmod(row, layout.period_count)
    whom = f", {layout.groups.texts[group]}," if layout.groups else ""
    when = f" in {layout.periods.texts[period]}" if layout.periods else ""
    return f"{study.full_names[area]}{whom}{when}".removesuffix(",")


def _report_outliers(posterior: Posterior) -> None:
    """Note the periods whose whole map is in the heavy tail, as in an epidemic year, and warn of
    the cells that have a wide effect with a probability over 99%.

    A period counts if the tail adds to its map an SD of more than 0.4 times the tail's own SD.
    """
    study, fit = posterior.study, posterior.fit
    if study.layout.periods and posterior.has("epidemic variance"):
        excess = posterior.of("epidemic variance").expectation(np.positive)
        widest = next(value_of(each.map_tail.sd, {}) for each in fit.model.effects if each.map_tail)
        if len(periods := np.flatnonzero(excess > np.square(widest / 2.5))):
            texts = study.layout.periods.texts
            note(
                f"The map of {listed(texts[each] for each in periods)} is unlike the other "
                "periods', as in an epidemic. That does not count towards areas falling behind."
            )
    usual = sum(w * each.tilted.weight[0] for w, each in zip(fit.weights, fit.components))
    if count := int(np.sum(usual < 0.01)):
        surest = np.unravel_index(np.argsort(usual, None, kind="stable")[:5], np.shape(usual))
        named = (cell_name(study, row, area) for row, area in zip(*surest))
        warn(
            f"The rate is very unlike the area's other periods in {counted(count, 'row')}: "
            f"{listed(named, count, min(count, 5))}. Such a rate is hardly smoothed, and the "
            "changes leave it out. Look there for an outbreak or an error."
        )


def _checked(threshold: float, study: Study) -> float:
    """Return the threshold as a number. Warn if it is outside the observed rates, which suggests
    that it is in another unit, such as the one that the summary shows.
    """
    given, observed = real_number(threshold, "threshold", 0), study.rates.observed
    low, high = np.fmin.reduce(observed, None), np.fmax.reduce(observed, None)
    if given < low or given > high:
        is_ratio = study.per == 1 and study.is_rate_of_counts
        advice = " To give it per 1,000 or 100,000 people, set per." if is_ratio else ""
        warn(
            f"The threshold ({given:g}) is outside the observed rates, which run from "
            f"{readable(low)} to {readable(high)}.{advice}"
        )
    return given


def _note_gaps(study: Study) -> None:
    """Note how many counts were hidden, and how many cells had no data."""
    counts = study.rates.likelihood
    if isinstance(counts, Counts) and len(counts.hidden.cell):
        ranges = np.unique([counts.hidden.least, counts.hidden.most], axis=1).T
        is_one = len(ranges) == 1 and ranges[0, 0] < ranges[0, 1] < np.inf
        bounds = "from {:g} to {:g}".format(*ranges[0]) if is_one else "within their bounds"
        note(f"Used {counted(len(counts.hidden.cell), 'hidden count')} as lying {bounds}.")
    if missing := int((~study.rates.has_data[~study.layout.is_forecast]).sum()):
        note(
            f"Left out of the fit, and predicted instead: {counted(missing, 'row')} with no "
            "data. See the column 'predicted'."
        )
