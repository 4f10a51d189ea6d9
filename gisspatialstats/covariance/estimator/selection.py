"""The bandwidth that best predicts left-out products (Li et al. 2007, Section 4.1)."""

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import note, warn
from gisspatialstats.covariance.estimator.correlation_range import (
    ENOUGH_PAIRS,
    block_folds,
    distance_holding,
)
from gisspatialstats.covariance.estimator.curve import CurveEstimator
from gisspatialstats.covariance.estimator.pair_sums import TUNING_EFFORT, LocatedValues, Tiling
from gisspatialstats.covariance.estimator.plan import LagPlan
from gisspatialstats.covariance.smoother import local_fit
from gisspatialstats.pairs.products import BinSums

# These and the rule of thumb were set by judgement, and benchmarks/covariance_study.py checks them.
CANDIDATES = 16
WIDEST = 0.5  # of the lags compared; the sums must reach that much farther


def fold_sums(located: LocatedValues, folds: Tiling, cutoff: float, widest: float = 0.0) -> BinSums:
    """Sum the pairs that a search over lags up to ``cutoff`` can meet, fold by fold."""
    return located.sums(cutoff + max(WIDEST * cutoff, widest), 256, folds, TUNING_EFFORT)


def candidates(sums: BinSums, cutoff: float) -> Array:
    """List log-spaced bandwidths to try for the lags up to ``cutoff``.

    They run from about the least that leaves no lag without pairs, to `WIDEST` times the cutoff.
    """
    distance = sums.distance[: np.searchsorted(sums.distance, cutoff) + 1]
    gap = np.diff(distance).max(initial=0.0)
    design = max(0.55 * gap, 1.05 * distance_holding(sums, ENOUGH_PAIRS / 2))
    least = min(max(design, cutoff / 50), 0.8 * WIDEST * cutoff)
    return np.geomspace(least, WIDEST * cutoff, CANDIDATES)


def remark_on_edge(best: float, bandwidths: Array, name: str = "bandwidth") -> None:
    """Say so if the search ended at one of its limits."""
    if len(bandwidths) > 1 and best == bandwidths[0]:
        note(f"The {name} is the narrowest that was searched.")
    elif len(bandwidths) > 1 and best == bandwidths[-1]:
        warn(
            f"The {name} is at the edge of its search, the widest tried: the data show little "
            "of the curve's shape."
        )


def left_out(moments: list[Array]) -> Array:
    """Return the local fit without each group (axis 1) in turn; zero where no pairs remain.

    ``moments`` are the (lags, groups) sums of `LagSmoother.moments`.
    """
    totals = [moment.sum(axis=1, keepdims=True) for moment in moments]
    rest = [total - moment for total, moment in zip(totals, moments)]
    weight = len(moments) // 2
    return np.where(rest[weight] > 1e-9 * totals[weight], local_fit(rest), 0.0)


def cross_validate(plan: LagPlan, estimator: CurveEstimator) -> tuple[float, pd.DataFrame]:
    """Choose the bandwidth by leaving out blocks (eq. 11), and tabulate each candidate's score.

    A score is the squared error in predicting each block's products from the other blocks, over the
    lags up to the plan's cutoff. In dim dimensions, pairs are weighted by distance^(1 - dim).
    Otherwise the many long lags, where the curve is flat, would outvote the short ones.

    A wide range of bandwidths does almost equally well (Hall, Fisher and Hoffmann 1994, Remark
    3.1), and there the lowest score is mostly noise. So for the choice, each score is raised by one
    standard error of its difference from that of the candidate nearest to r min(1.8 (1 + m)^(-1/5),
    1/2). Here r is the lag at which the correlation has faded, and m is the number of pairs within
    it. The table has the scores without that penalty, less the lowest, per unit of weight.
    """
    located, space, cutoff, fade = plan.located, plan.space, plan.cutoff, plan.reach.fade
    sums, dim = fold_sums(located, block_folds(located), cutoff), 2 if space.sphere else located.dim
    near = sums.distance <= cutoff
    lags, bandwidths = sums.distance[near], candidates(sums, cutoff)
    weights, products = estimator.weights(sums)[near], sums.products[near, :, 0]
    emphasis = np.maximum(lags, bandwidths[0]) ** (1.0 - dim)
    losses = np.empty((len(bandwidths), weights.shape[1]))
    for k, bandwidth in enumerate(bandwidths):
        predicted = left_out(estimator.moments(sums, lags, bandwidth))
        # The sum of w (y / w - predicted)^2 over products y with weights w, less a constant.
        losses[k] = emphasis @ (predicted * (predicted * weights - 2 * products))
    guess = fade * min(1.8 * (1 + sums.pairs[sums.distance <= fade].sum()) ** -0.2, 0.5)
    losses -= losses[np.argmin(np.abs(np.log(bandwidths / guess)))]
    scores = losses.sum(axis=1)
    best = float(bandwidths[np.argmin(scores + np.sqrt(losses.shape[1]) * losses.std(axis=1))])
    if plan.reach.detected:
        remark_on_edge(best, bandwidths)
    scores = (scores - scores.min()) / (np.sum(emphasis @ weights) or 1.0)
    return best, pd.DataFrame({"bandwidth": space.arc(bandwidths), "score": scores})
