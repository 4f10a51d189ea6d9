"""The two cross-validation criteria of Li et al. (2007, Section 4.1), and their comparison.

Both predict the products of left-out pairs. Criterion (11) uses the general cross-covariance,
and criterion (12) the separable G rho. If they score alike, separability costs nothing.
Noise makes up nearly all of both scores, so a test of the same question is given as well.
"""

from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.selection import left_out
from gisspatialstats.covariance.smoother import Smoother
from gisspatialstats.pairs.products import LagSums

CRITERIA = ("separable", "general")
# In `LagSums.products` of a layout with matrices: |x_i|^2 |x_j|^2, then the lower triangle.
ENERGY, TRIANGLE = 1, slice(2, None)
BANDS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0])  # the upper edges, as shares of the cutoff
FLIPS = 1999


class Criteria(NamedTuple):
    """Mean squared errors of prediction, as each fold's share: (candidates, folds)."""

    bandwidths: Array  # (candidates, 2): near and far
    general: Array
    separable: Array

    def scores(self, criterion: str) -> Array:
        return getattr(self, criterion).sum(axis=1)


class _Fit(NamedTuple):
    """What one bandwidth predicts for each (lag, fold), reduced over the measurements."""

    general: Array  # the loss of criterion (11), less a constant
    total: Array  # the numerator of rho in (7)
    along: Array  # the observed products, projected on G over the denominator of rho
    norm: Array  # (folds,): the squared length of that matrix


def score_bandwidths(
    sums: LagSums, m: int, kernel: str, cutoff: float, bandwidths: Array, split: float
) -> Criteria:
    """Evaluate both criteria for each (near, far) row of ``bandwidths``."""
    tested = sums.distance <= cutoff
    lags, pairs, observed = sums.distance[tested], sums.pairs[tested], sums.products[tested]
    times, fits = _times(m), {}
    for width in np.unique(bandwidths):
        smoother = Smoother(sums.distance, np.append(0.0, lags), width, kernel)
        predicted = left_out(smoother.moments(sums.pairs[..., None], sums.products[..., TRIANGLE]))
        fits[width] = _reduce(predicted, pairs, observed[..., TRIANGLE], times)
    is_near, general, separable = (lags <= split)[:, None], [], []
    for near, far in ((fits[a], fits[b]) for a, b in bandwidths):
        total = np.where(is_near, near.total, far.total)
        general.append(np.where(is_near, near.general, far.general).sum(axis=0))
        separable.append(np.sum(total * (pairs * total * near.norm - 2 * near.along), axis=0))
    constant, used = observed[..., ENERGY].sum(axis=0), pairs.sum(axis=0) > 0
    losses = (np.array([general, separable]) + constant)[..., used] / (pairs.sum() * m * m)
    return Criteria(bandwidths, *losses)


def separability_pvalue(sums: LagSums, m: int, cutoff: float) -> float | None:
    """Test whether the cross-covariances in five bands of lags are multiples of one matrix.

    The statistic is their squared misfit. If they are, each block's share of the misfit has
    mean zero, so flipping the blocks' signs gives its distribution. The blocks must outgrow
    the correlation. None if the data cannot tell.
    """
    member = np.searchsorted(BANDS * cutoff, sums.distance) == np.arange(len(BANDS))[:, None]
    pairs = member @ sums.pairs
    bands, blocks = pairs.sum(axis=1) > 0, pairs.sum(axis=0) > 0
    if m < 2 or bands.sum() < 2 or blocks.sum() < 6:
        return None
    products = np.tensordot(member[bands], sums.products[:, blocks, TRIANGLE], 1)
    # Noise grows with the pairs in a band, but faster, so a first fit measures it.
    noise = (_misfit(products, pairs[bands].sum(axis=1)) ** 2 @ _times(m)).sum(axis=1)
    if noise.min() <= 1e-20 * np.sum(products**2):
        return 1.0  # the measurements are multiples of one another
    misfit = _misfit(products, noise)
    gram = np.einsum("kgc,khc,k,c->gh", misfit, misfit, 1 / noise, _times(m), optimize=True)
    # The same flips every time, so that the p-value needs no seed.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (FLIPS, len(gram)))
    flipped = np.sum((signs @ gram) * signs, axis=1)
    return float((1 + np.sum(flipped >= gram.sum() - 1e-9)) / (1 + FLIPS))


def _misfit(products: Array, noise: Array) -> Array:
    """Fit one matrix to all the bands, and return each (band, block)'s share of the misfit."""
    size = products.sum(axis=2)
    level = size.sum(axis=1)
    share = level / noise / np.sum(level**2 / noise)
    misfit = products - size[..., None] * (share @ products.sum(axis=1))
    return misfit - level[:, None, None] * np.tensordot(share, misfit, 1)


def _times(m: int) -> Array:
    """Count how often each entry of the lower triangle stands in the whole matrix."""
    return np.where(np.equal(*np.tril_indices(m)), 1.0, 2.0)


def _reduce(predicted: Array, pairs: Array, observed: Array, times: Array) -> _Fit:
    within, lagged = predicted[0], predicted[1:]
    size = within.sum(axis=1, keepdims=True)
    shape = np.divide(within, size, out=np.zeros_like(within), where=size > 0)
    return _Fit(
        general=(lagged * (pairs[..., None] * lagged - 2 * observed)) @ times,
        total=lagged.sum(axis=2),
        along=(observed * shape) @ times,
        norm=shape**2 @ times,
    )
