"""How well the model predicts its own data, and a table of its hyperparameters.

A cell's leave-one-out prediction is its cavity distribution from expectation propagation, so the
model is never refitted.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtr, gammainc, logsumexp, ndtri, pdtr

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.intervals import NORMAL_95
from gisspatialstats.core.multiple_tests import discoveries
from gisspatialstats.core.notes import warn
from gisspatialstats.disease.inputs.mistakes import has_fractions
from gisspatialstats.disease.latent.likelihood import Counts
from gisspatialstats.disease.latent.predictive import Predictive
from gisspatialstats.disease.posterior import Posterior

_FALSE_DISCOVERY_RATE = 0.05  # of the alarms
_CONTRADICTS = 1e-3  # the p-value below which a check is reported as failed


class Checks(NamedTuple):
    """The ``scores`` of the whole fit, ``columns`` by cell, and the checks that ``failed``."""

    scores: pd.Series
    columns: dict[str, Array]
    pit_range: tuple[Array, Array]  # the leave-one-out P(count < observed), P(count <= observed)
    failed: list[str]


def check(posterior: Posterior, levels: Array) -> Checks:
    """Compare each count with its leave-one-out prediction, and warn of any check that fails.

    The columns are the probability integral transform (``pit``), the 95% limits of a new count, and
    with periods the alarms. ``levels`` are the slices' overall rates.
    """
    study, fit = posterior.study, posterior.fit
    rates, likelihood = study.rates, study.rates.likelihood
    # For a rate with a standard error, or a directly adjusted one, this is the effective count: the
    # Poisson count that would be as precise.
    count = np.where(rates.has_data, rates.observed * rates.exposure, np.nan).round(6)
    is_seen, count = ~np.isnan(count), np.nan_to_num(count)
    expected = np.maximum(rates.reference * study.exposure, 1e-300)
    base = likelihood.base if isinstance(likelihood, Counts) else None
    trials = None if base is None else expected / base

    # Leaving a cell out divides each component's weight by its predictive density of that cell.
    logs = np.array([each.tilted.log_density for each in fit.components])
    logs = np.log(fit.weights + 1e-300)[:, None, None] - logs
    log_density = -logsumexp(logs, axis=0)
    left_out = Predictive(expected, trials, *_cavities(posterior, np.exp(logs + log_density)))
    below, at_most = (np.where(is_seen, left_out.cdf(count - k), np.nan) for k in (1, 0))
    replicate = Predictive(expected, trials, *_marginals(posterior))
    columns = {"pit": (below + at_most) / 2}
    if study.columns.cases_name:
        real = np.maximum(rates.reference * study.cases_per_rate, 1e-300)
        columns |= _count_limits(posterior, replicate._replace(expected=real))
        if study.columns.hidden.any():  # else only the high counts would be checked
            least, most = study.hidden_bounds()
            is_hidden, counts = ~np.isnan(least) & rates.has_data, left_out._replace(expected=real)
            below = np.where(is_hidden, counts.cdf(np.nan_to_num(least) - 1), below)
            at_most = np.where(is_hidden, counts.cdf(np.nan_to_num(most, posinf=1e15)), at_most)
    if study.layout.periods:
        columns["alarm"] = _alarms(posterior, left_out, np.where(is_seen, count, np.nan))

    scores = {"loo_log_score": log_density[rates.has_data].mean()}
    scores |= {"elpd_loo": log_density[rates.has_data].sum(), **_information_criteria(posterior)}
    failed: list[str] = []
    if rates.noise in ("poisson", "binomial") and study.columns.cases_name:
        zeros, failed = _check_zeros(posterior, left_out, is_seen, count, levels)
        scores |= zeros
        failed += _underdispersion(posterior, count, is_seen)
    is_judged = ~np.isnan(below)
    scores["outside_95"] = np.mean(_share_outside(below[is_judged], at_most[is_judged]))
    for text in failed:
        warn(text)
    table = pd.Series(scores, name="value", dtype=float).rename_axis("check")
    return Checks(table, columns, (below, at_most), failed)


def hyperparameters(posterior: Posterior) -> pd.DataFrame:
    """Tabulate each hyperparameter's estimate, its 95% limits and its prior median, and the same
    for any slope on density.

    On a hyperparameter's log or logit scale, the estimate is its weighted mean over the fit's
    components, and the limits are 1.96 SDs of the normal approximation to either side.
    """
    fit, rows = posterior.fit, {}
    centre = fit.weights @ np.array([each.state.x for each in fit.components])
    margins = NORMAL_95 * np.sqrt(np.diag(fit.covariance))
    for each, x, margin in zip(fit.model.hyperparameters, centre, margins):
        rows[each.name] = [*(each.value(x + side * margin) for side in (0, -1, 1)), each.median]
    if posterior.has("density slope"):
        slope = np.ravel(posterior.interval("density slope"))
        rows["slope on log density, for one SD"] = [*slope, 0.0]
    columns = ["estimate", "lower", "upper", "prior_median"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("hyperparameter")


def _pooled(weights: Array, mean: Array, variance: Array, third: Array) -> tuple[Array, ...]:
    """Merge the parts of a mixture, which run along the first axis and have these first three
    cumulants. Return their total weight, and the mixture's mean, variance and third cumulant.
    """
    total = weights.sum(axis=0)
    shares = (weights + 1e-300) / (weights + 1e-300).sum(axis=0)
    centre = (shares * mean).sum(axis=0)
    gap = mean - centre
    third = (shares * (third + gap * (3 * variance + gap * gap))).sum(axis=0)
    return total, centre, (shares * (variance + gap * gap)).sum(axis=0), third


def _cavities(posterior: Posterior, weights: Array) -> tuple[Array, ...]:
    """Return the weight, mean, variance and third cumulant of each cell's leave-one-out eta,
    without and with a wide effect. Each is (parts, slices, areas), as `Predictive` takes them.

    They are averaged over the fit's components, one for each value of the hyperparameters, with
    these (components, slices, areas) ``weights``.
    """
    tilted = [each.tilted for each in posterior.fit.components]
    means = np.array([each.cavity_mean[None] for each in tilted])
    variances = np.array([each.cavity_variance for each in tilted])
    priors = np.array([each.prior for each in tilted])
    return _pooled(weights[:, None] * priors, means, variances, np.zeros(()))


def _marginals(posterior: Posterior) -> tuple[Array, ...]:
    """Return the weight, mean, variance and third cumulant of each cell's posterior eta, without
    and with a wide effect, averaged over the hyperparameters. Each is (parts, slices, areas).
    """
    fit = posterior.fit
    parts = (
        (weight * t.weight, t.mean, t.variance, t.skewness * t.variance * np.sqrt(t.variance))
        for weight, (_, t) in zip(fit.weights, fit.components)
    )
    return _pooled(*map(np.array, zip(*parts)))


def _count_limits(posterior: Posterior, counts: Predictive) -> dict[str, Array]:
    """Return the 2.5% and 97.5% points of each cell's predictive distribution ``counts``, as the
    columns ``cases_lower`` and ``cases_upper``. They are NaN where the population is unknown.
    """
    weights, is_known = counts.weights, posterior.study.cases_per_rate > 0
    # A lognormal approximation to the count, which only starts the search for each quantile.
    centre = (weights * counts.mean).sum(axis=0)
    sd = np.sqrt((weights * counts.variance).sum(axis=0))
    mean = counts.expected * posterior.study.rates.likelihood.risk(centre)
    noise = np.sqrt(sd**2 + 1 / (mean + 1))
    return {
        f"cases_{name}": np.where(
            is_known,
            counts.quantile(probability, mean * np.exp(ndtri(probability) * noise)),
            np.nan,
        )
        for name, probability in (("lower", 0.025), ("upper", 0.975))
    }


def _alarms(posterior: Posterior, left_out: Predictive, count: Array) -> Array:
    """Mark the counts of the last observed period that are too high for their leave-one-out
    prediction.

    The p-value is P(count >= observed) in a cell with no wide effect, since an outbreak is what
    such an effect describes. Benjamini and Hochberg's (1995) rule holds the false discovery rate at
    5%. ``left_out`` is that prediction, and ``count`` is (slices, areas), with NaN where unknown.
    """
    design = posterior.design
    rows = np.arange(design.groups) * len(design.times) + design.observed - 1
    usual = Predictive(
        left_out.expected[rows],
        None if left_out.trials is None else left_out.trials[rows],
        np.ones((1, 1, 1)),
        *(each[:1, rows] for each in left_out[3:]),
    )
    pvalues = np.where(np.isnan(count[rows]), np.nan, 1 - usual.cdf(np.nan_to_num(count[rows]) - 1))
    # A hidden count is a test too: the shown ones were chosen for being high.
    tests = int(posterior.study.rates.has_data[rows].sum())
    alarms = np.zeros(count.shape, bool)
    alarms[rows] = discoveries(pvalues, _FALSE_DISCOVERY_RATE, tests)
    return alarms


def _information_criteria(posterior: Posterior) -> dict[str, float]:
    """Return WAIC (Watanabe 2010) and DIC (Spiegelhalter et al. 2002) on the scale of the deviance,
    with their effective numbers of parameters.

    Let l be a cell's log likelihood, and m its value at the posterior mean of eta. With means and
    variances over the posterior, and sums over the cells::

        p_waic = sum(var(l))            waic = 2 p_waic - 2 sum(log(mean(exp(l))))
        p_dic = 2 sum(m - mean(l))      dic = 2 p_dic - 2 sum(m)
    """
    likelihood, eta = posterior.study.rates.likelihood, posterior.eta

    def moments(values: Array) -> Array:
        logs = likelihood.log_density(values) - at_mean
        return np.stack([logs, logs * logs, np.exp(logs)])

    at_mean = likelihood.log_density(eta.expectation(np.positive))
    first, second, density = eta.expectation(moments)
    p_waic, p_dic = float(np.sum(second - first**2)), float(-2 * first.sum())
    return {
        "waic": 2 * (p_waic - np.sum(np.log(density) + at_mean)),
        "p_waic": p_waic,
        "dic": 2 * (p_dic - at_mean.sum()),
        "p_dic": p_dic,
    }


def _check_zeros(
    posterior: Posterior, left_out: Predictive, is_seen: Array, count: Array, levels: Array
) -> tuple[dict[str, float], list[str]]:
    """Compare the number of zero counts with the number that the leave-one-out predictions
    ``left_out`` expect.

    Return both numbers, and a message if they differ by a factor of 1.5 or more with a p-value
    under 0.001. ``count`` is (slices, areas), ``is_seen`` marks the counts that are known, and
    ``levels`` are the slices' overall rates.

    There is no check if zeros may be among the hidden counts, or if the counts have fractions:
    cases that were shared out among areas leave no exact zeros.
    """
    study, given = posterior.study, posterior.study.columns
    if (given.hidden & (given.least < 1)).any() or has_fractions(given.cases):
        return {"zeros": np.nan, "zeros_expected": np.nan}, []
    rows = study.rates.has_data
    real = np.maximum(study.rates.reference * study.cases_per_rate, 1e-300)
    chances = left_out._replace(expected=real).cdf(0 * count)[rows]
    zeros, expected = int((is_seen & (count == 0))[rows].sum()), float(chances.sum())
    scores = {"zeros": zeros, "zeros_expected": expected}
    # Zeros hidden as "1 to 9" raise the fitted rates of all small areas, until the fit expects no
    # zeros there. So also ask how many the overall rate would give, with a wide margin for true
    # differences between small and large areas.
    at_level = float(np.exp(-levels[:, None] * study.cases_per_rate)[rows].sum())
    if given.hidden.any() and zeros < at_level / 4:
        expected = max(expected, at_level)
    # The number of zeros is a sum of Bernoulli variables. A Poisson variable with the same mean
    # varies more, so its p-value is conservative.
    pvalue, failed = min(pdtr(zeros, expected + 1e-9), gammainc(zeros + 1e-9, expected + 1)), []
    if pvalue < _CONTRADICTS and not 2 / 3 < zeros / max(expected, 1e-9) < 3 / 2:
        cause = (
            "far too few, so the rates may be too high. Were zeros hidden or left out?"
            if zeros < expected
            else "far too many. Do some areas not report, or were hidden counts written as 0?"
        )
        failed.append(
            f"The data contradict the model: it expects about {expected:,.0f} counts of zero, and "
            f"the table has {zeros:,}. The zeros are {cause}"
        )
    return scores, failed


def _underdispersion(posterior: Posterior, count: Array, is_seen: Array) -> list[str]:
    """Return a message if the counts vary less about their leave-one-out predictions than sampling
    alone would make them.

    Pearson's statistic is summed over the n cells that ``is_seen`` marks and whose count has a
    variance of at least 3. It must be below both 0.7 n and the 0.1% point of the chi-square with n
    degrees of freedom. There is no check if n is under 10, or if any count is hidden.
    """
    rates = posterior.study.rates
    mean = sum(
        w * each.tilted.cavity_mean
        for w, each in zip(posterior.fit.weights, posterior.fit.components)
    )
    score, information = rates.likelihood(np.asarray(mean))
    rows = is_seen & (information >= 3)
    if posterior.study.columns.hidden.any() or rows.sum() < 10:
        return []  # the counts that are shown were chosen for being high
    statistic = np.sum(score[rows] ** 2 / information[rows])
    if chdtr(rows.sum(), statistic) > _CONTRADICTS or statistic > 0.7 * rows.sum():
        return []
    return [
        "The data contradict the model: the counts vary less than chance would make them, so the "
        "limits are too wide. Are they yearly means, estimates or already smoothed?"
    ]


def _share_outside(below: Array, at_most: Array) -> Array:
    """Return the probability that each count's randomised probability integral transform, which is
    uniform from ``below`` to ``at_most``, lies outside 0.025 to 0.975.
    """
    inside = np.clip(at_most, 0.025, 0.975) - np.clip(below, 0.025, 0.975)
    width = at_most - below
    is_inside = (at_most > 0.025) & (below < 0.975)
    return 1 - np.where(width > 1e-9, inside / np.maximum(width, 1e-9), is_inside)
