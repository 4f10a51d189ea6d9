"""Picking a table's rows by their values: the option ``where``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import listed
from gisspatialstats.geo.table.columns import find_column, present_columns
from gisspatialstats.io.cells import as_text
from gisspatialstats.io.matching.keys import as_written, plain
from gisspatialstats.io.matching.us import postal_code
from gisspatialstats.io.wording import names_of, quoted

Conditions = dict[Any, list[Any]]  # the values to keep, by column


def conditions(where: object) -> Conditions:
    """Read the option ``where``: a mapping, text such as ``Measure=Heart``, or a list of such."""
    if isinstance(where, Mapping):
        return {
            name: list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
            for name, wanted in where.items()
        }
    found: Conditions = {}
    for text in () if where is None else np.ravel(np.array(where, object)):
        name, is_equation, value = str(text).partition("=")
        if not is_equation or not name.strip() or name.endswith(("!", "<", ">")):
            raise InputError(
                f"where takes a column and its value, such as Year=2020, not {quoted(text)}."
            )
        found.setdefault(name.strip(), []).append(value.strip())
    return found


def chosen_rows(table: pd.DataFrame, where: Conditions, file: str) -> np.ndarray:
    """Mark the rows that have one of the wanted values in every column named.

    `_selected_values` says how a wanted value is compared. It is an error if one occurs in no row,
    or if no row meets all the conditions. Messages call the table ``file``.
    """
    keep = np.ones(len(table), bool)
    for name, wanted in where.items():
        column = table[find_column(table, name)]
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        written = as_written(pd.Series(distinct))
        meant = [_selected_values(value, written, column) for value in wanted]
        if not all(meant):
            text = as_text(wanted[meant.index([])])
            close = sorted(written, key=lambda other: plain(text) not in plain(other))
            raise InputError(
                f"No row of {file} has {quoted(text)} in {quoted(column.name)}. "
                f"It has {listed((quoted(other, 100) for other in close), len(close), 20)}."
            )
        chosen = {key for keys in meant for key in keys}
        is_chosen = np.array([plain(text) in chosen for text in written])[codes]
        if not (keep & is_chosen).any():
            others = [written[code] for code in np.unique(codes[keep])]
            raise InputError(
                f"No row of {file} meets all of where. In the rows that meet the conditions before "
                f"it, {quoted(column.name)} has {names_of(others, 20)}."
            )
        keep &= is_chosen
    return keep


def applicable(table: pd.DataFrame, where: Conditions) -> Conditions:
    """Keep the conditions for which a table has the column and at least one of the values."""
    found = {}
    for name, wanted in where.items():
        for column in present_columns(table, [name]):
            written = as_written(table[column].drop_duplicates())
            parts = [part for value in wanted for part in (value, *as_text(value).split(","))]
            if any(_selected_values(part, written, table[column]) for part in parts):
                found[name] = wanted
    return found


def not_chosen(where: Conditions) -> str:
    """Describe the rows that ``where`` leaves out, for ``attrs["steps"]``."""
    return f"Rows other than {described(where)}"


def described(where: Conditions) -> str:
    """Word the conditions for a note."""
    return " and ".join(
        f"{name} {' or '.join(map(quoted, wanted))}" for name, wanted in where.items()
    )


def _selected_values(value: object, written: list[str], column: pd.Series) -> list[str]:
    """List the normalised values of a column that one value of ``where`` selects; [] if none.

    ``written`` has the column's distinct values as text. The value may be a list such as
    "2019,2020", a US state in any spelling, or the start of a label such as "2020 (provisional)".
    """
    text, keys = as_text(value), set(map(plain, written))
    for parts in ([text], text.split(",")):
        if column.dtype.kind in "if":  # a top code such as 85+ was read as its bound
            parts = [part.removesuffix("+") for part in parts]
        if set(found := [plain(part) for part in parts]) <= keys:
            return found
    if "state" in str(column.name).casefold():  # one file has MD, and another Maryland or 24
        states = set(map(postal_code, text.split(",")))
        found = [key for key in keys if postal_code(key) in states - {None}]
        if set(map(postal_code, found)) == states and not text.replace(",", "").isdecimal():
            return found
    # A remark may follow the value: 2020 (provisional).
    remarked = [key for key in keys if key.startswith(f"{plain(text)} (")]
    return remarked if len(remarked) == 1 else []
