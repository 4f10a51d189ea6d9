"""Reading cells from raster files."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

# Left to guess, GDAL would follow the links in a VRT that is named like a GeoTIFF.
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".nc": "netCDF", ".nc4": "netCDF"}


@contextmanager
def opened(path: str, variable: str | None = None) -> Iterator["DatasetReader"]:
    """Open a local raster or a NetCDF variable, turning GDAL's failures into input errors."""
    import rasterio

    if not os.path.exists(path):
        raise InputError(f"There is no file {path}.")
    driver = _DRIVERS.get(os.path.splitext(path)[1].lower())
    source = path if variable is None else f'NETCDF:"{path}":{variable}'
    if variable is not None and '"' in path:
        raise InputError(f"GDAL cannot open {path}. Remove the quotation mark from its name.")
    try:
        with rasterio.Env(GDAL_CACHEMAX=128, AAIGRID_DATATYPE="Float64"), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(source, driver=driver) as dataset:
                yield dataset
    except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as error:
        raise InputError(
            f"{os.path.basename(path)} cannot be read as a raster: {error.__cause__ or error} "
            "Tables and layers are opened with gisspatialstats.read."
        ) from None


def layout(dataset: "DatasetReader") -> dict[str, Any]:
    """Return a dataset's shape, transform, CRS and band names."""
    if dataset.count == 0 or any("complex" in kind for kind in dataset.dtypes):
        raise InputError(f"{dataset.name} has no band of real numbers. Export one as a GeoTIFF.")
    names = [text or str(k + 1) for k, text in enumerate(dataset.descriptions)]
    if len({name.casefold() for name in names}) < len(names):
        names = [str(k + 1) for k in range(dataset.count)]
    return {
        "shape": dataset.shape,
        "transform": None if dataset.transform.is_identity else dataset.transform,
        "crs": dataset.crs.to_wkt() if dataset.crs else None,
        "bands": names,
    }


def read_file(path: str, bands: Sequence[int], rows: slice, cols: slice) -> Array:
    """Read part of a file."""
    with opened(path) as dataset:
        return read_dataset(dataset, bands, rows, cols)


def read_dataset(dataset: "DatasetReader", bands: Sequence[int], rows: slice, cols: slice) -> Array:
    """Read part of these bands, counted from 0, in their real units and with NaN for nodata."""
    window = ((rows.start, rows.stop), (cols.start, cols.stop))
    stack = dataset.read([k + 1 for k in bands], window=window, out_dtype="float64")
    for values, k in zip(stack, bands):
        if [flag.name for flag in dataset.mask_flag_enums[k]] != ["all_valid"]:
            values[dataset.read_masks(k + 1, window=window) == 0] = np.nan
        if (nodata := dataset.nodatavals[k]) is not None:  # a mask hides the nodata value from GDAL
            values[values == nodata] = np.nan
        if (dataset.scales[k], dataset.offsets[k]) != (1, 0):
            values *= dataset.scales[k]
            values += dataset.offsets[k]
        values[np.isinf(values)] = np.nan
    return stack
