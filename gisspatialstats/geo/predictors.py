"""Covariates that come from columns or from rasters, read at any sites or positions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, warn
from gisspatialstats.core.types import Columns, Raster
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space, reprojected
from gisspatialstats.geo.table.columns import Covariates, unused

_TILE = 1024  # cells along the side of one read


@dataclass(frozen=True, eq=False)
class Predictors:
    """A user's covariates. In a design matrix the columns come first, and then the rasters."""

    columns: Columns | None  # anything that `Sites.covariates` takes, or None
    rasters: dict[str, Grid]  # one band each

    @classmethod
    def of(cls, covariates: Any, raster: Raster | None = None) -> "Predictors":
        """Sort ``covariates`` into columns and rasters; each band of a raster is a covariate.

        It is one of either, a list of both, or a mapping from names to them. ``raster`` is one
        more raster, from the option ``covariate_raster``. Text always names a column, so that a
        request to the service cannot name a file: give a path as a `pathlib.Path`.
        """
        found: list[tuple[Any, Any]] = []
        covariates = [covariates] if _is_raster_covariate(covariates) else covariates
        if isinstance(covariates, Mapping):
            found = [
                (name, each) for name, each in covariates.items() if _is_raster_covariate(each)
            ]
            covariates = {
                k: each for k, each in covariates.items() if not _is_raster_covariate(each)
            } or None
        elif isinstance(covariates, list | tuple):
            found = [(None, each) for each in covariates if _is_raster_covariate(each)]
            covariates = [each for each in covariates if not _is_raster_covariate(each)] or None
        for text in covariates if isinstance(covariates, list) else [covariates]:
            if isinstance(text, str) and text.lower().endswith((".tif", ".tiff")):
                raise InputError(
                    f"covariates takes {text!r} for a column. Give a raster as `covariate_raster`, "
                    "or in Python as a Grid or a pathlib.Path."
                )
        if raster is not None:
            if not is_raster(raster):
                raise InputError("covariate_raster must be a raster, such as a GeoTIFF.")
            found.append((None, raster))
        rasters: dict[str, Grid] = {}
        for name, each in found:
            stack = as_stack(each)
            for band in stack.bands:
                rasters[unused(_band_name(stack, band, name), set(rasters))] = stack.band(band)
        return cls(covariates, rasters)

    def __bool__(self) -> bool:
        return self.columns is not None or bool(self.rasters)

    def complete(self, sites: Sites) -> Sites:
        """Drop, and count in the notes, the sites that lack a covariate."""
        sites = sites.complete(self.columns)
        for name, grid in self.rasters.items():
            if (grid.crs is None) != (sites.space.crs is None):
                warn("Only one of the layers has a CRS. Their coordinates are taken to be alike.")
            missing = np.isnan(cell_values(grid, sites.coords, sites.space))
            if missing.all():
                raise InputError(f"No site is on a valid cell of {name!r}. Check both CRSs.")
            if missing.any():
                warn(f"Left out {counted(int(missing.sum()), 'site')} on no cell of {name!r}.")
                sites = sites.take(~missing)
        return sites

    def at(self, sites: Sites, like: Covariates | None = None) -> Covariates:
        """Return the design matrix at the sites, with NaN where a value is missing.

        To predict, give the fit's covariates as ``like``, so that categories are coded as there.
        """
        coded = sites.covariates(self.columns, like)
        matrix = np.hstack([coded.matrix, self.sampled(sites.coords, sites.space)])
        return replace(coded, matrix=matrix, names=(*coded.names, *self.rasters))

    def sampled(self, coords: Array, space: Space) -> Array:
        """The rasters' part of the design matrix, at any coordinates."""
        values = [cell_values(grid, coords, space) for grid in self.rasters.values()]
        return np.column_stack(values) if values else np.empty((len(coords), 0))


def cell_values(grid: Grid, coords: Array, space: Space) -> Array:
    """The value of the cell that holds each position; NaN off the raster or on nodata.

    ``grid`` has one band, and ``coords`` are coordinates of the ``space``, which may have another
    CRS. Nothing is interpolated. The raster is read in pieces of at most `_TILE` cells a side.
    """
    if space.dim != 2:
        raise InputError("A raster can be a covariate only for sites on a map.")
    x, y = reprojected(space.to_crs(coords), space.crs, grid.crs).T
    with np.errstate(invalid="ignore"):  # infinite where the raster's projection does not reach
        if grid.crs and grid.crs.is_geographic:  # its longitudes may run from 0 to 360
            middle = grid.xy(grid.shape[0] / 2 - 0.5, grid.shape[1] / 2 - 0.5)[0, 0]
            x = x - 360 * np.round((x - middle) / 360)
        a, b, c, d, e, f = (~grid.transform)[:6]
        # A site on an edge must stay on one side of it, whatever the rounding of its CRS.
        cells = np.floor(np.column_stack([d * x + e * y + f, a * x + b * y + c]) + 1e-6)
    inside = np.flatnonzero(((cells >= 0) & (cells < grid.shape)).all(axis=1))
    rows, cols = cells[inside].astype(np.int64).T
    values = np.full(len(coords), np.nan)
    for part in pd.Series(inside).groupby([rows // _TILE, cols // _TILE]).indices.values():
        top, left = rows[part].min(), cols[part].min()
        piece = grid.read(slice(top, rows[part].max() + 1), slice(left, cols[part].max() + 1))
        values[inside[part]] = piece[rows[part] - top, cols[part] - left]
    return values


def _is_raster_covariate(covariate: object) -> bool:
    """Tell whether a covariate is a raster. Text is a column's name, and not a path."""
    return is_raster(covariate) and not isinstance(covariate, str)


def _band_name(stack: Grid, band: str, given: object) -> str:
    """Name a covariate as the user did, or else after its band, or else after its file."""
    if given is None and not band.isdecimal():
        return band
    file = next(iter(stack.attrs.get("sources", ())), "raster")
    stem = Path(file).stem if given is None else str(given)
    return stem if len(stack.bands) == 1 else f"{stem}_{band}"
