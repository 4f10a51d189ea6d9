"""Giving each column of text its type, and recording what was assumed.

A column that cannot be read safely stays text, so that it blocks only the work that uses it. The
reason is kept in the frame's ``attrs``, and `geo.table.columns` raises it when the column is used.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gisspatialstats.geo.table.columns import SharedRecord
from gisspatialstats.io.cells import by_column
from gisspatialstats.io.values import nodata, spelling
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.compound import remark_on_flags, simplified
from gisspatialstats.io.values.hidden import hidden_counts
from gisspatialstats.io.values.limits import bounds_by_cell, censored_bounds
from gisspatialstats.io.values.marks import decimal_marks
from gisspatialstats.io.values.source import Source
from gisspatialstats.io.wording import tallied


def typed_frame(
    columns: Mapping[str, TextColumn], source: Source, decimal: str | None
) -> pd.DataFrame:
    """Convert columns of text to a frame of numbers, booleans or text.

    ``decimal`` is the decimal mark that the user gave, if any. A column ``x`` with hidden counts or
    censored values is followed by ``x_least`` and ``x_most``, which hold the bounds of those cells
    and repeat the known values. Confidence limits within cells become ``x_lower`` and ``x_upper``.
    The frame's ``attrs`` get "problems", "remarks" and "below", which `geo.table.columns`
    describes.
    """
    columns = simplified(columns, source)
    hidden, explained, below = {}, {}, SharedRecord()
    for name, column in columns.items():
        if bounds := hidden_counts(name, column, source):
            strict = [text for text in bounds if re.match(spelling.STRICT_LIMIT, text)]
            below[name] = [bounds[text][1] for text in strict]
            hidden[name], explained[name] = bounds_by_cell(column, bounds), set(bounds)
            columns[name] = column.without(list(bounds))
    marks, problems = decimal_marks(columns, source, decimal)

    def convert(name: str) -> tuple[np.ndarray | pd.Series, Counter[str]]:
        return _converted(columns[name], marks.get(name), source.wanted)

    found = {}
    for name, (values, reasons) in zip(
        columns, by_column(convert, list(columns), len(source.rows))
    ):
        found[name] = values
        if reasons.keys() - explained.get(name, set()):  # hidden counts have their own note
            source.note(name, f"Missing values in {source.where(name)}: {tallied(reasons)}.")
        if name in marks:
            column = columns[name]
            flagged = column.number & column.matches(f".*(?:{spelling.FLAG})")
            remark_on_flags(name, column.tally(flagged, source.wanted, spelling.FLAG), source)
            if (limits := censored_bounds(name, columns, marks, source)) is not None:
                # A cell has at most one kind of bounds, and fmax picks whichever is not NaN.
                hidden[name] = np.fmax(limits, hidden.get(name, np.nan))
            for ending, bound in zip(("least", "most"), hidden.get(name, ())):
                found.setdefault(f"{name}_{ending}", np.where(np.isnan(values), bound, values))
    frame = pd.DataFrame(found, copy=False)
    frame.attrs = {"problems": SharedRecord(problems), "remarks": source.remarks, "below": below}
    return frame


def screen_codes(frame: pd.DataFrame, source: Source, real: Sequence[str]) -> None:
    """Set the US Census's no-data codes to NaN, and list suspected ones in ``attrs["codes"]``.

    A suspected code, such as -999, keeps its value, but a tool refuses the column. ``real`` has the
    numbers that the user declared to be true values.
    """
    suspects = SharedRecord()
    for name, column in list(frame.items()):
        if column.dtype.kind not in "if":
            continue
        values = column.to_numpy()
        values = column.to_numpy(float, na_value=np.nan) if values.dtype == object else values
        certain = [code for code in nodata.CERTAIN if code not in nodata.codes_among(real)]
        if np.fmin.reduce(values) <= nodata.CERTAIN[0] and (gaps := np.isin(values, certain)).any():
            tally = Counter(f"{value:.0f}" for value in values[gaps])
            frame[name] = values = np.where(gaps, np.nan, values)
            where = source.where(name)
            source.warn(
                name, f"Took the codes for no data in {where} as missing: {tallied(tally)}."
            )
        if codes := nodata.suspected_codes(values, real):
            suspects[name] = codes
    for code in {code for codes in suspects.values() for code in codes}:
        first, *others = (name for name, codes in suspects.items() if code in codes)
        where = f"{len(others) + 1} columns of {source.name}" if others else source.where(first)
        source.note(first, nodata.warning(code, where), "reading")
    frame.attrs |= {"codes": suspects, "remarks": source.remarks}


def _converted(
    column: TextColumn, mark: str | None, wanted: np.ndarray | None
) -> tuple[np.ndarray | pd.Series, Counter[str]]:
    """Return a column's values, and a count of the texts that were read as missing.

    ``mark`` is the decimal mark, or None for a column of words. Only the ``wanted`` rows are
    counted.
    """
    missing = column.marker if mark else column.missing_words()
    reasons, declared = column.tally(missing, wanted), column.declared
    values = column.as_numbers(mark) if mark else column.as_words(missing)
    if (
        mark
        and column.missing_codes
        and (coded := nodata.is_code(values, column.missing_codes)).any()
    ):
        declared = [*declared, (column.cells, coded)]  # such as -9999.000
        values = np.where(coded, np.nan, values)
    for cells, rows in declared:
        reasons.update(pc.filter(cells, rows if wanted is None else rows & wanted).to_pylist())
    return values, reasons
