"""The media types of the files that the service takes and gives."""

import io
import re
import zipfile

# An upload's extension, which fixes its one reader, by the type that the service advertises.
MEDIA_TYPES = {
    ".geojson": "application/geo+json",
    ".csv": "text/csv",
    ".gpkg": "application/geopackage+sqlite3",
    ".tif": "image/tiff; application=geotiff",
    ".zip": "application/zip",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".xlsm": "application/vnd.ms-excel.sheet.macroEnabled.12",
    ".xlsb": "application/vnd.ms-excel.sheet.binary.macroEnabled.12",
    ".xls": "application/vnd.ms-excel",
    ".ods": "application/vnd.oasis.opendocument.spreadsheet",
    ".fgb": "application/flatgeobuf",
    ".parquet": "application/vnd.apache.parquet",
    ".kml": "application/vnd.google-earth.kml+xml",
    ".gz": "application/gzip",
    ".asc": "application/x-ogc-aaigrid",
}
# Extensions that are read as another one is.
SYNONYMS = {
    **dict.fromkeys((".tsv", ".tab", ".txt", ".dat"), ".csv"),
    **dict.fromkeys((".json", ".topojson"), ".geojson"),
    ".kmz": ".zip",
    ".tiff": ".tif",
    ".geoparquet": ".parquet",
}
FILE_TYPES = MEDIA_TYPES | {
    ".gal": "text/plain",
    ".html": "text/html",
    ".json": "application/json",
    ".pdf": "application/pdf",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_OTHER_NAMES = {
    "application/json": ".geojson",
    "text/plain": ".csv",
    "text/tab-separated-values": ".csv",
    "application/x-zip-compressed": ".zip",
    "application/vnd.google-earth.kmz": ".zip",
    "application/x-gzip": ".gz",
    "application/x-shapefile": ".zip",
    "application/x-zipped-shp": ".zip",
    "application/vnd.flatgeobuf": ".fgb",
    "application/x-parquet": ".parquet",
}
_TEXT = rb"(?is)(\xef\xbb\xbf)?\s*"
_SIGNATURES = {
    ".gpkg": rb"SQLite format 3\0",
    ".tif": rb"II[*+]\0|MM\0[*+]",
    ".zip": rb"PK\x03\x04",
    ".xls": rb"\xd0\xcf\x11\xe0",
    ".fgb": rb"fgb\x03",
    ".parquet": rb"PAR1\x15",
    ".gz": rb"\x1f\x8b",
    ".geojson": _TEXT + rb"\{",
    ".kml": _TEXT + rb"(<[?!].*)?<kml",
    ".asc": _TEXT + rb"ncols\s+\d+\s+nrows",
}
_WORKBOOK_PARTS = {"xl/workbook.xml": ".xlsx", "xl/workbook.bin": ".xlsb", "content.xml": ".ods"}


def essence(media_type: object) -> str:
    """Strip a media type of its parameters and its case."""
    return str(media_type).partition(";")[0].strip().lower()


def declared_suffix(media_type: object) -> str | None:
    """Return the extension for uploads of this type, or None if they cannot be read."""
    known = {essence(kind): suffix for suffix, kind in MEDIA_TYPES.items()} | _OTHER_NAMES
    return known.get(essence(media_type))


def shown_suffix(content: bytes) -> str:
    """Detect a file's format from its first bytes, and return its extension; ".csv" if unknown."""
    for suffix, signature in _SIGNATURES.items():
        if re.match(signature, content[:1024]):
            return _workbook_or_archive(content) if suffix == ".zip" else suffix
    return ".csv"


def _workbook_or_archive(content: bytes) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return ".zip"  # its reader says what is wrong
    return next((suffix for part, suffix in _WORKBOOK_PARTS.items() if part in names), ".zip")
