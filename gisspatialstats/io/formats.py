"""The file extensions that can be read. Standard library only."""

import re
from pathlib import Path

TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".gz")
SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
JSON = (".geojson", ".topojson", ".json")
PARQUET = (".parquet", ".geoparquet")
LAYERS = (".gpkg", ".shp", ".fgb", ".gdb", ".kml", ".dbf", *JSON, *PARQUET)
ARCHIVES = (".zip", ".kmz")
GEOTIFF = (".tif", ".tiff")
NETCDF = (".nc", ".nc4")
RASTERS = (*GEOTIFF, ".asc", *NETCDF)
TABLES = TEXT + SPREADSHEETS
SUFFIXES = (*TABLES, *LAYERS, *ARCHIVES, *RASTERS)


def sqlite_uri(path: Path) -> str:
    """Return a file's address for SQLite, which must not take a Windows share for a host."""
    return re.sub(r"^file://(?!/)", "file:////", path.as_uri())


def first_bytes(path: Path, count: int) -> bytes:
    """Read the start of a file, which says more of its format than the extension does."""
    with path.open("rb") as file:
        return file.read(count)
