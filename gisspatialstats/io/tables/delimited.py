"""Splitting delimited text into cells, with Arrow's CSV parser."""

import re
from collections import Counter, defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import warn
from gisspatialstats.core.threads import over_chunks
from gisspatialstats.io.cells import HEAD_ROWS, TextCells, characters_of, trimmed
from gisspatialstats.io.tables.aligned import column_spans, with_tabs
from gisspatialstats.io.values.spelling import is_number
from gisspatialstats.io.wording import rows_named

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_MOST_COLUMNS = 16_384
_MOST_BYTES = 2_000_000_000
_HEAD_BYTES = 1 << 20
_ALIGNED_BYTES = 1 << 16
_LONGEST_ROW = 1 << 23
# Appended as a last row. If it does not come back from the parser, a quote was never closed.
_END = "\x03"
_NOT_QUOTES_OR_BREAKS = bytes(set(range(256)) - set(b'"\n'))
_BADLY_SPLIT = re.compile(r'[\t;|"]|,(?! )|   ')
_ALIGNED = "aligned"  # in place of a separator


class Parsed(NamedTuple):
    """A block's trimmed columns, and the number of cells in each of its rows."""

    columns: list[pa.Array]
    widths: np.ndarray
    has_quotes: bool


def split_text(text: list[bytes], name: str, separator: str | None = None) -> TextCells:
    """Split blocks of UTF-8 lines into cells, finding the separator unless it is given.

    The number of columns is that of the widest of the first `HEAD_ROWS` rows. Columns that are
    parted or aligned by spaces are rewritten with tabs first. The blocks in ``text`` are emptied as
    they are parsed, to save memory. ``name`` is the file's name.
    """
    size, start = sum(map(len, text)), text[0][:_HEAD_BYTES].replace(b"\0", b"")
    start = b"".join(start.splitlines(keepends=True)[: 2 * HEAD_ROWS])
    start = start.decode(errors="ignore").encode()  # the cut may have fallen within a letter
    if re.match(rb"(?i)\s*<(?:!doctype|html|\?xml|table|head|meta)", start):
        raise InputError(
            f"{name} is a web page or XML, not a table. Download it again, or open it in "
            "a spreadsheet and save it as CSV."
        )
    if not start.strip():
        raise InputError(f"{name} is empty.")
    if size > _MOST_BYTES:
        raise InputError(f"{name} has over 2 GB of text. Remove columns, or save it as Parquet.")
    written = _find_separator(start) if separator is None else _given_separator(separator)
    separator = "\t" if written in (" ", _ALIGNED) else written
    tidied = partial(_tidied, separator=written)
    if written == _ALIGNED and (spans := column_spans(start[:_ALIGNED_BYTES])) is not None:
        tidied = partial(with_tabs, spans=spans)
    head = _head_rows(tidied(start), separator, HEAD_ROWS)
    usual, widest = _usual_width(head), max(map(len, head), default=1)
    if widest > _MOST_COLUMNS:
        raise InputError(f"{name} has {widest:,} columns, and the limit is {_MOST_COLUMNS:,}.")
    n_rows = size * len(head) / max(sum(len(separator.join(row)) + 1 for row in head), 1)
    remedy = "Remove the columns that you do not need."
    require(3 * size + 30 * widest * n_rows, f"Reading {name}", remedy)

    if any(map(_may_span_lines, text)):  # then a cut between blocks could fall within a cell
        text[:] = [b"".join(text)]

    def parse(position: int, _: int) -> Parsed:
        block, text[position] = text[position], b""
        return _parse(tidied(block), separator, usual, widest, name)

    try:
        blocks = over_chunks(parse, len(text), smallest=1, most=len(text))
    except pa.ArrowInvalid as error:
        raise InputError(
            f"{name} cannot be split into rows ({error}). Look for an unclosed quotation mark."
        ) from None
    columns = [pa.chunked_array(column) for column in zip(*(each.columns for each in blocks))]
    if any(each.has_quotes for each in blocks):
        _warn_of_swallowed_rows(columns, separator, usual, name)
    return TextCells(columns, np.concatenate([each.widths for each in blocks]), separator)


