"""Passes over a column's bytes, which find each cell's format and read its number.

They go block by block, so that what they work on stays in the processor's cache.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.io.cells import HEAD_ROWS, as_mask, characters_of, matching, offsets_of
from gisspatialstats.io.values import spelling

_COMMA, _POINT, _ZERO, _NINE = np.frombuffer(b",.09", np.uint8)
_EXACT_DIGITS = 15  # of an integer that a float holds exactly


class Plain(NamedTuple):
    """A column of bare numbers or codes, which was read without finding each cell's format.

    One ``format`` stands for all its filled cells. A column of codes has no ``values``.
    """

    format: str
    is_blank: np.ndarray
    values: np.ndarray | None


def scan(cells: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct formats, and for each cell the position of its format among them.

    A format has 9 for every digit but a leading zero, which marks a code such as 01001.
    """
    coded = pc.dictionary_encode(pa.chunked_array(_formats(block) for _, block in _blocks(cells)))
    formats, codes = coded.chunk(0).dictionary, [block.indices for block in coded.chunks]
    return formats, np.concatenate(codes, dtype=np.min_scalar_type(len(formats)), casting="unsafe")


def as_plain(cells: pa.ChunkedArray, decimal: str | None) -> Plain | None:
    """Read a column of bare codes, integers or decimals quickly, without finding each format.

    The first `HEAD_ROWS` cells say which of these to expect: decimals if one has a mark that can
    only be decimal, or else codes if one has a leading zero, or else integers. Return None if any
    filled cell is something else, or if the mark is not the ``decimal`` that the user gave.
    """
    head = cells[:HEAD_ROWS]
    point, comma = (matching(head, spelling.NUMBER[mark]) for mark in ".,")
    mark = "." if (point & ~comma).any() else "," if (comma & ~point).any() else ""
    is_code = not mark and _has_codes(head)
    allowed = "0123456789" + ("" if is_code else f"-+eE{mark}" if mark else "-")
    if mark and decimal not in (None, mark):
        return None
    values, is_blank = np.empty(len(cells)), np.empty(len(cells), bool)
    for part, block in _blocks(cells):
        characters, offsets = characters_of(block), offsets_of(block)
        is_blank[part] = (lengths := offsets[1:] - offsets[:-1]) == 0
        if characters.tobytes().translate(None, allowed.encode()):
            return None
        if is_code:
            continue
        if not mark and (lengths.max() > _EXACT_DIGITS or _has_codes(block)):
            return None
        if mark == ",":
            block = _text(characters + (characters == _COMMA) * (_POINT - _COMMA), offsets)
        try:
            values[part] = _cast(block, lengths > 0, pa.float64() if mark else pa.int64())
        except pa.ArrowInvalid:  # such as 5-9
            return None
    if is_code:
        return Plain("09", is_blank, None)
    return None if np.isinf(values).any() else Plain(f"9{mark}9", is_blank, values)


def numbers_in(
    cells: pa.ChunkedArray, formats: pa.Array, codes: np.ndarray, wanted: np.ndarray, decimal: str
) -> np.ndarray:
    """Convert the cells to float64 by keeping only their digits, minus signs and decimal marks.

    ``formats`` and ``codes`` come from `scan`, and ``wanted`` marks the formats to convert. The
    cells of the other formats give NaN.
    """
    values, lengths = (
        np.empty(len(cells)),
        pc.binary_length(digits_and_marks(formats, decimal)).to_numpy(),
    )
    others = bytes(set(range(256)) - set(f"-0123456789{decimal}".encode()))
    for part, block in _blocks(cells):
        kept = characters_of(block).tobytes().translate(bytes.maketrans(b",", b"."), others)
        offsets = np.zeros(len(block) + 1, np.int32)
        lengths.take(codes[part]).cumsum(out=offsets[1:])
        values[part] = _cast(_text(kept, offsets), wanted.take(codes[part]), pa.float64())
    return values


def digits_and_marks(cells: pa.Array, decimal: str) -> pa.Array:
    """Keep only the digits, minus signs and decimal marks."""
    return pc.replace_substring_regex(cells, f"[^-0-9{decimal}]", "")


def _blocks(cells: pa.ChunkedArray) -> Iterator[tuple[slice, pa.Array]]:
    """Yield each of Arrow's chunks that is not empty, after the slice of rows that it holds."""
    start = 0
    for block in filter(len, cells.chunks):
        yield slice(start, start := start + len(block)), block


def _formats(cells: pa.Array) -> pa.Array:
    """Return each cell's format: its text with 9 for every digit but a leading zero."""
    characters, offsets = characters_of(cells), offsets_of(cells)
    # The bytes are unsigned, so those below "0" wrap round to large numbers.
    is_digit = characters - _ZERO < 10
    follows_digit = np.append(False, is_digit)
    follows_digit[offsets.astype(np.intp)] = False
    is_nine = is_digit & (follows_digit[:-1] | (characters != _ZERO))
    return _text(np.maximum(characters, is_nine.view(np.uint8) * _NINE), offsets)


def _has_codes(cells: pa.Array) -> bool:
    """Tell whether any cell starts with a zero that is not its only character."""
    return bool(
        (as_mask(pc.starts_with(cells, "0")) & (pc.binary_length(cells).to_numpy() > 1)).any()
    )


def _text(characters: bytes | np.ndarray, offsets: np.ndarray) -> pa.Array:
    """Make an array of text from its bytes and the n + 1 offsets of its cells, without copying."""
    buffers = pa.py_buffer(offsets), pa.py_buffer(characters)
    return pa.StringArray.from_buffers(len(offsets) - 1, *buffers)


def _cast(cells: pa.Array, wanted: np.ndarray, kind: pa.DataType) -> np.ndarray:
    """Convert the wanted cells. The others are made null, without copying any text."""
    if not wanted.all():
        bits = np.packbits(np.append(np.zeros(cells.offset, bool), wanted), bitorder="little")
        buffers = [pa.py_buffer(bits), *cells.buffers()[1:]]
        cells = pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)
    return pc.cast(cells, kind).to_numpy(zero_copy_only=False)
