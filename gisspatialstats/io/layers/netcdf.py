"""One variable of a NetCDF file as a raster, with a band for each time or level."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.geo.raster import raster_file
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.io.formats import first_bytes
from gisspatialstats.io.layers.content import named_layer, one_layer
from gisspatialstats.io.layers.coordinates import WGS84
from gisspatialstats.io.wording import quoted

_CLASSIC, _HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"


def open_netcdf(path: Path, layer: str | None) -> Grid:
    """Open the variable called ``layer``, or the only one that is a map."""
    signature = first_bytes(path, 4)
    if signature == _HDF5:
        _refuse_links(path)
    elif signature not in _CLASSIC:
        raise InputError(f"{path.name} is not a NetCDF file. Check its extension.")
    variable = _variable(path, layer)
    with raster_file.opened(str(path), variable) as dataset:
        layout, tags = raster_file.layout(dataset), dataset.tags()
    if layout["transform"] is None:
        raise InputError(
            f"The cells of {quoted(variable)} in {path.name} have no evenly spaced coordinates. "
            "Warp it to a regular grid, and save that as a GeoTIFF."
        )
    if len(layout["bands"]) == 1:
        layout["bands"] = [variable]
    # A projected grid may carry longitudes and latitudes too, but names them as "coordinates".
    is_in_degrees = "degrees_east" in tags.values() and f"{variable}#coordinates" not in tags
    if layout["crs"] is None and is_in_degrees:
        layout["crs"] = WGS84
        note(f"Took the degrees of {path.name} as WGS 84. Give crs for another datum.")
    return Grid.computed(partial(_cells, str(path), variable), **layout)


def _cells(path: str, variable: str, bands: Sequence[int], rows: slice, cols: slice) -> Array:
    with raster_file.opened(path, variable) as dataset:
        return raster_file.read_dataset(dataset, bands, rows, cols)


def _variable(path: Path, layer: str | None) -> str:
    """Return the name of the variable that ``layer`` means, or of the only one on a grid."""
    with raster_file.opened(str(path)) as dataset:
        names = [source.rpartition(":")[2] for source in dataset.subdatasets]
        if dataset.count:
            names = [dataset.tags(1).get("NETCDF_VARNAME", "")]
    if layer is not None:
        return named_layer(names, layer, path.name)
    maps = [name for name in names if not name.endswith(("_bnds", "_bounds"))]
    return one_layer(maps, None, path.name, f"has {len(maps)} variables on a grid")


def _refuse_links(path: Path) -> None:
    """Refuse a NetCDF-4 file whose variables are stored in other files, as HDF5 allows."""
    import h5py

    # ``visititems`` stops at the first result that is not None, so False must become None.
    def links_out(_: str, item: h5py.HLObject) -> bool | None:
        if isinstance(item, h5py.Group):
            links = (item.get(name, getlink=True) for name in item)
            return any(isinstance(link, h5py.ExternalLink) for link in links) or None
        return bool(isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)) or None

    try:
        with h5py.File(path, "r", locking=False) as file:
            is_linked = links_out("/", file) or file.visititems(links_out)
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path.name} cannot be read ({error}). It may be damaged.") from None
    if is_linked:
        raise InputError(f"{path.name} refers to other files. Save it with its data inside.")
