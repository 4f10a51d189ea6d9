"""Read a table, layer or raster from a local file."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from gisspatialstats.core.errors import InputError


def read(
    path: str | Path,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | None = None,
) -> Any:
    """Read a file as a GeoDataFrame, a DataFrame or a Grid."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    suffix = path.suffix.lower()
    if suffix in (".tif", ".tiff"):
        from gisspatialstats.geo.grid import Grid

        return Grid.open(path)
    if suffix not in (".csv", ".tsv", ".txt"):
        frame = gpd.read_file(path, layer=layer)
        return frame if crs is None else frame.set_crs(crs, allow_override=True)
    frame = pd.read_csv(path, sep="," if suffix == ".csv" else "\t")
    x, y = x or "x", y or "y"
    if x in frame and y in frame:
        return gpd.GeoDataFrame(frame, geometry=gpd.points_from_xy(frame[x], frame[y]), crs=crs)
    return frame
