"""Reading a text table or a spreadsheet as people have them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.geo.table.columns import SharedRecord, unused
from gisspatialstats.geo.table.rows import area_label
from gisspatialstats.io.cells import PADDING, TextCells, as_cells, as_text, by_column
from gisspatialstats.io.formats import first_bytes
from gisspatialstats.io.selection import Conditions, applicable, chosen_rows, conditions
from gisspatialstats.io.tables import spreadsheets
from gisspatialstats.io.tables.body import find_body
from gisspatialstats.io.tables.decoding import read_text
from gisspatialstats.io.tables.delimited import split_text
from gisspatialstats.io.tables.footnotes import omitted_counts, warn_of_unfinished_periods
from gisspatialstats.io.tables.header import Head, column_names, given_header
from gisspatialstats.io.values.api import screen_codes, typed_frame
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.marks import decimal_mark
from gisspatialstats.io.values.scan import as_plain
from gisspatialstats.io.values.source import Source

_MOST_FOOTNOTES = 500
# Several names in one heading, as in Eurostat's "unit,sex,geo\time".
_PACKED_NAMES = re.compile(r"(\w+(?:,\w+)+)\\[\w ]+|(\w+(?:,\w+){2,})")
_SIGN = re.compile(r"([A-Za-z]{1,3})(?:\t| ?[=:] | [-–] )")  # a footnote's "X = withheld"


@dataclass
class TableOptions:
    """The options of ``read`` for a table's layout, its missing values and the rows to keep."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: Any = None
    missing: Any = None
    real: Any = None
    where: Any = None
    where_is_shared: bool = False  # with other files, so that this one need not meet all of it

    def __post_init__(self) -> None:
        self.decimal, self.where = decimal_mark(self.decimal), conditions(self.where)
        self.missing, self.real = _words(self.missing), _words(self.real)

    def conditions_for(self, table: pd.DataFrame) -> Conditions:
        """Return the part of ``where`` that concerns a table."""
        return applicable(table, self.where) if self.where_is_shared else self.where


def read_table(path: Path, options: TableOptions) -> tuple[pd.DataFrame, np.ndarray]:
    """Read a text file or a sheet as a frame, and return the number from 1 of each row in the file.

    Titles, footnotes and totals are left out, and each column is converted to its type. The rows
    that ``options.where`` rejects are still there, for the caller to remove.
    """
    name = path.name
    cells = _read_cells(path, options)
    head = Head(cells, name)
    if options.header_row is None:
        header = head.find_header()
        _note_header(cells, header, name)
    else:
        header = given_header(options.header_row, len(cells.widths), name)
    wanted = {str(name).strip().casefold() for name in options.where}
    picked = [
        k for row in header for k, cell in enumerate(cells.row(row)) if cell.casefold() in wanted
    ]
    rows, totals, titles = find_body(cells, header, head.profile, name, picked)
    is_kept = np.zeros(len(cells.widths), bool)
    is_kept[rows] = True
    used = (cells.filled & is_kept).any(axis=1) | cells.filled[:, header].any(axis=1)
    names = column_names([cells.row(row) for row in header], used, name)
    whole = _columns(cells, names, rows, is_kept, options)
    columns = _with_keys_split(whole)
    has_flags = len(columns) > len(whole)
    if titles is not None:
        columns[added := unused("table", set(columns))] = TextColumn(as_cells(titles))
        note(f"{name} holds several tables. The column {added!r} has the title of each row's.")
    footnotes = _footnotes(cells, is_kept, [*header, *totals])

    def label(position: int) -> str:
        row = {name: [column.cells[position].as_py()] for name, column in columns.items()}
        return area_label(pd.DataFrame(row), 0)

    source = Source(
        name,
        rows + 1,
        label,
        cells.separator,
        footnotes=[" ".join(row) for row in footnotes],
        legend={sign[1] for row in footnotes if (sign := _SIGN.match("\t".join(row)))},
        totals={names[k]: [cells.columns[k][row].as_py() for row in totals[-20:]] for k in names},
        has_flags=has_flags,
    )
    return _typed(columns, source, options), source.rows


