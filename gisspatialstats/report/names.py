"""What areas are called, and the codes that identify them."""

import re

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.sites import Sites
from gisspatialstats.io.matching.keys import as_written
from gisspatialstats.io.matching.us import STATES, postal_code

_KEY_HEADING = re.compile(r"(?i).*(?:fips|geoid|nuts|insee).*|.*(?:code|cd|\bid|_id)|id|geo")
_LETTERED_CODE = re.compile(r"[A-Z]+[0-9][0-9A-Z]*")  # such as S02000260 or DE21H
_US_KEY = re.compile(r"(?i)fips|geoid")
_DIGIT = re.compile(r"\d")


def key_columns(areas: Sites | None) -> dict[str, list[str]]:
    """Return the columns that a table was joined on, as text.

    Without a join, return the first column of codes that tells all the areas apart, if any.
    """
    if areas is None or not isinstance(frame := areas.source, pd.DataFrame):
        return {}
    if joined_on := [name for name in frame.attrs.get("key", ()) if name in frame]:
        return {str(name): as_written(frame[name].iloc[areas.rows]) for name in joined_on}
    columns = sorted(frame.items(), key=lambda item: not _KEY_HEADING.fullmatch(str(item[0])))
    for name, column in columns:
        sample = as_written(column.iloc[areas.rows[:20]]) if column.dtype != "geometry" else [""]
        if _KEY_HEADING.fullmatch(str(name)) or all(map(_LETTERED_CODE.fullmatch, sample)):
            codes = as_written(column.iloc[areas.rows])
            if all(codes) and len(set(codes)) == len(codes):
                return {str(name): codes}
    return {}


def full_names(
    areas: Sites, names: Array | None, states: Array | None, *, in_sentence: bool = False
) -> Array:
    """Name each area, with its state if there are several: "Wake, NC".

    An area with no name goes by its key, or failing that by its row. ``in_sentence`` gives
    "Wake (NC)" and "ID 448", which stay distinct in a list of names and numbers.
    """
    found = np.full(len(areas), "", object) if names is None else np.array(names, object)
    if (is_blank := found == "").any():
        found[is_blank] = _fallback_names(areas, in_sentence)[is_blank]
    if states is None or len(set(states)) == 1:
        return found
    pattern = "{} ({})" if in_sentence else "{}, {}"
    with_states = [
        pattern.format(name, state) if state and not name.endswith(state) else name
        for name, state in zip(map(str, found), states)
    ]
    return np.array(with_states, object)


def name_columns(areas: Sites, names: Array | None) -> dict[str, list[str]]:
    """Return the columns that spell the areas' names, such as "Wake County, NC" for "Wake".

    Most cells of such a column hold their area's name, and no digit besides.
    """
    if names is None or not isinstance(frame := areas.source, pd.DataFrame):
        return {}

    found = {}
    for heading, column in frame.select_dtypes(exclude=["number", "geometry"]).items():
        cells = [each if isinstance(each, str) else "" for each in column.to_numpy()[areas.rows]]
        is_name = [name.partition(" ")[0] in cell for name, cell in zip(names, cells) if name]
        is_mostly_names = 2 * sum(is_name) > len(is_name)
        rest = (cell.replace(name, "") for name, cell in zip(names, cells))
        if is_mostly_names and not _DIGIT.search("".join(rest)):
            found[str(heading)] = cells
    return found


def state_spellings(
    names: list[str], states: Array | None, keys: dict[str, list[str]]
) -> list[tuple[str, ...]]:
    """List the ways to write each area's state: ("PA", "Pennsylvania") in the US.

    With no ``states``, those of the US are read from counties' codes in ``keys``, which is from
    `key_columns`, or from the ends of the ``names``. An area with no state gets an empty tuple.
    """
    by_code = [[c.zfill(5)[:2] for c in keys[name]] for name in keys if _US_KEY.search(name)]
    by_name = [name.rpartition(",")[2] if "," in name else "" for name in names]
    candidates = [*by_code, by_name] if states is None else [states.tolist()]
    spellings = {postal.lower(): (postal, name) for _, postal, name in STATES}
    for labels in candidates:
        postal = {label: postal_code(label) for label in set(labels)}
        if all(code for label, code in postal.items() if label) and any(postal.values()):
            return [spellings.get(postal[label] or "", ()) for label in labels]
    return [()] * len(names) if states is None else [(each,) * bool(each) for each in states]


def _fallback_names(areas: Sites, in_sentence: bool) -> Array:
    """Name each area by its key, or else by its row, for use where it has no name."""
    if not (keys := key_columns(areas)):
        is_table = isinstance(areas.source, pd.DataFrame)
        rows = areas.source.index[areas.rows] if is_table else areas.rows
        return np.array([f"row {label}" for label in rows], object)
    codes, heading = map(" ".join, zip(*keys.values())), next(iter(keys))
    return np.array(
        [f"{heading} {c}" if in_sentence and c.isdecimal() else c for c in codes], object
    )
