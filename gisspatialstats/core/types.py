"""The kinds of argument that public functions take. docs/conventions.md describes each.

The classes are named in quotes, so that importing this module loads none of their libraries.
"""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from numpy import ndarray
    from pandas import DataFrame, Index, Series
    from pyproj import CRS
    from rasterio.io import DatasetReader
    from shapely import Geometry

    from gisspatialstats.geo.raster.grid import Grid


class Executor(Protocol):
    """What runs tasks elsewhere: a Dask client, or an executor of ``concurrent.futures``."""

    def submit(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """Start a call, and return a future with the methods ``result`` and ``cancel``."""


FilePath: TypeAlias = str | PathLike[str]

# A coordinate reference system, or its code or definition, such as "EPSG:4326" or 4326.
CRSLike: TypeAlias = Union["CRS", str, int]

# Numbers in one or more dimensions.
Numbers: TypeAlias = Union["ndarray", "Series", Sequence[float], Sequence[Sequence[float]]]

# A raster: in memory, open, or the path of its file.
Raster: TypeAlias = Union["Grid", "DatasetReader", FilePath]

# Sites: a layer, a table with coordinate columns, an array of coordinates or dates, or a raster.
Data: TypeAlias = Union["GeoDataFrame", "GeoSeries", "DataFrame", "Index", Numbers, Raster]

# A column's name, a band's name or number, or one value for each row or cell.
Column: TypeAlias = Union[str, int, Numbers, Sequence[str], "Grid"]

# Several columns: one name, a list of names, a mapping from names, a table, or an (n, k) array.
Columns: TypeAlias = Union[str, Sequence[str], Mapping[str, Column], "DataFrame", Numbers]

# The name of one column, the names of several, or None for no column.
ColumnNames: TypeAlias = str | Sequence[Hashable] | None

# The names of the one to three columns that hold coordinates.
Coordinates: TypeAlias = str | Sequence[str]

# A number in the data's unit of distance (metres, with a CRS), or text such as "50 km".
Length: TypeAlias = float | str

# A study area: polygons, a ring of vertices, (west, south, east, north), or a raster's valid cells.
StudyArea: TypeAlias = Union["GeoDataFrame", "GeoSeries", "Geometry", "DataFrame", Numbers, Raster]
