"""The two cross-validation criteria of Li et al. (2007, Section 4.1), and their comparison.

Both are squared errors in predicting the products of the measurements at left-out pairs of sites.
The general criterion (eq. 11) predicts them by the cross-covariance matrix V(t) at their lag t. The
separable one (eq. 12) predicts them by G rho(t), where G = V(0) and rho(t) is the sum of the lower
triangle of V(t) over that of G (eq. 7). If the two score alike, separability costs nothing.
"""

from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.covariance.estimator import selection
from gisspatialstats.covariance.estimator.correlation_range import MOST_FOLDS, block_folds
from gisspatialstats.covariance.estimator.curve import Bandwidth
from gisspatialstats.covariance.estimator.pair_sums import SiteValues, Tiling
from gisspatialstats.covariance.functional.incomplete import general_values, pair_counts
from gisspatialstats.covariance.smoother import LagSmoother
from gisspatialstats.pairs.products import ENERGY, TRIANGLE, BinSums

CRITERIA = ("separable", "general")
WIDTHS = ["bandwidth", "far_bandwidth"]
MOST_SCORED = 12  # measurements whose products are scored together


class _Prediction(NamedTuple):
    """What one bandwidth predicts for each (lag, fold), reduced over the measurements."""

    general: Array  # the loss of the general criterion, less a constant
    total: Array  # the numerator of rho in eq. 7
    along: Array  # the observed products, projected on G over the denominator of rho
    norm: Array  # the squared length of that matrix, summed over the pairs


def choose_folds(located: SiteValues, leave_out: str) -> tuple[str, Tiling]:
    """Return what cross-validation leaves out, and those parts of the data."""
    if leave_out == "subjects" and located.subjects < 2:
        raise InputError(
            "Leaving out subjects needs several, and there is only one subject. Name the column "
            "of subjects, or use leave_out='blocks'."
        )
    if leave_out == "blocks" or (leave_out == "auto" and located.subjects < 4):
        return "blocks", block_folds(located)
    if located.subjects > MOST_FOLDS:
        note(f"The subjects are left out in {MOST_FOLDS} groups rather than one at a time.")
    return "subjects", Tiling(min(located.subjects, MOST_FOLDS))


def scored_sets(coords: Array, matrix: Array, subject: Array) -> list[SiteValues]:
    """Split many measurements into consecutive sets, which cross-validation scores separately.

    The criteria's cost grows as the square of the number of measurements in a set.
    """
    runs = np.array_split(matrix, -(-matrix.shape[1] // MOST_SCORED), axis=1)
    if len(runs) > 1:
        note(f"Cross-validation scores the measurements in {len(runs)} runs, each on its own.")
    return [general_values(coords, run, subject) for run in runs]


def search_bandwidths(
    sets: list[SiteValues],
    folds: Tiling,
    kernel: str,
    cutoff: float,
    near: float | None,
    far: float | None,
    split: float | None,
) -> pd.DataFrame:
    """Return a table of bandwidths, with each one's score by both criteria.

    ``near`` is the bandwidth for lags up to ``split``, and ``far`` that beyond. Candidates are
    tried in place of one that is None, and with no ``split`` one bandwidth serves all lags. The
    pairs within ``cutoff`` are scored, leaving out each of the ``folds`` in turn, and the scores
    are averaged over the `scored_sets` ``sets``.
    """
    if far and not split:
        raise InputError("far_bandwidth needs split, the lag at which it takes over.")
    if split and split >= cutoff:
        raise InputError("split must be shorter than cv_distance, so that both sides are scored.")
    each_sums = (
        selection.fold_sums(each, folds, cutoff, max(near or 0, far or 0)) for each in sets
    )
    sums = next(each_sums)
    if not np.any((sums.distance > 0) & (sums.distance <= cutoff)):
        raise InputError("No two sites are within cv_distance of each other. Use a longer one.")
    tried = selection.candidates(sums, cutoff)
    nears, fars = ([width] if width else tried for width in (near, far))
    bandwidths = np.array(list(product(nears, fars) if split else zip(nears, nears)))
    score = partial(
        _scores, kernel=kernel, cutoff=cutoff, bandwidths=bandwidths, split=split or np.inf
    )
    scores = np.mean(
        [score(own, each.values.shape[1]) for own, each in zip(chain([sums], each_sums), sets)],
        axis=0,
    )
    return pd.DataFrame(np.hstack([bandwidths, scores]), columns=[*WIDTHS, *CRITERIA])


def best_bandwidth(search: pd.DataFrame, criterion: str, split: float | None) -> Bandwidth:
    """Return the bandwidths with the lowest score, with a remark if at the search's edge."""
    near, far = search[WIDTHS].iloc[np.argmin(search[criterion].to_numpy())]
    selection.remark_on_edge(near, np.unique(search["bandwidth"]))
    if split:
        selection.remark_on_edge(far, np.unique(search["far_bandwidth"]), "far bandwidth")
    return Bandwidth(near, far, split or np.inf)


def _scores(
    sums: BinSums, m: int, kernel: str, cutoff: float, bandwidths: Array, split: float
) -> Array:
    """Return the mean squared error of the left-out products, as (bandwidths, `CRITERIA`).

    ``sums`` hold the products of ``m`` measurements, by fold. Each row of ``bandwidths`` has one
    for the lags up to ``split`` and one for those beyond; G always takes the first. The mean is
    over the pairs within ``cutoff`` and the entries of their m x m matrices of products.
    """
    tested = sums.distance <= cutoff
    counts = pair_counts(sums)
    lags, pairs, observed = sums.distance[tested], counts[tested], sums.products[tested]
    # An entry of the lower triangle stands twice in its matrix, unless it is on the diagonal.
    times = np.where(np.equal(*np.tril_indices(m)), 1.0, 2.0)
    fits = {}
    for width in np.unique(bandwidths):
        smoother = LagSmoother(sums.distance, np.append(0.0, lags), width, kernel)
        predicted = selection.left_out(smoother.moments(counts, sums.products[..., TRIANGLE]))
        fits[width] = _reduce(predicted, pairs, observed[..., TRIANGLE], times)
    is_near, general, separable = (lags <= split)[:, None], [], []
    for near, far in ((fits[a], fits[b]) for a, b in bandwidths):
        total = np.where(is_near, near.total, far.total)
        general.append(np.where(is_near, near.general, far.general).sum(axis=0))
        separable.append(np.sum(total * (total * near.norm - 2 * near.along), axis=0))
    constant, used = observed[..., ENERGY].sum(axis=0), pairs.any(axis=(0, 2))
    losses = (np.array([separable, general]) + constant)[..., used] / max(
        np.sum(pairs.sum(axis=(0, 1)) * times), 1.0
    )
    return losses.sum(axis=2).T


def _reduce(predicted: Array, pairs: Array, observed: Array, times: Array) -> _Prediction:
    """Sum one bandwidth's left-out predictions over the entries of the matrices.

    ``predicted`` is (1 + lags, folds, entries), and its first row is lag 0, which estimates G.
    ``pairs`` and ``observed`` are the counts and sums of products at the other lags. ``times`` is 1
    for an entry on the diagonal, and 2 for one that stands for its mirror image too.
    """
    within, lagged = predicted[0], predicted[1:]
    size = within.sum(axis=1, keepdims=True)
    shape = np.divide(within, size, out=np.zeros_like(within), where=size > 0)
    return _Prediction(
        general=(lagged * (pairs * lagged - 2 * observed)) @ times,
        total=lagged.sum(axis=2),
        along=(observed * shape) @ times,
        norm=np.einsum("lfe,fe->lf", pairs, shape**2 * times),
    )
