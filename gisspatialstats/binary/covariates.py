"""Reading covariates, which may be columns, bands, or rasters to sample at the sites.

A covariate's role is the way in which it enters the mean, such as "linear", "smooth" or "index".
"""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Column, Columns, Data, Raster
from gisspatialstats.geo.predictors import Predictors, cell_values
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.sites import Sites, as_sites
from gisspatialstats.geo.table.columns import Covariates, is_name, unused


def read_roles(
    data: Data,
    outcome: Column | None,
    given: Mapping[str, Columns | Raster | None],
    raster: Raster | None,
) -> tuple[list[Columns | None], dict[str, Grid]]:
    """Turn the user's covariates, ``given`` by role, into what `Sites.covariates` takes.

    Returns a list with the covariates of each role (None if it has none), and by name the rasters
    that were sampled, which prediction needs again. Bands of ``raster`` that no role names are
    added to the first role.

    The covariates that are rasters are replaced by their values at the sites. ``outcome`` is used
    only if the data is itself a raster, to say which cells are sites.
    """
    bands = Predictors.of(None, raster).rasters
    rasters: dict[str, Grid] = {}
    roles = []
    for role, columns in given.items():
        found = Predictors(columns, {}) if is_raster(data) else Predictors.of(columns)
        columns = _named_columns(found.columns, role, data)
        roles.append(_as_mapping(columns) | found.rasters if found.rasters or bands else columns)
        rasters |= found.rasters
    if not (rasters or bands):
        return roles, {}
    sites = as_sites(data, outcome if is_raster(data) else None)
    if clash := [name for name in bands if name in names_in(sites)]:
        raise InputError(f"Both the data and `covariate_raster` have {clash[0]!r}. Rename one.")
    roles = list(map(_as_mapping, roles))
    roles[0] |= {name: name for name in bands if not any(name in role for role in roles)}
    rasters |= bands
    Predictors(None, rasters).complete(sites)  # called only for its errors and notes
    values = {name: sampled(grid, sites) for name, grid in rasters.items()}
    return [{k: values.get(k, v) for k, v in role.items()} or None for role in roles], rasters


def sampled(grid: Grid, sites: Sites) -> Array:
    """The raster's value at each site, laid out as the input's rows or cells; NaN elsewhere."""
    values = np.full(shape_of(sites), np.nan)
    values.flat[sites.rows] = cell_values(grid, sites.coords, sites.space)
    return values


def shape_of(sites: Sites) -> tuple[int, ...]:
    """The shape of an array with a value for each row or cell of the sites' source."""
    return sites.source.shape if isinstance(sites.source, Grid) else (len(sites.source),)


def names_in(sites: Sites) -> Collection[str]:
    """The columns or bands of the sites' source."""
    return sites.source.bands if isinstance(sites.source, Grid) else sites.source.columns


def by_name(covariates: Covariates) -> dict[str, Array]:
    return dict(zip(covariates.names, covariates.matrix.T))


def _as_mapping(columns: Any) -> dict[Any, Any]:
    """The covariates as a dictionary by name, in which a column's name maps to itself."""
    if columns is None or isinstance(columns, Mapping | pd.DataFrame):
        return {} if columns is None else dict(columns)
    listed = columns if isinstance(columns, list) else [columns]
    return {getattr(column, "name", column): column for column in listed}


def _named_columns(columns: Any, role: str, data: Data) -> Any:
    """Name bare arrays after their role, so that those of different roles stay apart.

    A vector becomes ``{role: values}``, and the columns of a matrix are named role1, role2 and so
    on. Covariates that already have names keep them.
    """
    if columns is None or isinstance(columns, Mapping | pd.DataFrame):
        return columns
    if is_raster(data):
        return _named_layers(columns, role)
    if is_name(columns) or getattr(columns, "name", None) is not None:
        return columns
    if isinstance(columns, list | tuple) and all(isinstance(column, str) for column in columns):
        return list(columns) or None
    if np.ndim(columns) == 2:
        return {f"{role}{k + 1}": column for k, column in enumerate(np.transpose(columns))}
    return {role: columns}


def _named_layers(layers: Any, role: str) -> dict[str, Any] | None:
    """Name a raster's covariates after their bands or files, and failing that their role.

    ``layers`` is one covariate or a list of them, each a band's name or number, a raster or an
    array. Returns them by name, or None if there are none.
    """
    named: dict[str, Any] = {}
    is_list = isinstance(layers, list | tuple)
    for k, layer in enumerate(layers if is_list else [layers]):
        if isinstance(layer, str) and layer.lower().endswith((".tif", ".tiff")):
            # Never opened: the service's clients send these names too.
            raise InputError(
                f"A covariate of a raster is one of its bands, but {layer!r} is a file. Give it as "
                "`covariate_raster`, or in Python as gss.read(FILE)."
            )
        if is_name(layer):
            named[str(layer)] = layer
            continue
        name = f"{role}{k + 1}" if is_list else role
        if is_raster(layer):
            layer = as_stack(layer)
            if layer.bands[0] != "1":
                name = layer.bands[0]
            elif files := layer.attrs.get("sources"):
                name = Path(files[0]).stem
        named[unused(name, set(named))] = layer
    return named or None
