"""One column of text cells, sorted into numbers, missing values and words.

A cell's *format* is its text with each digit written as 9, so ``12.5`` and ``48.1`` both have the
format ``99.9``. A million cells have few formats, and regular expressions are matched against those
alone. That makes a messy table nearly as quick to read as a clean one.
"""

import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.io.cells import as_mask, matching
from gisspatialstats.io.values import nodata, spelling
from gisspatialstats.io.values.scan import Plain, digits_and_marks, numbers_in, scan

_WIDE_AND_TYPOGRAPHIC = dict(zip("０１２３４５６７８９．，－＋−–", "0123456789.,-+--"))
_ALWAYS_MISSING = f"(?i:{spelling.MISSING})"
# Longer integers are codes: a float would round them.
_LONG_INTEGER = "[0-9]{16,}"


class TextColumn:
    """A column of trimmed text, with no nulls, and the formats of its cells.

    ``formats`` lists the distinct formats, ``codes[i]`` is the position there of cell i's, and
    ``sizes`` counts the cells of each. ``bare`` has the formats without flags and units. ``stored``
    marks the cells that the file held as numbers and not as text, as a workbook can.

    These masks have one entry for each format, and `cells_of` expands any of them to the cells:
    ``blank``; ``marker``, for a word or sign in place of a number; ``fits[mark]``, for a number
    with that decimal mark; ``number``, with either mark; and ``typed``, if some cell of that format
    was text in the file.
    """

    def __init__(
        self,
        cells: pa.ChunkedArray,
        stored: np.ndarray | None = None,
        missing: Sequence[str] = (),
        plain: Plain | None = None,
    ) -> None:
        """Find and classify the formats of the ``cells``.

        Cells that equal one of the texts ``missing`` are emptied first. ``plain`` is what
        `as_plain` made of the same cells, if anything, and saves scanning them.
        """
        self.cells = cells
        self.stored = stored if stored is not None and stored.any() else None
        # The cells as they were, and a mask of those that the option `missing` then emptied.
        self.declared: list[tuple[pa.ChunkedArray, np.ndarray]] = []
        self.missing_codes = nodata.codes_among(missing)
        if missing:
            self._blank_out(missing)
        self._values = plain and plain.values
        if plain:
            self.formats, self.codes = pa.array([plain.format, ""]), plain.is_blank.view(np.uint8)
            blanks = np.count_nonzero(self.codes)
            self.sizes = np.array([len(cells) - blanks, blanks])
        else:
            self.formats, self.codes = scan(self.cells)
            self.sizes = np.bincount(self.codes)
        self.blank = pc.binary_length(self.formats).to_numpy() == 0
        self.marker = self.matches(f"(?i:{spelling.NO_NUMBER})")
        self.bare = self.formats
        if self.matches(f"(?:{spelling.UNIT} ?)?[-+−–－＋]?[.,]?[0-9０-９].*").any():
            self.bare = _bare(self.formats)
        self.fits = {
            mark: matching(self.bare, pattern) & ~self.marker
            for mark, pattern in spelling.NUMBER.items()
        }
        self.number = self.fits["."] | self.fits[","]
        # The spelling of a stored number says nothing of the spelling of the typed ones.
        self.typed = np.ones(len(self.formats), bool)
        if self.stored is not None:
            self.typed = np.bincount(self.codes[~self.stored], minlength=len(self.formats)) > 0

    def rewritten(self, cells: pa.ChunkedArray) -> "TextColumn":
        """Return the column with other text in its cells."""
        column = TextColumn(cells, self.stored)
        column.declared, column.missing_codes = self.declared, self.missing_codes
        return column

    def without(self, texts: Sequence[str]) -> "TextColumn":
        """Return the column with these texts taken as missing."""
        column = TextColumn(self.cells, self.stored, texts)
        column.declared, column.missing_codes = column.declared + self.declared, self.missing_codes
        return column

    def matches(self, pattern: str) -> np.ndarray:
        """Mark the formats that match as a whole."""
        return matching(self.formats, pattern)

    def count(self, formats: np.ndarray) -> int:
        """Count the cells of the marked formats."""
        return int(self.sizes[formats].sum())

    def cells_of(self, formats: np.ndarray, *, typed: bool = False) -> np.ndarray:
        """Mark the cells of the marked formats; if ``typed``, only those that were text."""
        cells = formats[self.codes] if formats.any() else np.zeros(len(self.codes), bool)
        return cells & ~self.stored if typed and self.stored is not None else cells

    def tally(
        self, formats: np.ndarray, rows: np.ndarray | None = None, part: str | None = None
    ) -> Counter[str]:
        """Count the distinct texts of the marked formats, in the marked ``rows`` or else in all.

        If ``part`` is a regular expression, only the end of each text that matches it is counted.
        """
        if not formats.any():
            return Counter()
        cells = pc.filter(self.cells, self.cells_of(formats) & (True if rows is None else rows))
        if part:
            cells = pc.extract_regex(cells, f"(?P<part>{part})$").flatten()[0]
        counts = pc.value_counts(pc.utf8_trim_whitespace(cells))
        return Counter(dict(zip(counts.field(0).to_pylist(), counts.field(1).to_pylist())))

    def holds_numbers(self) -> bool:
        """Tell whether the column is numeric: it has no more words than numbers, and is not codes.

        It is codes if all its numbers are bare digits, and one that was text in the file has a
        leading zero, as 01001 does, or over 15 digits. A column with no number counts as numeric if
        it is all blank, or if it has no words and some marker such as "NA" that always means
        missing.
        """
        numbers, words = self.count(self.number), self.count(self.words())
        if numbers < words or (not numbers and not self.matches(_ALWAYS_MISSING).any()):
            return not self.count(~self.blank)
        is_code = self.matches(f"0[0-9]+|{_LONG_INTEGER}") & self.typed
        return not (is_code.any() and self.matches("[0-9]+")[self.number].all())

    def words(self) -> np.ndarray:
        """Mark the formats that are neither numbers nor missing."""
        return ~(self.number | self.marker | self.blank)

    def marks_shown(self) -> Counter[str]:
        """Count the cells that only a decimal point, or only a decimal comma, explains."""
        point, comma = self.fits["."] & self.typed, self.fits[","] & self.typed
        return +Counter({".": self.count(point & ~comma), ",": self.count(comma & ~point)})

    def ambiguous(self) -> np.ndarray:
        """Mark the formats whose value depends on the decimal mark."""
        return self.fits["."] & self.fits[","] & self.typed & matching(self.bare, ".*[.,].*")

    def as_numbers(self, decimal: str) -> np.ndarray:
        """Convert the cells to floats with this ``decimal`` mark, with NaN for what is no number.

        They are integers instead if every cell is a number written without decimals or an exponent.
        """
        values = self._numbers(decimal) if self._values is None else self._values
        is_whole = (self.number & matching(self.bare, f"[^{decimal}eE]{{1,15}}"))[
            self.sizes > 0
        ].all()
        if self.stored is not None:
            is_whole &= (values == values.round()).all()
        return values.astype(np.int64) if is_whole else values

    def missing_words(self) -> np.ndarray:
        """Mark the formats that mean a missing value even among words."""
        missing = self.matches(_ALWAYS_MISSING)
        if self.matches(r"\+").any():  # a test's result is + or -
            missing &= ~self.matches("[-–−]")
        pairs = self.matches("[A-Z]{2}")
        # Among two-letter codes, NA is Namibia or North America.
        if pairs.sum() > 3 and (pairs | missing | self.blank).all():
            return missing & ~pairs
        return missing

    def as_words(self, missing: np.ndarray) -> pd.Series:
        """Convert the cells to text, or to booleans if all are "true" or "false".

        Blank cells, and those of the formats that ``missing`` marks, become missing values.
        """
        absent = missing | self.blank
        cells = pc.if_else(self.cells_of(absent), None, self.cells) if absent.any() else self.cells
        if len(absent) < 20 and (self.matches("(?i:true|false)") | absent).all():
            flags = pc.equal(pc.utf8_lower(cells), "true").to_pandas()
            return flags.astype("boolean") if absent.any() else flags
        # macOS stores accents, and Korean syllables, in pieces.
        if as_mask(pc.match_substring_regex(self.formats, "[\u0300-\u036f\u1160-\u11ff]")).any():
            composed = [cell and unicodedata.normalize("NFC", cell) for cell in cells.to_pylist()]
            cells = pa.array(composed, cells.type)
        return cells.to_pandas(deduplicate_objects=False)

    def _numbers(self, decimal: str) -> np.ndarray:
        """Convert the cells to float64 with this decimal mark, with NaN for what is no number."""
        # Most numbers can be read by keeping only their digits, hyphen and decimal mark. The
        # rest, such as 1e-5 or those with a typographic minus sign, take the slower way.
        simple = self.number & ~self.matches(".*[0-9.,][eE].*")
        simple &= as_mask(
            pc.equal(digits_and_marks(self.formats, decimal), digits_and_marks(self.bare, decimal))
        )
        values = numbers_in(self.cells, self.formats, self.codes, simple, decimal)
        if (hard := self.number & ~simple).any():
            cells = self.cells_of(hard, typed=True)
            values[cells] = self._parsed(cells, hard, decimal)
        if self.stored is not None:
            stored = self.stored & self.cells_of(self.number)
            values[stored] = _as_floats(pc.filter(self.cells, stored))
        return values

    def _parsed(self, wanted: np.ndarray, formats: np.ndarray, decimal: str) -> np.ndarray:
        """Convert the wanted cells, which have the marked formats, from their text."""
        cells, bare = pc.filter(self.cells, wanted), pc.filter(self.bare, formats)
        if not bare.equals(pc.filter(self.formats, formats)):
            cells = _bare(cells)
        for mark in set("".join(bare.to_pylist())) & set(spelling.GROUP_MARKS + ".,") - {decimal}:
            cells = pc.replace_substring(cells, mark, "")
        return _as_floats(pc.replace_substring(cells, ",", ".") if decimal == "," else cells)

    def _blank_out(self, missing: Sequence[str]) -> None:
        """Empty the cells that equal one of the texts ``missing``, and record them in ``declared``.

        Case is ignored, and so is an ending ".0", ",0" or ".00".
        """
        words = {word.lower() + ending for word in missing for ending in ("", ".0", ",0", ".00")}
        found = pc.is_in(pc.utf8_lower(self.cells), pa.array(words, self.cells.type))
        if as_mask(found).any():
            self.declared.append((self.cells, as_mask(found)))
            self.cells = pc.if_else(found, "", self.cells)


def _bare(cells: pa.Array) -> pa.Array:
    """Strip flags and units from numbers, and write their signs and digits in ASCII."""
    unusual = f"[{''.join(_WIDE_AND_TYPOGRAPHIC)}]"
    if as_mask(pc.match_substring_regex(cells, unusual)).any():
        for character, plain in _WIDE_AND_TYPOGRAPHIC.items():
            cells = pc.replace_substring(cells, character, plain)
    cells = pc.replace_substring_regex(cells, f"(?:{spelling.FLAG})$", "")
    return pc.replace_substring_regex(cells, f"^{spelling.UNIT} ?| ?{spelling.UNIT}$", "")


def _as_floats(cells: pa.Array) -> np.ndarray:
    return pc.cast(cells, pa.float64()).to_numpy()
