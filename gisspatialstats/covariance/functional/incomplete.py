"""Sums over pairs where some sites lack some measurements.

Let o_ij be 1 if site i has measurement j, and let the centred value x_ij be 0 if it has not. The
sums of x_ij x_kl over pairs of sites then run over the pairs that exist, and the same sums of
o_ij o_kl count them. So eq. 5 of Li et al. (2007) becomes

    V(j, l, t) = sum K x_ij x_kl / sum K o_ij o_kl,

where V is the covariance of measurements j and l at sites t apart, the sums are over the pairs of
sites i and k, and K is the pair's kernel weight at the lag t.

Suppose that V(j, l, t) = G(j, l) rho(t), with G the covariance at lag 0 and rho a correlation
function. A pair's sum of products over l <= j then has the mean rho(t) times the sum of
G(j, l) o_ij o_kl. So in the estimate of rho (eq. 7), a pair counts for the share of G's sum that it
holds. The covariance within a site stands in for G there, since G depends on the bandwidth.
"""

import copy
from dataclasses import dataclass

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.estimator.pair_sums import FULL_EFFORT, WHOLE, SiteValues, Tiling
from gisspatialstats.geo.repeats import site_means
from gisspatialstats.pairs.products import TRIANGLE, BinSums


@dataclass(frozen=True)
class CountedSums(BinSums):
    """Sums of matrices of products, with the number of pairs behind each entry."""

    counts: Array  # (bins, groups, entries of the lower triangle)


class IncompleteValues(SiteValues):
    """Sites with missing measurements, whose pair sums count only the products that exist.

    ``values`` is (sites, columns), centred, with zeros in the gaps. ``presence`` has a row for each
    site, and is summed over pairs just as the values are, to give the denominators. With
    ``matrices`` it is the indicators o_ij. Without, it is o_i B of `share_factor`, so that the dot
    product of two rows is the share of a complete pair that they count for.
    """

    def __init__(
        self,
        coords: Array,
        values: Array,
        presence: Array,
        subject: Array,
        *,
        matrices: bool = False,
    ) -> None:
        super().__init__(coords, values, subject, matrices=matrices)
        # Reading this cached property computes it. The copy then inherits the order that the values
        # give, so that the sums of values and of presence sample the same sites.
        self._by_value = self._by_value
        self._presence = copy.copy(self)
        self._presence.values = presence

    def sums(
        self, reach: float, bins: int, tiling: Tiling = WHOLE, effort: float = FULL_EFFORT
    ) -> BinSums:
        """Sum the products as `SiteValues.sums` does, and count the pairs behind them.

        With ``matrices``, each entry has its own count. Without, ``pairs`` is the sum of the pairs'
        shares.
        """
        own = super().sums(reach, bins, tiling, effort)
        counts = SiteValues.sums(self._presence, reach, bins, tiling, effort).products
        if self.matrices:
            return CountedSums(
                own.distance, own.pairs, own.squares, own.products, counts[..., TRIANGLE]
            )
        return BinSums(own.distance, np.maximum(counts[..., 0], 0.0), own.squares, own.products)


def pair_counts(sums: BinSums) -> Array:
    """The number of pairs behind each entry of the matrices, or behind all if none is missing."""
    return sums.counts if isinstance(sums, CountedSums) else sums.pairs[..., None]


def deviations(matrix: Array, subject: Array) -> Array:
    """Subtract each subject's mean of each measurement. NaN stays."""
    return matrix - site_means(matrix, subject)[subject]


def site_covariance(matrix: Array, subject: Array) -> Array:
    """The covariance of the measurements at one site; 0 for two that never meet."""
    filled, present = np.nan_to_num(deviations(matrix, subject)), 1.0 * ~np.isnan(matrix)
    return filled.T @ filled / np.maximum(present.T @ present, 1.0)


def share_factor(matrix: Array, subject: Array) -> Array:
    """Return the matrix B by which a pair of sites i and k has the weight (o_i B) . (o_k B).

    ``matrix`` is the (sites, measurements) values with NaN in the gaps, and o_i is site i's row of
    presence indicators. The weight is the share of the sum of G(j, l) over l <= j that the pair's
    measurements hold, so it is 1 if none is missing. `site_covariance` stands in for G.
    """
    covariance = site_covariance(matrix, subject)
    # With its diagonal doubled, the covariance sums to twice its own sum over l <= j.
    variances, axes = np.linalg.eigh(covariance + np.diag(covariance.diagonal()))
    factor = axes * np.sqrt(np.maximum(variances, 0.0))
    return factor / np.linalg.norm(factor.sum(axis=0))


def general_values(coords: Array, matrix: Array, subject: Array) -> SiteValues:
    """Prepare sites whose pair sums are matrices, with the product of every two measurements.

    Smoothing those sums gives the cross-covariance V of eq. 5.
    """
    if not (missing := np.isnan(matrix)).any():
        return SiteValues(coords, matrix, subject, matrices=True)
    filled = np.nan_to_num(deviations(matrix, subject))
    return IncompleteValues(coords, filled, 1.0 * ~missing, subject, matrices=True)


def pooled_values(coords: Array, matrix: Array, subject: Array) -> SiteValues:
    """Prepare sites whose pair sums are single numbers: the sums over l <= j in eq. 7.

    ``matrix`` is the (sites, measurements) values, with NaN in the gaps. With x and y two sites'
    measurements, the sum over l <= j of (x_j y_l + x_l y_j) / 2 is (x . y + sum(x) sum(y)) / 2.
    That is a plain dot product, once each site's own sum is appended to its measurements and all
    are divided by sqrt(2).
    """
    missing = np.isnan(matrix)
    filled = np.nan_to_num(deviations(matrix, subject)) if missing.any() else matrix
    values = np.column_stack([filled, filled.sum(axis=1)]) / np.sqrt(2)
    if not missing.any():
        return SiteValues(coords, values, subject)
    pooled = IncompleteValues(coords, values, ~missing @ share_factor(matrix, subject), subject)
    pooled.variance = float(np.tril(site_covariance(matrix, subject)).sum())
    return pooled


def pooled_sums(sums: BinSums, matrix: Array, subject: Array) -> BinSums:
    """Reduce the sums of `general_values` to those of `pooled_values`.

    Each matrix of products becomes the sum of its lower triangle. If ``matrix``, the (sites,
    measurements) values, has gaps, each pair counts for its weight from `share_factor`.
    """
    total, pairs = sums.products[..., TRIANGLE].sum(axis=2, keepdims=True), sums.pairs
    if isinstance(sums, CountedSums):
        factor = share_factor(matrix, subject)
        shares = factor @ factor.T * (2 - np.eye(len(factor)))
        pairs = np.maximum(sums.counts @ shares[np.tril_indices(len(factor))], 0.0)
    return BinSums(sums.distance, pairs, sums.squares, total)


def complete_part(matrix: Array) -> tuple[Array, Array]:
    """Return the rows and columns of a large part of ``matrix`` that has no missing value.

    The columns are the k that are least often missing, with k chosen to maximise (k - 1) times the
    number of rows that have them all.
    """
    present = ~np.isnan(matrix)
    order = np.argsort(-present.sum(axis=0), kind="stable")
    complete = np.logical_and.accumulate(present[:, order], axis=1)
    count = 1 + int(np.argmax(complete.sum(axis=0) * np.arange(len(order))))
    return np.flatnonzero(complete[:, count - 1]), np.sort(order[:count])
