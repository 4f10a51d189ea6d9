"""Finding a table's header among title rows, and naming its columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count, pairwise
from typing import Any

import numpy as np

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.io.cells import HEAD_ROWS, TextCells
from gisspatialstats.io.values.spelling import is_marker, is_number
from gisspatialstats.io.wording import names_of

# Kinds of cell. A code starts with a digit without being a number: a date, or 0500000US01001.
BLANK, NUMBER, MARKER, CODE, WORD = range(5)
_YEAR = re.compile(r"(?:19|20)\d\d")
_TIME = re.compile(r"(?i)time(?:.period)?|period|year|jahr|ann[ée]e|a[nñ]o")
_MOST_HEADER_ROWS = 4


def kinds_of(row: Iterable[str]) -> np.ndarray:
    """Classify each cell of a row."""
    return np.array([_kind(cell) for cell in row])


def _kind(cell: str) -> int:
    if not cell:
        return BLANK
    if is_number(cell):
        return NUMBER
    if is_marker(cell):
        return MARKER
    return CODE if cell[0].isdigit() else WORD


@dataclass(frozen=True)
class Profile:
    """What a row of data looks like, with one entry for each column in both arrays.

    ``usual`` is the kind of cell that a column holds: NUMBER, CODE or WORD, by the rule of
    `_profile`. ``core`` marks the columns that most rows of data fill.
    """

    usual: np.ndarray
    core: np.ndarray

    @property
    def typed(self) -> np.ndarray:
        """Mark the columns of numbers or codes, in which a word such as a heading stands out."""
        return (self.usual == NUMBER) | (self.usual == CODE)

    def values(self, kinds: np.ndarray) -> Any:
        """Count, in each row of ``kinds``, the cells that fit a column of numbers or codes.

        A number fits either kind of column, and a code only a column of codes.
        """
        return (self.typed & ((kinds == self.usual) | (kinds == NUMBER))).sum(axis=-1)

    def labels(self, kinds: np.ndarray) -> Any:
        """Count, in each row of ``kinds``, the words in columns that usually hold numbers or codes.

        A code in a column of numbers counts as a word.
        """
        return (self.typed & (kinds >= CODE) & (kinds != self.usual)).sum(axis=-1)


class Head:
    """The first filled rows of a sheet, among which the header is sought.

    ``rows`` has their cells, ``kinds`` the (rows, columns) kinds of those cells, and ``positions``
    their places in the sheet. The private methods number rows as ``rows`` does.
    """

    def __init__(self, cells: TextCells, name: str) -> None:
        self.name = name
        self.positions = np.flatnonzero(cells.counts)[:HEAD_ROWS]
        if not len(self.positions):
            raise InputError(f"{name} is empty.")
        stop = self.positions[-1] + 1
        self.rows = list(zip(*(c[:stop].take(self.positions).to_pylist() for c in cells.columns)))
        self.kinds = np.array([kinds_of(row) for row in self.rows])
        self.widths = cells.widths[self.positions]
        self.profile = _profile(self.kinds, self.widths)

    def find_header(self) -> list[int]:
        """Return the positions in the sheet, from 0, of the rows that name the columns.

        These are the `_main_row`, and the row below it if that continues the header. Rows of
        headings above are added while some core column lacks a name of its own, up to
        `_MOST_HEADER_ROWS` in all.
        """
        main = self._main_row()
        rows = [main]
        is_complete = _names_all(self.rows[main], self.profile.core)
        if self._continues_header(main + 1, is_complete):
            rows.append(main + 1)
        while len(rows) < _MOST_HEADER_ROWS and self._groups_columns(rows[0] - 1):
            names = _combined([self.rows[row] for row in rows], self.profile.core)
            if is_complete or _names_all(names, self.profile.core):
                break
            rows.insert(0, rows[0] - 1)
        return [int(self.positions[row]) for row in rows]

    def _main_row(self) -> int:
        """Return the row that names the columns: the fullest above the first fullest row of data.

        A row's fullness, ``coverage``, is the number of core columns after the first that it fills.
        A row is data if, in the columns of numbers or codes, its values and markers of missing
        values outnumber its words. Years or evenly rising numbers may be names all the same. In a
        table of words alone, the first fullest row is the header.

        Among equally full rows the first is taken, unless it is a title, as the comments below
        describe. It is an error if no row could be the header.
        """
        profile, filled = self.profile, self.kinds != BLANK
        named = filled[:, profile.core]
        # A table's first column often has no name.
        coverage = named[:, 1:].sum(axis=1) if named.shape[1] > 1 else named.sum(axis=1)
        if not profile.typed.any():
            return int(coverage.argmax())
        markers = (profile.typed & (self.kinds == MARKER)).sum(axis=1)
        is_data = profile.values(self.kinds) + markers > profile.labels(self.kinds)
        first_full = int(coverage.argmax())
        is_data[first_full] &= not (self._holds_years(first_full) or self._holds_steps(first_full))
        start = int(np.where(is_data, coverage, -1).argmax()) if is_data.any() else len(is_data)
        above = [row for row in range(start) if not is_data[row]]
        above = [row for row in above if not _is_remark(self.rows[row])] or above
        above = [row for row in above if filled[row].sum() >= min(2, named.shape[1] - 1)]
        if not above and profile.labels(self.kinds[first_full]):
            return first_full  # names such as id, 10, 20
        if not above:
            raise InputError(
                f"Row {self.positions[start] + 1} of {self.name} holds values, and no row above "
                "it names the columns. Give header_row: the number of the row with the names, "
                "or 0 if there is none."
            )
        fullest = [row for row in above if coverage[row] == coverage[above].max()]
        # A title with separators in it may fill every column, but it runs on beyond the data's.
        beyond = filled[:, self.widths[start:].max(initial=0) :].any(axis=1)
        fullest = [row for row in fullest if beyond[row] == beyond[fullest].min()]
        # Such a title, or details of the export, may be no wider than the table, if a spreadsheet
        # has padded its rows. It then stands apart from the header.
        unused = filled[fullest][:, ~filled[start:].any(axis=0)].sum(axis=1)
        is_apart = np.diff(self.positions[fullest]) > 1
        is_apart &= (np.diff(fullest) > 1) | (np.diff(unused) < 0) | (coverage[fullest[0]] < 3)
        if len(apart := np.flatnonzero(is_apart)):
            return fullest[apart[-1] + 1]
        return fullest[0]

    def _holds_years(self, row: int) -> bool:
        """Tell whether a row's numbers are years that name columns of other values.

        Each of its numbers in a column of numbers or codes must be from 1900 to 2099, and the five
        rows below must not all have a year in that column.
        """
        columns = np.flatnonzero((self.kinds[row] == NUMBER) & self.profile.typed)
        below = self.rows[row + 1 : row + 6]
        return len(columns) > 0 and all(
            _YEAR.fullmatch(self.rows[row][column])
            and not (below and all(_YEAR.fullmatch(other[column]) for other in below))
            for column in columns
        )

    def _holds_steps(self, row: int) -> bool:
        """Tell whether a row's numbers name columns, as evenly rising ages or weeks do.

        A row with words in columns of numbers needs three such numbers. Any other row needs five,
        and none of the five rows below it may rise evenly too.
        """
        below = range(row + 1, min(row + 6, len(self.rows)))
        has_labels = self.profile.labels(self.kinds[row]) > 0
        if not (below and self._rises_evenly(row, 3 if has_labels else 5)):
            return False
        return has_labels or not any(self._rises_evenly(other, 5) for other in below)

    def _rises_evenly(self, row: int, fewest: int) -> bool:
        """Tell whether a row has ``fewest`` or more numbers, all whole and in equal steps."""
        cells = [cell for cell in self.rows[row] if is_number(cell)]
        if len(cells) < fewest or not all(cell.isdecimal() for cell in cells):
            return False
        steps = np.diff([float(cell) for cell in cells])
        # Abridged ages start 0, 1, 5, 10.
        return bool(steps.min() > 0 and np.ptp(steps[2:] if len(steps) > 4 else steps) == 0)

    def _adjoins(self, row: int) -> bool:
        """Tell whether a row directly follows the one before it, with no blank row between."""
        return 0 < row < len(self.rows) and self.positions[row] == self.positions[row - 1] + 1

    def _continues_header(self, row: int, is_complete: bool) -> bool:
        """Tell whether a row holds units, descriptions or sub-headings for the names above it.

        ``is_complete`` says that the row above already gives each column its own name.
        """
        if not self._adjoins(row) or row == len(self.rows) - 1:
            return False
        kinds, cells, profile = self.kinds[row], self.rows[row], self.profile
        above = self.rows[row - 1]
        if _heads_periods(above, cells):
            return True
        keys = np.flatnonzero(profile.core & ~profile.typed)
        is_keyless = all(kinds[key] in (BLANK, MARKER) or cells[key] == above[key] for key in keys)
        # A program that numbers the rows in a first column numbers this one too.
        is_numbered = kinds[0] == NUMBER and not above[0] and profile.labels(kinds) > 1
        if profile.values(kinds) > is_numbered:
            has_room = is_keyless or (profile.values(kinds) > 1 and not any(above[k] for k in keys))
            return not is_complete and has_room and self._holds_years(row)
        labels = {cells[column] for column in np.flatnonzero(profile.typed & (kinds >= CODE))}
        if not labels:
            return bool(len(keys) and is_keyless)
        # A single word under a name is more likely a stray value, and must be reported as one.
        return len(labels) > 1 or bool(is_keyless and (len(keys) or profile.labels(kinds) > 1))

    def _groups_columns(self, row: int) -> bool:
        """Tell whether a row has headings that span the columns of the row below it.

        A title differs in that it stands in the first column only.
        """
        if not self._adjoins(row + 1) or _is_remark(self.rows[row]):
            return False
        return bool((self.kinds[row, self.profile.core.argmax() + 1 :] != BLANK).any())


def _profile(kinds: np.ndarray, widths: np.ndarray) -> Profile:
    """Describe the typical row of data, from the (rows, columns) ``kinds`` of the first rows.

    ``widths`` has each row's number of cells, blank or not. The rows are narrowed down to those
    with several filled cells, and then to those with a number, each if there are any; to the width
    that holds the most filled cells; and to those over half as full as the fullest.

    In these rows, a column is NUMBER if it has a number, and numbers and markers of missing values
    are at least half of its filled cells. Otherwise it is CODE if over half are codes, and else
    WORD. It is core if over half of the rows fill it, or if no column is filled more often.
    """
    counts = (kinds != BLANK).sum(axis=1)
    chosen = np.ones(len(kinds), bool)
    for wanted in (counts > 1, (kinds == NUMBER).any(axis=1)):
        if (chosen & wanted).any():
            chosen &= wanted
    chosen &= widths == np.bincount(widths[chosen], counts[chosen]).argmax()
    rows = kinds[chosen & (counts > counts[chosen].max() / 2)]
    filled = (rows != BLANK).sum(axis=0)
    numbers, markers, codes = ((rows == kind).sum(axis=0) for kind in (NUMBER, MARKER, CODE))
    usual = np.where(codes > filled / 2, CODE, WORD)
    usual[(numbers > 0) & (numbers + markers >= filled / 2)] = NUMBER
    return Profile(usual, filled >= min(filled.max(), len(rows) // 2 + 1))


def _is_remark(row: tuple[str, ...]) -> bool:
    """Tell whether a row starts like a comment ("# ...") or like a detail ("Exported:")."""
    first = next(cell for cell in row if cell)
    return first.endswith(":") or first.startswith("# ")


def _names_all(row: Iterable[str], columns: np.ndarray) -> bool:
    """Tell whether a row gives each of the marked columns a name, and no two the same."""
    names = [name.casefold() for name, wanted in zip(row, columns) if wanted]
    return all(names) and len(set(names)) == len(names)


def _heads_periods(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Recognise ``TIME, 2020, 2021`` above the names of the keys, with nothing below its years."""
    below = [cell for name, cell in zip(upper, lower) if _YEAR.match(name)]
    return bool(_TIME.fullmatch(upper[0]) and lower[0] and below and not any(below))


