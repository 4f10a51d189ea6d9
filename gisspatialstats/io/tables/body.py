"""Telling a table's rows of data from its footnotes, totals and headings."""

import re
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.geo.table.totals import TOTAL_PHRASE, TOTAL_WORDS
from gisspatialstats.io.cells import HEAD_ROWS, TextCells, as_mask, characters_of
from gisspatialstats.io.tables.header import BLANK, CODE, MARKER, NUMBER, Profile, kinds_of
from gisspatialstats.io.wording import quoted, rows_named

_NOTE = re.compile(r"(?i)(?:(?:foot)?notes?|(?:data )?sources?|quelle|fuente|fonte) ?:")
_KEYED_NOTE = re.compile(r"[*†‡©#]+ ?[^\W\d]")
_TOTALS = [
    spell(word) + colon
    for word in TOTAL_WORDS
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for colon in ("", ":")
]
# These could be names too, so they count only in the first or last row.
_SUMMARY = re.compile(rf"(?i){TOTAL_PHRASE}|average|mean|median")
_STATISTIC = re.compile(
    r"(?i)(?:mean|average|median|min(?:imum)?|max(?:imum)?|variance|range|count|n|cv"
    r"|s\.?d|st(?:an)?d(?:ard)?\.? ?(?:dev(?:iation)?)?)\.?:?"
)


class Body(NamedTuple):
    """The positions in a sheet of its rows of data, and of the rows of totals that were skipped."""

    rows: np.ndarray
    totals: np.ndarray
    titles: np.ndarray | None  # for each row, if several tables stand one below the other


def find_body(
    cells: TextCells, header: list[int], profile: Profile, name: str, picked: Collection[int] = ()
) -> Body:
    """Find the rows of data below the ``header`` rows, and note each other row that is skipped.

    ``name`` is the file's name. ``picked`` lists the columns that the option ``where`` selects on:
    in those, "Total" is a category that the user may want, and its rows are kept.
    """
    is_data = cells.counts > 0
    is_data[: header[-1] + 1 if header else 0] = False
    width = int(cells.widths[header].max() if header else np.median(cells.widths[is_data]))
    footer = _footer(cells, np.flatnonzero(is_data), profile, width)
    if footer:
        is_data[footer] = False
        note(
            f"Skipped {counted(len(footer), 'row')} of footnotes in {name}, "
            f"from row {footer[0] + 1} ({quoted(_first_text(cells, footer[0]), 40)})."
        )
    starts = _drop_repeated_headers(cells, is_data, header, name)
    around = [[*np.flatnonzero(cells.counts[: header[0]]), *footer]] if starts else []
    for first, stop in pairwise([0, *starts]):
        around.append(_footer(cells, first + np.flatnonzero(is_data[first:stop]), profile, width))
        is_data[around[-1]] = False
    _drop_headings(cells, is_data, profile, name)
    _drop_statistics(cells, is_data, name)
    with_totals = is_data.copy()
    _drop_totals(cells, is_data, profile, name, picked)
    if not is_data.any():
        raise InputError(f"{name} has no rows of data below its header.")
    _check_widths(cells, is_data, width, name)
    rows, titles = np.flatnonzero(is_data), _own_titles(cells, around)
    by_row = None if titles is None else titles[np.searchsorted(starts, rows)]
    return Body(rows.astype(np.int32), np.flatnonzero(with_totals & ~is_data), by_row)


def _own_titles(cells: TextCells, around: list[list[int]]) -> np.ndarray | None:
    """Give each of several stacked tables a title; None unless each has one of its own.

    ``around[k]`` lists the rows of titles and footnotes that belong to table k. Its title is made
    of those lines that not all the tables share.
    """
    lines = [[" ".join(" ".join(cells.row(row)).split()) for row in rows] for rows in around]
    titles = ["; ".join(t for t in own if not all(t in other for other in lines)) for own in lines]
    return np.array(titles, object) if titles and all(titles) else None


def _first_text(cells: TextCells, row: int) -> str:
    """Return the first filled cell of a row."""
    return cells.columns[cells.filled[:, row].argmax()][row].as_py()


