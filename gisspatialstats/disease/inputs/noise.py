"""The sampling noise of rates that come without their counts.

A rate's variance is ``unit * rate / population``, where ``unit`` is what the rate is per. Nobody
says which unit a column has, and a rate may be adjusted or averaged over years, so it is estimated.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtri, softmax

from gisspatialstats.core.arrays import Array

_UNITS = (1e6, 1e5, 1e4, 1e3, 1e2, 1.0)
_LARGEST_USUAL = 1.5e5  # the largest usual unit: 100,000, and more if rates are age-adjusted
_PRIOR_TAIL_POWER = 5.0  # beyond that, the prior falls as this power of the unit
_DEGREES_OF_FREEDOM = 5  # of the t distribution
_FEWEST_WHOLE = 5


def unit_of_counts(rate: Array, population: Array) -> float | None:
    """Return the power of ten, if there is one, for which every ``rate * population / unit`` is a
    whole number of cases, to within the rates' rounding.

    Only the rows whose rounding is under a tenth of a case can show this, and at least five are
    needed.
    """
    decimals = (k for k in range(7) if np.allclose(rate, rate.round(k), rtol=1e-12, atol=0))
    rounding = 0.5 * 10.0 ** -next(decimals, 12) + 1e-7 * rate
    for unit in _UNITS:
        cases, tolerance = rate * population / unit, rounding * population / unit
        is_decisive = (tolerance < 0.1) & (rate > 0)
        whole = np.abs(cases - np.maximum(cases.round(), 1)) <= tolerance
        if is_decisive.sum() >= _FEWEST_WHOLE and whole[is_decisive].all():
            return unit
    return None


def estimated_unit(rate: Array, population: Array, weights: sparse.csr_array) -> float:
    """Estimate the unit from how much more small areas differ from their neighbours than large.

    ``rate`` and ``population`` are (slices, areas), and ``weights`` is the matrix of neighbours.
    Each rate is taken to vary independently about a local level, with

        variance = scale * ((1 - share) + share * median population / population),

    where scale is the variance in an area of the median population, and share is the part of it
    that is sampling noise. The differences between rates and their neighbours' weighted means are
    taken to follow Student's t, so that one odd small area does not pass for noise in all.

    The unit is the posterior median of scale * share * median population / mean rate, over a grid
    of shares, each with its maximum-likelihood scale. The share's prior is uniform, so half of the
    variance is noise where the populations cannot tell; but it falls off for unusually large units.
    """
    known = ~np.isnan(rate + population)
    level = np.average(rate[known], weights=population[known])
    noise = np.where(known, level / population, 0.0)
    total = known @ weights
    used = known & (total > 0)
    if not used.any():
        return float(np.var(rate[known]) / (2 * np.median(noise[known])))
    gaps = rate[used] - (np.where(known, rate, 0.0) @ weights)[used] / total[used]
    real, sampled = (
        each[used] + (each @ weights.power(2))[used] / total[used] ** 2
        for each in (known * 1.0, noise)
    )
    shares = expit(np.linspace(-9, 6, 46))
    likelihood, units = np.empty((2, len(shares)))
    for k, share in enumerate(shares):
        factor = share / np.median(noise[known])
        variance = (1 - share) * real + factor * sampled
        squares = gaps**2 / variance
        scale = squares.mean()
        for _ in range(8):  # EM for the scale of a t distribution
            scale = max(scale, 1e-12 * level**2)
            scale = np.mean(
                squares * (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squares / scale)
            )
        scale = max(scale, 1e-12 * level**2)
        misfit = (_DEGREES_OF_FREEDOM + 1) * np.log1p(
            squares / scale / _DEGREES_OF_FREEDOM
        ) + np.log(scale * variance)
        likelihood[k], units[k] = -misfit.sum() / 2, scale * factor
    prior = np.log(shares * (1 - shares))
    if np.ptp(population[known]) > 0:
        prior -= _PRIOR_TAIL_POWER * np.log1p(units / _LARGEST_USUAL)
    weights = softmax(likelihood + prior)
    return float(np.exp(np.interp(0.5, np.cumsum(weights) - weights / 2, np.log(units))))


def neighbours_are_alike(rate: Array, weights: sparse.csr_array) -> bool:
    """Tell whether Moran's I is above chance, at the 1% level, in (slices, areas) rates.

    With z the rates less their slice's mean, and w the neighbours' ``weights``, the statistic is
    ``sum(w_ij z_i z_j)`` over all slices. It is referred to a normal distribution with the mean 0
    and the variance ``2 sum(w_ij**2 z_i**2 z_j**2)``.
    """
    known = ~np.isnan(rate)
    means = np.nansum(rate, axis=1) / np.maximum(known.sum(axis=1), 1)
    gaps = np.where(known, rate - means[:, None], 0.0)
    variance = 2 * np.vdot(gaps**2 @ weights.power(2), gaps**2)
    return bool(np.vdot(gaps @ weights, gaps) > ndtri(0.99) * np.sqrt(variance))