def _given_separator(separator: str) -> str:
    character = SEPARATORS.get(str(separator).lower(), str(separator).replace("\\t", "\t"))
    if not re.fullmatch(r"[\t !#-/:-@\[-`{-~]", character):
        raise InputError(
            f"separator must be one punctuation mark or one of {', '.join(SEPARATORS)}, "
            f"not {separator!r}."
        )
    return character


def _find_separator(data: bytes) -> str:
    """Return the separator that a line ``sep=;`` declares, or else the one that scores best.

    Only the first ``HEAD_ROWS // 2`` lines are scored. The result is `_ALIGNED` if columns that are
    lined up with spaces score best, and a comma if every score is 0.
    """
    if declared := re.match(rb'"?sep=([\t,;|])', data, re.IGNORECASE):
        return declared[1].decode()
    data = b"".join(data.splitlines(keepends=True)[: HEAD_ROWS // 2])
    scores = {separator: _score(data, separator) for separator in SEPARATORS.values()}
    if (spans := column_spans(data[:_ALIGNED_BYTES])) is not None:
        scores[_ALIGNED] = 0.7 * _score(with_tabs(data[:_ALIGNED_BYTES], spans), "\t")
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


def _score(data: bytes, separator: str) -> float:
    """Score a separator by how cleanly it splits the first rows of ``data``; higher is better.

    Each row with the usual number of cells adds (c + 0.1 k) / w. Here w counts its cells, of which
    at most 50 are read, k those that are numbers, and c those that are numbers or have no other
    separator left in them. The term in k settles a tie between semicolons and decimal commas. The
    score of a space is multiplied by 0.6.
    """
    if separator.encode() not in data:
        return 0.0
    rows = _head_rows(_tidied(data, separator), separator.replace(" ", "\t"), HEAD_ROWS // 2)
    width = _usual_width(rows)
    cells = [cell.strip() for row in rows if len(row) == width for cell in row[:50]]
    numbers = [is_number(cell) for cell in cells]
    # Prose splits at spaces too, so they separate only what is largely numbers.
    if width < 2 or (separator == " " and sum(numbers) < len(cells) / 4):
        return 0.0
    whole = sum(number or not _BADLY_SPLIT.search(cell) for number, cell in zip(numbers, cells))
    return (whole + 0.1 * sum(numbers)) / min(width, 50) * (0.6 if separator == " " else 1)


def _head_rows(data: bytes, separator: str, count: int) -> list[list[str]]:
    """Split the first ``count`` rows into lists of cells, however many each row has."""
    single, others = _split(data + b"\n", separator, 1)
    rows = [[cell] for cell in single[0].to_pylist()]
    for position, row in _cells_of({k: v for k, v in others.items() if k < count}, separator):
        rows.insert(position, row)
    return rows[:count]


def _usual_width(rows: list[list[str]]) -> int:
    """Return the number of cells w that maximises sqrt(w) times the count of rows with w cells.

    The weight keeps many short footnotes from outvoting a few wide rows of data. Rows of one cell
    do not count, and the result is 1 if there are no others.
    """
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths, key=lambda width: widths[width] * width**0.5, default=1)


def _tidied(data: bytes, separator: str) -> bytes:
    """Remove zero bytes and spaces before an opening quote, and turn separating spaces to tabs."""
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    if separator == " ":
        data = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r|$)", b"", data)
        return re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or b"\t", data)
    mark = re.escape(separator).encode()
    if b'"' not in data or b' "' not in data or not re.search(mark + rb' +"', data):
        return data
    cell = rb"(?<![^\r\n" + mark + rb']) *("[^"]*(?:""[^"]*)*")'
    return re.sub(cell, rb"\1", data)


def _may_span_lines(data: bytes) -> bool:
    """Tell whether any line has an odd number of quotation marks."""
    return b'"' in data and b'"' in data.translate(None, _NOT_QUOTES_OR_BREAKS).replace(b'""', b"")


