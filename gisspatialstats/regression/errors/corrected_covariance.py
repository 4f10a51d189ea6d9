"""A valid error covariance, corrected for what the trend takes out of the residuals.

Residuals are ``R y``, so their covariance is ``R C R'`` and not ``C``. It falls too fast and
turns negative, and standard errors made from it are far too small. Here ``C = sum_k a_k B_k``,
where the ``B_k`` are a nugget and Gaussian covariances of fixed widths. Then

    E[r_i r_j] = sum_k a_k (R B_k R')_ij

is linear in the sills ``a_k``. Both sides are averaged over the pairs at each distance, and
non-negative least squares gives the sills, which makes ``C`` valid.

The residuals are smoothed and subtracted a second time, ``R = (I - S)^2``, which removes most
of the trend's own bias. Left in, it would pass for long-range correlation.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.repair import nonnegative_fit
from gisspatialstats.pairs.tree import close_pairs
from gisspatialstats.regression.errors.gaussian_mixture import GaussianMixture
from gisspatialstats.regression.errors.pair_moments import PairMoments, pair_moments
from gisspatialstats.regression.trend.pooling import (
    DENSE_UP_TO,
    PooledSites,
    diameter,
    pooled,
    spacing,
    spread_sample,
    unpooled,
)
from gisspatialstats.regression.trend.smoother import LocalLinearSmoother

# Tuned on the designs of benchmarks/regression_study.py, for SSE_cor and coverage.
_COMPONENTS = 8  # Gaussians in the mixture
_WIDEST = 0.45  # of the bandwidth; anything wider is trend
_RIDGE = (3.0, 6.0)  # variance over the prior spread of the narrowest and of the widest component
_LAGS = 24  # classes of distance that are matched
_COSINES = 8  # terms of the curve that describes what smoothing takes away
_SAMPLED_ROWS = 64  # of R B R', from which that curve is fitted
_ACROSS = {1: 12.0, 2: 3.5, 3: 2.5}  # cells in a bandwidth


def corrected_covariance(
    smoother: LocalLinearSmoother, points: Array, weights: Array, residuals: Array, noise: Array
) -> tuple[GaussianMixture, float]:
    """Fit a mixture and a nugget to twice-smoothed ``residuals``, beyond known ``noise``."""
    reach = longest_lag(points, smoother.bandwidth)
    widest = _WIDEST * reach
    narrowest = np.clip(0.5 * spacing(points), widest / 300, widest / 2)
    basis = GaussianMixture(np.geomspace(narrowest, widest, _COMPONENTS), np.ones(_COMPONENTS))
    squares = residuals**2 - noise
    moments = pair_moments(points, weights, residuals, squares, reach)

    cells = unpooled(points, weights)
    if len(points) > DENSE_UP_TO:
        cells = pooled(points, weights, reach / _ACROSS[smoother.dim])
    lags = np.append(0.0, moments.distance)
    expected = _cosine_basis(lags / reach) @ smoothing_losses(smoother, cells, basis, noise, reach)
    expected[:, :_COMPONENTS] += basis.each(lags)
    expected[0, _COMPONENTS] += 1.0
    variances = np.average([squares, residuals**2], axis=1, weights=weights)
    sills = _match(moments, expected, variances, len(points), narrowest)
    return GaussianMixture(basis.widths, sills[:_COMPONENTS]), float(sills[_COMPONENTS])


def longest_lag(points: Array, bandwidth: float) -> float:
    """Return the distance out to which residuals say something about the errors."""
    return min(bandwidth, diameter(points) / 2)


def _match(moments: PairMoments, expected: Array, variances: Array, n: int, near: float) -> Array:
    """Find the sills by reweighted non-negative least squares.

    ``expected`` has a row for lag zero and for each fine bin. Its columns are the residual
    covariances that come from each component, the nugget and, last, the known noise. ``variances``
    are the residuals', without and with that noise. At a lag with correlation ``rho``, the
    mean square serves as a control variate: the target is ``products - c * squares``, with
    ``c = 2 rho / (1 + rho^2)``. For close pairs that is a semivariance, which is far less noisy.
    The fine bins are merged into `_LAGS` classes, evenly spaced in ``log(1 + distance / near)``.
    Each is weighted by the inverse of its target's variance, for ``n`` sites of Gaussian errors.
    """
    (variance, total), at_zero, expected = variances, expected[0], expected[1:]
    if total == 0 or len(moments.distance) == 0:
        return np.append(
            np.zeros(_COMPONENTS), max(variance - at_zero[-1], 0.0) / max(at_zero[-2], 0.1)
        )
    position = np.log1p(moments.distance / near)
    position *= (_LAGS - 1) / max(position[-1], 1e-9)
    share = np.maximum(1 - np.abs(position - np.arange(_LAGS)[:, None]), 0.0)  # bins that overlap
    share = share[share @ moments.weight > 0]
    weight, pairs = share @ moments.weight, share @ moments.pairs
    products, squares = share @ moments.products / weight, share @ moments.squares / weight
    expected = (share * moments.weight) @ expected / weight[:, None]

    correlation, sills = np.zeros(len(weight)), np.zeros(_COMPONENTS + 1)
    prior = np.eye(_COMPONENTS, _COMPONENTS + 1) * np.linspace(*_RIDGE, _COMPONENTS)[:, None]
    for step in range(6):
        control = 2 * correlation / (1 + correlation**2)
        design = np.vstack([at_zero, expected - control[:, None] * at_zero])
        target = np.append(variance, products - control * squares) - design[:, -1]
        shared = 2 * (pairs @ correlation**2) / n**2  # noise that all the lags have in common
        spread = (1 - correlation**2) ** 2 / (1 + correlation**2) / pairs
        spread = np.append(2 / n + 2 * shared, spread + (1 - correlation) ** 2 * shared)
        design = np.vstack([design[:, :-1] / np.sqrt(spread)[:, None], prior])
        sills = nonnegative_fit(design, np.append(target / np.sqrt(spread), np.zeros(_COMPONENTS)))
        fitted = expected @ np.append(sills, 1.0)
        latest = np.clip(fitted / max(total, at_zero[:-1] @ sills), 0.0, 0.95)
        correlation += (latest - correlation) / (1 + min(step, 2))  # damped, or it can oscillate
    return sills


def _cosine_basis(lags: Array) -> Array:
    """Give ``cos(k pi lag / 1.4)`` for k = 0, 1, ..., for lags in units of the `longest_lag`."""
    return np.cos(np.multiply.outer(lags, np.arange(_COSINES) * np.pi / 1.4))


def smoothing_losses(
    smoother: LocalLinearSmoother,
    cells: PooledSites,
    basis: GaussianMixture,
    noise: Array,
    reach: float,
) -> Array:
    """For each part ``B``, return the mean of ``R B R' - B`` by lag, in the `_cosine_basis`.

    The result is (cosines, parts), for the ``basis``'s components, a unit nugget and the ``noise``.
    With ``T = 2S - S^2 = I - R``, the loss is ``T B T' - T B - B T'``.
    It is as smooth as the trend, so coarse cells and a sample of its rows are enough.
    """
    sampled, row_weights = np.arange(len(cells)), cells.weights
    if len(cells) > DENSE_UP_TO:
        sampled, row_weights = (
            spread_sample(cells.points, _SAMPLED_ROWS, row_weights),
            np.ones(_SAMPLED_ROWS),
        )
    near = cKDTree(cells.points[sampled]).query(cells.points)[0] < 4 * smoother.bandwidth
    points, weights = cells.points[near], cells.weights[near]
    sampled = (np.cumsum(near) - 1)[sampled]
    once = smoother.on(cells).matrix(points)[:, near]
    rows = once[sampled].toarray().T
    rows = 2 * rows - once.T @ rows  # of 2S - S^2, which is I - R

    distance = np.linalg.norm(points[:, None] - points[sampled], axis=2)
    row, cell = np.nonzero(1.2 * reach >= distance.T)
    lag, weight = distance[cell, row], weights[cell] * row_weights[row]
    itself = cell == sampled[row]
    weight[itself] = row_weights * weight.sum() / row_weights.sum() / 4  # the variance matters most
    cosines = _cosine_basis(lag / reach)
    weighted = cosines.T * weight / weight.sum()
    fit = np.linalg.solve(weighted @ cosines + np.diag(1e-7 * np.arange(_COSINES) ** 4), weighted)

    losses = []
    for covariance in _cell_covariances(cells, near, basis, noise, smoother.dim):
        cross = covariance @ rows
        smooth = once @ cross
        both = 2 * smooth - once @ smooth
        losses.append(fit @ (both - 2 * cross)[cell, row])
    return np.transpose(losses)


def _cell_covariances(
    cells: PooledSites, near: Array, basis: GaussianMixture, noise: Array, dim: int
) -> list[csr_array]:
    """List the covariance matrices of the near cells' means: components, nugget and noise."""
    between, own = basis.between(cells, dim), np.arange(near.sum())
    first, second, distance = close_pairs(cells.points[near], between.reach)
    independent = cells.total(cells.share[:, None] ** 2 * np.column_stack([noise * 0 + 1, noise]))
    diagonals = np.hstack([basis.within(cells, dim), independent])[near]
    terms = np.pad(between.each(distance), ((0, 0), (0, 2)))
    matrices = []
    for diagonal, term in zip(diagonals.T, terms.T, strict=True):
        kept = term > 1e-3 * term.max(initial=0.0)
        i, j, values = first[kept], second[kept], term[kept]
        entries = np.concatenate([diagonal, values, values])
        where = np.concatenate([own, i, j]), np.concatenate([own, j, i])
        matrices.append(csr_array((entries, where), (len(own), len(own))))
    return matrices
