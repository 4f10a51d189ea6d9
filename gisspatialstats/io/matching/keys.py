"""Matching the codes of areas however they are spelt, split or labelled."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import product

import numpy as np
import pandas as pd

from gisspatialstats.io.cells import PADDING, as_text
from gisspatialstats.io.wording import quoted

KeyTexts = Sequence[Sequence[str]]  # the text of each key column

# A spreadsheet's guards against losing leading zeros: ="01001" and '01001.
_GUARDED = re.compile(r'="?([0-9]+)"?|\'([0-9]+)')
# The US Census puts the level of geography before the code: 0500000US01001.
_PREFIXED = re.compile(r"[0-9]{3}[0-9a-z]{2,4}us([0-9]+)")
_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")
_CODE = r"([A-Z]{0,3}[0-9][0-9A-Z]+)"
# 110001 Alta Vila, AT11: Burgenland, Autauga County (01001), Autauga - 01001.
_LABELLED = re.compile(rf"[(\[]?{_CODE}[\s)\]:_-]+[^\W\d].*|.*[^\W\d].*[\s(\[]{_CODE}[)\]]?")
_MOST_ZEROS_LOST = 3
_ROWS_TO_SUGGEST_FROM = 5000


@lru_cache(1 << 14)  # the search for a key tries each column against the same areas
def plain(key: str) -> str:
    """Normalise a key, so that 01001, 1001.0, ="01001" and 0500000US01001 all give "1001".

    Words lose their case and their extra spaces.
    """
    if key.isascii() and key.isdecimal():
        return key.lstrip("0") or "0"
    key = " ".join(unicodedata.normalize("NFKC", key).casefold().split())
    if match := _GUARDED.fullmatch(key) or _PREFIXED.fullmatch(key):
        key = match[1] or match[2]
    return match[1] if (match := _WHOLE_NUMBER.fullmatch(key)) else key


def as_written(column: pd.Series) -> list[str]:
    """Return the keys as text, with an empty string for a missing one."""
    values = column.astype(object).where(column.notna(), None)
    return [as_text(value).strip(PADDING) for value in values]


def whole_keys(parts: KeyTexts) -> list[str]:
    """Join each row's normalised key columns with tabs; the key is empty if any part is."""
    rows = zip(*([plain(key) for key in part] for part in parts))
    return ["\t".join(row) if all(row) else "" for row in rows]


def match_codes(layer: KeyTexts, table: KeyTexts) -> tuple[np.ndarray, str]:
    """Return the position in the layer of each of the table's keys, or -1, and a note on how.

    The `_comparable_keys` are tried in turn until the matches outnumber half of the side with fewer
    keys, and the way with the most matches is kept. The note is empty if the keys were only
    normalised or concatenated.
    """
    best, assumed = np.full(len(table[0]), -1), ""
    for areas, keys, how in _comparable_keys(layer, table):
        if ((found := positions(areas, keys)) >= 0).sum() > (best >= 0).sum():
            best, assumed = found, how
        if (best >= 0).sum() > min(len(areas), len(keys)) / 2:
            break
    return best, assumed


def positions(areas: Sequence[str], keys: Sequence[str]) -> np.ndarray:
    """Return the position of each key among ``areas``, or -1 if no area or several have it."""
    counts = Counter(areas)
    index = {key: position for position, key in enumerate(areas) if key and counts[key] == 1}
    return np.array([index.get(key, -1) for key in keys], int)


def matching_keys(areas: pd.DataFrame, table: pd.DataFrame) -> tuple[Hashable, Hashable] | None:
    """Suggest a key: the column of ``areas`` and the column of ``table`` that share most values.

    Only the first `_ROWS_TO_SUGGEST_FROM` rows and the first 50 columns of each frame are read, and
    values are compared as `plain` writes them. The layer's column must have a distinct value in
    over 90% of those rows. The pair must share over half of the distinct values of the column that
    has fewer. Otherwise the result is None.
    """
    left, right = _distinct_keys(areas), _distinct_keys(table)
    fewest = 0.9 * min(len(areas), _ROWS_TO_SUGGEST_FROM)  # each area has its own
    shared = {(a, b): len(left[a] & right[b]) for a in left if len(left[a]) > fewest for b in right}
    if shared:
        a, b = max(shared, key=shared.__getitem__)
        if shared[a, b] > min(len(left[a]), len(right[b])) / 2:
            return a, b
    return None


