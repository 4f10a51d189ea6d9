"""Any kind of raster that a user passes, as a Grid."""

import os

import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import Raster
from gisspatialstats.geo.raster import raster_file
from gisspatialstats.geo.raster.grid import Grid


def is_raster(data: object) -> bool:
    """Tell whether the data is a Grid, a rasterio dataset or the path of a raster."""
    return isinstance(data, Grid | str | os.PathLike) or (
        not isinstance(data, pd.DataFrame) and hasattr(data, "read_masks")
    )


def as_stack(data: Raster) -> Grid:
    """Return any kind of raster as a Grid, with all its bands.

    A path, or a rasterio dataset that only reads a local file, is read on demand. Any other dataset
    is read whole, now.
    """
    if isinstance(data, Grid):
        return data
    if isinstance(data, str | os.PathLike):
        return Grid.open(data)
    if data.closed:
        raise InputError(f"The raster {data.name} is closed. Pass its path, or keep it open.")
    if data.mode == "r" and os.path.isfile(data.name):
        return Grid.open(data.name)
    layout = raster_file.layout(data)
    rows, cols = (slice(0, n) for n in layout.pop("shape"))
    return Grid(raster_file.read_dataset(data, range(data.count), rows, cols), **layout)


def as_grid(data: Raster, band: int | str | None = None) -> Grid:
    """Return one band of any kind of raster; ``band`` is needed where there are several."""
    grid = as_stack(data)
    if band is not None:
        return grid.band(band)
    if len(grid.bands) > 1:
        raise InputError(
            f"The raster has {len(grid.bands)} bands ({grid.band_list}). Name one as the "
            "value, or run them all with by='band'."
        )
    return grid