def _footer(cells: TextCells, rows: np.ndarray, profile: Profile, width: int) -> list[int]:
    """List the footnotes at the end of ``rows``, working upwards until a row is data.

    ``rows`` and the result are ascending positions in the sheet, and the first of ``rows`` is never
    a footnote. One row of totals may stand among the footnotes, and is not listed. ``width`` is the
    header's number of cells.
    """
    footer: list[int] = []
    undecided: list[int] = []
    for index in range(len(rows) - 1, 0, -1):
        row = cells.row(position := rows[index])
        is_ragged, is_apart = cells.widths[position] != width, position - rows[index - 1] > 1
        verdict = _is_footnote(row, profile, is_ragged, is_apart)
        if verdict is False and _SUMMARY.fullmatch(_first_text(cells, position)):
            # A row below this one is in neither list only if it was a total, and a second total
            # ends the search.
            if index < len(rows) - len(footer) - len(undecided) - 1:
                break
        elif verdict is False:
            break
        else:
            undecided.append(position)
        if verdict:
            footer, undecided = footer + undecided, []
    return footer[::-1]


def _is_footnote(row: list[str], profile: Profile, is_ragged: bool, is_apart: bool) -> bool | None:
    """Tell whether a row near the end is a footnote.

    ``is_ragged`` says that it has another number of cells than the header, and ``is_apart`` that a
    blank row stands above it. None is returned for a row that could also be an area with only its
    name. Such a row counts as a footnote if a certain footnote stands above it.

    Words such as "Source:" mark a footnote, and a number or code in a column that usually holds one
    marks data. Other rows are judged by how few cells they fill, and how much they read like prose.
    """
    kinds, texts = kinds_of(row), [cell for cell in row if cell]
    words = len(texts[0].split())
    if _NOTE.match(texts[0]) or (is_ragged and words > 6) or texts[0].endswith(":"):
        return True
    # A program that saves the table again fills its footnotes' rows with NA.
    if np.isin(kinds[profile.core], (BLANK, MARKER)).all() and kinds[~profile.core].any():
        return True
    if is_ragged and len(texts) == 2 and len(texts[0]) < 4 and len(texts[1].split()) > 3:
        return None  # a sign and its meaning
    if profile.values(kinds) or (profile.typed & (kinds == MARKER))[1:].any():
        return False
    if _KEYED_NOTE.match(" ".join(texts)):
        return True
    is_sparse = 2 * len(texts) <= profile.core.sum()
    if not (is_sparse or is_ragged):
        return False
    is_prose = words > 4 or ": " in texts[0]
    is_misplaced = profile.labels(kinds) == len(texts) == 1
    return True if is_ragged or is_apart or is_prose or is_misplaced else None


def _drop_repeated_headers(
    cells: TextCells, is_data: np.ndarray, header: list[int], name: str
) -> list[int]:
    """Clear ``is_data`` at the rows that repeat a row of the ``header``, as in stacked tables.

    A repeat fills the same cells with the same text, and a header row with a single cell is
    ignored. Return the positions of the repeats of the last header row that has any. ``name`` is
    the file's name.
    """
    repeats: list[int] = []
    for position in header:
        rows = np.flatnonzero(is_data & (cells.counts == cells.counts[position]))
        for column in cells.columns:
            if len(rows) and column[position].as_py():
                rows = rows[as_mask(pc.equal(column, column[position]))[rows]]
        if len(rows) and cells.counts[position] > 1:
            is_data[rows], repeats = False, rows.tolist()
            note(f"Skipped the repeated header in {rows_named(rows + 1)} of {name}.")
    return repeats


def _drop_headings(cells: TextCells, is_data: np.ndarray, profile: Profile, name: str) -> None:
    """Clear ``is_data`` at lines of words with no separator: comments and headings of sections."""
    if profile.core.sum() < 2:
        return
    unsplit = np.flatnonzero(is_data & (cells.widths == 1))
    unsplit = unsplit[kinds_of(cells.columns[0][row].as_py() for row in unsplit) >= CODE]
    if len(unsplit):
        is_data[unsplit] = False
        warn(
            f"Skipped {rows_named(unsplit + 1)} of {name}, with no separator in it: "
            f"{quoted(cells.row(unsplit[0])[0])}."
        )


def _drop_statistics(cells: TextCells, is_data: np.ndarray, name: str) -> None:
    """Clear ``is_data`` at two or more closing rows with labels such as Mean, SD, Min and Max.

    A single such label could be a name, so its row stays.
    """
    labels: dict[int, str] = {}
    for row in np.flatnonzero(is_data)[:0:-1]:
        label = _first_text(cells, row)
        if not _STATISTIC.fullmatch(label):
            break
        labels[row] = label
    if len(set(labels.values())) == len(labels) > 1:
        is_data[list(labels)] = False
        warn(
            f"Skipped {rows_named(np.sort(list(labels)) + 1)} of {name} as statistics of the "
            f"others: {', '.join(reversed(labels.values()))}."
        )


