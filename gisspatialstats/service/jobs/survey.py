"""The columns that a tool would see in its joined files, and the options that they suggest."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from gisspatialstats.catalogue.inputs import load_input
from gisspatialstats.core.errors import InputError
from gisspatialstats.io.counties import county_key
from gisspatialstats.io.matching.keys import matching_keys
from gisspatialstats.service.jobs.contents import columns_of, kind_of, read_upload
from gisspatialstats.service.jobs.suggestions import (
    conditions,
    repeating_columns,
    usual_columns,
    usual_repeats,
)
from gisspatialstats.service.uploads import Upload


def survey(main: Upload, tables: list[Upload], options: Mapping[str, Any]) -> dict[str, Any]:
    """Try the join of the input ``main`` and its ``tables``, and describe the outcome for the page.

    ``options`` are the request's options for reading. In the result, ``keys`` has the key columns
    of each file in turn, as given or found, and ``repeats`` the columns that tell an area's rows
    apart. ``columns`` are the joined ones, or the files' own if ``is_joined`` is false, as when the
    join fails. ``suggested`` and ``conditions`` come from `suggestions`, and ``notes`` are the
    join's own. ``is_counties`` says that the input is a plain table of US counties.
    """
    uploads = [main, *tables]
    parts = [read_upload(main), *(read_upload(each, as_table=True) for each in tables)]
    keys = _keys(parts, [each.reading.get("key", []) for each in uploads])
    repeats: dict[str, pd.Series] = {}
    for part, key in zip(parts, keys):
        if key and kind_of(part) == "table":
            repeats |= {name: part[name] for name in repeating_columns(part, key)}
    suggested = usual_repeats(repeats)
    seen = parts
    if tables or (keys[0] and kind_of(parts[0]) == "table"):
        keyed = [Upload(u.path, u.reading | {"key": key}) for u, key in zip(uploads, keys)]
        tried = {**options, "table": keyed[1:], "strata": list(repeats)}
        with suppress(InputError):
            seen = [load_input(keyed[0], tried, accepts=("polygons", "table"))]
    columns = list({each["name"]: each for part in seen for each in columns_of(part)}.values())
    suggested |= usual_columns([each["name"] for each in columns if each["numeric"]])
    told = {note for part in parts for note in part.attrs.get("notes", ())}
    return {
        "is_counties": bool(keys[0]) and kind_of(parts[0]) == "table",
        "is_joined": seen is not parts,
        "keys": keys,
        "repeats": list(repeats),
        "columns": columns,
        "suggested": suggested,
        "conditions": conditions(suggested),
        "notes": [note for note in seen[0].attrs.get("notes", ()) if note not in told],
    }


def _keys(parts: list[Any], given: list[list[str]]) -> list[list[str]]:
    """Return each file's key columns: those ``given``, or else found.

    The first of ``parts`` is the input. If it is a layer, keys are the columns that share values
    with it. If it is a plain table, they are the columns that identify US counties.
    """
    areas, *tables = parts
    if kind_of(areas) == "table":
        return [key or list(map(str, county_key(part))) for part, key in zip(parts, given)]
    keys = list(given)
    for k, table in enumerate(tables, 1):
        if kind_of(areas) != "raster" and not (keys[0] and keys[k]):
            left, right = (p[key] if key else p for p, key in ((areas, keys[0]), (table, keys[k])))
            if pair := matching_keys(left, right):
                keys[0], keys[k] = keys[0] or [str(pair[0])], keys[k] or [str(pair[1])]
    return keys
