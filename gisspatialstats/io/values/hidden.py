"""Counts that a publisher hid, and the bounds that they are known to lie in."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from gisspatialstats.core.notes import counted, listed
from gisspatialstats.io.values import spelling
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.limits import remark_on_limits
from gisspatialstats.io.values.source import Source
from gisspatialstats.io.wording import quoted

BoundsByText = dict[str, tuple[int, int]]  # by a cell's text: the least and the most, inclusive

_RANGE = r"([0-9]{1,3}) ?(?:[-–—]|to) ?([0-9]{1,3})"
_BELOW = r"(?:<|(?:less|fewer) than|below|under) ?([0-9]+)"
_AT_MOST = r"(?:<=|≤) ?([0-9]+)|([0-9]+) (?:[a-z]+ )?or (?:fewer|less)"
_WHOLE = "[0-9]+(?:[^0-9][0-9]{3})*(?:[.,]0)?[^0-9%]*"  # as a format: 1,234 or 12.0 or 7*
_HIDING = re.compile("(?i)suppress|withh[eo]ld|censor|redact|mask|confidential|disclos")
_NUMBER_WORDS = {"three": "3", "four": "4", "five": "5", "six": "6", "nine": "9", "ten": "10"}
# CDC WONDER hides counts of up to 9, and only links to that rule. Dashes rule off its footnotes.
WONDER, WONDER_MOST = re.compile(r"(?im)cdc wonder|wonder\.cdc|^---$"), 9
# Publishers suppress counts below a threshold of 3 to 20. If the smallest count that a table shows
# is higher than that, it says little about the threshold.
_HIGHEST_THRESHOLD = 20


def hidden_counts(name: str, column: TextColumn, source: Source) -> BoundsByText:
    """Map each text that stands for a small count, such as "<5" or "Suppressed", to its bounds.

    The mapping is empty unless all the column's numbers are whole. The bounds come from the text
    itself, or else from `_largest_hidden_count`. A note gives them.
    """
    if not column.number.any() or not (suspects := column.marker | column.matches(_RANGE)).any():
        return {}
    if (shown := _counts_shown(column)) is None:
        return {}
    # A column that shows its zeros hides only counts from 1.
    tally, least = column.tally(suspects), int(shown[0] == 0)
    found = {text: (_stated(text.lower(), least), "") for text in tally}
    ranges = [bounds for text, (bounds, _) in found.items() if re.fullmatch(_RANGE, text)]
    if ranges and not _are_hidden_counts(ranges, shown):
        return {}
    for text in [text for text in tally if found[text][0] is None]:
        most, origin = _largest_hidden_count(text, shown[shown > 0], source.footnotes)
        found[text] = ((least, most) if most else None, origin)
    known = {text: bounds for text, (bounds, _) in found.items() if bounds}
    tally = column.tally(suspects, source.wanted)
    if told := [_meaning(text, *known[text], found[text][1]) for text in known if text in tally]:
        cells = sum(tally[text] for text in known)
        limits = sum(tally[text] for text in known if re.match(spelling.CENSORED, text))
        # <22 among whole numbers may as well be a laboratory's detection limit as a small count.
        found_what = f"only a limit in {counted(cells, 'cell')} of"
        if limits < cells:
            found_what = f"{counted(cells, 'hidden count')} in"
        source.note(
            name,
            f"Found {found_what} {source.where(name)}: {listed(told)}. The whole-number bounds "
            f"are in '{name}_least' and '{name}_most'.",
        )
        if limits:
            remark_on_limits(name, limits, source)
    return known


def _meaning(text: str, least: int, most: int, reason: str) -> str:
    """Say what a cell such as ``<5`` stands for; ``reason`` is the clause that says why."""
    meaning = f"{quoted(text)} is {least} to {most}{reason}"
    if re.match(spelling.STRICT_LIMIT, text):
        return f"{meaning} for a count and anything below {most + 1} for a measurement"
    return meaning


def _counts_shown(column: TextColumn) -> np.ndarray | None:
    """Return a column's distinct numbers in ascending order; None unless all are whole."""
    if not column.matches(_WHOLE)[column.number].all():
        return None
    for mark, fits in column.fits.items():
        if fits[column.number].all():
            values = column.as_numbers(mark)[column.cells_of(column.number)]
            if (values == values.round()).all():
                return np.unique(values)
    return None


