"""The covariates' effects: rate ratios, and curves."""

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.intervals import NORMAL_95
from gisspatialstats.disease.design import Design
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.disease.latent.likelihood import Counts
from gisspatialstats.disease.model import COVARIATE_SD
from gisspatialstats.disease.posterior import Interval, Posterior
from gisspatialstats.disease.quantities import CURVE_POINTS, curve_points


def log_rate_per_eta(study: Study, smoothed: Array) -> Array:
    """Return the derivative of each cell's log rate in its eta, at the ``smoothed`` rates: 1 for
    Poisson counts, and one minus the prevalence for binomial ones, whose eta is a log odds ratio.
    """
    counts = study.rates.likelihood
    base = counts.base if isinstance(counts, Counts) and counts.base is not None else 0.0
    return 1 - base * smoothed / study.rates.reference


def plain_regression(study: Study, design: Design) -> Interval:
    """Return the covariates' coefficients, per unit and with 95% limits, in a generalised linear
    model that has a level for each slice and no spatial terms.

    It is fitted by Newton's method, with the same weak normal prior as the full model. The limits
    are widened by Pearson's dispersion, as in a quasi-likelihood fit. It is an error if a
    coefficient's posterior SD is over 0.8 of its prior SD, because the data then say nothing about
    it.
    """
    covariates, rates = design.covariates, study.rates
    if not covariates:
        return Interval(*np.zeros((3, 0)))
    columns = np.concatenate([each.standardised(each.values) for each in covariates])
    beta, level = np.zeros(len(columns)), np.zeros((columns.shape[1], 1))
    for _ in range(50):
        score, information = rates.likelihood(level + np.tensordot(beta, columns, 1))
        total = information.sum(axis=1, keepdims=True) + 1e-2
        means = (columns * information).sum(axis=2, keepdims=True) / total
        centred = (columns - means).reshape(len(beta), -1)
        precision = centred * information.ravel() @ centred.T + np.eye(len(beta)) / COVARIATE_SD**2
        step = np.linalg.solve(precision, centred @ score.ravel() - beta / COVARIATE_SD**2)
        shift = (score.sum(axis=1, keepdims=True) - 1e-2 * level) / total - np.tensordot(
            step, means, 1
        )
        longest = np.abs(shift + np.tensordot(step, columns, 1)).max()
        beta, level = beta + step / max(longest, 1), level + shift / max(longest, 1)
        if longest < 1e-6:
            break
    sds = np.sqrt(np.diag(np.linalg.inv(precision)))
    if sds.max() > 0.8 * COVARIATE_SD:
        raise InputError(
            f"The effect of {covariates[sds.argmax()].name!r} cannot be estimated: the counts that "
            "would show it are all hidden, or far too few. Merge that class with another, or leave "
            "the covariate out."
        )
    freedom = max(rates.has_data.sum() - len(beta) - len(level), 1)
    dispersion = max(np.sum(score**2 / np.maximum(information, 1e-9)) / freedom, 1.0)
    margin = NORMAL_95 * np.sqrt(dispersion) * sds
    scales = np.array([each.scale for each in covariates])
    return Interval(beta / scales, (beta - margin) / scales, (beta + margin) / scales)


def rate_ratios(posterior: Posterior, plain: Interval, smoothed: Array) -> pd.DataFrame:
    """Tabulate what one unit more of each linear covariate multiplies the rate by, with 95% limits,
    and the logarithms of those.

    The columns ``nonspatial`` give the same from ``plain``, the coefficients of `plain_regression`.
    For binomial counts, a log odds ratio is converted to a log rate ratio by the mean of
    `log_rate_per_eta` at the ``smoothed`` rates.
    """
    is_linear = np.array([not each.smooth for each in posterior.design.covariates], bool)
    plain = Interval(*(each[is_linear] for each in plain))
    logs = posterior.interval("coefficients") if is_linear.any() else plain
    index = pd.Index(
        np.array(posterior.study.covariates.names, object)[is_linear], name="covariate"
    )
    factor = _mean_log_rate_per_eta(posterior.study, smoothed)
    table = factor * pd.DataFrame(logs._asdict(), index=index)
    others = factor * pd.DataFrame(plain.columns("nonspatial"), index=index)
    with np.errstate(over="ignore"):  # a covariate in tiny units
        parts = np.exp(table), table.add_prefix("log_"), np.exp(others), others.add_prefix("log_")
    return pd.concat(parts, axis=1)


def curves(posterior: Posterior, smoothed: Array) -> pd.DataFrame:
    """Tabulate each smooth covariate's rate ratio against its average effect, with 95% limits, at
    evenly spaced values over its range. ``smoothed`` is as in `rate_ratios`.
    """
    smooth = [each for each in posterior.design.covariates if each.smooth]
    logs = posterior.interval("curves") if smooth else Interval(*np.zeros((3, 0)))
    factor = _mean_log_rate_per_eta(posterior.study, smoothed)
    columns = {
        "covariate": np.repeat([each.name for each in smooth], CURVE_POINTS).astype(object),
        "value": np.concatenate([[], *(curve_points(each.values) for each in smooth)]),
    }
    return pd.DataFrame(columns | {k: np.exp(factor * v) for k, v in logs._asdict().items()})


def _mean_log_rate_per_eta(study: Study, smoothed: Array) -> float:
    return float(np.average(log_rate_per_eta(study, smoothed), weights=study.rates.weights))