def _combined(rows: Sequence[Sequence[str]], columns: np.ndarray) -> list[str]:
    """Join each column's headings from several header ``rows`` into one name, with spaces.

    A merged cell has its text only in its first column, so that text is repeated to the right:
    ``["Deaths", ""]`` above ``["Men", "Women"]`` gives "Deaths Men" and "Deaths Women". With three
    or more rows it is not repeated if the marked ``columns`` all get distinct names without that.
    """
    spread = [list(row) for row in rows]
    for lower, upper in pairwise(reversed(spread)):
        for column in range(1, len(upper)):
            if lower[column] and not upper[column]:
                upper[column] = upper[column - 1]
    apart, merged = (
        [" ".join(filter(None, dict.fromkeys(parts))) for parts in zip(*each)]
        for each in (rows, spread)
    )
    # Three rows may also be one name, wrapped over several lines.
    return apart if len(rows) > 2 and _names_all(apart, columns) else merged


def given_header(header_row: object, n_rows: int, name: str) -> list[int]:
    """Check the ``header_row`` option, and return its rows' positions from 0; [] for no header.

    The option counts from 1, and is a number, a list, or text such as "3,4". ``n_rows`` is the
    number of rows in the file ``name``.
    """
    items = header_row if isinstance(header_row, list | tuple) else [header_row]
    words = re.split(r"(?<=\d) ?[, -] ?", ",".join(str(item).strip() for item in items))
    if words == ["0"]:
        return []
    if not all(re.fullmatch("[0-9]{1,9}", word) and 0 < int(word) <= n_rows for word in words):
        raise InputError(
            f"header_row must be the number of a row of {name}, counted from 1, or two such "
            f"numbers, or 0 for no header; not {header_row!r}."
        )
    return sorted({int(word) - 1 for word in words})