def _stated(text: str, least: int, find: str = "fullmatch") -> tuple[int, int] | None:
    """Return the inclusive bounds that ``5-9``, ``<5`` or ``3 or fewer`` states, or None.

    ``least`` is the lower bound where the text gives none: 1 if the column shows its zeros, and
    otherwise 0. ``find`` is "search" to look within a sentence.
    """
    match = getattr(re, find)
    if (found := match(_RANGE, text)) and int(found[1]) <= int(found[2]):
        return int(found[1]), int(found[2])
    if found := match(_AT_MOST, text):
        most = int(found[1] or found[2])
    elif found := match(_BELOW, text):
        most = int(found[1]) - 1
    else:
        return None
    return (min(least, most), most) if most >= 0 else None


def _are_hidden_counts(ranges: Sequence[tuple[int, int] | None], shown: np.ndarray) -> bool:
    """Tell whether ranges such as 1-4 stand for small counts, and are not classes such as ages.

    ``ranges`` has the bounds of the k distinct ranges, and None for one that runs backwards, which
    rules all out. ``shown`` has the column's distinct numbers in ascending order. The ranges are
    counts if over 2 k + 2 numbers are shown. Otherwise none may hold a shown number, and there must
    be only one, or at most three with a shown number above the last.
    """
    if len(known := [bounds for bounds in ranges if bounds]) < len(ranges):
        return False
    if len(shown) > 2 * len(known) + 2:
        return True
    is_apart = not any(((low <= shown) & (shown <= high)).any() for low, high in known)
    return is_apart and (len(known) == 1 or (len(known) <= 3 and shown[-1] > max(known)[1]))


def _largest_hidden_count(
    marker: str, shown: np.ndarray, footnotes: Sequence[str]
) -> tuple[int, str]:
    """Return the largest count that a marker such as "Suppressed" can hide, and a clause on why.

    ``shown`` has the column's positive counts, and the answer must be below the smallest. It is the
    first such threshold in the footnotes on the marker. If the marker or its footnote speaks of
    suppression, three more are tried in turn: a threshold in any sentence on suppression, CDC
    WONDER's, and one less than the smallest count if that count is at most `_HIGHEST_THRESHOLD`.

    The result is (0, "") if none applies, or if the footnotes mention complementary suppression.
    """
    legend = [text for text in footnotes if re.match(rf"\W?{re.escape(marker)}(?![*.\w-])", text)]
    if marker[0] in "[(":  # such a mark is plain enough to be explained within a sentence
        legend += re.findall(rf"{re.escape(marker)}[^\[.;]*", " ".join(footnotes))
    smallest, everything = shown.min(initial=np.inf), " ".join(footnotes)
    if re.search("(?i)(?:complementary|secondary) (?:cell )?suppress", everything):
        return 0, ""  # large counts are hidden too, so that the small ones cannot be worked out
    hides = bool(_HIDING.search(" ".join([marker, *legend])))
    sentences = [s for s in re.split(r"(?<=\.) ", everything) if _HIDING.search(s)]
    for most in _thresholds(legend + (sentences if hides else [])):
        if most < smallest:
            return most, ", by the footnotes"
    if hides and WONDER.search("\n".join(footnotes)) and smallest > WONDER_MOST:
        return WONDER_MOST, ", by CDC WONDER's rule"
    if hides and 1 < smallest <= _HIGHEST_THRESHOLD:
        return int(smallest) - 1, f", as the smallest count shown is {smallest:g}"
    return 0, ""


def _thresholds(sentences: Sequence[str]) -> Iterator[int]:
    """Yield the upper bounds in such words as "fewer than ten" and "counts of 1 to 9".

    A sentence gives at most one. Its range must start at 0 or 1, and end between 1 and 100.
    """
    for sentence in sentences:
        words = re.sub("[a-z]+", lambda word: _NUMBER_WORDS.get(word[0], word[0]), sentence.lower())
        words = re.sub(r"between ([01]) and", r"\1 to", words)
        # Ages, shares and years are no thresholds of counts.
        words = re.sub(
            r"(?:aged?|ages) [^,.]*|[0-9][0-9,.]{3,}|[0-9.]+ ?(?:%|percent|years?)", "", words
        )
        bounds = _stated(words, 0, "search")
        if bounds and bounds[0] <= 1 <= bounds[1] <= 5 * _HIGHEST_THRESHOLD:
            yield bounds[1]
