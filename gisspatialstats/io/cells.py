"""The cells of a text file or a spreadsheet as text, before any header or type is recognised."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.core.threads import over_chunks

S = TypeVar("S")
T = TypeVar("T")

PADDING = " \t\r\n\0\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
# The header and the separator are looked for in this many rows.
HEAD_ROWS = 300


@dataclass(frozen=True)
class TextCells:
    """Columns of trimmed text, in which position ``i`` is the file's row ``i + 1``.

    ``widths`` counts the cells that each row really had. ``separator`` is None for a
    spreadsheet, where ``stored`` marks, by column, the cells that were numbers and not text.
    """

    columns: list[pa.ChunkedArray]
    widths: np.ndarray
    separator: str | None = None
    stored: list[np.ndarray] | None = None

    @cached_property
    def filled(self) -> np.ndarray:
        """Which cells hold something, as a (column, row) array."""
        blocks = (map(_buffer_offsets, column.chunks) for column in self.columns)
        return np.array([np.concatenate([e[1:] > e[:-1] for e in ends]) for ends in blocks])

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of filled cells in each row."""
        return self.filled.sum(axis=0, dtype=np.int32)

    def row(self, position: int) -> list[str]:
        """Return one row's cells."""
        return [column[position].as_py() for column in self.columns]


def by_column(work: Callable[[S], T], columns: Sequence[S], n_rows: int) -> list[T]:
    """List ``work(column)`` for each column, using every core if the columns are long."""
    chunks = over_chunks(
        lambda start, stop: [work(column) for column in columns[start:stop]],
        len(columns),
        smallest=1 if n_rows > 50_000 else len(columns),
    )
    return [result for chunk in chunks for result in chunk]


def as_text(value: object) -> str:
    """Write a stored value so that a number reads back exactly, and a whole one as an integer."""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


def trimmed(cells: pa.Array) -> pa.Array:
    """Strip spaces and invisible characters from both ends of each cell."""
    # Trimming copies the column, so it is skipped if every cell starts and ends in visible ASCII.
    characters = characters_of(cells).view(np.int8)  # bytes beyond ASCII turn negative
    if characters.min(initial=127) > ord(" "):
        return cells
    offsets = offsets_of(cells)
    first, last = (characters.take(at, mode="clip").min() for at in (offsets, offsets - 1))
    return cells if min(first, last) > ord(" ") else pc.utf8_trim(cells, PADDING)


def as_cells(values: Iterable[object]) -> pa.ChunkedArray:
    """Write stored values as a column of trimmed text."""
    return pa.chunked_array([trimmed(pa.array(map(as_text, values), pa.string()))])


def characters_of(cells: pa.Array) -> np.ndarray:
    """View the bytes of all the cells, end to end."""
    ends = _buffer_offsets(cells)
    return np.frombuffer(cells.buffers()[2] or b"", np.uint8)[ends[0] : ends[-1]]


def offsets_of(cells: pa.Array) -> np.ndarray:
    """Find where each cell starts among `characters_of`, and where the last one ends."""
    ends = _buffer_offsets(cells)
    return ends - ends[0] if ends[0] else ends


def _buffer_offsets(cells: pa.Array) -> np.ndarray:
    """View Arrow's n + 1 offsets into its byte buffer: cell i runs from offset i to i + 1."""
    return np.frombuffer(cells.buffers()[1], np.int32)[cells.offset : cells.offset + len(cells) + 1]


def matching(cells: pa.Array, pattern: str) -> np.ndarray:
    """Mark the cells whose whole text matches a regular expression."""
    return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def as_mask(flags: pa.Array) -> np.ndarray:
    """Convert Arrow's booleans to NumPy's."""
    return flags.to_numpy(zero_copy_only=False)
