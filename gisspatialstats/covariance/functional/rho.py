"""The correlation rho of Li et al. (2007, eq. 7), and its SD by the block bootstrap.

With V(t) the matrix of covariances between the measurements at sites t apart, and G = V(0) its
limit without measurement error, rho(t) is the sum of V(t)'s lower triangle over that of G.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import Seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import warn
from gisspatialstats.covariance.estimator.bootstrap import BootstrapSD
from gisspatialstats.covariance.estimator.curve import Bandwidth, Curve, CurveEstimator
from gisspatialstats.covariance.estimator.pair_sums import Tiling
from gisspatialstats.covariance.estimator.plan import LagPlan
from gisspatialstats.covariance.functional.incomplete import pair_counts
from gisspatialstats.covariance.smoother import LagSmoother, local_fit
from gisspatialstats.pairs.products import TRIANGLE, BinSums, symmetric


def correlation_curve(
    plan: LagPlan, sums: BinSums, estimator: CurveEstimator, widths: Bandwidth, valid: bool
) -> tuple[Curve, bool]:
    """Return rho (eq. 7), and whether G stands out from measurement error.

    ``sums`` come from `incomplete.pooled_sums`. rho is their smoothed product at a lag, over the
    same at lag 0, which is the sum of G. That denominator must be positive and, if the plan
    detected no correlation, over two standard errors. Otherwise the whole variance takes its place.
    ``valid`` tells whether the curve will be repaired, which changes only a note.
    """
    pooled = Curve(estimator, sums, widths, 1.0)
    plan.check_gaps(pooled, bridged=valid)
    origin = pooled(np.zeros(1))[0]
    if np.isnan(origin):
        raise InputError(
            f"A bandwidth of {plan.describe(widths.near)} is too small for these sites: G needs "
            f"pairs closer than that, and the closest are {plan.describe(sums.distance[0])} apart."
        )
    variance = plan.located.variance
    noise = 0.0 if plan.reach.detected else variance / np.sqrt(pooled.pairs(np.zeros(1))[0])
    if not (has_g := bool(origin > 2 * noise)):
        warn(
            "Close sites are not clearly correlated, so G cannot be told from the measurement "
            "error. It includes that error here, and rho is a share of the whole variance."
        )
    scaled = replace(sums, products=sums.products / (origin if has_g else variance))
    return replace(pooled, sums=scaled), has_g


class Band(NamedTuple):
    """The SD of rho, and a second estimate of it by local lines, with that one's SD.

    The kernel mean at lag 0 sees only longer lags. So where the correlation falls steeply, G is too
    low and all of rho too high, often by several SDs. Lines have little of that bias but more
    noise, so the band spans those of both estimates.
    """

    sd: BootstrapSD
    lines: Array
    lines_sd: BootstrapSD

    def columns(self, correlation: Array) -> dict[str, Array]:
        """Return rho's SD, and the limits that span its 95% band and that of the local lines."""
        own = self.sd.columns(correlation, limit=1.0)
        other = self.lines_sd.columns(np.clip(self.lines, -1, 1), limit=1.0)
        lower, upper = np.fmin(own["lower"], other["lower"]), np.fmax(own["upper"], other["upper"])
        known = np.where(np.isnan(own["lower"]), np.nan, 1.0)
        return {"sd": own["sd"], "lower": lower * known, "upper": upper * known}


def correlation_band(
    plan: LagPlan, curve: Curve, has_g: bool, side: float | None, replicates: int, seed: Seed
) -> Band:
    """Resample rho at the table's lags (Section 4.2), as kernel means and then as local lines.

    ``curve`` and ``has_g`` come from `correlation_curve`: without G, rho is divided by the whole
    variance rather than by the fit at lag 0. ``side`` is the blocks' side, or None to choose it.
    """
    lags, linear = plan.lags, replace(curve.estimator, adjusted=True)
    widths = replace(curve, estimator=linear).widths(lags)

    def line_moments(sums: BinSums) -> list[Array]:
        return linear.smoother(sums, lags, widths).moments(sums.pairs, sums.products[:, :, 0])

    def tile_parts(tiling: Tiling) -> list[Array]:
        sums = plan.tile_sums(plan.located, curve.bandwidth, tiling)
        products, pairs = curve.estimator.moments(sums, lags, curve.bandwidth.at(lags))
        weights = pairs * (curve.pairs(lags) > 0)[:, None]
        return [np.vstack([weights, weights]), products, pairs, *line_moments(sums)]

    statistic = partial(_both_ways, None if has_g else plan.located.variance)
    both = plan.bootstrap(curve, tile_parts, statistic, side, replicates, seed)
    freedom = both.freedom[: len(lags)]
    sd, lines_sd = (BootstrapSD(each, freedom, both.block) for each in np.split(both.sd, 2))
    return Band(sd, _rho(None if has_g else 1.0, line_moments(curve.sums))[:, 0], lines_sd)


def _both_ways(variance: float | None, moments: list[Array]) -> Array:
    """Stack rho by kernel means, from the first two ``moments``, on rho by local lines."""
    return np.vstack([_rho(variance, moments[:2]), _rho(variance, moments[2:])])


def _rho(variance: float | None, moments: list[Array]) -> Array:
    """Divide the local fit at each lag by the fit at lag 0, or by the ``variance`` if given."""
    covariance = local_fit(moments)
    if variance is not None:
        covariance[0] = variance
    return covariance / np.where(covariance[0] > 0, covariance[0], np.nan)


def cross_covariance(sums: BinSums, lags: Array, bandwidth: Bandwidth, kernel: str) -> Array:
    """Return the (lags, m, m) symmetrised cross-covariance (Li et al. 2007, eq. 5)."""
    smoother = LagSmoother(sums.distance, lags, bandwidth.at(lags), kernel)
    return symmetric(smoother(pair_counts(sums)[:, 0], sums.products[:, 0, TRIANGLE]))
