"""Giving a saved output the format that the client asked for."""

from pathlib import Path

import geopandas as gpd

from gisspatialstats.core.errors import InputError
from gisspatialstats.io.write import write_output
from gisspatialstats.service.media import FILE_TYPES, declared_suffix, essence


def converted(path: Path, media_type: str | None) -> Path:
    """Return the path of a saved output in the format ``media_type``; None keeps it as it is.

    Only a GeoPackage can be converted: to GeoJSON in WGS 84, or to CSV without its geometry. The
    GeoPackage is then deleted.
    """
    if media_type in (None, essence(FILE_TYPES[path.suffix])):
        return path
    suffix = declared_suffix(media_type)
    if path.suffix != ".gpkg" or suffix is None:
        raise InputError(
            f"For this input, {path.stem} is {FILE_TYPES[path.suffix]} and cannot be {media_type}."
        )
    layer, target = gpd.read_file(path), path.with_suffix(suffix)
    if suffix == ".csv":
        write_output(layer.drop(columns=layer.geometry.name), target)
    elif layer.crs is None:
        raise InputError(f"{path.stem} has no CRS, so it cannot be GeoJSON. Give crs.")
    else:
        layer.to_file(target, driver="GeoJSON", RFC7946="YES")
    path.unlink()
    return target
