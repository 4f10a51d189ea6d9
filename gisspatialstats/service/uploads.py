"""Files that arrive inside a request.

The service chooses each file's folder and extension, and the extension fixes the one driver that
may open it. The readers follow no links, and `crs_guard` refuses what PROJ would follow.
"""

import base64
import json
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from gisspatialstats.catalogue.inputs import FORMAT_OPTIONS
from gisspatialstats.catalogue.spec import Parameter
from gisspatialstats.core.checks import one_of
from gisspatialstats.core.errors import InputError
from gisspatialstats.service.crs_guard import check_crs
from gisspatialstats.service.media import (
    MEDIA_TYPES,
    SYNONYMS,
    WORKBOOKS,
    declared_suffix,
    shown_suffix,
)

# The options that one file can have to itself. The key names its columns that a join matches.
READING_OPTIONS = ("layer", "x", "y", "crs", "key", *(each.name for each in FORMAT_OPTIONS))

_INLINE = "The service opens no path or URL: send the file's content as its value."
_WINDOWS_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\w")


@dataclass(frozen=True)
class Upload:
    """A stored file, and the values of each reading option that came with it."""

    path: Path
    reading: dict[str, list[str]]

    def __fspath__(self) -> str:
        """Write the path with its options, as in ``farm.gpkg|layername=field|crs=28992``."""
        options = (
            f"{'layername' if name == 'layer' else name}={value}"
            for name, values in self.reading.items()
            for value in values
        )
        return "|".join([str(self.path), *options])


def store_upload(parameter: Parameter, given: Any, folder: Path) -> Upload:
    """Write the file that a request gives for an option into ``folder``, which is created.

    ``given`` is the request's JSON: an object with the content as its ``value``, and perhaps a
    ``mediaType``, ``encoding``, ``name`` and ``reading``; or else the content alone. A link is
    refused. The file's extension is detected from its first bytes, and a declared media type must
    agree with it. An option of the kind "file" always gets the first extension that it accepts.
    """
    name = parameter.name
    if not isinstance(given, dict) or (
        not given.keys() & {"href", "value"} and given.keys() & {"type", "format_version"}
    ):
        given = {"value": given}  # GeoJSON or a saved result, sent as the object itself
    if "href" in given or "value" not in given:
        raise InputError(f"{name} has no inline value. {_INLINE}")
    nested = given["format"] if isinstance(given.get("format"), dict) else {}
    declared, encoding = (given.get(key) or nested.get(key) for key in ("mediaType", "encoding"))
    is_base64 = str(encoding).lower() in ("base64", "binary")
    if parameter.kind == "file":
        content, suffix = _text(parameter, given["value"], is_base64), parameter.accepts[0]
    else:
        content = _content(name, given["value"], is_base64)
        suffix = _suffix(name, content, declared)
    folder.mkdir()
    (path := folder / _file_name(given.get("name") or name, suffix)).write_bytes(content)
    return Upload(path, {} if parameter.kind == "file" else _reading(given.get("reading") or {}))


def _suffix(name: str, content: bytes, declared: object) -> str:
    """Return the extension of the format detected in the ``content`` of the upload ``name``.

    It is an error if the client ``declared`` a media type that is unknown, or is another format's.
    """
    shown = shown_suffix(content)
    suffix = declared_suffix(declared) if declared else shown
    if suffix is None:
        raise InputError(f"{name} is {declared}. Send one of {', '.join(MEDIA_TYPES.values())}.")
    if suffix in WORKBOOKS and shown in (*WORKBOOKS, ".csv"):
        return shown  # web sites and Windows label text and any workbook as Excel
    if suffix != shown:
        raise InputError(f"The content of {name} is not {MEDIA_TYPES[suffix]}.")
    return suffix


def _file_name(given: object, suffix: str) -> str:
    """Make a safe file name from the one that the client gave, which messages and notes quote."""
    path = PurePosixPath(str(given))
    stem = re.sub(r"[^\w -]+", "_", path.stem)[:50].strip()
    is_text_too = suffix == ".csv" == SYNONYMS.get(path.suffix)
    is_allowed = stem and not _WINDOWS_DEVICE.fullmatch(stem)
    return (stem if is_allowed else "file") + (path.suffix if is_text_too else suffix)


def _reading(given: object) -> dict[str, list[str]]:
    """Check an upload's own reading options, and return each as a list of texts."""
    if not isinstance(given, dict):
        raise InputError('The reading of a file must be like {"crs": "EPSG:28992"}.')
    reading = {}
    for option, value in given.items():
        name = one_of(option, "A reading option", READING_OPTIONS)
        values = [str(each) for each in (value if isinstance(value, list) else [value])]
        if name == "separator":
            values = ["bar" if each == "|" else each for each in values]
        if any("|" in each for each in values):  # it would start another, unchecked option
            raise InputError(f"{name} cannot contain the character |.")
        if len(values) > 1 and name not in ("key", "missing", "real"):
            raise InputError(f"{name} takes one value, not {value!r}.")
        if name == "crs" and values:
            check_crs(values[0])
        reading[name] = values
    return reading


def _content(name: str, value: object, is_base64: bool) -> bytes:
    """Return the bytes of the inline layer, table or raster that was given for the option ``name``.

    An object is written as JSON. Text is taken as it is if it looks like a table, JSON, XML or an
    ASCII grid, unless ``is_base64`` says that the client declared Base64. Other text is decoded as
    Base64. Without that declaration it must decode to a recognised format other than CSV or JSON,
    since a path can be valid Base64 too.
    """
    if isinstance(value, dict):
        return json.dumps(value).encode()
    if not isinstance(value, str):
        raise InputError(f"{name} must be GeoJSON, CSV text, or a file in base64.")
    is_table = re.search(r"[,;\t]", value) and re.search(r"[\r\n]", value)
    if not is_base64 and (is_table or value.lstrip().startswith(("{", "<", "ncols"))):
        return value.encode(errors="replace")
    try:
        content = base64.b64decode("".join(value.split()), validate=True)
    except ValueError:
        content = b""
    if not content or (not is_base64 and shown_suffix(content) in (".csv", ".geojson")):
        raise InputError(f"{name} is not GeoJSON, CSV text or a file in base64. {_INLINE}")
    return content


def _text(parameter: Parameter, value: object, is_base64: bool) -> bytes:
    """Return the bytes of a saved result or of a .gal file of neighbours.

    A single line of text is refused, as it is a mistyped choice or a path.
    """
    if is_base64 or isinstance(value, dict):
        return _content(parameter.name, value, is_base64)
    if not isinstance(value, str) or not ("\n" in value or value.lstrip().startswith("{")):
        raise InputError(
            f"{parameter.name} must be one of {', '.join(parameter.choices)}, or a "
            f"{parameter.accepts[0]} file, not {value!r}. {_INLINE}"
        )
    return value.encode(errors="replace")
