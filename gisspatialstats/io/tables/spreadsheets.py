"""Taking the cells of one sheet of an Excel or OpenDocument workbook."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import note
from gisspatialstats.io.cells import HEAD_ROWS, TextCells, as_cells, as_text
from gisspatialstats.io.values.spelling import is_number
from gisspatialstats.io.wording import names_of, quoted

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REMEDY = "Save the sheet as CSV, with only the columns that you need."


def read_sheet(path: Path, sheet: str | int | None = None) -> TextCells:
    """Read the sheet of that name or number (from 1), or else the only one with a table."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
            require(4 * unpacked, f"Reading {path.name}", _REMEDY)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        name = _only_table(book, path) if sheet is None else _named(book, sheet, path)
        rows = _rows(book, name)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise InputError(
            f"{path.name} cannot be opened as a workbook ({error}). It may be damaged or "
            "protected by a password: open it, and save it again."
        ) from None
    if not rows:
        raise InputError(f"Sheet {quoted(name)} of {path.name} is empty.")
    columns = list(zip(*rows))
    return TextCells(
        list(map(as_cells, columns)),
        np.full(len(rows), len(columns)),
        stored=[np.array([type(cell) in (int, float) for cell in column]) for column in columns],
    )


def _rows(book: CalamineWorkbook, name: str, count: int | None = None) -> list[list[Any]]:
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return []
    require(100 * (sheet.end[0] + 1) * (sheet.end[1] + 1), f"Sheet {quoted(name)}", _REMEDY)
    return sheet.to_python(skip_empty_area=False, nrows=count)


def _named(book: CalamineWorkbook, sheet: str | int, path: Path) -> str:
    """Return the name of the sheet that the option ``sheet`` means, by name or by number."""
    names = book.sheet_names
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    by_name = {name.strip().casefold(): name for name in names}
    if found := (by_number | by_name).get(str(sheet).strip().casefold()):
        return found
    raise InputError(
        f"{path.name} has no sheet {quoted(sheet)}. Its sheets, numbered from 1, are "
        f"{names_of(names, 30)}."
    )


def _only_table(book: CalamineWorkbook, path: Path) -> str:
    """Return the name of the only visible sheet with a table, or raise InputError.

    Of several sheets, one has a table if at least two of its first `HEAD_ROWS` rows have a number
    and another filled cell. If none has, the only one that is not empty is taken.
    """
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) > 1:
        heads = {name: _rows(book, name, HEAD_ROWS) for name in names}
        tables = [name for name in names if sum(map(_is_data, heads[name])) > 1]
        names = tables or [name for name in names if heads[name]] or names[:1]
    if len(names) != 1:
        raise InputError(
            f"{path.name} has several sheets that may hold the table: "
            f"{names_of(names or book.sheet_names, 30)}. Give sheet to choose one."
        )
    if len(book.sheet_names) > 1:
        note(f"Read sheet {quoted(names[0])} of {path.name}, the only visible one with a table.")
    return names[0]


def _is_data(row: list[Any]) -> bool:
    cells = [as_text(cell).strip() for cell in row if cell != ""]
    return len(cells) > 1 and any(map(is_number, cells))
