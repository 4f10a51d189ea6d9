"""GeoPackage, Shapefile, dBase, FlatGeobuf and Esri's file geodatabase, through GDAL.

GDAL picks a driver by a file's content, and some drivers open the paths and addresses that
a file names. So each file must prove to be what its extension says before GDAL sees it.
"""

import re
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import note
from gisspatialstats.io.formats import first_bytes, sqlite_uri
from gisspatialstats.io.layers.content import Layer, named_layer, one_layer
from gisspatialstats.io.wording import quoted

# Each format's name, and the pattern of its first bytes. Every pattern includes a zero byte, at
# which GDAL stops searching for the text that marks other formats, such as a VRT.
_FORMATS = {
    ".gpkg": ("GeoPackage", rb"SQLite format 3\0"),
    ".shp": ("Shapefile", rb"\0\0\x27\x0a"),
    ".dbf": ("dBase table", rb"(?s)[\x02-\x05\x30-\x32\x83\x8b\xf5].{0,14}\0"),
    ".gdb": ("file geodatabase", rb"[\x03\x04]\0\0\0"),
    ".fgb": ("FlatGeobuf file", rb"(?s)fgb\x03fgb.{0,4}\0"),
}
_GEODATABASE_CATALOGUE = "a00000001.gdbtable"
_INDEX = re.compile(r'(?i)CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING (rtree|fts\d) ?\([^()]*\)')
_FAILURES = (DataSourceError, DataLayerError, CRSError, shapely.errors.ShapelyError, ValueError)
# Shapely 2.1 can close a ring that a file leaves open.
_ON_INVALID = "ignore" if shapely.__version__.startswith("2.0") else "fix"


def read_ogr(path: Path, layer: str | None, encoding: str | None) -> Layer:
    """Read the named layer, or the only one."""
    name, suffix = path.name, path.suffix.lower()
    kind, signature = _FORMATS[suffix]
    first = path / _GEODATABASE_CATALOGUE if suffix == ".gdb" else path
    if not first.is_file() or not re.match(signature, first_bytes(first, 16)):
        raise InputError(f"{name} is not a {kind}. Check its extension, or export it again.")
    with _plainly_named(path) as plain:
        if suffix == ".gpkg":
            _check_geopackage(plain, name)
            return read_source(f'GPKG:"{plain.as_posix()}"', layer, name)
        if suffix == ".shp":
            _check_shapefile(path)
        has_code_page = suffix in (".shp", ".dbf")
        return read_source(str(plain), layer, name, encoding if has_code_page else None)


def read_source(source: str, layer: str | None, name: str, encoding: str | None = None) -> Layer:
    """Read a layer of a GDAL data source that has been checked; ``name`` is the file's name."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on what is repaired afterwards
            layer = _choose_layer(pyogrio.list_layers(source), layer, name)
            info = pyogrio.read_info(source, layer=layer, encoding=encoding)
            size = info["features"] * (500 + 50 * len(info["fields"]))
            require(size, f"Reading {name}", "Clip the layer, or remove fields.")
            meta, ids, wkb, fields = pyogrio.raw.read(
                source, layer=layer, encoding=encoding, return_fids=True
            )
            shapes = None if wkb is None else shapely.from_wkb(wkb, on_invalid=_ON_INVALID)
    except InputError:
        raise
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"The text in {name} cannot be decoded ({error}). Give encoding."
        ) from None
    except UnboundLocalError:  # how pyogrio fails on a CRS that is not UTF-8
        raise InputError(f"The CRS of {name} is garbled. Remove its .prj, and give crs.") from None
    except _FAILURES as error:
        cause = str(error).replace(source, name).split("; It might help")[0].rstrip(".")
        raise InputError(f"{name} cannot be read: {cause}. It may be damaged.") from None
    index = None if shapes is None else range(len(shapes))
    # GDAL does not count a GeoPackage's primary key as a field, but it may be the areas' code.
    # If it is called fid, as by GDAL, this library and the QGIS plugin, it only numbers the rows.
    is_row_number = re.fullmatch(r"(?:fid[_\d]*)?", info["fid_column"] or "")
    key = {} if is_row_number else {info["fid_column"]: ids}
    table = pd.DataFrame(key | dict(zip(meta["fields"], fields)), index=index)
    return Layer(table, shapes, meta["crs"])


def _choose_layer(layers: np.ndarray, layer: str | None, name: str) -> str:
    """Return the name of the layer that ``layer`` means, or else of the only one with geometry.

    ``layers`` has a row of (name, geometry type or None) for each layer of the file ``name``. If
    none has geometry, the only table is taken.
    """
    names = [found for found, _ in layers if found != "layer_styles"]  # QGIS keeps styles there
    if not names:
        raise InputError(f"{name} has no vector layer. Export a raster as a GeoTIFF.")
    if layer is not None:
        return named_layer(names, layer, name)
    spatial = [found for found, geometry in layers if geometry] or names
    chosen = one_layer(spatial, None, name, "has several layers")
    if len(names) > 1:
        note(f"Read {quoted(chosen)}, the only layer of {name} with geometry.")
    return chosen


def _companions(path: Path) -> dict[str, Path]:
    """Map each extension to the file beside ``path`` that has the same stem, such as its .dbf."""
    return {
        other.suffix.lower(): other
        for other in path.parent.iterdir()
        if other.stem == path.stem and other.is_file()
    }


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """Yield the path, or that of a temporary copy if pyogrio would read it as a URL or archive."""
    if not re.search('[!;?"\udc80-\udcff]', str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        stem = re.sub('[!;?"\udc80-\udcff]', "_", path.stem)
        if path.is_dir():
            shutil.copytree(path, Path(folder, stem + path.suffix.lower()))
        for suffix, other in _companions(path).items():
            shutil.copyfile(other, Path(folder, stem + suffix))
        yield Path(folder, stem + path.suffix.lower())


def _check_shapefile(path: Path) -> None:
    if absent := [suffix for suffix in (".shx", ".dbf") if suffix not in _companions(path)]:
        raise InputError(
            f"{path.name} lacks its {' and '.join(absent)} file. A Shapefile is several files: "
            "keep them in one folder, or in one zip file."
        )


def _check_geopackage(path: Path, name: str) -> None:
    """Refuse virtual tables, which can stand for other files, and views that need GDAL's SQL."""
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{sqlite_uri(path)}?{mode}", uri=True)) as database:
            schema = database.execute("SELECT type, name, sql FROM sqlite_master").fetchall()
            for kind, table, sql in schema:
                is_virtual = re.search(r"(?is)\bvirtual\b.*\btable\b.*\busing\b", str(sql))
                if is_virtual and not _INDEX.fullmatch(str(sql)):
                    raise InputError(
                        f"{name} has the virtual table {quoted(table)}, which may refer to other "
                        "files. Export the layer to a new GeoPackage."
                    )
                if str(kind).lower() == "view":
                    escaped = str(table).replace('"', '""')
                    # SQL takes no parameter for a name, so the name is quoted and escaped.
                    database.execute(f'SELECT * FROM "{escaped}" LIMIT 0')  # nosec B608
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(
            f"{name} cannot be read ({error}). Export the layer to a new GeoPackage."
        ) from None
