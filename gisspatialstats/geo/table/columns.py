"""Finding a user's column, and reading it as numbers, times or covariates."""

import difflib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeGuard

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import listed, note, warn
from gisspatialstats.core.types import Column
from gisspatialstats.geo.table.rows import row_name

# What reading found out about each column waits in a frame's attrs until that column is used:
#   "problems"  why a column of numbers had to stay text. Using it is an error with this message.
#   "codes"     values such as -9999 that probably stand for no data. Using them is an error too.
#   "remarks"   (level, text) pairs, which a tool repeats as notes or warnings. Only `read` issues
#               those of the level "reading", as each tool has a message of its own for the case.
#   "below"     the upper bounds, such as 4, that a column of whole numbers wrote as <5.
BY_COLUMN = ("problems", "codes", "remarks", "below")
Level = Literal["note", "warning", "reading"]


class SharedRecord(dict[Any, Any]):
    """A mapping in a frame's attrs that copies of the frame share.

    pandas deep-copies attrs in every operation, which is slow with an entry for each column.
    """

    def __deepcopy__(self, _: object) -> "SharedRecord":
        return self


@dataclass(frozen=True)
class Covariates:
    """A design matrix without intercept. Each category but the first has a 0/1 column."""

    matrix: Array
    names: tuple[str, ...]
    levels: dict[str, tuple[Hashable, ...] | None]  # per source column; None if it is numeric

    @property
    def baselines(self) -> dict[str, Hashable]:
        """For each category's column, the category that it is compared with."""
        coded = ((column, levels) for column, levels in self.levels.items() if levels)
        return {f"{column}={each}": levels[0] for column, levels in coded for each in levels[1:]}


def find_column(frame: pd.DataFrame, name: object) -> Hashable:
    """Return the column that ``name`` means, whatever its case or padding.

    An exact match comes first. It is an error if several columns match, or if none does, and then
    the message suggests similar names.
    """
    columns = list(frame.columns)
    matches = [c for c in columns if c == name] or [
        c for c in columns if _comparable(c) == _comparable(name)
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        rivals = " and ".join(map(repr, matches))
        raise InputError(f"The column name {name!r} could mean {rivals}. Rename one of them.")
    for dropped, problem in frame.attrs.get("problems", {}).items():
        if _comparable(dropped) == _comparable(name):
            raise InputError(problem)
    known = {_comparable(c): c for c in columns if str(frame.dtypes[c]) != "geometry"}
    close = difflib.get_close_matches(_comparable(name), known, cutoff=0.6)
    close += [
        key for key in known if _comparable(name) and _comparable(name) in key and key not in close
    ]
    if close:
        hint = f"Did you mean {' or '.join(repr(known[key]) for key in close[:3])}?"
    else:
        hint = f"The columns are: {listed(map(repr, known.values()), most=20) or 'none'}."
    raise InputError(f"There is no column {name!r}. {hint}")


def find_columns(frame: pd.DataFrame, names: Any) -> list[Any]:
    """Return the columns that None, a name or a list of names means."""
    names = [] if names is None else [names] if is_name(names) else names
    return list(dict.fromkeys(find_column(frame, name) for name in names))


def present_columns(frame: pd.DataFrame, names: Iterable[Hashable]) -> list[Any]:
    """Return the columns that some of the names mean, and pass over the other names."""
    keys = {_comparable(column) for column in frame.columns}
    return find_columns(frame, [name for name in names if _comparable(name) in keys])


def is_name(column: object) -> TypeGuard[str | int]:
    """Tell a column's name from an array of its values."""
    return np.isscalar(column)


def series(frame: pd.DataFrame, column: Any) -> pd.Series:
    """Return a named column, or an array with one value per row, on the frame's index.

    For a named column, the remarks that reading kept are issued now, and a suspected no-data code
    in it is an error.
    """
    if is_name(column):
        name = find_column(frame, column)
        _raise_or_repeat_remarks(frame, name)
        return frame[name]
    if np.ndim(column) != 1 or len(column) != len(frame):
        raise InputError(
            f"Expected a column name or {len(frame):,} values, one per row, "
            f"but got an array of shape {np.shape(column)}."
        )
    if not isinstance(column, pd.Series):
        return pd.Series(column, index=frame.index, name="value")
    return in_order_of(frame, column).rename("value" if column.name is None else column.name)


def general_notes(attrs: Mapping[str, Any]) -> list[str]:
    """Return the notes of a read or a join, less those about single columns."""
    particular = {text for remarks in attrs.get("remarks", {}).values() for _, text in remarks}
    return [text for text in attrs.get("notes", ()) if text not in particular]


def _raise_or_repeat_remarks(frame: pd.DataFrame, name: Hashable) -> None:
    """Issue the remarks that reading kept for a column, and refuse it if it has a no-data code."""
    for level, text in frame.attrs.get("remarks", {}).get(name, ()):
        if level != "reading":
            (warn if level == "warning" else note)(text)
    for code in frame.attrs.get("codes", {}).get(name, ()):
        if len(rows := np.flatnonzero(frame[name].isin([code]))):
            others = f", and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            raise InputError(
                f"Column {name!r} holds {code:.10g} in {row_name(frame, rows[0], name)}{others}. "
                f"That is a usual code for no data, and would ruin the result. Read the file with "
                f"missing as '{code:.10g}' (--missing={code:.10g}), or, if it is a true value, "
                f"with real as '{code:.10g}'."
            )


