"""The shapes that the test of a level trend looks for, and how much likelier they make the data.

A shape is a few columns ``Z`` at the cells: a slope in some direction, a cubic radial spline, a
plane wave, a standing wave, or one hill. Its coefficients have Zellner's prior,
``N(0, g s^2 (Z' V^-1 Z)^-1)``, for errors of covariance ``s^2 V``. If its ``q`` columns explain the
share ``R^2`` of the generalised sum of squares of ``f`` contrasts, it multiplies their likelihood
by the Bayes factor (Liang et al. 2008)

    (1 + g)^((f - q) / 2) (1 + g (1 - R^2))^(-f / 2).

A standing wave, such as ``sin(ax) cos(by)``, is a sum of plane waves of one wavenumber ``k`` in any
directions. Its columns are the leading eigenvectors of ``J0(k d)``, which is such sums' covariance
at the distance ``d`` in the plane, and serves in other dimensions too.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import j0

from gisspatialstats.core.arrays import Array
from gisspatialstats.regression.errors.long_range import ErrorModels
from gisspatialstats.regression.trend.pooling import on_principal_axes

# The prior probability of each kind of shape. Within a kind, the spline of rank k or the k-th
# longest plane wave has a share in proportion to 1 / k, a hill to its cell's degrees of freedom,
# and the others have equal shares.
PRIOR = {"slope": 0.35, "spline": 0.3, "wave": 0.2, "standing": 0.1, "hill": 0.05}
G = 10.0 ** np.arange(1, 5)  # equally likely values of g
_SPLINE_RANKS = 2 ** np.arange(1, 5)
_WAVES = 320  # enough for 4.5 cycles across a square, which is about all that the cells can show
_WAVE_STEP = 2.0  # between wavenumbers, in radians across the map: a third of a cycle
# Standing waves of one to two cycles across the map. The spline has longer ones, and shorter ones
# are so unlike the errors that their strongest plane wave shows them.
_STANDING_WAVENUMBERS = _WAVE_STEP * np.arange(3, 7)
_STANDING_RANK = 20  # about twice the largest wavenumber times the map's radius, with some to spare


class TrendShapes(NamedTuple):
    """The columns of every shape, with a row for each cell."""

    spline: Array  # from smooth to rough: the first k span the spline of rank k
    spline_ranks: Array
    phases: Array  # of the plane waves; each is also a slope, in its wave's direction
    cosines: Array  # of the phases, which every chunk of the errors' models needs
    sines: Array
    wave_order: Array  # 1 for the longest wave, 2 for the next, and so on
    standing: Array  # (wavenumbers, cells, columns): the first k columns are a shape, for each k
    hills: Array

    def log_bayes_factor(self, values: Array, errors: ErrorModels) -> Array:
        """Average the Bayes factor over shapes and ``g``, under each of the errors' models."""
        ranks = self.spline_ranks
        rss = errors.regress(values, self.spline[:, : ranks[-1]]).rss
        y, total = errors.rotated(values[:, None]), rss[..., :1]
        by_slopes, by_hills = (_explained(errors, y, each) for each in (self.phases, self.hills))
        by_waves = _explained_by_pairs(errors, y, self.cosines, self.sines)
        standing = np.dstack([errors.regress(values, each).rss[..., 1:] for each in self.standing])
        columns = np.tile(1 + np.arange(self.standing.shape[2]), len(self.standing))

        kinds = {  # each shape's residual sum of squares, number of columns, and prior share
            "slope": (total - by_slopes, *np.ones((2, by_slopes.shape[2]))),
            "spline": (rss[..., ranks], ranks, 1 / ranks),
            "wave": (total - by_waves, np.full(by_waves.shape[2], 2), 1 / self.wave_order),
            "standing": (standing, columns, np.ones(len(columns))),
            "hill": (total - by_hills, np.ones(by_hills.shape[2]), errors.counts),
        }
        left, sizes, _ = (np.concatenate(each, axis=-1) for each in zip(*kinds.values()))
        prior = np.concatenate([PRIOR[kind] * w / w.sum() for kind, (*_, w) in kinds.items()])

        g, f = G[:, None, None, None], errors.freedom
        logs = ((f - sizes) * np.log1p(g) - f * np.log(1 + g * (left / total).clip(0))) / 2
        most = logs.max(axis=(0, 3))
        return most + np.log(np.exp(logs - most[..., None]).mean(axis=0) @ prior)


