"""Finding the columns that place a table's rows, by their usual names."""

import re
from collections.abc import Hashable

import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.io.wording import names_of

# Usual names, in lower case and without punctuation or a unit in brackets.
_AFFIXES = (
    "(?:decimal|gps|site|point|intpt|centroid|utm|coord)?({})(?:dd|deg|wgs84|coord(?:inate)?)?"
)
LONGITUDE = re.compile(_AFFIXES.format("longitude|longitud|long|lon|lng"))
LATITUDE = re.compile(_AFFIXES.format("latitude|latitud|lat"))
_EAST = re.compile(_AFFIXES.format("x|easting|east|utme"))
_NORTH = re.compile(_AFFIXES.format("y|northing|north|utmn"))
_WKT = re.compile(r"(?i)(?:multi)?(?:point|linestring|polygon) ?z?m? ?\(")


def is_named(column: Hashable, pattern: re.Pattern[str]) -> bool:
    """Match a name whatever its case, punctuation and unit."""
    return bool(pattern.fullmatch(re.sub(r"[(\[].*|[\W_]", "", str(column).casefold())))


def usual_pair(
    table: pd.DataFrame, name: str, is_projected: bool = False
) -> tuple[Hashable, Hashable] | None:
    """Return the x and y columns of the file ``name`` by their usual names, or None.

    Longitude and latitude are preferred to easting and northing, unless the CRS is projected.

    Names written in one style, such as ``X`` and ``Y``, are paired first. It is an error if several
    pairs remain.
    """
    kinds = [(LONGITUDE, LATITUDE), (_EAST, _NORTH)]
    if is_projected:
        kinds.reverse()
    for east, north in kinds:
        xs, ys = ([c for c in table.columns if is_named(c, kind)] for kind in (east, north))
        if not (xs and ys):
            continue
        # Beside easting and northing, an x or y by itself is a variable or a row number.
        pairs = [(x, y) for x in xs for y in ys if _spelling_style(x) == _spelling_style(y)] or [
            (x, y) for x in xs for y in ys
        ]
        if len(pairs) > 1:
            raise InputError(
                f"Several columns of {name} could be the coordinates: "
                f"{names_of(xs + ys)}. Give x and y."
            )
        return pairs[0]
    return None


def _spelling_style(column: Hashable) -> tuple[bool, bool]:
    """Tell whether a name is a single letter, and whether it is in lower case."""
    return len(str(column)) == 1, str(column).islower()


def wkt_column(table: pd.DataFrame) -> Hashable | None:
    """Find a column of well-known text."""
    for column in table.columns:
        if str(column).casefold() in ("wkt", "geometry", "geom", "the_geom", "wkt_geom"):
            first = table[column].first_valid_index()
            if first is not None and _WKT.match(str(table[column][first])):
                return column
    return None
