"""The null distribution of the statistic, for data that is too large to simulate site by site.

The sliding blocks are made of smaller subsquares. The statistic depends on the data only through
one vector for each subsquare: its contribution to the contrasts. Under isotropy that vector is
symmetric about zero and, once whitened, about equally likely to point in any direction.

So, as in a wild bootstrap, a replicate keeps each vector's length and draws a new direction. The
lengths preserve the effects of skewed values and of uneven variance. The directions are those of a
vector-valued Gaussian field, whose correlation between subsquares is fitted to the data. That
preserves the dependence of a smooth surface, which can reach beyond one block.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse, special

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.monte_carlo import Simulator
from gisspatialstats.isotropy.statistic import (
    LagEstimates,
    SubsquareSums,
    cut_block_covariance,
    wald,
)

# For large data, an automatic block has 1 / BLOCKS of the study area. Blocks so large are wider
# than most dependence, and having so few costs about 0.02 of power. Chosen on Matern rasters of 160
# x 160 cells.
BLOCKS = 25

# Only this many subsquares, around the centre, are simulated. The null distribution hardly changes
# with more.
_MOST_SQUARES = 1000


def block_simulator(squares: SubsquareSums, contrasts: Array) -> Simulator:
    """Return a function that draws the statistic under isotropy, given (df, lags) contrasts.

    ``squares`` holds each subsquare's contribution to the estimates. The function takes a random
    generator and a count, and returns that many Wald statistics, drawn as the module describes. The
    correlation of two subsquares is the product of a correlation along each axis.
    """
    differences = contrasts @ squares.totals
    vectors = squares.residuals @ contrasts.T + np.outer(squares.shares, differences)
    # True anisotropy adds to each square's contrasts in proportion to its semivariance. That part
    # is removed, or it would pass for correlation between the squares.
    centred = vectors - np.outer(squares.levels / squares.levels.sum(), differences)
    correlation = _fit_correlation(squares.places, _whitened(centred))

    kept = _central(squares.places)
    places, shares = squares.places[kept], squares.shares[kept] / squares.shares[kept].sum()
    rows, cols = (np.abs(np.subtract.outer(along, along)) for along in places.T)
    by_steps = correlation(np.arange(max(rows.max(), cols.max()) + 1))
    root = np.linalg.cholesky(by_steps[rows] * by_steps[cols] + 1e-8 * np.eye(len(places)))
    lengths = np.linalg.norm(_whitened(vectors)[kept], axis=1)
    blocks = _blocks_of(places, squares.slides)
    return partial(_simulate, root, lengths, shares, blocks, len(contrasts))


def _simulate(
    root: Array,
    lengths: Array,
    shares: Array,
    blocks: sparse.csr_array,
    df: int,
    rng: np.random.Generator,
    count: int,
) -> Array:
    """Draw ``count`` statistics, each from a vector of ``df`` contrasts in every subsquare.

    ``root`` is the Cholesky factor of the subsquares' correlation matrix. ``lengths`` are the
    lengths of their observed vectors, ``shares`` their shares of the pairs, and ``blocks`` the
    matrix that sums subsquares into blocks.
    """
    vectors = (root @ rng.standard_normal((len(root), count * df))).reshape(-1, count, df)
    vectors *= (lengths[:, None] / np.sqrt(np.einsum("srd,srd->sr", vectors, vectors)))[..., None]
    sums = (blocks @ vectors.reshape(len(root), -1)).reshape(-1, count, df).transpose(1, 0, 2)
    totals, cover = vectors.sum(axis=0), blocks.nnz / len(root)
    covariance, effective_blocks = cut_block_covariance(
        sums, totals, (blocks @ shares)[None, :, None], cover
    )
    return wald(LagEstimates(totals, covariance, np.empty(0), effective_blocks), np.eye(df))


def _whitened(vectors: Array) -> Array:
    """Whiten the vectors by Tyler's (1987) estimate of scatter, which ignores their lengths.

    ``vectors`` has one vector in each row. Four steps of Tyler's iteration transform them linearly,
    until their unit vectors have a scatter matrix nearly proportional to the identity.
    """
    directions = vectors
    for _ in range(4):
        scatter = directions.T @ directions
        scatter += 1e-12 * np.trace(scatter) * np.eye(len(scatter))
        vectors = vectors @ np.linalg.inv(np.linalg.cholesky(scatter)).T
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        directions = vectors / np.maximum(lengths, 1e-9 * lengths.max())
    return vectors


def _fit_correlation(places: Array, vectors: Array) -> Callable[[Array], Array]:
    """Fit the Gaussian field's correlation at k subsquares apart along an axis: rho^(k^power).

    ``places`` holds the subsquares' (i, j), and ``vectors`` their whitened vectors of d contrasts.
    Two d-variate normal vectors with correlation r have a mean cosine proportional to
    ``r 2F1(1/2, 1/2; d/2 + 1; r^2)``, where 2F1 is the hypergeometric function. Inverting that at
    the data's mean cosine gives the correlation at k = 1 and at k = 2, and so rho and the power.
    Both are clipped to keep the correlation valid.

    Returns the correlation as a function of k. For a negative rho, its sign alternates with k.
    """
    rho = np.linspace(-1, 1, 201)
    cosine = rho * special.hyp2f1(0.5, 0.5, vectors.shape[1] / 2 + 1, rho**2)
    one, two = (
        np.interp(_mean_cosine(places, vectors, k), cosine / cosine[-1], rho) for k in (1, 2)
    )
    one = np.clip(one, -0.4, 0.95)
    power = np.clip(np.log2(np.log(two) / np.log(one)), 1, 2) if 0 < two < one else 2
    power = 1 if 0 < one <= two else power
    return lambda steps: np.sign(one) ** steps * abs(one) ** (steps**power)


def _mean_cosine(places: Array, vectors: Array, steps: int) -> float:
    """The mean cosine between the vectors of subsquares that are ``steps`` apart on either axis.

    Each pair is weighted by the product of its two vectors' lengths.
    """
    # Each (i, j) is packed into one integer. The places are sorted, and so are these keys.
    keys, lengths = places[:, 0] << 32 | places[:, 1], np.linalg.norm(vectors, axis=1)
    products = sizes = 0.0
    for wanted in (keys + steps, keys + (steps << 32)):
        other = np.searchsorted(keys[:-1], wanted)
        found = keys[other] == wanted
        products += np.vdot(vectors[found], vectors[other[found]])
        sizes += lengths[found] @ lengths[other[found]]
    return products / sizes if sizes else 0.0


def _central(places: Array) -> Array:
    """The indices of the `_MOST_SQUARES` subsquares that are nearest to the centre."""
    centre = places[np.argmin(np.abs(places - places.mean(axis=0)).sum(axis=1))]
    return np.sort(np.argsort(np.abs(places - centre).max(axis=1), kind="stable")[:_MOST_SQUARES])


def _blocks_of(places: Array, slides: tuple[int, ...]) -> sparse.csr_array:
    """The 0/1 (blocks, subsquares) matrix of which subsquares lie in each sliding block."""
    corners = places[:, None] + np.indices(slides).reshape(2, -1).T
    block = np.unique((corners[..., 0] << 32 | corners[..., 1]).ravel(), return_inverse=True)[1]
    square = np.repeat(np.arange(len(places)), corners.shape[1])
    return sparse.csr_array((np.ones(len(block)), (block, square)))