def _drop_totals(
    cells: TextCells, is_data: np.ndarray, profile: Profile, name: str, picked: Collection[int]
) -> None:
    """Clear ``is_data`` at the rows of totals, and warn of those that only might be totals.

    A row labelled "Total" is dropped if it lacks a cell that data rows have, if the word stands in
    a column of numbers or codes or in one that is mostly empty, or if it is the only such row and
    comes first or last. Otherwise it may be a category, and stays. The ``picked`` columns are not
    searched.
    """
    rows = np.flatnonzero(is_data)
    if len(rows) < 2:
        return
    has_gap = ~cells.filled[profile.core].all(axis=0)
    ends = [row for row in rows[[0, -1]] if _is_summary(cells, row)]
    # A total lacks a key or a name. A place that is called All Saints may lack a value.
    is_key = profile.core & ((profile.usual != NUMBER) | (np.cumsum(profile.core) == 1))
    totals = [
        row
        for row in ends
        if has_gap[row] and not (_may_be_name(cells, row) and cells.filled[is_key, row].all())
    ]
    doubtful = ends
    # Labels stand in columns of text or codes, or in the first column.
    for position in np.flatnonzero((profile.usual != NUMBER) | (np.cumsum(profile.core) == 1)):
        column = cells.columns[position]
        blocks = column[rows[0] : rows[-1] + 1].chunks
        if position in picked or all(
            characters_of(block).max(initial=0) < ord("A") for block in blocks
        ):
            continue
        found = np.flatnonzero(_says_total(column) & is_data)
        # A column that is otherwise empty exists to mark the totals, however many they are.
        is_marking = len(found) == (cells.filled[position] & is_data).sum() < len(rows)
        if len(found) > len(rows) / 2 and not is_marking:  # a shared label, such as Sex: Total
            continue
        is_sure = (
            has_gap[found] | profile.typed[position] | is_marking | (not profile.core[position])
        )
        if (~is_sure).sum() == 1:
            is_sure |= (found == rows[0]) | (found == rows[-1])
        totals.extend(found[is_sure])
        doubtful.extend(found[~is_sure])
    if totals:
        is_data[totals] = False
        note(f"Skipped the total in {rows_named(np.unique(totals) + 1)} of {name}.")
    if len(kept := np.setdiff1d(doubtful, totals).astype(int)):
        warn(
            f"Kept {rows_named(kept + 1)} of {name}, marked as a total, among the data. "
            "Remove any row that sums others."
        )


def _says_total(column: pa.Array) -> np.ndarray:
    """Mark the cells that are one of the words for a total."""

    def search(start: int, stop: int) -> np.ndarray:
        return as_mask(pc.is_in(column[start:stop], pa.array(_TOTALS)))

    return np.concatenate(over_chunks(search, len(column), smallest=100_000))


def _is_summary(cells: TextCells, row: int) -> bool:
    """Tell whether a row alone has a label such as "State total" or "All counties"."""
    column = cells.columns[cells.filled[:, row].argmax()]
    label = column[row]
    return bool(_SUMMARY.fullmatch(label.as_py())) and as_mask(pc.equal(column, label)).sum() == 1


def _may_be_name(cells: TextCells, row: int) -> bool:
    """Tell whether a row's label starts with "All", as the place All Saints does."""
    return _first_text(cells, row).casefold().startswith("all ")


def _check_widths(cells: TextCells, is_data: np.ndarray, width: int, name: str) -> None:
    """Refuse a row with more cells than the header's ``width``, and warn of one with fewer.

    In either case its values may have shifted into the wrong columns.
    """
    if width > len(cells.columns):
        raise InputError(
            f"The table in {name} starts after row {HEAD_ROWS}. Remove the rows above."
        )
    overflows = cells.filled[width:].any(axis=0) | (cells.widths > len(cells.columns))
    if (overflows := overflows & is_data).any():
        row = overflows.argmax()
        raise InputError(
            f"Row {row + 1} of {name} has {cells.widths[row]} cells, but the header has {width}. "
            f"Put quotation marks around any cell with a {cells.separator!r} in it, "
            "or give separator or header_row."
        )
    if not (is_ragged := is_data & (cells.widths != width)).any():
        return
    usual = np.bincount(cells.widths[is_data]).argmax()
    if usual > width or not cells.filled[usual:].any():  # only a trailing separator differs
        is_ragged &= cells.widths != usual
    if is_ragged.any():
        warn(
            f"The header of {name} has {width} cells, unlike "
            f"{rows_named(np.flatnonzero(is_ragged) + 1)}. Cells were matched to columns from "
            "the left: check that none has shifted."
        )
