"""One step of expectation propagation (Minka 2001), for all cells at once.

A cell's *cavity* is the normal distribution of its eta given all other cells. Its *tilted*
distribution is that, widened by any heavy tail of the cell's own, times its true likelihood. The
cell's pseudo-data are then the normal observation that would give the same mean and variance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.gaussian import PseudoObservations
from gisspatialstats.disease.latent.likelihood import Likelihood

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(9)
_LOG_MASSES = np.log(_MASSES / _MASSES.sum()) + _NODES**2 / 2
_POWERS = _NODES ** np.arange(4)[:, None]
_LONGEST_STEP = 1.5  # in eta: beyond it, a quadratic says little about an exponential
_MOST_STEPS = 60


class Tilted(NamedTuple):
    """The cells' tilted distributions. Each is a mixture of a usual part and, if the model has a
    heavy tail, of a part with a wide effect. The parts run along the first axis.

    Attributes
    ----------
    cavity_mean, cavity_variance
        The cavity's mean, which the parts share, and each part's variance.
    prior, weight
        Each part's probability given all the other cells, and given the cell's own data too.
    log_density
        The log predictive density of each cell's data, given all the other cells.
    mean, variance, skewness
        The moments of eta in each part.
    log_evidence
        The log probability of all the cells' data, given their cavities.
    chance_score
        Each cell's contribution to the derivative of ``log_evidence`` in the logit of the tail's
        probability.
    """

    cavity_mean: Array
    cavity_variance: Array
    prior: Array
    weight: Array
    log_density: Array
    mean: Array
    variance: Array
    skewness: Array
    log_evidence: float
    chance_score: Array

    def derivatives(self) -> tuple[Array, Array]:
        """Return the first and minus the second derivative of each part's log predictive density,
        in the cavity's mean."""
        slope = (self.mean - self.cavity_mean) / self.cavity_variance
        return slope, np.maximum(1 - self.variance / self.cavity_variance, 0) / self.cavity_variance

    def pseudo(self) -> PseudoObservations:
        """Return the pseudo-data that give eta, less any wide effect, its tilted mean and variance.

        Let g and c be the first and minus the second derivative of the mixture's log predictive
        density, and m and v the cavity's mean and its variance without a wide effect. Then
        ``precision = c / (1 - c v)`` and ``shift = g + precision (m + v g)``.

        Where it is uncertain which part of the mixture holds, c could be negative. So it is held at
        or above a quarter of the parts' mean curvature. The mean still matches.
        """
        slopes, curvatures = self.derivatives()
        slope, curvature = (
            (self.weight * slopes).sum(axis=0),
            (self.weight * curvatures).sum(axis=0),
        )
        curvature = np.maximum(
            curvature - (self.weight * (slopes - slope) ** 2).sum(axis=0), curvature / 4
        )
        variance = self.cavity_variance[0]
        precision = curvature / np.maximum(1 - curvature * variance, 1e-12)
        return PseudoObservations(
            precision, slope + precision * (self.cavity_mean + variance * slope)
        )

    def tail_scores(self) -> Array:
        """Return each cell's contribution to the derivatives of ``log_evidence`` in the logit of
        the tail's probability and in the log of its SD, as (2, cells).
        """
        (_, slope), (_, curvature) = self.derivatives()
        excess = self.cavity_variance[1] - self.cavity_variance[0]
        scores = [self.chance_score, self.weight[1] * excess * (slope**2 - curvature)]
        return np.reshape(scores, (2, -1))


class WideEffect(NamedTuple):
    """The current values of the cells' `Tail`, and the number of periods in each group's chain."""

    probability: float
    sd: float
    persistence: float
    periods: int


