"""Files that arrive inside a request.

A client never names a file: the service does, and the extension fixes the one driver that
may open it. The readers follow no links; what PROJ would follow is refused here.
"""

import base64
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from gisspatialstats.core.errors import InputError

MEDIA_TYPES = {
    ".geojson": "application/geo+json",
    ".csv": "text/csv",
    ".gpkg": "application/geopackage+sqlite3",
    ".tif": "image/tiff; application=geotiff",
}
_SUFFIXES = {kind.partition(";")[0]: suffix for suffix, kind in MEDIA_TYPES.items()} | {
    "application/json": ".geojson",
    "text/plain": ".csv",
    "text/tab-separated-values": ".csv",
}
_SIGNATURES = {".gpkg": (b"SQLite format 3\0",), ".tif": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")}
_CRS_CODE = re.compile(r"(urn:ogc:def:crs:)?(EPSG|ESRI|OGC|IGNF):([\d.]*:)?\w+", re.I)
_CRS_FILE = re.compile(
    rb"(nadgrids|geoidgrids)\s*=\s*(?!@null[\s\"])|[+ \"](init|file|grids)\s*=|"
    rb"(?i:PARAMETERFILE|PROJ4_GRIDS|GEOIDMODEL)"
)
_INLINE = "The service opens no path or URL: send the file's content as its value."


def store_upload(name: str, given: Any, folder: Path) -> Path:
    """Write the input called ``name`` to a file, in the format that it declares or shows."""
    if not isinstance(given, dict) or (
        "type" in given and "href" not in given and "value" not in given
    ):
        given = {"value": given}
    if "href" in given or "value" not in given:
        raise InputError(f"{name} has no inline value. {_INLINE}")
    declared = given.get("mediaType") or _member(given.get("format"), "mediaType")
    encoding = given.get("encoding") or _member(given.get("format"), "encoding")
    content = _content(name, given["value"], str(encoding).lower() in ("base64", "binary"))
    suffix = (
        _SUFFIXES.get(str(declared).partition(";")[0].strip().lower())
        if declared
        else _sniffed(content)
    )
    if suffix is None:
        raise InputError(f"{name} is {declared}. Send one of {', '.join(MEDIA_TYPES.values())}.")
    if suffix != _sniffed(content):
        raise InputError(f"The content of {name} is not {MEDIA_TYPES[suffix]}.")
    (path := folder / f"{name}{suffix}").write_bytes(content)
    return path


def check_crs(crs: Any) -> None:
    """Allow a CRS only as a code, since a PROJ string can name files."""
    if not _CRS_CODE.fullmatch(str(crs)) and not str(crs).isdecimal():
        raise InputError(f"Give the CRS as a code such as EPSG:4326, not {crs!r}.")


def check_contents(path: Path) -> None:
    """Refuse an upload whose CRS names a file. This runs in the worker."""
    read = {".gpkg": _crs_definitions, ".tif": Path.read_bytes}.get(path.suffix)
    if read and _CRS_FILE.search(read(path)):
        raise InputError(f"The CRS of {path.name} refers to a file. Save it with an EPSG code.")


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _content(name: str, value: Any, is_base64: bool) -> bytes:
    if isinstance(value, dict):
        return json.dumps(value).encode()
    if not isinstance(value, str):
        raise InputError(f"{name} must be GeoJSON, CSV text, or a file in base64.")
    is_table = re.search(r"[,;\t]", value) and re.search(r"[\r\n]", value)
    if not is_base64 and (is_table or value.lstrip().startswith("{")):
        return value.encode(errors="replace")
    try:
        content = base64.b64decode("".join(value.split()), validate=True)
    except ValueError:
        content = b""
    if not content or (not is_base64 and _sniffed(content) not in _SIGNATURES):
        raise InputError(f"{name} is not GeoJSON, CSV text or a file in base64. {_INLINE}")
    return content


def _sniffed(content: bytes) -> str:
    for suffix, signatures in _SIGNATURES.items():
        if content.startswith(signatures):
            return suffix
    return ".geojson" if content[:1024].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") else ".csv"


def _crs_definitions(path: Path) -> bytes:
    """Return a GeoPackage's table of CRSs as text."""
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            database.text_factory = bytes
            rows = database.execute("SELECT * FROM gpkg_spatial_ref_sys").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path.name} is not a GeoPackage: {error}") from None
    return b" ".join(cell for row in rows for cell in row if isinstance(cell, bytes))
