"""The SD of a kernel covariance: by the block bootstrap, and over simulated Gaussian fields.

Small data hold too few pairs at a lag, or too few ranges, for blocks to show all the variance.
Fields drawn from the estimated covariance do show it, but know nothing of skewed values. So
their SD serves as a floor under that of the block bootstrap.
"""

from functools import partial

import numpy as np
from scipy.spatial.distance import pdist, squareform

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.distribute import Seed, as_seed
from gisspatialstats.core.notes import warn
from gisspatialstats.covariance.estimator.bootstrap import BootstrapSD
from gisspatialstats.covariance.estimator.curve import Curve, CurveEstimator
from gisspatialstats.covariance.estimator.pair_sums import LocatedValues, SiteValues, Tiling
from gisspatialstats.covariance.estimator.plan import LagPlan
from gisspatialstats.covariance.repair import repair_curve

MOST_SITES = 500  # set by judgement: the simulation takes time as their square
FIELDS = 200  # which fix an SD to about 5%
_KURTOSIS = 6  # twice that of Gaussian values; set by judgement


def covariance_sd(
    plan: LagPlan, curve: Curve, diagonal: bool, side: float | None, replicates: int, seed: Seed
) -> BootstrapSD:
    """Return the block bootstrap's SD at the table's lags, with a floor for small data.

    The floor is `_simulated_sd`, for up to `MOST_SITES` sites. ``diagonal`` tells whether ``curve``
    pairs each site with itself, and ``side`` is the blocks' side, or None to choose it.
    """
    seed = as_seed(seed)
    _warn_if_skewed(plan.located.sample)
    floor = _simulated_sd(plan, curve, diagonal, seed) if plan.located.n <= MOST_SITES else None
    parts = partial(_tile_parts, plan, curve, diagonal, plan.located)
    statistic = partial(_covariance, curve.estimator)
    return plan.bootstrap(curve, parts, statistic, side, replicates, seed, floor)


def _warn_if_skewed(values: Array) -> None:
    """Warn of a high kurtosis, at which the band is too low and too narrow.

    A few large values then make most of the covariance, and most samples hold too few of them.
    """
    squares = np.square(values - values.mean())
    if np.mean(squares**2) > _KURTOSIS * squares.mean() ** 2:
        warn(
            "The band is probably too narrow, and too low: a few large values make much of the "
            "variance. Analyse their logarithms or ranks, if those can answer your question."
        )


def _tile_parts(
    plan: LagPlan, curve: Curve, diagonal: bool, located: LocatedValues, tiling: Tiling
) -> list[Array]:
    """Return each tile's weighted pairs at each lag, and then the sums that `_covariance` takes.

    Those are the number of sites, their sum of squares, and the estimator's local moments. Tiles
    are the last axis of each. ``diagonal`` adds the pairs of each site with itself.
    """
    sums = plan.tile_sums(located, curve.bandwidth, tiling)
    count, squares = located.diagonal(tiling)
    sums = sums.with_diagonal(count, squares) if diagonal else sums
    lags, estimator = plan.lags[1:], curve.estimator
    smoother = estimator.smoother(sums, lags, curve.widths(lags))
    pairs = smoother.weigh(sums.pairs) * (curve.pairs(lags) > 0)[:, None]
    return [pairs, count, squares, *estimator.moments(sums, lags, curve.widths(lags))]


def _covariance(estimator: CurveEstimator, parts: list[Array]) -> Array:
    """Compute the estimate from the sums of `_tile_parts`, for each replicate or field."""
    count, squares, *moments = parts
    return estimator.covariance(moments, squares / count)


def _simulated_sd(
    plan: LagPlan, curve: Curve, diagonal: bool, seed: np.random.SeedSequence
) -> Array:
    """Return the estimate's SD at the table's lags, over Gaussian fields simulated from it.

    The fields are drawn at the data's own sites, and estimated with the same bandwidth.
    """
    coords, n = plan.located.offsets, plan.located.n
    spectrum = repair_curve(curve.sharpened, plan.dim, plan.taper, curve.bandwidth.near)
    # The repair of a very noisy curve can claim more variance than the data have.
    scale = curve.variance / max(curve.variance, spectrum.variance * (1 + 1e-6))
    matrix = squareform(scale * spectrum(pdist(coords)))
    np.fill_diagonal(matrix, curve.variance)
    # Drawn in the order of the sites' positions, so that the order of the rows plays no part.
    order = np.lexsort(plan.located.frame.T[::-1])
    root = np.linalg.cholesky(matrix[np.ix_(order, order)])
    values = np.random.default_rng(seed).standard_normal((FIELDS, n)) @ root.T

    # As independent subjects, all the fields are summed in one pass.
    subjects = np.repeat(np.arange(FIELDS), n)
    fields = SiteValues(np.tile(coords[order], (FIELDS, 1)), values, subjects)
    _, *parts = _tile_parts(plan, curve, diagonal, fields, Tiling(FIELDS))
    return _covariance(curve.estimator, parts).std(axis=1, ddof=1)