def _typed(columns: dict[str, TextColumn], source: Source, options: TableOptions) -> pd.DataFrame:
    """Convert the columns of text to a frame, and note its no-data codes and partial periods.

    With the option ``where``, the conversion is done twice: once to find the wanted rows, and again
    so that the remarks count only those. No row is removed.
    """
    table = typed_frame(columns, source, options.decimal)
    if where := options.conditions_for(table):
        keep = chosen_rows(table, where, source.name)
        # A stray word in a row that is not wanted must not spoil its column.
        unconverted = table.attrs["problems"].keys() & columns.keys()
        columns |= {
            n: columns[n].rewritten(pc.if_else(keep, columns[n].cells, "")) for n in unconverted
        }
        source = replace(source, wanted=keep, remarks=SharedRecord())
        table = typed_frame(columns, source, options.decimal)
    screen_codes(table, source, options.real)
    warn_of_unfinished_periods(columns, source)
    if omitted := omitted_counts(source):
        table.attrs["hidden_range"] = omitted
    return table


def _words(option: object) -> list[str]:
    """Return the option ``missing`` or ``real``, one value or several, as a list of texts."""
    words: Any = [] if option is None else np.ravel(np.array(option, object))
    return [as_text(word).strip() for word in words]


def _columns(
    cells: TextCells,
    names: dict[int, str],
    rows: np.ndarray,
    is_kept: np.ndarray,
    options: TableOptions,
) -> dict[str, TextColumn]:
    """Return the data rows of each named column, by name.

    ``names`` maps positions to names. ``rows`` lists the rows of data, and ``is_kept`` marks the
    same rows.
    """
    # A slice copies nothing, and most tables have no rows to skip between their ends.
    span = slice(rows[0], rows[-1] + 1)

    def text_column(position: int) -> TextColumn:
        text = cells.columns[position]
        text = text[span] if is_kept[span].all() else pc.filter(text, is_kept)
        # In older versions of Arrow, if_else garbles text that is a slice with an offset.
        text = pa.chunked_array(pa.concat_arrays([c]) if c.offset else c for c in text.chunks)
        if cells.stored or options.missing:
            return TextColumn(
                text, cells.stored[position][rows] if cells.stored else None, options.missing
            )
        return TextColumn(text, plain=as_plain(text, options.decimal))

    return dict(zip(names.values(), by_column(text_column, list(names), len(rows))))


def _with_keys_split(columns: dict[str, TextColumn]) -> dict[str, TextColumn]:
    r"""Split a first column ``unit,sex,geo\time``, if each of its cells has as many parts."""
    (name, first), *others = columns.items()
    if not (packed := _PACKED_NAMES.fullmatch(name)):
        return columns
    names = (packed[1] or packed[2]).split(",")
    is_whole = first.matches(",".join(["[^,]*"] * len(names))).all()
    if not is_whole or len({*names, *columns}) < len(names) + len(columns):
        return columns
    parts = pc.split_pattern(first.cells, ",")
    split = (pc.utf8_trim(pc.list_element(parts, k), PADDING) for k in range(len(names)))
    return dict(zip(names, map(TextColumn, split))) | dict(others)


def _footnotes(cells: TextCells, is_kept: np.ndarray, others: list[int]) -> list[list[str]]:
    """List the filled cells of each row that is neither data nor among the rows ``others``."""
    rows = np.setdiff1d(np.flatnonzero((cells.counts > 0) & ~is_kept), others)[:_MOST_FOOTNOTES]
    return [
        [cells.columns[k][row].as_py() for k in np.flatnonzero(cells.filled[:, row])]
        for row in rows
    ]


def _read_cells(path: Path, options: TableOptions) -> TextCells:
    """Read a workbook or delimited text, as its first bytes show: many an .xls file is text."""
    if first_bytes(path, 4) in spreadsheets.SIGNATURES:
        return spreadsheets.read_sheet(path, options.sheet)
    return split_text(read_text(path, options.encoding), path.name, options.separator)


def _note_header(cells: TextCells, header: list[int], name: str) -> None:
    """Say which rows were taken as the header, unless that is just the first filled row.

    ``header`` has their positions from 0, and ``name`` is the file's name.
    """
    titles = np.count_nonzero(cells.counts[: header[0]])
    if titles or len(header) > 1:
        rows = " and ".join(str(row + 1) for row in header)
        rows = rows if len(header) < 3 else f"{header[0] + 1} to {header[-1] + 1}"
        skipped = f", skipping {counted(int(titles), 'row')} of titles" if titles else ""
        # Under a full row of names, a second full row might have been data.
        is_doubtful = len(header) > 1 and cells.counts[header].min() == cells.counts.max()
        (warn if is_doubtful else note)(
            f"Took {'rows' if len(header) > 1 else 'row'} {rows} of {name} as the header{skipped}. "
            "Give header_row if that is wrong."
        )