def in_order_of(frame: pd.DataFrame, other: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Align a Series or frame with the rows of ``frame``: by label if possible, else in order."""
    if other.index.is_unique and frame.index.is_unique and frame.index.isin(other.index).all():
        other = other.reindex(frame.index)
    return other.set_axis(frame.index)


def numbers(frame: pd.DataFrame, column: Column | Hashable) -> Array:
    """Read a column as float64, with NaN where it is missing.

    ``column`` is a name, or an array with one value for each row. Dates, infinite values and text
    that is no number are errors, which name the column or the row.
    """
    raw = series(frame, column)
    if raw.dtype.kind in "mMc" or str(raw.dtype) == "geometry":
        raise InputError(f"Column {raw.name!r} is not numeric: it holds {raw.dtype} values.")
    parsed = raw
    if raw.dtype.kind not in "biuf":
        if problem := frame.attrs.get("problems", {}).get(raw.name):
            raise InputError(problem)
        parsed = pd.to_numeric(raw.astype(object), errors="coerce")
        if (stray := parsed.isna() & ~is_blank(raw)).any():
            row = int(np.argmax(stray))
            is_unread = not frame.attrs.get("sources") and parsed.notna().any()
            hint = " If it is a limit or marks a missing value, use gisspatialstats.read."
            raise InputError(
                f"Column {raw.name!r} is not numeric: {row_name(frame, row, raw.name)} holds "
                f"{raw.iloc[row]!r}. Correct or empty that cell, or choose another column."
                f"{hint if is_unread else ''}"
            )
    values = parsed.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    if len(infinite := np.flatnonzero(np.isinf(values))):
        raise InputError(
            f"Column {raw.name!r} is infinite in {row_name(frame, infinite[0], raw.name)}. "
            "Correct that value, or make it missing."
        )
    return values


def bounds(frame: pd.DataFrame, column: Column) -> tuple[Array, Array]:
    """Return the least and the most that each missing measurement can be, as ``<0.5`` says.

    Both are NaN where the value is known, and so is a bound that the file does not give.
    """
    name = find_column(frame, column) if is_name(column) else None
    if name is None or not {f"{name}_least", f"{name}_most"} <= set(frame.columns):
        return np.full(len(frame), np.nan), np.full(len(frame), np.nan)
    least, most = (
        np.where(frame[name].isna(), numbers(frame, f"{name}_{end}"), np.nan)
        for end in ("least", "most")
    )
    # Among whole numbers, <50 was read as a count of at most 49. A measurement may be 49.5.
    is_strict = np.isin(most, frame.attrs.get("below", {}).get(name, ()))
    return np.where(is_strict, 0.0, least), most + is_strict


def is_blank(raw: pd.Series) -> pd.Series:
    """Mark the missing values, and text that is only padding."""
    if raw.dtype.kind in "biufmM":
        return raw.isna()
    return raw.isna() | (raw.astype(str).str.strip() == "")


def days(raw: pd.Series) -> Array | None:
    """Read dates as days since 1970 in UTC, and durations as days; None for any other column.

    Text counts as dates if any cell starts like 2021-06, and every filled cell must then be an ISO
    8601 date. Missing values are NaN.
    """
    if raw.dtype.kind == "m":
        return (raw / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)
    if raw.dtype.kind in "biuf":
        return None
    if raw.dtype.kind != "M":
        raw = raw.astype(str).str.strip().mask(is_blank(raw))
        if not raw.dropna().str.match(r"\d{4}-\d\d").any():
            return None
    times = pd.to_datetime(raw, utc=True, errors="coerce", format="ISO8601")
    if (stray := times.isna() & raw.notna()).any():
        row = int(np.argmax(stray))
        raise InputError(
            f"Column {raw.name!r} holds dates, but {row_name(raw.to_frame(), row)} has "
            f"{raw.iloc[row]!r}. Write dates as year-month-day."
        )
    return days(times - pd.Timestamp(0, tz="UTC"))


def design(columns: Mapping[str, pd.Series], like: Covariates | None = None) -> Covariates:
    """Build a design matrix: numeric columns as they are, and dummy columns for categories.

    Each category but the first in `_categories` has a 0/1 column, named like ``soil=clay``. A
    missing value is NaN. ``like`` repeats the coding of an earlier fit, and a category that is new
    to it is an error.
    """
    coded: dict[str, Array] = {}
    levels: dict[str, tuple[Hashable, ...] | None] = {}
    for name, raw in columns.items():
        levels[name] = found = like.levels[name] if like else _categories(raw)
        if found is None:
            frame = raw.to_frame(name)
            frame.attrs = {"problems": raw.attrs.get("problems", {})}
            coded[name] = numbers(frame, name)
            continue
        blank = is_blank(raw).to_numpy()
        if len(new := raw[~raw.isin(found).to_numpy() & ~blank]):
            raise InputError(f"Column {name!r} has the category {new.iloc[0]!r}, new to the fit.")
        for level in found[1:]:
            coded[f"{name}={level}"] = np.where(blank, np.nan, raw.isin([level]))
    rows = len(next(iter(columns.values()), ()))
    matrix = np.column_stack(list(coded.values())) if coded else np.empty((rows, 0))
    return Covariates(matrix, tuple(coded), levels)


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Copy a frame and add result columns. An input column of the same name is kept, renamed."""
    taken = {*frame.columns, *columns}
    renamed = {name: unused(f"{name}_input", taken) for name in columns if name in frame.columns}
    for name, new in renamed.items():
        warn(f"The result has its own {name!r}, so the input's column is kept as {new!r}.")
    table = frame.rename(columns=renamed).copy()
    table.attrs = {}
    return pd.concat([table, pd.DataFrame(dict(columns), index=frame.index)], axis=1)


def on_all_rows(columns: Mapping[str, Any], rows: Array, count: int) -> dict[str, Any]:
    """Expand each column to ``count`` rows, with its values at ``rows`` and blanks elsewhere."""
    table = pd.DataFrame({name: np.asarray(each) for name, each in columns.items()}, index=rows)
    if len(rows) < count:  # blanks must not turn flags into floats
        whole = [name for name, kind in table.dtypes.items() if kind.kind in "biu"]
        table[whole] = table[whole].convert_dtypes()
    return {name: column.array for name, column in table.reindex(range(count)).items()}


def unused(name: str, taken: Iterable[Hashable]) -> str:
    """Return ``name``, or else ``name2``, ``name3`` and so on: the first that is not ``taken``.

    Names that differ only in letter case or padding count as the same.
    """
    keys, candidate, number = {_comparable(other) for other in taken}, name, 1
    while _comparable(candidate) in keys:
        number += 1
        candidate = f"{name}{number}"
    return candidate


def _categories(raw: pd.Series) -> tuple[Hashable, ...] | None:
    """List a text column's categories, sorted or in a Categorical's order; None for numbers.

    Text that is mostly numbers counts as numbers, so that a stray word in it is an error later. It
    is an error here if there is only one category, or if there are over two and over a third as
    many as rows.
    """
    if raw.dtype.kind in "biufmM" or raw.name in raw.attrs.get("problems", {}):
        return None
    present = raw[~is_blank(raw)]
    if isinstance(raw.dtype, pd.CategoricalDtype):
        found = tuple(present.cat.remove_unused_categories().cat.categories)
    elif _holds_amounts(present):
        return None
    else:
        found = tuple(sorted(present.unique(), key=str))
    if not 2 <= len(found) <= max(len(raw) // 3, 2):
        raise InputError(
            f"Column {raw.name!r} is not numeric, and has {len(found):,} distinct values in "
            f"{len(raw):,} rows, so it cannot be used as categories either."
        )
    return found


def _holds_amounts(text: pd.Series) -> bool:
    """Tell numbers kept as text from words, and from codes such as a state's 01 and 13."""
    if len(text) and all(isinstance(cell, str) and cell.isdecimal() for cell in text):
        if text.str.match(r"0\d").any():
            return False
        note(f"Took the text in {text.name!r} as numbers. If it holds codes, make them words.")
    return pd.to_numeric(text.astype(object), errors="coerce").notna().mean() > 0.5


def _comparable(name: object) -> str:
    """Spell a name in lower case and with single spaces, for comparing."""
    return " ".join(str(name).split()).casefold()