def _split(
    data: bytes, separator: str, width: int
) -> tuple[pa.Table, dict[int, arrow_csv.InvalidRow]]:
    """Split the rows that have ``width`` cells. Return the other rows too, by their positions."""
    others = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        others[row.number - 1] = row
        return "skip"

    names, block_size = [str(position) for position in range(width)], len(data) + 1
    table = arrow_csv.read_csv(
        pa.BufferReader(data),
        # Arrow numbers the rows only on one thread.
        arrow_csv.ReadOptions(
            use_threads=False, block_size=min(block_size, _LONGEST_ROW), column_names=names
        ),
        arrow_csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return table, others


def _cells_of(rows: dict[int, arrow_csv.InvalidRow], separator: str) -> list[tuple[int, list[str]]]:
    """Split the rows that Arrow set aside for their width; list each position with its cells."""
    by_width = defaultdict(list)
    for position, row in rows.items():
        by_width[row.actual_columns].append(position)
    found: list[tuple[int, list[str]]] = []
    for width, positions in by_width.items():
        if width > _MOST_COLUMNS:  # to be refused, for which only the width matters
            found += [(position, [""] * width) for position in positions]
            continue
        text = "".join(f"{rows[position].text}\n" for position in positions)
        table = _split(text.encode(), separator, width)[0]
        found += zip(positions, map(list, zip(*(column.to_pylist() for column in table.columns))))
    return sorted(found)


def _parse(data: bytes, separator: str, usual: int, widest: int, name: str) -> Parsed:
    """Split a block of lines into ``max(usual, widest)`` columns of trimmed text.

    Arrow splits the rows of the ``usual`` number of cells at once. The others are split apart and
    put back in their places, padded with blanks or cut short. ``widths`` has each row's true number
    of cells. A quotation mark that is never closed is an error, which names the file ``name``.
    """
    has_quotes, last = b'"' in data, _END + separator * usual
    ending = ("" if data.endswith(b"\n") else "\n") + (f"{last}\n" if has_quotes else "")
    table, odd = _split(data + ending.encode(), separator, usual)
    n_rows = table.num_rows + len(odd) - has_quotes
    if has_quotes and (n_rows not in odd or odd.pop(n_rows).text != last):
        raise InputError(
            f"Row {n_rows + 1} of {name} opens a quotation mark that is never closed. "
            "Close or remove it."
        )
    rows = [row for _, row in _cells_of(odd, separator)]
    widths = np.full(n_rows, usual, np.int32)
    widths[list(odd)] = [len(row) for row in rows]
    blank = pa.chunked_array([pa.repeat("", table.num_rows * (widest > usual))])
    columns = []
    for position in range(max(usual, widest)):
        extra = [row[position] if position < len(row) else "" for row in rows]
        column = table[position] if position < usual else blank
        columns.append(trimmed(_insert(column, list(odd), extra)))
    return Parsed(columns, widths, has_quotes)


def _insert(column: pa.ChunkedArray, positions: list[int], cells: list[str]) -> pa.Array:
    """Put cells into a column, so that they come to stand at the rising ``positions``."""
    if not cells and column.num_chunks == 1:
        return column.chunk(0)
    own, extra = np.arange(len(column)), len(column) + np.arange(len(cells))
    order = np.insert(own, np.array(positions, int) - np.arange(len(cells)), extra)
    return pa.concat_arrays([*column.chunks, pa.array(cells, pa.string())]).take(order)


def _warn_of_swallowed_rows(
    columns: list[pa.ChunkedArray], separator: str, usual: int, name: str
) -> None:
    """Warn of a quoted cell whose lines look like rows, as two stray quotation marks produce.

    They do if the cell holds, for each line break, as many separators as a row of the ``usual``
    number of cells. Only the first such cell is reported.
    """
    for column in columns:
        if all(characters_of(block).min(initial=255) > ord("\r") for block in column.chunks):
            continue
        broken = pc.indices_nonzero(pc.match_substring_regex(column, "[\r\n]"))
        for position, cell in zip(broken.to_pylist(), column.take(broken).to_pylist()):
            breaks = len(cell.splitlines()) - 1
            if breaks and cell.count(separator) >= breaks * max(usual - 1, 1):
                warn(
                    f"A quoted cell in {rows_named(np.array([position + 1]))} of {name} runs over "
                    f"{breaks + 1:,} lines that look like rows. If they are, a quotation mark "
                    "is missing or stray."
                )
                return
