"""Settling a column's decimal mark, and refusing the cells that do not fit it."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from gisspatialstats.core.errors import InputError
from gisspatialstats.io.values import spelling
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.source import Source
from gisspatialstats.io.wording import quoted, rows_named

_MARK_NAMES = {".": "point", ",": "comma"}


def decimal_mark(decimal: str | None) -> str | None:
    """Check the ``decimal`` option, and return its character."""
    marks = {name: mark for mark, name in _MARK_NAMES.items()} | {".": ".", ",": ","}
    if decimal is not None and str(decimal).lower() not in marks:
        raise InputError(f"decimal must be 'point' ('.') or 'comma' (','), not {decimal!r}.")
    return decimal and marks[decimal.lower()]


def decimal_marks(
    columns: Mapping[str, TextColumn], source: Source, decimal: str | None
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the decimal mark of each numeric column, and the error of each that cannot be read.

    Both are mappings by column name. ``decimal`` is the mark that the user gave, if any.
    """
    shown = {name: c.marks_shown() for name, c in columns.items() if c.holds_numbers()}
    in_file = {
        mark for name, marks in shown.items() if not columns[name].words().any() for mark in marks
    }
    marks, problems = {}, {}
    for name in shown:
        column = columns[name]
        try:
            mark = decimal or _infer_mark(name, column, shown[name], in_file, source)
            _refuse_strays(name, column, mark, source)
            _check_units(name, column, source)
            marks[name] = mark
        except InputError as problem:
            problems[name] = str(problem)
            source.note(name, f"{problem} Until then the column is text.", "reading")
    return marks, problems


def _infer_mark(
    name: str, column: TextColumn, shown: Counter[str], in_file: set[str], source: Source
) -> str:
    """Return the decimal mark, "." or ",", of the column ``name``.

    ``shown`` counts the column's cells that only one mark explains, and ``in_file`` has the marks
    that the file's clean numeric columns show in that way. The mark with more such cells wins. A
    column with neither those nor ambiguous cells, such as 1,234, gets the point. Otherwise:

    - If the other columns show just one mark, it is taken.
    - If they show none, a point is decimal, unless semicolons separate the cells.
    - Failing that, if they show none, a mark separates thousands if it is in over two cells among
      whole numbers, and that reading is usual for such a file.

    Any other case raises InputError. A guess comes with a note, or a warning if it is doubtful,
    unless it is a decimal point in an ordinary file.
    """
    if shown:
        return shown.most_common(1)[0][0]
    ambiguous = column.ambiguous()
    if not ambiguous.any():
        return "."
    first = column.cells_of(ambiguous, typed=True).argmax()
    cell = column.cells[first].as_py()
    has_point, has_comma = ((ambiguous & column.matches(f".*[{m}].*")).any() for m in ".,")
    has_whole = (column.number & ~ambiguous).any()
    # Commas between cells imply decimal points, unless whole numbers stand among many like 1.234.
    looks_grouped = column.count(ambiguous) > 2 and has_whole
    is_standard = in_file == {"."} or (source.separator == "," and not in_file)
    if is_standard and not (has_comma or looks_grouped):
        return "."
    where, example = source.where(name), f"{quoted(cell)} in row {source.rows[first]}"
    is_usual = not has_point and source.separator in (",", "\t")
    is_usual |= not has_comma and column.count(column.matches("[0-9]{1,3}")) > 1
    is_doubtful = True
    if len(in_file) == 1:
        (mark,) = in_file
        # Programs write decimal points even where people type decimal commas.
        is_doubtful = not has_comma and bool(looks_grouped if mark == "." else not has_whole)
        how = f"a decimal {_MARK_NAMES[mark]}, as other columns have"
        how += "" if mark in cell else ", so this mark separates thousands"
        remedy = "Give decimal if that is wrong."
    elif not (in_file or has_comma or source.separator == ";"):
        mark, how = ".", "a decimal point"
        remedy = "If the point separates thousands, give decimal as 'comma'."
    elif is_usual and looks_grouped and not in_file:
        mark, grouping = (".", "comma") if has_comma else (",", "point")
        how = f"{grouping}s between thousands, as its other numbers are whole"
        remedy = f"If the {grouping} marks decimals, give decimal as {grouping!r}."
    else:
        raise InputError(
            f"In {where}, {example} is ambiguous: the mark may separate thousands or decimals. "
            "Give decimal as 'point' (1,234.5) or 'comma' (1.234,5)."
        )
    (source.warn if is_doubtful else source.note)(
        name, f"Read {where} ({example}) with {how}. {remedy}"
    )
    return mark


def _refuse_strays(name: str, column: TextColumn, decimal: str, source: Source) -> None:
    """Raise InputError if a cell is neither missing nor a number with this decimal mark."""
    strays = column.cells_of(~(column.fits[decimal] | column.marker | column.blank), typed=True)
    if not strays.any():
        return
    first, *others = np.flatnonzero(strays)
    cell = column.cells[first].as_py()
    if column.number[column.codes[first]]:
        fault = f"is not a number with a decimal {_MARK_NAMES[decimal]}"
        remedy = "Use one decimal mark throughout, and give it as decimal."
    else:
        fault, remedy = "is not a number", "Correct it, or give it as missing if it means no value."
    also = f" (see also {rows_named(source.rows[others])})" if others else ""
    raise InputError(
        f"In {source.where(name)}, row {source.rows[first]} holds {quoted(cell)}, which "
        f"{fault}{also}.{source.whose(int(first))} {remedy}"
    )


def _check_units(name: str, column: TextColumn, source: Source) -> None:
    """Raise InputError if only some numbers have a unit, as 12% and 0.12 may differ in scale.

    The unit is the first sign such as % or $ in the column, and a bare 0 needs none. If all the
    numbers have it, a note says that it was dropped.
    """
    with_unit = column.number & column.matches(f".*{spelling.UNIT}.*")
    if not with_unit.any():
        return
    first, where = column.cells_of(with_unit).argmax(), source.where(name)
    cell = column.cells[first].as_py()
    unit = next(character for character in cell if character in spelling.UNIT[1:-1])
    without = column.cells_of(column.number & ~column.matches(f"0|.*[{unit}].*"))
    if without.any():
        other = int(without.argmax())
        raise InputError(
            f"In {where}, row {source.rows[first]} holds {quoted(cell)}, but row "
            f"{source.rows[other]} has no {unit}.{source.whose(other)} Write all the column's "
            "numbers in one way."
        )
    source.note(name, f"Dropped the {unit} from the numbers in {where}, without rescaling them.")
