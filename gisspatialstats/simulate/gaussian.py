"""Zero-mean Gaussian fields on plain arrays: prepare once, then draw any number of replicates."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.memory import require
from gisspatialstats.core.threads import one_blas_thread
from gisspatialstats.covariance.lookup import Covariance
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.simulate.circulant import Torus, embed
from gisspatialstats.simulate.sequential import JITTER, Conditionals, condition_on_neighbours

EXACT_SITES = 3000  # The largest full factorisation: 72 MB, and under a second.


@dataclass(frozen=True)
class FieldSampler:
    """Draws of one Gaussian field. It can be pickled, and shared between threads."""

    _field: "_Factor | Conditionals | Torus"
    _pick: Array  # For each output site or cell, its position in the field's draws.
    _nugget: float

    def draw(self, rng: np.random.Generator, count: int = 1) -> Array:
        """Independent replicates: ``(count, n)`` at sites, ``(count, rows, cols)`` on a grid."""
        require(
            24 * count * self._pick.size, "Simulating these fields", "Ask for fewer replicates."
        )
        values = np.take(self._field.draw(rng, count), self._pick, axis=1)
        if self._nugget > 0:
            values += math.sqrt(self._nugget) * rng.standard_normal(values.shape)
        return values


def site_sampler(coords: ArrayLike, model: CovarianceModel | Covariance) -> FieldSampler:
    """Prepare a field at ``(n, D)`` sites; on the sphere, at their Cartesian coordinates.

    `model` is a `CovarianceModel`, or any valid covariance as a function of distance. Coincident
    sites differ by the nugget alone. The field is exact up to `EXACT_SITES` distinct sites, and
    sequential (Vecchia 1988) beyond.
    """
    sites = np.asarray(coords, dtype=float)
    sites, pick = np.unique(sites.reshape(len(sites), -1), axis=0, return_inverse=True)
    sites, covariance, nugget = sites - sites[0], model, 0.0
    if isinstance(model, CovarianceModel):
        sites, covariance, nugget = model._isotropic(sites), model._structure, model.nugget
    if len(sites) <= EXACT_SITES:
        return FieldSampler(_Factor(_root(sites, covariance)), pick.ravel(), nugget)
    field = condition_on_neighbours(sites, covariance)
    return FieldSampler(field, field.rank[pick.ravel()], nugget)


def grid_sampler(
    shape: tuple[int, ...], model: CovarianceModel, basis: ArrayLike | None = None
) -> FieldSampler:
    """Prepare a field on a regular grid of one to three axes.

    Row k of `basis` is the ground step along axis k of the array. By default cells have side 1,
    and on a raster row 0 is north. `site_sampler` takes over when the range is too long for
    circulant embedding.
    """
    if basis is None:
        basis = [[0.0, -1.0], [1.0, 0.0]] if len(shape) == 2 else np.eye(len(shape))
    steps = model._isotropic(np.asarray(basis, dtype=float))
    if torus := embed(shape, steps, model._structure):
        return FieldSampler(torus, np.arange(math.prod(shape)).reshape(shape), model.nugget)
    cells = site_sampler(np.indices(shape).reshape(len(shape), -1).T @ steps, model._structure)
    return FieldSampler(cells._field, cells._pick.reshape(shape), model.nugget)


@dataclass(frozen=True)
class _Factor:
    """An exact Gaussian field: white noise times a ``root`` R, where R'R is the covariance."""

    root: Array

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, len(self.root))) @ self.root


@one_blas_thread()
def _root(sites: Array, covariance: Covariance) -> Array:
    """A matrix R such that R'R is the covariance matrix of the sites."""
    matrix = squareform(covariance(pdist(sites)))
    np.fill_diagonal(matrix, covariance(np.zeros(1))[0] * (1 + JITTER))
    try:
        return linalg.cholesky(matrix, check_finite=False)
    except linalg.LinAlgError:
        # A zero sill, or a tabulated covariance that is valid only up to its rounding.
        values, vectors = linalg.eigh(matrix)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
