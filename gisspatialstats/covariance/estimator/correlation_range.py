"""How far the correlation reaches, which sets the taper, the blocks and the lags shown.

Hall, Fisher and Hoffmann choose their truncation by eye. Here it is the lag beyond which a
pilot estimate cannot be told from zero. The constants of this rule, and of those for the bandwidth
and the blocks that build on it, are rules of thumb. benchmarks/covariance_study.py checks them on
exponential fields in six kinds of space, and on the papers' own designs.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.covariance.estimator.pair_sums import TUNING_EFFORT, LocatedValues, Tiling
from gisspatialstats.covariance.smoother import LagSmoother
from gisspatialstats.pairs.products import BinSums

BINS = 1024
ENOUGH_PAIRS = 20
MOST_FOLDS = 64
# A lag is worth keeping if its squared z-score is above this.
PENALTY = 3.0
# However large the data, correlation below this share of its peak counts as noise.
NEGLIGIBLE = 0.005


class CorrelationRange(NamedTuple):
    """The distances that a pilot estimate of the correlation reveals."""

    spacing: float  # the distance within which a typical site has two neighbours
    signal: float  # beyond this lag the pilot estimate is noise
    fade: float  # where it first falls to a tenth of its peak
    detected: bool  # whether any correlation stands out from the noise
    persistent: bool  # whether it is still strong at half the extent

    def horizon(self, extent: float) -> float:
        """Return the longest lag worth showing."""
        return min(max(extent / 3, self.signal), max(6 * self.signal, 10 * self.spacing))


def block_folds(located: LocatedValues, count: int = 14, shortest: float = 0.0) -> Tiling:
    """Cut the data into ``count`` parts or a few more, unless their side would be too short."""
    if located.subjects > MOST_FOLDS:
        return Tiling(MOST_FOLDS)
    return located.tiling(max(located.side_for(count, 4 * MOST_FOLDS), shortest))


def find_correlation_range(located: LocatedValues) -> CorrelationRange:
    """Find how far the correlation reaches, from a pilot estimate to half the data's extent.

    If it reaches only a small part of that, the pilot is repeated over shorter lags, in finer bins.
    """
    folds, limit = block_folds(located), located.extent / 2
    while True:
        sums = located.sums(limit, BINS, folds, TUNING_EFFORT)
        if not np.any(sums.distance > 0):
            if limit >= located.diameter:
                raise InputError("No two sites are at different places, so there are no lags.")
            limit *= 2.5
            continue
        reach = _read_pilot(sums, located.n, limit)
        closer = max(8 * reach.signal, 16 * reach.spacing)
        if closer > limit / 4 or limit < 1e-6 * located.extent:
            return reach
        limit = closer


def distance_holding(sums: BinSums, pairs: float) -> float:
    """Return the least distance within which there are so many pairs of distinct places."""
    apart = sums.distance > 0
    index = np.searchsorted(np.cumsum(sums.pairs[apart].sum(axis=1)), pairs)
    return float(sums.distance[apart][min(index, apart.sum() - 1)])


def _read_pilot(sums: BinSums, n: int, limit: float) -> CorrelationRange:
    """Read a `CorrelationRange` from the pilot estimate, at log-spaced lags up to ``limit``.

    Its ``signal`` is the lag that maximises the running sum of min(z^2, 3 P) - P, where z is the
    correlation over its standard error and P is `PENALTY`. Correlation is detected if that maximum
    is positive. ``sums`` are grouped by fold, and ``n`` is the number of sites.
    """
    first = min(max(distance_holding(sums, ENOUGH_PAIRS), 2 * limit / BINS), limit / 2)
    lags = np.geomspace(first, limit, 2 + int(12 * np.log(limit / first)))
    correlation, score = _pilot(sums, lags, np.maximum(lags / 4, first))
    # Capped, so that one far lobe cannot pay for a long stretch of noise before it.
    gain = np.cumsum(np.minimum(score**2, 3 * PENALTY) - PENALTY)
    last = int(np.argmax(gain))
    spacing = distance_holding(sums, n)
    if gain[last] <= 0:
        return CorrelationRange(spacing, max(first, spacing), max(first, spacing), False, False)
    peak = int(np.argmax(correlation[: last + 1]))
    faded = peak + np.flatnonzero(correlation[peak : last + 1] < correlation[peak] / 10)
    fade = lags[faded[0] if len(faded) else last]
    persistent = last == len(lags) - 1 and abs(correlation[last]) > 0.2
    return CorrelationRange(spacing, float(lags[last]), float(fade), True, bool(persistent))


def _pilot(sums: BinSums, lags: Array, widths: Array) -> tuple[Array, Array]:
    """Return the correlation r at each of ``lags``, with bandwidths ``widths``, and its z-score.

    r is the kernel-weighted sum of x_i x_j over that of (x_i^2 + x_j^2) / 2, for centred values x.
    Its standard error is the largest of three: that from the spread between the folds, which are
    the groups of ``sums``; that of independent Gaussian pairs; and `NEGLIGIBLE` times the highest
    r.
    """
    smoother = LagSmoother(sums.distance, lags, widths)
    products, squares = smoother.weigh(sums.products[:, :, 0]), smoother.weigh(sums.squares)
    total = squares.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = products.sum(axis=1) / total
        between = np.sum((products - correlation[:, None] * squares) ** 2, axis=1) / total**2
        # The kernel's peak is 0.75, and its mean square over its mean is 0.6.
        independent = 0.6 * (1 - correlation**2) ** 2 / smoother.weigh(sums.pairs).sum(axis=1)
    correlation = np.nan_to_num(correlation)
    least = max(NEGLIGIBLE * correlation.max(), 1e-6) ** 2
    return correlation, correlation / np.sqrt(np.fmax(np.maximum(between, independent), least))