def key_advice(areas: pd.DataFrame, table: pd.DataFrame) -> str:
    """Return a sentence on which columns to join by."""
    if keys := matching_keys(areas, table):
        return (
            f" Try on={quoted(keys[0])} with table_on={quoted(keys[1])}, whose values match, if "
            "they are codes or names. Amounts, such as populations, can match by chance."
        )
    return " Give on and table_on as the columns that hold the same codes, or the name and state."


def _distinct_keys(frame: pd.DataFrame) -> dict[Hashable, set[str]]:
    """Map column names to their sets of `plain` values, in the first rows of the first 50 columns.

    Blanks are left out. So are geometry and constant columns, unless the frame has only one row.
    """
    columns = frame.iloc[:_ROWS_TO_SUGGEST_FROM, :50].select_dtypes(exclude="geometry")
    found = {name: set(map(plain, set(as_written(c)))) - {""} for name, c in columns.items()}
    return {name: keys for name, keys in found.items() if len(keys) > 1 or len(frame) == 1}


def _comparable_keys(
    layer: KeyTexts, table: KeyTexts
) -> Iterator[tuple[list[str], list[str], str]]:
    """Yield ways to compare the keys, each as the layer's keys, the table's keys and a note.

    The most literal comes first. Then come the codes inside labels, and codes less a check digit.
    If one side has more key columns than the other, the columns are concatenated instead.
    """
    if len(layer) != len(table):
        for areas in _concatenations(layer):
            for keys in _concatenations(table):
                yield areas, keys, ""
        return
    yield whole_keys(layer), whole_keys(table), ""
    areas, keys = (whole_keys([[_code_in(k) for k in part] for part in s]) for s in (layer, table))
    yield areas, keys, "Matched the areas by the codes inside their labels."
    assumed = "Matched the keys without their last digit, a check digit that one side lacks."
    if _has_check_digits(areas, keys):
        yield [key[:-1] for key in areas], keys, assumed
    elif _has_check_digits(keys, areas):
        yield areas, [key[:-1] for key in keys], assumed


def _concatenations(parts: KeyTexts) -> Iterator[list[str]]:
    """Yield the key columns written end to end, once for each plausible padding with zeros.

    Numbers lose their leading zeros, so state 27 and county 1 may be 271, 2701, 27001 or 270001.
    """
    bare = [[plain(key) for key in part] for part in parts]
    longest = [max(map(len, part), default=0) for part in bare[1:]]
    for widths in product(*(range(n, n + _MOST_ZEROS_LOST + 1) for n in longest)):
        yield [
            plain(first + "".join(map(str.zfill, others, widths))) if first and all(others) else ""
            for first, *others in zip(*bare)
        ]


def _code_in(label: str) -> str:
    """Return the code in a label such as "Autauga (01001)", or the label if it has none."""
    return match[1] or match[2] if (match := _LABELLED.fullmatch(label)) else label


def _has_check_digits(longer: Sequence[str], shorter: Sequence[str]) -> bool:
    """Tell whether ``longer`` is ``shorter`` with a check digit, as Brazil's codes may be.

    Only keys of digits count. A *stem* is a key of ``longer`` with at least 7 digits, less its
    last. The distinct stems must number over 95% of the distinct keys of ``longer``, and the last
    digits must vary. The stems and ``shorter`` must then share over 80% of the smaller of the two
    sets.
    """
    long, short = ({key for key in side if key.isdecimal()} for side in (longer, shorter))
    stems = {key[:-1] for key in long if len(key) > 6}
    # A digit that numbers the parts of an area would repeat its stem, or always be the same.
    is_redundant = len(stems) > 0.95 * len(long) and len({key[-1] for key in long}) > 1
    return is_redundant and len(stems & short) > 0.8 * min(len(stems), len(short))