def tilt(
    likelihood: Likelihood, mean: Array, variance: Array, wide: WideEffect | None, start: Array
) -> Tilted:
    """Multiply each cell's cavity, with this ``mean`` and ``variance``, by its likelihood, and
    return the moments of the product.

    They come from Gauss-Hermite quadrature about the mode, which Newton's method finds from
    ``start``. With a ``wide`` effect this is done with and without that effect's variance, and a
    forward-backward pass over the periods gives the probability of each. ``mean`` and ``variance``
    are (slices, areas), and ``start`` is that or (parts, slices, areas).
    """
    variance = variance + np.reshape([0.0, wide.sd**2] if wide else [0.0], (-1, 1, 1))
    mode = start + np.zeros(variance.shape)
    for _ in range(_MOST_STEPS):
        score, information = likelihood(mode)
        sd = (information + 1 / variance) ** -0.5
        step = sd**2 * (score - (mode - mean) / variance)
        mode += np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        if (np.abs(step) < np.minimum(sd, 0.1)).all():
            break

    gap, half = mode - mean, 0.5 / variance
    peak = likelihood.log_density(mode) - half * gap**2
    masses = np.empty((len(_NODES), *mode.shape))
    for node, log_mass, out in zip(_NODES, _LOG_MASSES, masses):
        offset = node * sd
        np.exp(
            likelihood.log_density(mode + offset) - half * (gap + offset) ** 2 - peak + log_mass,
            out=out,
        )
    sums = np.tensordot(_POWERS, masses, 1)
    first, second, third = sums[1:] / sums[0]
    node_variance = second - first**2
    skewness = (third - 3 * first * second + 2 * first**3) / (
        node_variance * np.sqrt(node_variance)
    )
    logs = peak + np.log(sums[0] * sd / np.sqrt(variance))
    moments = mode + sd * first, sd**2 * node_variance, skewness
    if wide is None:
        ones = np.ones(logs.shape)
        return Tilted(mean, variance, ones, ones, logs[0], *moments, logs.sum(), 0 * mean)

    ratio = logs[1] - logs[0]
    before, after = (_chance_given_earlier(ratio, wide, order) for order in (1, -1))
    # Both passes include the prior odds, so those are taken out once.
    log_odds = logit(before) + logit(after) - logit(wide.probability)
    prior, weight = (expit(np.stack([-each, each])) for each in (log_odds, log_odds + ratio))
    density = np.logaddexp(*(logs + np.log(prior)))
    evidence = np.logaddexp(logs[0] + np.log1p(-before), logs[1] + np.log(before)).sum()
    # The derivative of `before` in the tail's probability, with the earlier period's posterior held
    # fixed: 1 in a group's first period, and 1 - persistence after it.
    fresh = np.where(np.arange(len(mean)) % wide.periods, 1 - wide.persistence, 1.0)[:, None]
    score = (weight[1] - before) / (before * (1 - before))
    score *= fresh * wide.probability * (1 - wide.probability)
    return Tilted(mean, variance, prior, weight, density, *moments, evidence, score)


def _chance_given_earlier(log_ratio: Array, wide: WideEffect, order: int) -> Array:
    """Return each cell's probability of a wide effect, given its area's data in earlier periods.

    This is the forward filter of a two-state Markov chain. ``log_ratio`` is each cell's log
    likelihood ratio for having the effect, as (slices, areas). If one period's posterior
    probability is q, the next period's is ``probability + persistence (q - probability)`` before
    its data. The chain is reversible, so with an ``order`` of -1 in place of 1 the same pass
    conditions on the later periods.
    """
    ratios = log_ratio.reshape(-1, wide.periods, log_ratio.shape[1])[:, ::order]
    ratios, chances = np.exp(np.clip(ratios, -200, 200)), np.full(ratios.shape, wide.probability)
    for t in range(wide.periods - 1):
        odds = ratios[:, t] * chances[:, t] / (1 - chances[:, t])
        chances[:, t + 1] += wide.persistence * (odds / (1 + odds) - wide.probability)
    return chances[:, ::order].reshape(log_ratio.shape)
