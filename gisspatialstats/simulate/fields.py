"""Gaussian fields at a user's sites, rows or cells."""

from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number, whole_number
from gisspatialstats.core.distribute import Seed, as_seed
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Coordinates, Data, Length
from gisspatialstats.covariance.models import CovarianceModel
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.sites import Sites, as_sites
from gisspatialstats.geo.space import Space
from gisspatialstats.simulate.gaussian import FieldSampler, grid_sampler, site_sampler
from gisspatialstats.variogram.fit.result import VariogramFitResult

_PARAMETERS = ("sill", "range", "scale", "nugget", "azimuth", "ratio", "smoothness")


def gaussian_field(
    data: Data,
    model: CovarianceModel | VariogramFitResult | str = "exponential",
    *,
    mean: float = 0.0,
    replicates: int | None = None,
    coordinates: Coordinates | None = None,
    seed: Seed = None,
    **parameters: Length,
) -> pd.DataFrame | Grid | Array:
    """Simulate a stationary Gaussian field.

    Parameters
    ----------
    data : GeoDataFrame, DataFrame, array or raster
        Where to simulate: points, polygons (at their centroids), ``(n, 1 to 3)`` coordinates, or
        the valid cells of a raster.
    model : CovarianceModel, VariogramFitResult or str
        A model, the result of `fit_variogram`, or a name: "exponential", "spherical", "gaussian",
        "matern" or "inverse quadratic".
    mean : float
        The field's mean.
    replicates : int, optional
        The number of independent fields. Many at once cost little more than one.
    coordinates : list of str, optional
        One to three columns to use instead of the geometry.
    seed : int, optional
        The same seed gives the same field.
    **parameters
        With a model's name, the arguments of `CovarianceModel`: ``range`` or ``scale`` (which may
        be text such as ``"50 km"``), ``sill``, ``nugget``, ``azimuth``, ``ratio``, ``smoothness``.

    Returns
    -------
    GeoDataFrame, DataFrame, ndarray or Grid
        For a table, a copy with the column ``field``, or ``field_1``, ``field_2``, ... for
        replicates. For a raster, a Grid with those bands. For an array, ``(n,)`` values or
        ``(replicates, n)``.

    Notes
    -----
    Rasters use circulant embedding (Wood and Chan 1994). Up to 3,000 distinct sites are exact, and
    more are drawn in sequence from their neighbours (Vecchia 1988). In longitude and latitude, an
    isotropic model is a function of the chord, which is valid over the whole globe.

    References
    ----------
    Wood, A. T. A. and Chan, G. (1994). Simulation of stationary Gaussian processes in [0, 1]^d.
    Journal of Computational and Graphical Statistics 3, 409-432.

    Vecchia, A. V. (1988). Estimation and model identification for continuous spatial processes.
    Journal of the Royal Statistical Society, Series B 50, 297-312.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> counties = gss.datasets.nc_sids()
    >>> gss.simulate.gaussian_field(counties, "exponential", range="100 km", seed=1)["field"].shape
    (100,)
    """
    count = 1 if replicates is None else whole_number(replicates, "replicates", 1)
    mean, rng = real_number(mean, "mean"), np.random.default_rng(as_seed(seed))
    if is_raster(data):
        data = as_stack(data).band(1)
        if data.has_even_cells:
            model = _as_model(model, parameters, data.space)
            fields = mean + grid_sampler(data.shape, model, data.basis[::-1]).draw(rng, count)
            fields[:, np.isnan(data.array)] = np.nan
            return Grid(fields, data.transform, data.crs, bands=_names("field", replicates))
    sites = as_sites(data, coordinates=coordinates)
    fields = mean + sampler_at(sites, _as_model(model, parameters, sites.space)).draw(rng, count)
    return like_input(data, sites, fields, "field", replicates)


def like_input(
    data: Data, sites: Sites, draws: Array, name: str, replicates: int | None
) -> pd.DataFrame | Grid | Array:
    """Return (replicates, sites) draws as a Grid, a table or an array, whichever the data is.

    The bands or columns are called ``name``, or name_1, name_2, ... if ``replicates`` is not None.
    If it is None, an array loses its first axis.
    """
    columns = dict(zip(_names(name, replicates), draws))
    if is_raster(data):
        return sites.raster(columns)
    if isinstance(data, pd.DataFrame) or hasattr(data, "geometry"):
        return sites.table(columns)
    if len(sites) < len(sites.source):  # rows without a location stay, as NaN
        draws, located = np.full((len(draws), len(sites.source)), np.nan), draws
        draws[:, sites.rows] = located
    return draws[0] if replicates is None else draws


def sampler_at(sites: Sites, model: CovarianceModel) -> FieldSampler:
    """Prepare a field at sites. On the sphere, an anisotropic one is simulated in a projection."""
    if sites.space.sphere and model.ratio > 1:
        sites.space.warn_unless_flat(sites.plane)
        return site_sampler(sites.plane, model)
    return site_sampler(sites.coords, model)


def _names(name: str, replicates: int | None) -> list[str]:
    return [name] if replicates is None else [f"{name}_{k + 1}" for k in range(int(replicates))]


def _as_model(
    model: CovarianceModel | VariogramFitResult | str, parameters: dict[str, Any], space: Space
) -> CovarianceModel:
    """Check the model, or build it from its name and parameters, with lengths in ground units."""
    if unknown := set(parameters) - set(_PARAMETERS):
        raise InputError(
            f"{min(unknown)!r} is not a parameter of a model. They are {', '.join(_PARAMETERS)}."
        )
    model = model.model if isinstance(model, VariogramFitResult) else model
    if isinstance(model, CovarianceModel):
        if parameters:
            raise InputError(
                f"The model already has its {min(parameters)}. Give either a CovarianceModel, or "
                "a model's name with its parameters."
            )
        return model
    if not isinstance(model, str):
        raise InputError(
            f"model must be a CovarianceModel or the name of one, not {type(model).__name__}."
        )
    lengths = {
        name: space.length(parameters[name], name)
        for name in ("range", "scale")
        if parameters.get(name) is not None
    }
    return CovarianceModel(model, **{**parameters, **lengths})
