"""Naming a row in a message as its user knows it: ``row 4 of sites.csv (Aitkin, 27001)``.

Reading and joining record the files' row numbers in a frame's ``attrs``. pandas copies those at
every step and writes them as JSON, so the numbers are packed into one string.
"""

import base64
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import listed

# Usual names of columns, in lower case and without punctuation.
_NAME = re.compile(r"\w*name|county|area|location|site|station|village|district|admin2|libgeo")
_KEY = re.compile(r"\w*(?:fips|geoid)\d*|(?:county|area|geo|site|location)?(?:code|id)|geo|county")
_NOT_THE_AREA = re.compile("state|stname|province|country|indicator|measure|variable|cause|parent")
_MOST_NAMED = 5


def row_name(frame: pd.DataFrame, position: int, column: Hashable | None = None) -> str:
    """Name the row at a position. After a join, ``column`` decides which file is meant."""
    for joined in frame.attrs.get("joined_tables", ()):
        is_from_table = column in joined["columns"] or column not in frame.columns
        if is_from_table and (found := _joined_row(frame.iloc[[position]], joined)):
            return f"row {found}{_labels(frame, [position])}"
    return rows_name(frame, [position])


def rows_name(frame: pd.DataFrame, positions: Sequence[int] | Array) -> str:
    """Name the first few of some rows of one file: ``rows 4, 9 of sites.csv (A7; B2)``."""
    first = list(positions[:_MOST_NAMED])
    numbers = _file_rows(frame)
    text = listed((frame.index if numbers is None else numbers)[first], len(positions), _MOST_NAMED)
    text += "" if numbers is None else f" of {frame.attrs['rows']['file']}"
    return f"{'row' if len(first) == 1 else 'rows'} {text}{_labels(frame, first)}"


def area_label(frame: pd.DataFrame, position: int) -> str:
    """Return a row's name and code for a message, such as "Aitkin, 27001", or "".

    They come from columns with the usual headings, or else from the first column if it has words.
    """
    cells = {
        re.sub(r"[\W_]", "", str(name).casefold()): cell
        for name, cell in frame.iloc[position].items()
        if isinstance(cell, str | int | float | np.number) and pd.notna(cell) and cell != ""
    }
    own = {name: cell for name, cell in cells.items() if not _NOT_THE_AREA.match(name)}
    words = {name: cell for name, cell in own.items() if isinstance(cell, str)}
    names = [cell for name, cell in words.items() if _NAME.fullmatch(name)][:1]
    keys = [cell for name, cell in own.items() if _KEY.fullmatch(name)][:1]
    if not (names or keys) and frame.shape[1] > 1:
        first = frame.iat[position, 0]
        names = [first] if isinstance(first, str) and first[:1].isalpha() else []
    parts = (" ".join(str(cell).removesuffix(".0").split())[:40] for cell in names + keys)
    return ", ".join(dict.fromkeys(parts))


def record_rows(frame: pd.DataFrame, file: str, numbers: Array) -> None:
    """Record the number in ``file`` of each row of a frame that is indexed from 0."""
    starts = np.append(0, np.flatnonzero(np.diff(numbers) != 1) + 1)  # of runs of adjacent rows
    runs = _packed(starts, numbers[starts])
    frame.attrs["rows"] = {"file": file, "count": len(numbers), "runs": runs}


def record_joined_rows(
    joined: pd.DataFrame,
    table: pd.DataFrame,
    positions: Array,
    keys: Sequence[Hashable],
    columns: Sequence[Hashable],
) -> None:
    """Record where the ``columns`` came from: for each row, a position in the table, or -1.

    A joined frame may repeat its index, so its rows are known by their ``keys``.
    """
    if (numbers := _file_rows(table)) is not None or table.index.dtype.kind == "i":
        file = "the table" if numbers is None else table.attrs["rows"]["file"]
        numbers = table.index.to_numpy() if numbers is None else numbers
        known = positions >= 0
        record = {
            "file": file,
            "keys": list(keys),
            "columns": list(columns),
            "numbers": _packed(_digests(joined, keys)[known], numbers[positions[known]]),
        }
        joined.attrs["joined_tables"] = [*joined.attrs.get("joined_tables", ()), record]


def _labels(frame: pd.DataFrame, positions: Sequence[int]) -> str:
    """Return the `area_label` of some rows in brackets, or "" if they have none."""
    labels = dict.fromkeys(filter(None, (area_label(frame, position) for position in positions)))
    return f" ({'; '.join(labels)})" if labels else ""


def _file_rows(frame: pd.DataFrame) -> Array | None:
    """Return each row's number in its file, or None if the frame's index no longer tells it."""
    record, index = frame.attrs.get("rows"), frame.index
    if not record or not len(index) or index.dtype.kind != "i" or index.name is not None:
        return None
    is_renumbered = len(index) != record["count"] and index.equals(pd.RangeIndex(len(index)))
    if is_renumbered or not 0 <= index.min() <= index.max() < record["count"]:
        return None
    starts, firsts = _unpacked(record["runs"])
    run = np.searchsorted(starts, index, "right") - 1
    return firsts[run] + index.to_numpy() - starts[run]


def _joined_row(row: pd.DataFrame, record: dict[str, Any]) -> str | None:
    """Return "4 of cases.csv" for the file's row from which a joined row came, if that is known."""
    if not set(record["keys"]) <= set(row.columns):
        return None
    digests, numbers = _unpacked(record["numbers"])
    found = numbers[digests == _digests(row, record["keys"])]
    return f"{found[0]} of {record['file']}" if len(found) == 1 else None


def _digests(frame: pd.DataFrame, keys: Sequence[Hashable]) -> Array:
    """Hash each row's key columns to one integer."""
    return pd.util.hash_pandas_object(frame[list(keys)], index=False).to_numpy().view(np.int64)


def _packed(first: Array, second: Array) -> str:
    """Write two arrays of integers, of one length, as one Base64 string."""
    return base64.b64encode(np.array([first, second], "<i8").tobytes()).decode()


def _unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<i8").reshape(2, -1)
