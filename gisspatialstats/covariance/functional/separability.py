"""A test of whether the cross-covariances at all lags are multiples of one matrix.

Li et al. (2007) compare two cross-validation scores, but noise makes up nearly all of both.
Here the products are summed in bands of lags k and in blocks b, as matrices P_kb with traces
s_kb. If the covariance is separable, P_kb - s_kb G has mean zero for one G of unit trace. With G
fitted over all the bands, the statistic is the weighted sum over k of |P_k - s_k G|^2.

Flipping the signs of the blocks' shares in that misfit gives its distribution, on two conditions.

- The blocks are independent. So they are few, three times as long as the correlation, and each is
  centred on its own mean and keeps only its own pairs.
- The shares have the true variance. A block of leverage h pulls G towards itself, which scales
  the variance of its share by 1 - h. About the G of the other blocks, it is scaled by 1 / (1 - h).
  Halfway between the two it is right to first order, as in the HC2 standard errors of regression.

The size was tuned on exponential fields with 3 or 8 measurements, at scattered or clustered sites
and along transects, with and without measurement error.
"""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import note
from gisspatialstats.covariance.estimator.correlation_range import CorrelationRange, block_folds
from gisspatialstats.covariance.estimator.observations import FEWEST_SITES
from gisspatialstats.covariance.estimator.pair_sums import TUNING_EFFORT, SiteValues, Tiling
from gisspatialstats.covariance.functional.incomplete import complete_part
from gisspatialstats.pairs.products import TRIANGLE, symmetric

BANDS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0])  # the upper edges, as shares of the cutoff
BLOCKS, FEWEST_BLOCKS = 8, 6
FLIPS = 1999


def separability_with_gaps(
    located: SiteValues, matrix: Array, reach: CorrelationRange
) -> float | None:
    """Return `separability_pvalue` for a part of the data that has no missing measurement.

    ``matrix`` is the (sites, measurements) values of ``located``, with NaN in the gaps, and
    `complete_part` chooses the part. The result is None if that part is too small or does not vary.
    """
    if matrix.shape[1] == 1 or not np.isnan(matrix).any():
        return separability_pvalue(located, reach)
    sites, columns = complete_part(matrix)
    values = matrix[np.ix_(sites, columns)]
    if len(columns) > 1 and len(sites) >= FEWEST_SITES:
        subject = np.unique(located.subject[sites], return_inverse=True)[1]
        part = SiteValues(located.offsets[sites], values, subject)
        if part.span.any() and part.values.any(axis=0).all():
            note(
                f"Separability is tested on {len(columns)} of the measurements, at the "
                f"{len(sites):,} sites that have them all."
            )
            return separability_pvalue(part, reach)
    note("Too few sites share their measurements to give separability a p-value.")
    return None


def separability_pvalue(located: SiteValues, reach: CorrelationRange) -> float | None:
    """Return the sign-flip p-value of separability; None with one measurement or too few blocks.

    The measurements are whitened first. Each band's squared misfit is weighted by one over the sum
    of its blocks' squared shares. ``reach`` sets the longest lag and the side of the blocks. With B
    blocks the p-value is at least 2^(1 - B), since there are only 2^(B - 1) distinct flips.
    """
    if located.values.shape[1] == 1:
        return None
    cutoff = max(reach.fade, 3 * reach.spacing)
    products, pairs = _band_sums(located, cutoff, 3 * reach.fade)
    if len(pairs) < 2 or pairs.shape[1] < FEWEST_BLOCKS:
        note("The data hold too few independent blocks to give separability a p-value.")
        return None
    white = _whitening(located.values)
    if len(white.T) == 1:
        return 1.0  # the measurements are multiples of one another
    misfit, shares = _misfit(white.T @ products @ white, pairs.sum(axis=1))
    noise = np.square(shares).sum(axis=(1, 2))
    weights = np.divide(1.0, noise, out=np.zeros_like(noise), where=noise > 0)
    gram = np.einsum("kgc,khc,k->gh", shares, shares, weights, optimize=True)
    # The same flips every time, so that the p-value needs no seed.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (FLIPS, len(gram)))
    flipped = np.sum((signs @ gram) * signs, axis=1)
    beaten = np.sum(flipped >= np.square(misfit).sum(axis=1) @ weights)
    return float(max((1 + beaten) / (1 + FLIPS), 2.0 ** (1 - len(gram))))


def _band_sums(located: SiteValues, cutoff: float, side: float) -> tuple[Array, Array]:
    """Return the (bands, blocks, m, m) sums of products, and the (bands, blocks) counts of pairs.

    The bands of lags reach to ``cutoff``, and the blocks are at least ``side`` long. Bands and
    blocks with no pairs are left out.
    """
    tiling = block_folds(located, BLOCKS, side)
    # Very many subjects share a block in turn, but each keeps its own mean.
    place = located.subject * tiling.size + located.tile_of(tiling)
    part = np.unique(place, return_inverse=True)[1]
    parts, blocks = SiteValues(located.offsets, located.values, part, matrices=True), tiling.size
    sums = parts.sums(cutoff, 16, Tiling(blocks), TUNING_EFFORT)
    member = np.searchsorted(BANDS * cutoff, sums.distance) == np.arange(len(BANDS))[:, None]
    pairs, products = member @ sums.pairs, np.tensordot(member, sums.products[..., TRIANGLE], 1)
    # Centring n sites takes 1 / n of the measurement error's covariance from each product, and
    # that need not be a multiple of G. Their scatter matrix over n (n - 1) puts it back.
    sizes, block = np.bincount(part), part % blocks
    scatter = np.array([own.T @ own for own in (parts.values[block == b] for b in range(blocks))])
    ordered_pairs = np.maximum(np.bincount(block, sizes[part] - 1, blocks), 1)
    products = symmetric(products) + (pairs / ordered_pairs)[..., None, None] * scatter
    pairs *= np.trace(scatter, axis1=1, axis2=2) > 1e-12 * located.variance  # else it is constant
    used = np.ix_(pairs.any(axis=1), pairs.any(axis=0))
    return products[used], pairs[used]


def _whitening(values: Array) -> Array:
    """Return the matrix that makes centred columns uncorrelated, with unit variance.

    Without it, what the measurements share would drown the ways in which they differ.
    """
    sd = values.std(axis=0)
    variances, axes = np.linalg.eigh(np.corrcoef(values.T))
    keep = variances > 1e-8
    return axes[:, keep] / np.sqrt(variances[keep]) / sd[:, None]


def _misfit(matrices: Array, pairs: Array) -> tuple[Array, Array]:
    """Fit P_k = s_k G to all the bands k, and return the residuals and each block's share in them.

    ``matrices`` is the (bands, blocks, m, m) P_kb for m measurements, and P_k and s_k are sums over
    the blocks. The fit is by least squares, with each band weighted by one over its number of
    ``pairs``. A block's share is taken about the point halfway between G and the G of the other
    blocks. The results are (bands, m^2) and (bands, blocks, m^2).
    """
    traces = np.trace(matrices, axis1=2, axis2=3)
    products, level = matrices.reshape(*traces.shape, -1), traces.sum(axis=1)
    weight = level / pairs / np.sum(level**2 / pairs)  # of each band in G, by least squares
    parts = np.tensordot(weight, products, 1)
    fitted = parts.sum(axis=0)
    without = (fitted - parts) / (1 - weight @ traces)[:, None]
    shares = products - traces[..., None] * (fitted + without) / 2
    # What a block adds to G is no misfit.
    shares -= level[:, None, None] * np.tensordot(weight, shares, 1)
    return products.sum(axis=1) - level[:, None] * fitted, shares
