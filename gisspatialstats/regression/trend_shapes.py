"""The shapes that the test of a level trend looks for, and how much likelier they make the data.

A shape is a few columns ``Z`` at the cells: a thin-plate spline, a plane wave, or one hill. Its
coefficients have Zellner's prior, ``N(0, g s^2 (Z' V^-1 Z)^-1)``, for errors of covariance
``s^2 V``. If its ``q`` columns explain the share ``R^2`` of the generalised sum of squares of ``f``
contrasts, the shape multiplies their likelihood by the Bayes factor (Liang et al. 2008)

    (1 + g)^((f - q) / 2) (1 + g (1 - R^2))^(-f / 2).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.regression.errors.long_range import ErrorModels

# The prior probability of each kind of shape. Within a kind, the spline of rank k or the k-th
# longest wave has a share in proportion to 1 / k, and the hills have equal shares.
PRIOR = {"spline": 0.65, "wave": 0.3, "hill": 0.05}
G = 10.0 ** np.arange(1, 5)  # equally likely values of g
SPLINE_RANKS = 2 ** np.arange(5)
_WAVES = 320  # enough for 4.5 cycles across a square, which is about all that the cells can show
_WAVE_STEP = 2.0  # between wavenumbers, in radians across the map: a third of a cycle


class TrendShapes(NamedTuple):
    """The columns of every shape, with a row for each cell."""

    spline: Array  # from smooth to rough: the first k span the spline of rank k
    cosines: Array
    sines: Array
    wave_order: Array  # 1 for the longest wave, 2 for the next, and so on
    hills: Array

    def log_bayes_factor(self, values: Array, errors: ErrorModels) -> Array:
        """Average the Bayes factor over shapes and ``g``, under each of the errors' models."""
        ranks = SPLINE_RANKS[self.spline.shape[1] >= SPLINE_RANKS]
        rss = errors.regress(values, self.spline[:, : ranks[-1]]).rss
        y, total = errors.rotated(values[:, None]), rss[..., :1]
        by_waves = _explained_by_pairs(errors, y, *map(errors.rotated, (self.cosines, self.sines)))
        hills = errors.rotated(self.hills)
        by_hills = errors.products(hills, y) ** 2 / (errors.products(hills, hills) + 1e-300)

        left = np.concatenate([rss[..., ranks], total - by_waves, total - by_hills], axis=2)
        sizes = np.concatenate([ranks, np.full(by_waves.shape[2], 2), np.ones(hills.shape[2])])
        shares = {"spline": 1 / ranks, "wave": 1 / self.wave_order, "hill": errors.counts}
        prior = np.concatenate([PRIOR[kind] * each / each.sum() for kind, each in shares.items()])

        g, f = G[:, None, None, None], errors.freedom
        logs = ((f - sizes) * np.log1p(g) - f * np.log(1 + g * (left / total).clip(0))) / 2
        most = logs.max(axis=(0, 3))
        return most + np.log(np.exp(logs - most[..., None]).mean(axis=0) @ prior)


def trend_shapes(
    points: Array, errors: ErrorModels, dim: int, sphere: bool, hill_range: float
) -> TrendShapes:
    """Lay out the shapes along the cells' principal axes, which no projection changes.

    A hill is a Gaussian curve round one cell, which falls to 0.05 at the ``hill_range``.
    """
    shares = errors.counts / errors.counts.sum()
    centred = points - shares @ points
    _, spreads, directions = np.linalg.svd(np.sqrt(shares)[:, None] * centred, full_matrices=False)
    axes = centred @ directions.T / np.maximum(spreads, 1e-9 * spreads[0])
    distances = cdist(points, points)
    phases, order = _wave_phases(axes, spreads, dim + sphere)
    hills = np.exp(-3 * (distances / hill_range) ** 2)
    spline = _spline(axes[:, :dim], distances, errors)
    return TrendShapes(spline, np.cos(phases), np.sin(phases), order, hills)


def _spline(plane: Array, distances: Array, errors: ErrorModels) -> Array:
    """Return the plane's columns, and then the leading eigenvectors of ``d^3`` (Wood 2003).

    They are found among the contrasts, so that none is collinear with the covariates. At least
    half of the contrasts are left to judge the errors by.
    """
    contrasts = errors.contrasts
    plane, rest = np.hsplit(np.linalg.qr(contrasts.T @ plane, "complete")[0], [plane.shape[1]])
    values, vectors = np.linalg.eigh((contrasts @ rest).T @ distances**3 @ (contrasts @ rest))
    basis = np.hstack([plane, rest @ vectors[:, np.argsort(-np.abs(values))]])
    # As N'DN = I, the columns D N b have the contrasts b.
    return errors.independent[:, None] * contrasts @ basis[:, : int(errors.freedom + 1) // 2]


def _wave_phases(axes: Array, spreads: Array, dim: int) -> tuple[Array, Array]:
    """Return the (cells, waves) phases of the longest plane waves, and their order by length.

    ``axes`` are the cells' principal coordinates, over their standard deviations ``spreads``.
    """
    reach = {1: _WAVES, 2: 40, 3: 20}[dim]  # steps along the first axis: more than are kept
    bounds = np.ceil(reach * spreads[:dim] / spreads[0]).astype(int)
    steps = np.indices(2 * bounds + 1).reshape(dim, -1).T - bounds
    steps = steps[len(steps) // 2 + 1 :]  # a wavenumber and its opposite are one wave
    lengths = np.linalg.norm(steps / np.maximum(spreads[:dim] / spreads[0], 1e-9), axis=1)
    order = np.searchsorted(np.sort(lengths), lengths * (1 + 1e-9))
    across = axes[:, :dim] / np.sqrt(12)  # evenly spread cells then span 1
    return _WAVE_STEP * across @ steps[order <= _WAVES].T, order[order <= _WAVES]


def _explained_by_pairs(errors: ErrorModels, y: Array, a: Array, b: Array) -> Array:
    """Give the sum of squares of ``y`` that column k of ``a`` and of ``b`` explain, for each k."""
    ay, by, aa, bb, ab = (errors.products(*two) for two in ((a, y), (b, y), (a, a), (b, b), (a, b)))
    ridge = 1e-9 * (aa + bb) + 1e-300  # sites on a lattice can make a wave's sine vanish
    aa, bb = aa + ridge, bb + ridge
    return ay**2 / aa + (by - ay * ab / aa) ** 2 / (bb - ab**2 / aa)
