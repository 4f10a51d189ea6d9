"""Yes/no fields, made by cutting a latent Gaussian field at a threshold."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number, whole_number
from gisspatialstats.core.distribute import Seed, as_seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Column, Data, Length
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.sites import Sites, as_sites
from gisspatialstats.simulate.fields import gaussian_field, like_input, sampler_at


def binary_field(
    data: Data,
    probability: float | Column = 0.5,
    *,
    range: Length | Sequence[Length],
    share: float = 0.5,
    smoothness: float = 2.5,
    centres: Data | None = None,
    bandwidth: Length | None = None,
    replicates: int | None = None,
    seed: Seed = None,
) -> pd.DataFrame | Grid | Array:
    """Simulate correlated yes/no outcomes from the spatial probit model.

    Parameters
    ----------
    data : GeoDataFrame, array or raster
        Where to simulate: points, polygons (at their centroids), coordinates, or the valid cells
        of a raster.
    probability : float, str or array
        The chance of a yes: one number, or a column, band or array with one for each site.
    range : float, str or list
        The distance at which the Matern correlation falls to 0.05; with `centres`, one for each.
    share : float
        The part of the latent variance that is spatial, from 0 (independent sites) to 1.
    smoothness : float
        The order of the Matern correlation. At 0.5 it is exponential.
    centres : GeoDataFrame or array, optional
        The centres of the mixture, each of which has its own field.
    bandwidth : float or str, optional
        With `centres`: the standard deviation of the Gaussian kernel that weights their fields.
    replicates : int, optional
        The number of independent fields.
    seed : int, optional
        The same seed gives the same field.

    Returns
    -------
    GeoDataFrame, ndarray or Grid
        Zeros and ones. For a table, a copy with the column ``outcome``, or ``outcome_1``,
        ``outcome_2``, ... for replicates. For a raster, a Grid with those bands. For an array,
        ``(n,)`` values or ``(replicates, n)``.

    Notes
    -----
    A site is positive where a latent Gaussian field of variance one is below the normal quantile
    of its probability (Apanasovich 2004, eq. 3.1). Two sites have latent correlation ``share``
    times a Matern correlation, or times the nonstationary mixture (eq. 3.3) if there are
    ``centres``.

    References
    ----------
    Apanasovich, T. V. (2004). Testing for spatial correlation and semiparametric spatial modeling
    of binary outcomes with application to aberrant crypt foci in colon carcinogenesis
    experiments. PhD dissertation, Texas A&M University.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> counties = gss.simulate.binary_field(gss.datasets.nc_sids(), 0.3, range="100 km", seed=1)
    >>> sorted(set(counties["outcome"]))
    [0, 1]
    """
    count = 1 if replicates is None else whole_number(replicates, "replicates", 1)
    share = real_number(share, "share", 0, 1)
    # A child stream is used, so that covariates drawn with the same seed are not the noise again.
    rng = np.random.default_rng(as_seed(seed).spawn(1)[0])
    sites = as_sites(data, 1 if is_raster(data) else None)
    threshold = ndtri(_probabilities(sites, probability))
    ranges = np.array(range, dtype=object).ravel()
    weights = np.sqrt(share) * _weights(sites, centres, bandwidth, len(ranges))
    latent = rng.standard_normal((count, len(sites)))
    latent *= np.sqrt(np.maximum(1 - (weights**2).sum(axis=0), 0))
    for weight, length in zip(weights, ranges):
        length = sites.space.length(length, "range")
        model = CovarianceModel("matern", range=length, smoothness=smoothness)
        latent += weight * _draw(sites, model, count, rng)
    return like_input(data, sites, (latent < threshold).astype(np.int64), "outcome", replicates)


def _probabilities(sites: Sites, probability: float | Column) -> Array:
    if isinstance(probability, int | float | np.number):
        return np.array(real_number(probability, "probability", 0, 1))
    values = sites.numbers(probability)
    if len(wrong := values[~((values >= 0) & (values <= 1))]):
        raise InputError(f"probability must be from 0 to 1 at every site, but one has {wrong[0]}.")
    return values


def _weights(sites: Sites, centres: Data | None, bandwidth: Length | None, count: int) -> Array:
    """Return the (centres, sites) weights of the mixture's fields; without centres, a single 1.

    A weight is exp(-d^2 / (2 bandwidth^2)) at the distance d from its centre. All are scaled by one
    factor, so that the largest sum of their squares at any site is one. ``count`` is the number of
    ranges that were given, which must be that of the centres.
    """
    if (centres is None) != (bandwidth is None):
        raise InputError("A mixture needs both centres and a bandwidth.")
    at = None if centres is None else sites.locate(centres).coords
    if count != (1 if at is None else len(at)):
        raise InputError("Give one range, or centres and one range for each of them.")
    if at is None:
        return np.ones((1, 1))
    squared = cdist(at, sites.coords, "sqeuclidean")
    weights = np.exp(
        (squared.min() - squared) / (2 * sites.space.length(bandwidth, "bandwidth") ** 2)
    )
    return weights / np.sqrt((weights**2).sum(axis=0).max())


def _draw(sites: Sites, model: CovarianceModel, count: int, rng: np.random.Generator) -> Array:
    """Draw (count, sites) values of a Gaussian field, by circulant embedding on a raster."""
    if not isinstance(sites.source, Grid):
        return sampler_at(sites, model).draw(rng, count)
    fields = gaussian_field(as_stack(sites.source), model, replicates=count, seed=rng)
    return cast(Grid, fields).array.reshape(count, -1)[:, sites.rows]
