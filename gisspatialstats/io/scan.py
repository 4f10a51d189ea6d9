"""One pass over a column's bytes, which finds each cell's shape and digits."""

import numpy as np
import pyarrow as pa

from gisspatialstats.core.jit import kernel
from gisspatialstats.io.cells import characters_of

# Integers of this many digits are exact as floats.
EXACT_DIGITS = 15
_ZERO, _NINE = b"09"
_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


def scan(cells: pa.Array) -> tuple[pa.Array, np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct shapes, their counts, and each cell's shape and digits.

    A shape has 9 for every digit but a leading zero, which marks a code. A cell's digits
    are read as one whole number: 12345 for ``-1,234.5``.
    """
    n = len(cells)
    offsets = np.frombuffer(cells.buffers()[1], np.int32)[cells.offset : cells.offset + n + 1]
    characters = characters_of(cells)
    offsets.flags.writeable = characters.flags.writeable = False  # one signature to compile
    codes, digits, sizes = np.empty(n, np.int32), np.empty(n), np.zeros(n, np.int32)
    slots = np.zeros(2 << n.bit_length(), np.int32)
    text, ends = np.empty_like(characters), np.zeros(n + 1, np.int32)
    hashes = np.empty(n, np.uint64)
    count = _scan(characters, offsets, codes, digits, sizes, slots, hashes, text, ends)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.string(), count, buffers), sizes[:count], codes, digits


@kernel
def _scan(
    characters: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    digits: np.ndarray,
    sizes: np.ndarray,
    slots: np.ndarray,
    hashes: np.ndarray,
    text: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Write each shape after the known ones in ``text``, and keep it if its hash is new."""
    count, mask = 0, len(slots) - 1
    for cell in range(len(codes)):
        start, stop = offsets[cell], offsets[cell + 1]
        source, shape = characters[start:stop], text[ends[count] :]
        hashed, whole, is_first = _FNV_START, 0, True
        for k in range(len(source)):
            character = source[k]
            if _ZERO <= character <= _NINE:
                whole = 10 * whole + (character - _ZERO)
                if not (is_first and character == _ZERO):
                    character = _NINE
                is_first = False
            shape[k] = character
            hashed = (hashed ^ np.uint64(character)) * _FNV_PRIME
        slot = np.int64((hashed * _SPREAD) >> np.uint64(32)) & mask
        while slots[slot] and hashes[slots[slot] - 1] != hashed:
            slot = (slot + 1) & mask
        if not slots[slot]:
            hashes[count], ends[count + 1] = hashed, ends[count] + len(source)
            count += 1
            slots[slot] = count
        codes[cell], digits[cell] = slots[slot] - 1, whole
        sizes[slots[slot] - 1] += 1
    return count