def trend_shapes(
    points: Array, errors: ErrorModels, dim: int, sphere: bool, width: float, hill_range: float
) -> TrendShapes:
    """Lay out the shapes along the cells' principal axes, which no projection changes.

    ``width`` is the map's. A hill is a Gaussian curve round one cell, which falls to 0.05 at the
    ``hill_range``, a share of that width.
    """
    axes = on_principal_axes(points, errors.counts)[::-1].T / width  # the longest first
    # A square lattice gives the kernels equal eigenvalues, whose order rounding would decide.
    # Stretching each axis by a slightly different amount separates them.
    stretched = axes * [1.002, 1.001, 1]
    distances = cdist(stretched, stretched)
    phases, order = _wave_phases(axes[:, : dim + sphere], errors.counts)
    hills = np.exp(-3 * (distances / hill_range) ** 2)
    spline = _leading_columns(axes[:, :dim], distances**3, errors)  # Wood (2003)
    ranks = np.unique(_SPLINE_RANKS.clip(dim, spline.shape[1]))  # each holds the whole plane
    standing = [
        _leading_columns(axes[:, :0], j0(k * distances), errors)[:, :_STANDING_RANK]
        for k in _STANDING_WAVENUMBERS
    ]
    cosines, sines = np.cos(phases), np.sin(phases)
    return TrendShapes(spline, ranks, phases, cosines, sines, order, np.array(standing), hills)


def _leading_columns(first: Array, kernel: Array, errors: ErrorModels) -> Array:
    """Return the span of the ``first`` columns, and then the ``kernel``'s leading eigenvectors.

    They are found among the contrasts, so that none is collinear with the covariates. About
    half of the contrasts are left to judge the errors by.
    """
    contrasts = errors.contrasts
    first, rest = np.hsplit(np.linalg.qr(contrasts.T @ first, "complete")[0], [first.shape[1]])
    values, vectors = np.linalg.eigh((contrasts @ rest).T @ kernel @ (contrasts @ rest))
    basis = np.hstack([first, rest @ vectors[:, np.argsort(-np.abs(values))]])
    # As N'DN = I, the columns D N b have the contrasts b.
    return errors.independent[:, None] * contrasts @ basis[:, : int(errors.freedom + 1) // 2]


def _wave_phases(axes: Array, counts: Array) -> tuple[Array, Array]:
    """Return the (cells, waves) phases of the longest plane waves, and their order by length.

    ``axes`` are the cells' principal coordinates, and ``counts`` their weights. A wave's phase
    changes by a whole number of `_WAVE_STEP` across the map along each axis.
    """
    spreads = np.sqrt(np.average(axes**2, axis=0, weights=counts))
    sides = np.sqrt(12) * np.maximum(spreads, 1e-9 * spreads[0])  # if the cells are evenly spread
    for reach in 2 ** np.arange(3, 10):  # in steps along the first axis
        bounds = (reach * sides / sides[0] + 1e-6).astype(int)
        steps = np.indices(2 * bounds + 1).reshape(len(sides), -1).T - bounds
        steps = steps[len(steps) // 2 + 1 :]  # a wavenumber and its opposite are one wave
        lengths = np.linalg.norm(steps * sides[0] / sides, axis=1)
        if (lengths <= reach).sum() > _WAVES:
            break
    order = np.searchsorted(np.sort(lengths), lengths * (1 + 1e-9))
    return _WAVE_STEP * (axes / sides) @ steps[order <= _WAVES].T, order[order <= _WAVES]


def _explained(errors: ErrorModels, y: Array, columns: Array) -> Array:
    """Give the sum of squares of the `rotated` values ``y`` that each column explains alone."""
    a = errors.rotated(columns)
    return errors.products(a, y) ** 2 / (errors.products(a, a) + 1e-300)


def _explained_by_pairs(errors: ErrorModels, y: Array, a: Array, b: Array) -> Array:
    """Give the sum of squares of ``y`` that column k of ``a`` and of ``b`` explain, for each k."""
    a, b = errors.rotated(a), errors.rotated(b)
    ay, by, aa, bb, ab = (errors.products(*two) for two in ((a, y), (b, y), (a, a), (b, b), (a, b)))
    ridge = 1e-9 * (aa + bb) + 1e-300  # sites on a lattice can make a wave's sine vanish
    aa, bb = aa + ridge, bb + ridge
    return ay**2 / aa + (by - ay * ab / aa) ** 2 / (bb - ab**2 / aa)
