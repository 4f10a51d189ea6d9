"""Joint draws of eta from a fitted model, by a Gaussian copula.

A draw picks one value of the hyperparameters, and takes correlated standard normal scores for the
cells from the Gaussian posterior at that value. Each score is then converted to the same quantile
of its cell's tilted distribution. So the draws have exactly the marginals that are reported, and
the Gaussian posterior's correlations.
"""

from dataclasses import replace

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.progress import track
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.disease.latent.fit import Fit
from gisspatialstats.disease.latent.gaussian import Gaussian
from gisspatialstats.disease.latent.marginals import ShiftedLognormal
from gisspatialstats.disease.latent.tilted import Tilted

_FEWEST = 24  # Gaussian draws of a component: they are scaled by their own sample SD
_AT_ONCE = 200_000  # cells times draws


def draw(fit: Fit, count: int, seed: np.random.SeedSequence) -> Array:
    """Return ``count`` joint draws of eta as (count, slices, areas), in single precision to halve
    their memory. The module's docstring gives the method.
    """
    rng, out = np.random.default_rng(seed), np.empty((count, *fit.model.shape), np.float32)
    # Systematic sampling gives each component its share of the draws, to within one.
    taken = np.searchsorted(np.cumsum(fit.weights)[:-1], (np.arange(count) + rng.random()) / count)
    taken = rng.permutation(taken)
    for k in track(np.unique(taken), "Drawing from the posterior"):
        (state, tilted), rows = fit.components[k], np.flatnonzero(taken == k)
        # The maps are drawn independently, each from its posterior given the other maps. Setting
        # map_cavity to zero gives those conditional posteriors.
        gaussian = Gaussian(fit.model, replace(state, map_cavity=0 * state.map_cavity))
        scores = _normal_scores(gaussian, max(len(rows), _FEWEST), rng)[: len(rows)]
        _to_marginals(scores, tilted, rng)
        out[rows] = scores
    return out


def _normal_scores(gaussian: Gaussian, count: int, rng: np.random.Generator) -> Array:
    """Return (count, slices, areas) draws of eta from the Gaussian posterior, less its mean. Each
    cell's draws are then divided by their root mean square, to give them a variance of 1.

    The maps' spatial parts, the common effects and the regressions' coefficients are drawn from
    their posteriors. The areas' own parts are drawn from their prior, and corrected by the
    simulation smoother (Durbin and Koopman 2002), which subtracts their fit to simulated data.
    """
    covariance, shape, base = gaussian.covariance, gaussian.model.shape, int(rng.integers(2**63))
    values, vectors = np.linalg.eigh(covariance.common)
    common = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    whitened = np.tensordot(gaussian.root, gaussian.residual_columns, 1)
    space, precision, out = covariance.space, covariance.precision, np.empty((count, *shape), "f4")

    def fill(start: int, stop: int) -> None:
        own, size = np.random.default_rng([base, start]), stop - start
        coefficients = np.sqrt(covariance.own) * own.standard_normal((size, *covariance.own.shape))
        for rows, maps in covariance.maps:
            coefficients[:, rows] += maps.draw(size, own)
        eta = space.apply(coefficients)[0]
        eta += (own.standard_normal((size, shape[0])) @ common)[:, :, None]
        noise = np.sqrt(precision) * own.standard_normal(eta.shape)
        score = covariance.areas.solve(noise - precision * eta)
        eta += space.apply(covariance.own * space.apply_transpose(score))[0]
        if len(whitened):
            eta += np.tensordot(own.standard_normal((size, len(whitened))), whitened, 1)
        out[start:stop] = eta

    over_chunks(fill, count, smallest=max(_AT_ONCE // precision.size, 8), most=count)
    out /= np.sqrt(np.einsum("dcn,dcn->cn", out, out) / count)
    return out


def _to_marginals(scores: Array, tilted: Tilted, rng: np.random.Generator) -> None:
    """Turn (draws, slices, areas) normal scores, in place, into draws from the cells' tilted
    distributions.

    Such a distribution is a mixture of two shifted lognormals: without and with a wide effect
    ``e``. Each cell of each draw takes one at random, by its posterior probability, at the quantile
    of its score ``z``. With the wide effect, ``z`` is first replaced by
    ``r z + sqrt(1 - r^2) N(0, 1)``, where ``r`` is the posterior correlation of ``eta`` with
    ``eta - e``, because ``e`` is not shared with other cells.
    """
    parts = ShiftedLognormal.with_moments(tilted.mean, tilted.variance, tilted.skewness)
    usual = ShiftedLognormal(*(each[0].astype(np.float32) for each in parts))
    share = tilted.cavity_variance[0] / tilted.cavity_variance[-1]
    explained = share * tilted.variance[-1]
    squared = explained / (explained + (1 - share) * tilted.cavity_variance[-1])  # r^2
    for chunk in np.array_split(scores, 1 + scores.size // _AT_ONCE):
        is_wide = rng.random(chunk.shape, np.float32) >= tilted.weight[0]
        row, *cell = np.nonzero(is_wide)
        kept, wide = squared[tuple(cell)], (each[(-1, *cell)] for each in parts)
        z = np.sqrt(kept) * chunk[is_wide] + np.sqrt(1 - kept) * rng.standard_normal(len(row))
        chunk[:] = usual.at(chunk)
        chunk[is_wide] = ShiftedLognormal(*wide).at(z)
