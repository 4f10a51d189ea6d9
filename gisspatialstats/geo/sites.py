"""Sites: any input as coordinates and values, and the way back to the user's rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Column, Columns, Coordinates, Data
from gisspatialstats.geo.lattice import Lattice, find_lattice
from gisspatialstats.geo.positions import as_frame, cell_positions, row_positions
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.raster.inputs import as_grid, as_stack, is_raster
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.table import columns as column_of
from gisspatialstats.geo.table.columns import Covariates, is_name
from gisspatialstats.geo.table.rows import row_name

_STATE_COLUMNS = ("state", "stusps", "state_name", "province")


@dataclass(frozen=True, eq=False)
class Sites:
    """The usable rows of an input, or the valid cells of a raster, with a location and a value.

    ``coords`` is (n, d), and Euclidean distance between its rows is distance in the ``space``; on
    the sphere d is 3 and that distance is the chord. ``name`` is the name of the column of
    ``values``.

    Wherever a method takes a ``column``, that is a name or an array with one value for each row of
    the input. For a raster it is a band, or an array or raster of the same shape.
    """

    coords: Array  # see Space
    space: Space
    source: Any  # the input: a DataFrame, GeoDataFrame or Grid
    rows: Array  # positions in the frame, or in the flattened grid
    values: Array  # NaN throughout if no value was named
    name: str = "value"
    coordinates: tuple[Hashable, ...] = ()  # the columns used instead of geometry

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def plane(self) -> Array:
        """(n, 2) east and north on the ground."""
        if self.space.dim != 2:
            raise InputError(
                f"This needs sites on a map, but they have {self.space.dim} coordinate(s)."
            )
        return self.space.to_plane(self.coords)

    @cached_property
    def lattice(self) -> Lattice | None:
        """The lattice that the sites lie on, if they do."""
        if isinstance(self.source, Grid):
            origin = self.space.to_plane(self.space.embed(self.source.xy(0, 0)))[0]
            rows, cols = np.divmod(self.rows, self.source.shape[1])
            return Lattice(rows, cols, self.source.shape, self.source.basis, origin)
        if self.space.dim != 2:
            return None
        found = find_lattice(self.plane, self.plane)
        if found is None and self.space.sphere:
            found = find_lattice(self.space.to_crs(self.coords), self.plane)
        return found

    @property
    def shapes(self) -> Array | None:
        """The sites' polygons in the CRS; None for points and cells."""
        if not isinstance(self.source, gpd.GeoDataFrame) or self.coordinates:
            return None
        geometry = self.source.geometry.to_numpy()[self.rows]
        return geometry if (shapely.get_dimensions(geometry) == 2).any() else None

    @property
    def states(self) -> Array | None:
        """The sites' states or provinces, if a text column has one of the usual names."""
        kinds = self.source.dtypes.items() if isinstance(self.source, pd.DataFrame) else ()
        text = {str(name).lower(): name for name, kind in kinds if kind.kind == "O"}
        found = [self.labels(text[name]).astype(object) for name in _STATE_COLUMNS if name in text]
        return found[0].fillna("").astype(str).to_numpy(object) if found else None

    def numbers(self, column: Column) -> Array:
        """Read a numeric column at the sites, with NaN where it is missing."""
        if not isinstance(self.source, Grid):
            return column_of.numbers(self.source, column)[self.rows]
        if is_name(column):
            grid = self.source.band(column)
        elif is_raster(column):
            grid = as_grid(column)
        else:
            grid = Grid(np.asanyarray(column), self.source.transform)
        if grid.shape != self.source.shape and not (is_name(column) or is_raster(column)):
            given, cells = (" x ".join(map(str, each.shape)) for each in (grid, self.source))
            raise InputError(f"The array has {given} values, and the raster has {cells} cells.")
        if grid.shape != self.source.shape or not grid.transform.almost_equals(
            self.source.transform
        ):
            raise InputError("The rasters do not have the same cells. Resample them to one grid.")
        return grid.array.ravel()[self.rows]

    def labels(self, column: Column) -> pd.Series:
        """Read a column of any type at the sites."""
        if isinstance(self.source, Grid):
            return pd.Series(self.numbers(column), name=column if is_name(column) else "value")
        return column_of.series(self.source, column).iloc[self.rows]

    def row_name(self, site: int, column: Column | None = None) -> str:
        """Name a site for a message: ``row 4 of rates.csv (Aitkin, 27001)``.

        After a join, the ``column`` that the message is about decides which file is meant.
        """
        if isinstance(self.source, Grid):
            row, col = divmod(int(self.rows[site]), self.source.shape[1])
            return f"the cell in row {row}, column {col}"
        return row_name(self.source, int(self.rows[site]), column if is_name(column) else None)

    def covariates(self, columns: Columns | None, like: Covariates | None = None) -> Covariates:
        """Return the design matrix of a name, a list of names, a mapping, a frame or an array.

        An array is (n, k). ``like`` repeats the coding of categories in an earlier fit.
        """
        if columns is None or (isinstance(columns, list | tuple) and not columns):
            return Covariates(np.empty((len(self), 0)), (), {})
        return column_of.design(self.named(columns), like)

    def take(self, which: Array) -> "Sites":
        """Keep some sites, by mask or by position."""
        return replace(
            self, coords=self.coords[which], rows=self.rows[which], values=self.values[which]
        )

    def complete(self, *columns: Columns | None) -> "Sites":
        """Drop, and count in the notes, the sites that lack any of these columns.

        Each argument is None or anything that `covariates` takes.
        """
        sites, kept = self, np.ones(len(self), bool)
        for group in columns:
            for name, raw in ({} if group is None else self.named(group)).items():
                blank = column_of.is_blank(raw).to_numpy()
                sites = _without_missing(sites, blank[kept], name)
                kept &= ~blank
        return sites

    def require(self, minimum: int, *, varying: bool = True, spread: bool = False) -> None:
        """Raise InputError if there are fewer than ``minimum`` sites, or all are at one place.

        With ``varying`` the values must not be constant. With ``spread`` the sites must fill all
        their dimensions, and not lie on a line or in a plane.
        """
        if len(self) < minimum:
            raise InputError(
                f"Too few sites: at least {minimum} are needed, and {len(self)} are usable."
            )
        if varying and np.nanmin(self.values) == np.nanmax(self.values):
            raise InputError(
                f"{self.name!r} is constant ({np.nanmin(self.values):g} at every site), so there "
                "is no variation to analyse. Choose another column."
            )
        if max(map(np.ptp, self.coords.T)) <= 1e-13 * np.abs(self.coords[0]).max():
            raise InputError(
                "All sites are coincident: they have one location. Check the coordinates."
            )
        if spread and self.space.dim > 1:
            flat = self.space.to_plane(self.coords)
            variances = np.linalg.eigvalsh(np.cov(flat.T))
            if variances[0] <= 1e-12 * variances[-1]:
                layout = "collinear" if variances[-2] <= 1e-12 * variances[-1] else "in one plane"
                raise InputError(
                    f"The sites are {layout}, so they do not fill {self.space.dim} dimensions. "
                    "Give their positions along the line or in the plane as the coordinates."
                )

    def table(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Add per-site results to a copy of the input, with blanks in the rows left out.

        A raster gives one point for each site.
        """
        if isinstance(self.source, Grid):
            rows, cols = np.divmod(self.rows, self.source.shape[1])
            points = gpd.points_from_xy(*self.source.xy(rows, cols).T, crs=self.source.crs)
            cells = {"row": rows, "column": cols, "value": self.values}
            return column_of.with_columns(gpd.GeoDataFrame(cells, geometry=points), columns)
        return column_of.with_columns(
            self.source, column_of.on_all_rows(columns, self.rows, len(self.source))
        )

    def raster(self, bands: Mapping[str, Array]) -> Grid:
        """Lay per-site results on the cells of the input, which must be a raster."""
        stack = np.full((len(bands), *self.source.shape), np.nan)
        stack.reshape(len(bands), -1)[:, self.rows] = list(bands.values())
        return Grid(stack, self.source.transform, self.source.crs, bands=list(bands))

    def locate(self, at: Data) -> "Sites":
        """Return other locations, such as those to predict at, as sites in the same space.

        ``at`` is a layer, a raster (its valid cells), or positions in the data's CRS. The new sites
        have no values.
        """
        if is_raster(at):
            source = as_stack(at)
            coords, space, rows = cell_positions(source, source.band(1), self.space)
            return Sites(coords, space, source, rows, np.full(len(rows), np.nan))
        source, names = as_frame(at, self.coordinates, dim=self.space.dim)
        coords, space, rows = row_positions(source, names, self.space)
        if not names:
            self.require_comparable(source, space.to_plane(coords))
        return Sites(coords, space, source, rows, np.full(len(rows), np.nan), coordinates=names)

    def is_far_from(self, plane: Array) -> bool:
        """Tell whether the gap to these (n, 2) points' bounding box exceeds the sites' extent."""
        low, high = self.plane.min(axis=0), self.plane.max(axis=0)
        gap = np.maximum(plane.min(axis=0) - high, low - plane.max(axis=0)).max()
        return bool(gap > (high - low).max())

    def require_comparable(self, layer: object, plane: Array) -> None:
        """Refuse another layer if only it or only the data has a CRS, and they lie far apart.

        ``plane`` has points of that layer, as east and north in the sites' plane.
        """
        if not hasattr(layer, "crs") or (layer.crs is None) == (self.space.crs is None):
            return
        if self.is_far_from(plane):
            lacking = "other layer" if layer.crs is None else "data"
            raise InputError(
                f"The {lacking} has no CRS, and the coordinates of the two layers are far apart. "
                f"Give the {lacking} its CRS (the option crs, when reading it)."
            )

    def named(self, columns: Columns) -> dict[str, pd.Series]:
        """Read anything that `covariates` takes, as columns at the sites by name.

        The columns of an (n, k) array are named x1 to xk.
        """
        if isinstance(columns, Mapping | pd.DataFrame):
            return {str(name): self.labels(columns[name]) for name in columns}
        if isinstance(columns, list | tuple) and all(isinstance(c, str) for c in columns):
            found = [self.labels(column) for column in columns]
        elif np.ndim(columns) == 2 and not isinstance(self.source, Grid):
            return {f"x{k + 1}": self.labels(c) for k, c in enumerate(np.transpose(columns))}
        else:
            found = [self.labels(columns)]
        return {str(raw.name): raw for raw in found}


def as_sites(
    data: Data,
    value: Column | None = None,
    *,
    coordinates: Coordinates | None = None,
    keep_missing: bool = False,
) -> Sites:
    """Check any input once, and reduce it to arrays.

    ``data`` is a GeoDataFrame, a DataFrame with one to three ``coordinates`` columns (numbers,
    or one of dates), an array of coordinates or dates, or a raster. Rows without a location
    are dropped and counted, and so are those without a ``value`` unless ``keep_missing``.
    """
    if is_raster(data):
        source = as_stack(data)
        grid = as_grid(source, value) if value is None or is_name(value) else source.band(1)
        coords, space, rows = cell_positions(source, grid)
        sites = Sites(coords, space, source, rows, grid.array.ravel()[rows])
        if value is None or is_name(value):
            return replace(sites, name=grid.value_name)
    else:
        source, names = as_frame(data, coordinates)
        coords, space, rows = row_positions(source, names)
        sites = Sites(coords, space, source, rows, np.full(len(rows), np.nan), coordinates=names)
        if value is None:
            return sites
    sites = replace(sites, values=sites.numbers(value), name=str(sites.labels(value).name))
    return sites if keep_missing else _without_missing(sites, np.isnan(sites.values), sites.name)


def as_valued_sites(data: Data, value: Column | None, **options: Any) -> Sites:
    """Call `as_sites` for a method that cannot do without values."""
    if value is None and not is_raster(data):
        raise InputError("No value was given. Name the column to analyse with the option value.")
    return as_sites(data, value, **options)


def _without_missing(sites: Sites, missing: Array, name: str) -> Sites:
    """Drop the sites at which the column ``name`` is ``missing``, with a note.

    Warn if some of them are known to lie below a limit, as dropping those biases the result.
    """
    if missing.all():
        raise InputError(f"{name!r} is missing in every row, so there is nothing to analyse.")
    if not missing.any():
        return sites
    kind = "cell" if isinstance(sites.source, Grid) else "row"
    note(f"Left out {counted(int(missing.sum()), kind)} with a missing {name!r}.")
    has_bounds = f"{name}_most" in getattr(sites.source, "columns", ())
    if has_bounds and (hidden := int(np.isfinite(sites.numbers(f"{name}_most")[missing]).sum())):
        warn(
            f"{name!r} is known only to be below a limit in {counted(hidden, 'row')}, as a "
            "non-detect or a small count is. Leaving those rows out biases the result: the mean "
            "comes out too high, and the variance usually too low. krige fits its own model to "
            f"the bounds, as does disease_map. Here, compare runs on '{name}_least' and "
            f"'{name}_most'."
        )
    return sites.take(~missing)
