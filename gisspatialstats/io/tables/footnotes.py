"""What a table's titles and footnotes admit: rows that were left out, and unfinished periods."""

import re
from collections.abc import Mapping

from gisspatialstats.core.notes import warn
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.hidden import WONDER, WONDER_MOST
from gisspatialstats.io.values.source import Source
from gisspatialstats.io.wording import quoted

_ROWS_OMITTED = re.compile(
    r"(?i)\brows with (?:suppressed|zero)\b[^.]* (?:hidden|omitted|not shown)"
)
_PART = r"\b(?:partial|incomplete|ytd|year.to.date)\b"
_YEAR = r"\b((?:19|20)\d\d)\b"
_UNFINISHED_YEAR = re.compile(
    rf"(?i){_YEAR}[^0-9.;]{{0,40}}{_PART}\)?|{_PART}[^0-9.;)]{{0,20}}{_YEAR}"
    rf"|occurring through (?!december 31)\w+ \d+, {_YEAR}"
)
_PERIOD_NAME = re.compile("(?i)year|period|date|month|week|quarter|time")
_MOST_PERIOD_FORMATS = 50  # periods are written in few ways, unlike names and remarks


def omitted_counts(source: Source) -> list[int] | None:
    """Return the bounds on the counts that a file left out, and warn if it says that rows were.

    The bounds are [least, most] for the count of an area that has no row or no value. They are [0,
    0] if the footnotes say that only rows of zeros were left out. Otherwise an export of CDC WONDER
    gives [0, 9], or [1, 9] if only its suppressed rows were left out. Any other file gives None.
    """
    omitted = " ".join(found := _ROWS_OMITTED.findall(" ".join(source.footnotes))).lower()
    if found:
        warn(
            f"{source.name} says {quoted(found[0])}. The rows that it lacks are those with the "
            "fewest cases, so rates from it are too high. Export it again with zero and "
            "suppressed values shown."
        )
    if found and "suppressed" not in omitted:
        return [0, 0]
    if WONDER.search("\n".join(source.footnotes)):
        return [int(bool(found) and "zero" not in omitted), WONDER_MOST]
    return None


def warn_of_unfinished_periods(columns: Mapping[str, TextColumn], source: Source) -> None:
    """Warn if the kept rows include a period that its label or a footnote calls partial."""
    labels = {n: c for n, c in columns.items() if len(c.formats) <= _MOST_PERIOD_FORMATS}
    found = [
        f"{quoted(text)} in {source.where(name)}"
        for name, column in labels.items()
        # Formats write digits as 9, so four nines are a year, as in "2024 (partial)".
        for text in column.tally(column.matches(f"(?i:.*9{{4}}.*{_PART}.*)"), source.wanted)
    ]
    footnotes = " ".join(source.footnotes)
    if not found and (remarks := list(_UNFINISHED_YEAR.finditer(footnotes))):
        # The years of the kept rows; failing those, the years that the query asked for.
        periods = [c for name, c in labels.items() if _PERIOD_NAME.search(name)]
        cells = " ".join(t for c in periods for t in c.tally(~c.blank, source.wanted))
        asked = " ".join(re.findall(r"(?im)^year[^:]*:.*", "\n".join(source.footnotes)))
        years = re.findall(_YEAR, cells) or re.findall(_YEAR, asked)
        found = [
            f"By the note {quoted(remark[0])} of {source.name}, {year}"
            for remark in remarks
            if (year := "".join(remark.groups(""))) in years or not years
        ]
    if found:
        warn(
            f"{found[0]} is only part of a period. Against a whole period's population its rates "
            "are too low, and look like a fall. Keep only the whole periods, with where or in "
            "the export."
        )