def column_names(rows: list[list[str]], used: np.ndarray, name: str) -> dict[int, str]:
    """Map the position of each column that ``used`` marks to a distinct name.

    ``rows`` has the cells of the header's rows. The names come from the first of them that gives
    every used column its own, or else from all of them combined. A third column with no name is
    "column 3", and a second "Rate" is "Rate (2)". ``name`` is the file's name.
    """
    rows = [[" ".join(unicodedata.normalize("NFC", c).split()) for c in row] for row in rows]
    # A first column that only numbers the rows, the header's among them, needs no name.
    is_numbered = len(rows) > 1 and not rows[0][0] and rows[-1][0].isdecimal()
    to_name = used & (np.arange(len(used)) >= is_numbered)
    if len(rows) == 2 and _heads_periods(*rows):
        rows = [[lower or upper for upper, lower in zip(*rows)]]
    labels = next((row for row in rows if _names_all(row, to_name)), None) or _combined(rows, used)
    names: dict[int, str] = {}
    taken: set[str] = set()
    renamed = []
    for column in np.flatnonzero(used).tolist():
        wanted = (rows and labels[column]) or f"column {column + 1}"
        numbered = chain([wanted], (f"{wanted} ({copy})" for copy in count(2)))
        names[column] = next(label for label in numbered if label.casefold() not in taken)
        taken.add(names[column].casefold())
        if names[column] != wanted:
            renamed.append(names[column])
    if renamed:
        note(f"{name} repeats column names; the repeats are {names_of(renamed)}.")
    return names
