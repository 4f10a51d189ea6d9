"""Refusing a CRS that names a file, which PROJ would open on the service's machine.

Only the part of an upload that defines its CRS is searched, and before GDAL or PROJ sees it.
The rest, such as a GeoTIFF's metadata, may say anything.
"""

import json
import re
import sqlite3
import struct
from contextlib import closing
from pathlib import Path
from typing import Any

from gisspatialstats.core.errors import InputError
from gisspatialstats.io.formats import GEOTIFF, sqlite_uri

_CODE = re.compile(r"(urn:ogc:def:crs:)?(EPSG|ESRI|OGC|IGNF):([\d.]*:)?\w+", re.I)
_NAMES_A_FILE = re.compile(
    rb"(nadgrids|geoidgrids)\s*=\s*(?!@null[\s\"])|[+ \"](init|file|grids)\s*=|"
    rb"(?i:PARAMETERFILE|PROJ4_GRIDS|GEOIDMODEL)"
)
_WKT = re.compile(rb"(?i)(?:CS|CRS)\s*[\[(][^\x01-\x08<]*")
_GEO_ASCII_PARAMS = 34737  # the TIFF tag that holds all the text of a GeoTIFF's CRS


def check_crs(crs: object) -> None:
    """Allow the option only as a code, since a PROJ string can name files."""
    if not _CODE.fullmatch(str(crs)) and not str(crs).isdecimal():
        raise InputError(f"Give the CRS as a code such as EPSG:4326, not {crs!r}.")


def check_upload(path: Path) -> None:
    """Raise InputError if an uploaded file's CRS refers to another file.

    In a zip file every layer is checked, whichever of them will be read. Formats that are not in
    `_DEFINITIONS` pass unchecked.
    """
    if path.suffix == ".zip":
        from gisspatialstats.io.layers.archives import data_members, unpacked

        for name in data_members(path, descriptions=True):
            if Path(name).suffix.lower() in set(_DEFINITIONS) - set(GEOTIFF):  # none is read zipped
                with unpacked(path, name) as (member, _):
                    check_upload(member)
    elif (read := _DEFINITIONS.get(path.suffix)) and _NAMES_A_FILE.search(read(path)):
        raise InputError(f"The CRS of {path.name} refers to a file. Save it with an EPSG code.")


def geopackage_rows(path: Path, query: str) -> list[Any]:
    """Query a GeoPackage with SQLite alone, which follows no CRS. Text comes as bytes."""
    try:
        with closing(sqlite3.connect(f"{sqlite_uri(path)}?immutable=1", uri=True)) as database:
            database.text_factory = bytes
            return database.execute(query).fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path.name} is not a GeoPackage: {error}") from None


def _of_geopackage(path: Path) -> bytes:
    """Return the text of all the CRS definitions in a GeoPackage."""
    rows = geopackage_rows(path, "SELECT * FROM gpkg_spatial_ref_sys")
    return b" ".join(cell for row in rows for cell in row if isinstance(cell, bytes))


def _of_geotiff(path: Path) -> bytes:
    """Return the text of the CRS in the first directory of tags of a TIFF or BigTIFF.

    If the directory cannot be parsed, or the tag is not stored as text, return the whole file, so
    that all of it is searched.
    """
    content = path.read_bytes()
    order = "<" if content.startswith(b"II") else ">"
    is_big = b"+" in content[2:4]
    number, word = (order + code for code in ("QQ" if is_big else "HI"))
    size, texts = struct.calcsize(word), []
    try:
        (start,) = struct.unpack_from(word, content, size)
        (count,) = struct.unpack_from(number, content, start)
        for k in range(count):
            entry = start + struct.calcsize(number) + k * (4 + 2 * size)
            tag, kind, length, at = struct.unpack_from(f"{order}HH2{word[1]}", content, entry)
            if tag == _GEO_ASCII_PARAMS:
                if kind != 2:  # not stored as text
                    return content
                # A text of at most ``size`` bytes stands in the entry itself, and is too short to
                # name a file.
                texts.append(content[at : at + length] if length > size else b"")
    except (struct.error, OverflowError):
        return content
    return b" ".join(texts)


def _of_shapefile(path: Path) -> bytes:
    return prj.read_bytes() if (prj := path.with_suffix(".prj")).exists() else b""


def _of_geodatabase(folder: Path) -> bytes:
    """Return the WKT that a geodatabase's tables hold, in UTF-8 or UTF-16, among the data."""
    texts = (path.read_bytes().replace(b"\0", b"") for path in folder.iterdir())
    return b" ".join(found for text in texts for found in _WKT.findall(text))


def _of_flatgeobuf(path: Path) -> bytes:
    content = path.read_bytes()
    return content[: 12 + int.from_bytes(content[8:12], "little")]  # the header


def _of_parquet(path: Path) -> bytes:
    """Return a GeoParquet file's CRSs as WKT, in which a reference to a grid file stands out.

    If their JSON already names a file, that JSON is returned instead, so that PROJ never parses it.
    """
    from pyarrow import ArrowException, parquet
    from pyproj import CRS

    try:
        geo = json.loads((parquet.read_metadata(path).metadata or {}).get(b"geo", "{}"))
        declared = [each["crs"] for each in geo.get("columns", {}).values() if each.get("crs")]
        text = json.dumps(declared).encode()
        if _NAMES_A_FILE.search(text):
            return text
        return " ".join(CRS(each).to_wkt() for each in declared).encode()
    except (ArrowException, OSError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path.name} cannot be read as Parquet: {error}") from None


_DEFINITIONS = {
    ".gpkg": _of_geopackage,
    ".shp": _of_shapefile,
    ".gdb": _of_geodatabase,
    ".fgb": _of_flatgeobuf,
    **dict.fromkeys((".tif", ".tiff"), _of_geotiff),
    **dict.fromkeys((".parquet", ".geoparquet"), _of_parquet),
}
