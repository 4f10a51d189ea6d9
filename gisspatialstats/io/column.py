"""One column of text cells, sorted into numbers, missing values and words.

A million cells have few *shapes*: with each digit written as 9, ``12.5`` and ``48.1`` are
both ``99.9``. Patterns are matched against the shapes alone, which is what makes a messy
table nearly as quick to read as a clean one.
"""

import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.io import spelling
from gisspatialstats.io.cells import as_mask

_DIGITS_TO_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_COMMA_TO_POINT = bytes.maketrans(b",", b".")
_WIDE_AND_TYPOGRAPHIC = dict(zip("０１２３４５６７８９．，－＋−–", "0123456789.,-+--"))
_ALWAYS_MISSING = f"(?i:{spelling.MISSING})"
# Longer integers are codes: a float would round them.
_LONG_INTEGER = "[0-9]{16,}"


class Column:
    """Trimmed cells with no nulls. ``stored`` marks those that a file held as true numbers.

    The masks ``blank``, ``marker``, ``number`` and ``fits[decimal mark]`` are by shape;
    ``cells_of`` spreads one over the cells.
    """

    def __init__(
        self, cells: pa.Array, stored: np.ndarray | None = None, missing: Sequence[str] = ()
    ) -> None:
        self.cells = cells
        self.stored = stored if stored is not None and stored.any() else None
        self.declared: Counter[str] = Counter()
        if missing:
            self._blank_out(missing)
        self.shapes, self.codes = _shapes(self.cells)
        self.sizes = np.bincount(self.codes, minlength=len(self.shapes))
        self.blank = pc.binary_length(self.shapes).to_numpy() == 0
        self.marker = self.matches(f"(?i:{spelling.NO_NUMBER})")
        self.bare = self.shapes
        if self.matches(f"(?:{spelling.UNIT} ?)?[-+−–－＋]?[.,]?[0-9０-９].*").any():
            self.bare = _bare(self.shapes)
        self.fits = {
            mark: _matches(self.bare, pattern) & ~self.marker
            for mark, pattern in spelling.NUMBER.items()
        }
        self.number = self.fits["."] | self.fits[","]
        # The spelling of a stored number says nothing of the spelling of the typed ones.
        self.typed = np.ones(len(self.shapes), bool)
        if self.stored is not None:
            self.typed = np.bincount(self.codes[~self.stored], minlength=len(self.shapes)) > 0

    def matches(self, pattern: str) -> np.ndarray:
        """Mark the shapes that match as a whole."""
        return _matches(self.shapes, pattern)

    def count(self, shapes: np.ndarray) -> int:
        """Count the cells of the marked shapes."""
        return int(self.sizes[shapes].sum())

    def cells_of(self, shapes: np.ndarray, *, typed: bool = False) -> np.ndarray:
        """Mark the cells of the marked shapes; if ``typed``, only those that were text."""
        cells = shapes[self.codes] if shapes.any() else np.zeros(len(self.codes), bool)
        return cells & ~self.stored if typed and self.stored is not None else cells

    def tally(self, shapes: np.ndarray, part: str | None = None) -> Counter[str]:
        """Count the cells of the marked shapes by their text, or by its ending ``part``."""
        if not shapes.any():
            return Counter()
        cells = self.cells.filter(self.cells_of(shapes))
        if part:
            cells = pc.extract_regex(cells, f"(?P<part>{part})$").field(0)
        counts = pc.value_counts(pc.utf8_trim_whitespace(cells))
        return Counter(dict(zip(counts.field(0).to_pylist(), counts.field(1).to_pylist())))

    def holds_numbers(self) -> bool:
        """Tell numbers, perhaps with stray words, from words and from codes such as 01001."""
        numbers, words = self.count(self.number), self.count(self.words())
        if numbers < words or (not numbers and not self.matches(_ALWAYS_MISSING).any()):
            return not self.count(~self.blank)
        is_code = self.matches(f"0[0-9]+|{_LONG_INTEGER}") & self.typed
        return not (is_code.any() and self.matches("[0-9]+")[self.number].all())

    def words(self) -> np.ndarray:
        """Mark the shapes that are neither numbers nor missing."""
        return ~(self.number | self.marker | self.blank)

    def marks_shown(self) -> Counter[str]:
        """Count the cells that only a decimal point, or only a decimal comma, explains."""
        point, comma = self.fits["."] & self.typed, self.fits[","] & self.typed
        return +Counter({".": self.count(point & ~comma), ",": self.count(comma & ~point)})

    def ambiguous(self) -> np.ndarray:
        """Mark the shapes whose value depends on the decimal mark."""
        return self.fits["."] & self.fits[","] & self.typed & _matches(self.bare, ".*[.,].*")

    def as_numbers(self, decimal: str) -> np.ndarray:
        """Convert cells that are all numbers or missing; integers stay integers if none is."""
        cells = self.cells
        ornate = self.cells_of(~as_mask(pc.equal(self.bare, self.shapes)) & self.number)
        if ornate.any():
            cells = pc.replace_with_mask(cells, ornate, _bare(cells.filter(ornate)))
        used = "".join(self.bare.filter(self.number & self.typed).to_pylist())
        plain = cells
        for mark in set(used) & set(spelling.GROUP_MARKS + ".,") - {decimal}:
            plain = pc.replace_substring(plain, mark, "")
        if decimal == ",":
            plain = _translated(plain, _COMMA_TO_POINT)
        if self.stored is not None:
            plain = pc.if_else(self.stored, cells, plain)
        if not self.number.all():
            plain = pc.if_else(self.cells_of(self.number), plain, None)
        is_whole = _matches(self.bare, f"-?[^{decimal}eE+]{{1,15}}").all()
        if self.stored is not None:
            is_whole &= _matches(self.bare, "-?[0-9]+").all()
        kind = pa.int64() if is_whole and self.number.all() else pa.float64()
        return pc.cast(plain, kind).to_numpy(zero_copy_only=False, writable=True)

    def missing_words(self) -> np.ndarray:
        """Mark the shapes that mean a missing value even among words."""
        missing = self.matches(_ALWAYS_MISSING)
        pairs = self.matches("[A-Z]{2}")
        # Among two-letter codes, NA is Namibia or North America.
        if pairs.sum() > 3 and (pairs | missing | self.blank).all():
            return missing & ~pairs
        return missing

    def as_words(self, missing: np.ndarray) -> pd.Series:
        """Convert to text, or to booleans if all is true or false."""
        absent = missing | self.blank
        cells = pc.if_else(self.cells_of(absent), None, self.cells) if absent.any() else self.cells
        if len(absent) < 20 and (self.matches("(?i:true|false)") | absent).all():
            flags = pc.equal(pc.utf8_lower(cells), "true").to_pandas()
            return flags.astype("boolean") if absent.any() else flags
        # macOS stores accents, and Korean syllables, in pieces.
        if as_mask(pc.match_substring_regex(self.shapes, "[\u0300-\u036f\u1160-\u11ff]")).any():
            composed = [cell and unicodedata.normalize("NFC", cell) for cell in cells.to_pylist()]
            cells = pa.array(composed, cells.type)
        return cells.to_pandas()

    def _blank_out(self, missing: Sequence[str]) -> None:
        words = {word.lower() + ending for word in missing for ending in ("", ".0", ",0", ".00")}
        found = pc.is_in(pc.utf8_lower(self.cells), pa.array(words, self.cells.type))
        self.declared.update(self.cells.filter(found).to_pylist())
        self.cells = pc.if_else(found, "", self.cells)


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return as_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def _bare(cells: pa.Array) -> pa.Array:
    """Strip flags and units from numbers, and write their signs and digits in ASCII."""
    unusual = f"[{''.join(_WIDE_AND_TYPOGRAPHIC)}]"
    if as_mask(pc.match_substring_regex(cells, unusual)).any():
        for character, plain in _WIDE_AND_TYPOGRAPHIC.items():
            cells = pc.replace_substring(cells, character, plain)
    cells = pc.replace_substring_regex(cells, f"(?:{spelling.FLAG})$", "")
    return pc.replace_substring_regex(cells, f"^{spelling.UNIT} ?| ?{spelling.UNIT}$", "")


def _translated(cells: pa.Array, table: bytes) -> pa.Array:
    """Swap ASCII characters in all cells at once."""
    validity, offsets, text = cells.buffers()
    swapped = pa.py_buffer(text.to_pybytes().translate(table) if text else b"")
    buffers = [validity, offsets, swapped]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)


def _shapes(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct shapes, and each cell's. A leading zero stays: it marks a code."""
    _, offsets, text = cells.buffers()
    original = text.to_pybytes() if text else b""
    shapes = np.frombuffer(bytearray(original).translate(_DIGITS_TO_NINES), np.uint8)
    if original:
        characters = np.frombuffer(original, np.uint8)
        starts = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells)]
        starts = starts + np.isin(characters.take(starts, mode="clip"), list(b"+-"), kind="sort")
        zeros = starts[characters.take(starts, mode="clip") == ord("0")]
        shapes[zeros[zeros < len(shapes)]] = ord("0")
    buffers = [None, offsets, pa.py_buffer(shapes)]
    encoded = pa.Array.from_buffers(
        cells.type, len(cells), buffers, offset=cells.offset
    ).dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()
