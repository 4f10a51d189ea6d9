"""From sums over blocks to a covariance, and from that to the test statistic.

Arrays carry a leading axis of replicates, so that the data (one replicate) and the
simulations go through the same arithmetic. Block sums are (replicates, blocks, lags).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.intervals import student_95

_SINGULAR = 1e-9  # a correlation matrix with an eigenvalue below this counts as singular
# A covariance from sliding blocks has up to (3/2)^2 times the degrees of freedom of one from
# disjoint blocks. A little less is taken, by judgement.
_OVERLAP_GAIN = 2.1


class SubsquareSums(NamedTuple):
    """What each subsquare of the cut blocks contributes to the estimates, for `block_simulator`.

    Only the subsquares that hold pairs are listed. Their contributions add up to the estimates.
    """

    places: Array  # (subsquares, 2): their positions (i, j) on the grid, in ascending order
    totals: Array  # (lags,): the estimates
    residuals: Array  # (subsquares, lags): the contribution, less the share times the estimate
    shares: Array  # (subsquares,): the share of the pairs, averaged over the lags
    levels: Array  # (subsquares,): the contribution, summed over the lags
    slides: tuple[int, ...]  # the number of subsquares along each side of a block

    @classmethod
    def of(
        cls, places: Array, sums: Array, shares: Array, slides: tuple[int, ...]
    ) -> "SubsquareSums":
        """Build from the (subsquares, lags) contributions, and the shares of the pairs likewise."""
        used = shares.any(axis=1)
        sums, shares = sums[used], shares[used]
        totals = sums.sum(axis=0)
        residuals, levels = sums - shares * totals, sums.sum(axis=1)
        return cls(places[used], totals, residuals, shares.mean(axis=1), levels, slides)


class LagEstimates(NamedTuple):
    """Estimates at each lag, with their covariance by subsampling."""

    values: Array  # (replicates, lags)
    covariance: Array  # (replicates, lags, lags)
    pairs: Array  # (lags,)
    blocks: float  # how many disjoint blocks the sliding ones amount to
    squares: SubsquareSums | None = None  # needed only for `block_simulator`


def whole_block_covariance(deviations: Array, overlap: float) -> Array:
    """The subsampling covariance sum_b d_b d_b' / k', from k blocks wholly inside the window.

    This is Guan (2003), eq. 2.5, eq. 3.7 and eq. 4.16, as sums (Section 2.4.2). Each of the
    ``deviations`` d_b is a block's estimates less their mean over the blocks, scaled to the size of
    the whole window. The divisor k' = k (1 - overlap) makes the result unbiased for independent
    data, when ``overlap`` is the share that two blocks have in common on average. Section 3.4.1
    takes that to be the block's area over the window's.
    """
    return _products(deviations) / (deviations.shape[1] * (1 - overlap))


def cut_block_covariance(
    sums: Array, totals: Array, shares: Array, cover: float
) -> tuple[Array, float]:
    """The covariance of ``totals`` from blocks cut to the window, and the effective blocks.

    Each block is compared with its own share of the total, so blocks need not be alike: they
    may hang over the outline or hold few sites. Every pair lies in ``cover`` blocks, which
    makes this the Bartlett-weighted sum of the pairs' cross products (Conley 1999). With S_b a
    block's sums, p_b its shares and T the totals, it is

        sum_b (S_b - p_b T) (S_b - p_b T)' / (cover (1 - c)),    c = sum_b p_b^2 / cover.

    For B equal, disjoint blocks c = 1 / B. So 1 / c is the effective number of blocks, and 1 - c
    allows for T having been estimated from them.

    ``sums`` is (replicates, blocks, lags), ``shares`` broadcasts against it, and ``totals`` is
    (replicates, lags). In c, p_b^2 is averaged over the lags, and 1 - c is taken to be at least
    0.1. The effective number returned is that of the first replicate.
    """
    residuals = sums - shares * totals[:, None, :]
    concentration = np.einsum("rbk,rbk->r", shares, shares) / (shares.shape[2] * cover)
    divisor = cover * np.maximum(1 - concentration, 0.1)
    return _products(residuals) / divisor[:, None, None], 1 / max(float(concentration[0]), 1e-12)


def wald(estimates: LagEstimates, contrasts: Array) -> Array:
    """(A G)' (A V A')^-1 (A G) for each replicate; NaN where A V A' is singular.

    A is ``contrasts``, and G and V are the estimates and their covariance (Section 2.3.3).
    """
    differences = estimates.values @ contrasts.T
    covariance = contrasts @ estimates.covariance @ contrasts.T
    # A contrast whose standard error is mere rounding error counts as singular. The others are
    # scaled to variance one, so that the limit on the eigenvalues has no unit.
    variance = np.einsum("rkk->rk", covariance)
    size = np.abs(estimates.values) @ np.abs(contrasts).T
    usable = (variance > (_SINGULAR * size) ** 2).all(axis=1)
    scale = np.sqrt(variance[usable])
    roots, axes = np.linalg.eigh(covariance[usable] / (scale[:, :, None] * scale[:, None, :]))
    scores = np.einsum("rk,rkd->rd", differences[usable] / scale, axes)
    statistic = np.full(len(differences), np.nan)
    statistic[usable] = (scores**2 / np.where(roots > _SINGULAR, roots, np.nan)).sum(axis=1)
    return statistic


def chi_square_pvalue(statistic: float, df: int) -> float:
    """The published reference distribution."""
    return float(special.chdtrc(df, statistic))


def t_critical_value(blocks: float) -> float:
    """Student's t for a 95% interval, when so many effective blocks gave the standard error."""
    return float(student_95(_OVERLAP_GAIN * (blocks - 1)))


def _products(deviations: Array) -> Array:
    """Each replicate's sum over the blocks of d d', as (replicates, lags, lags)."""
    return deviations.transpose(0, 2, 1) @ deviations
