"""Reading age groups as people write them."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.geo.table.totals import is_total, is_unknown, plain, words

_AGE_NAME = re.compile(r"(?<![a-z])(age|edad|idade|alter|faixa)(s|gr[a-z]*|band|cat|cl[a-z]*)?\b")
_OLDEST = 130
_LARGEST_CODE = 25
_OPEN_FROM = 75  # a last group that is given by its start alone, at this age or more, has no end
_PER_YEAR = {"month": 12, "week": 52, "day": 365}
_FILLER = re.compile(
    r"(?<![a-z])(ages?|aged|years?|yrs?|y|x|old|of|ans?|anos?|jahren?|de|than|and|or|ou|et|e|und"
    r"|months?|weeks?|days?)(?![a-z])"
)
_FORMS = {
    "number": r"(\d+)(?:\.0)?",
    "range": r"(\d+) ?(?:-|\.+|to|through|thru|a|bis| ) ?(\d+)",
    "half-open": r"\[?(\d+) ?(?:,|(?:-|to|bis)? ?(?:<|under|unter)) ?(\d+)\)?",
    "below": r"(?:<|under|below|less|lt|younger|menor|menos|moins|unter)[ .]*(\d+)",
    "up to": r"(?:<=|≤|le|up to) ?(\d+)|(\d+) ?(?:under|less|younger|below)",
    "from": r"(?:>=|≥|ge) ?(\d+)|\[?(\d+)[ .,-]*"
    r"(?:\+|over|ov|plus|up|older|above|more|mais|mas|mehr|alter|inf\)?)",
    "above": r"(?:>|over|above|gt|older|more)[ .]*(\d+)",
}


class AgeGroup(NamedTuple):
    """The ages from ``start`` up to, but not including, ``stop``: 35-44 is (35, 45)."""

    start: float
    stop: float

    def __str__(self) -> str:
        if self.stop == math.inf:
            return f"{self.start:g}+"
        last = max(self.stop - 1, self.start)
        return f"{self.start:g}" if last == self.start else f"{self.start:g}-{last:g}"


class _ParsedAge(NamedTuple):
    """The ages that one label means by itself. ``form`` names the pattern that it matched, which
    decides how `_resolve_ends` may adjust it.
    """

    start: float
    stop: float
    form: str


def real_strata(labels: Iterable[Hashable]) -> list[Hashable]:
    """List the distinct labels that are neither totals nor unknowns."""
    distinct = pd.Series(
        labels if isinstance(labels, pd.Series) else list(labels), dtype=object
    ).unique()
    return [label for label in distinct if not (is_total(label) or is_unknown(label))]


def names_ages(name: Hashable) -> bool:
    """Tell whether a column's name is one for ages, such as AgeGroup."""
    return bool(_AGE_NAME.search(words(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", str(name)))))


def may_be_codes(ages: Mapping[Hashable, AgeGroup]) -> bool:
    """Tell whether labels that were read as ages are small numbers, which may stand for groups."""
    is_plain = all((found := _parse(label)) and found.form == "number" for label in ages)
    return is_plain and max((group.start for group in ages.values()), default=0) <= _LARGEST_CODE


def age_column(columns: Mapping[str, Iterable[Hashable]]) -> str | None:
    """Return the name of the column that holds ages, by its name or its labels; None if none do."""
    for name in columns:
        if names_ages(name):
            return name
    for name, labels in columns.items():
        parsed = [_parse(label) for label in real_strata(labels)]
        forms = {age.form if age else None for age in parsed}
        if None not in forms and forms - {"number"}:  # plain numbers may be codes of anything
            return name
    return None


def read_ages(labels: Iterable[Hashable], name: str = "age") -> dict[Hashable, AgeGroup]:
    """Return the ages of each distinct label, youngest first, and refuse ages that overlap.

    Totals, unknowns and labels that are not ages are left out. ``name`` is the column's.
    """
    parsed = {label: found for label in real_strata(labels) if (found := _parse(label))}
    parsed = dict(sorted(parsed.items(), key=lambda item: item[1]))
    if all(age.form == "number" for age in parsed.values()):
        groups = _from_numbers([age.start for age in parsed.values()], name)
    else:
        groups = _resolve_ends(list(parsed.values()))
    ages = dict(zip(parsed, groups, strict=True))
    for (first, younger), (second, older) in pairwise(ages.items()):
        if older.start < younger.stop or older.start == younger.start:
            raise InputError(
                f"The ages {str(first)!r} and {str(second)!r} in {name!r} overlap, so some people "
                "would be counted twice. Keep the rows of one set of age groups."
            )
    return ages


def ages_in_words(ages: Iterable[AgeGroup]) -> str:
    """Say which ages some groups cover, such as "ages 45 and over"; nothing if they cover all."""
    runs: list[AgeGroup] = []
    for group in sorted(ages):
        if runs and group.start <= runs[-1].stop:
            group = AgeGroup(runs.pop().start, group.stop)
        runs.append(group)
    if not runs or (runs[0].start == 0 and runs[0].stop >= 100):
        return ""

    def worded(run: AgeGroup) -> str:
        if run.stop == math.inf:
            return f"{run.start:g} and over"
        return f"under {run.stop:g}" if run.start == 0 else str(run).replace("-", " to ")

    return f"ages {', '.join(map(worded, runs))}"


def _parse(label: Hashable) -> _ParsedAge | None:
    """Read one label, such as "35-44 years", "85+" or "< 1"; None if it is not an age."""
    lowered = plain(label)
    text = " ".join(_FILLER.sub(" ", lowered).split())
    if text == "open":  # Eurostat's Y_OPEN: all that are older than the other groups
        return _ParsedAge(_OLDEST, math.inf, "rest")
    if closed := re.fullmatch(r"\((-?\d+)(?:\.0)?, ?(\d+|inf)(?:\.0)?\]", text):  # of `pandas.cut`
        return _ParsedAge(int(closed[1]) + 1, float(closed[2]) + 1, "half-open")
    if text.startswith("["):
        text = re.sub(r"\.0\b", "", text)
    per_year = next((count for unit, count in _PER_YEAR.items() if unit in lowered), 1)
    for form, pattern in _FORMS.items():
        if match := re.fullmatch(pattern, text):
            numbers = [int(number) for number in match.groups() if number is not None]
            low, high = numbers[0], numbers[-1]
            start = 0 if form in ("below", "up to") else low
            stop = high if form in ("below", "half-open") else high + 1
            age = _ParsedAge(
                start / per_year, math.inf if form in ("from", "above") else stop / per_year, form
            )
            if form == "range" and age.stop > _OLDEST:  # 85-999
                age = age._replace(stop=math.inf, form="from")
            return age if age.start < min(age.stop, _OLDEST) else None
    return None


def _resolve_ends(parsed: list[_ParsedAge]) -> list[AgeGroup]:
    """Turn sorted labels into age groups, where a label's ends depend on the labels beside it.

    For example, "5-10" includes age 10 before "11-15", but not before "10-15".

    - If two or more ranges each end at the next label's start, as in 0-5, 5-10, 10-15, no range
      includes its last number.
    - A first label "0-1" or "1" before a range that starts at 1 means infants.
    - A last label such as "over 64" after 45-64 starts where the one before stops. A plain number
      of 75 or more after a range has no end.
    """
    starts = [age.start for age in parsed]
    stops = [age.stop for age in parsed]
    ranges = [k for k, age in enumerate(parsed) if age.form == "range"]
    followed = [k for k in ranges if k + 1 < len(parsed) and parsed[k + 1].form != "above"]
    if len(followed) > 1 and all(stops[k] - 1 == starts[k + 1] for k in followed):
        stops = [stop - (k in ranges) for k, stop in enumerate(stops)]  # 0-5, 5-10, 10-15
    elif parsed[0][:2] in ((0, 2), (1, 2)) and starts[1:2] == [1] and stops[1] > 2:
        starts[0], stops[0] = 0, 1  # beside 1-4, both "0-1" and CDC WONDER's "1" are infants
    if len(parsed) > 1:
        last = parsed[-1]
        if last.form == "rest" or (last.form == "above" and stops[-2] == last.start + 1):
            starts[-1] = stops[-2]  # "over 64" after 45-64
        elif last.form == "number" and last.start >= _OPEN_FROM and stops[-2] - starts[-2] > 1:
            stops[-1] = math.inf  # "85" after 80-84
    return [AgeGroup(*ends) for ends in zip(starts, stops, strict=True)]


def _from_numbers(starts: list[float], name: str) -> list[AgeGroup]:
    """Read plain numbers as single years if most are a year apart, or else as groups' starts.

    ``starts`` are the sorted numbers in the column called ``name``. The last single year has no end
    if it is 85 or more. The last group has none if it starts at 75 or more, or if the first starts
    at 0. Otherwise it is as wide as the one before.
    """
    steps = np.diff(starts)
    if len(starts) < 2 or np.median(steps) <= 1:
        if len(starts) > 1 and starts[0] <= 1 and starts[-1] <= _LARGEST_CODE:
            warn(
                f"The numbers in {name!r} are taken as single years of age, {starts[0]:g} to "
                f"{starts[-1]:g}. If they are codes, give the groups' ages, such as 35-44."
            )
        stops = [start + 1 for start in starts]
        if len(starts) > 1 and starts[-1] >= _OPEN_FROM + 10:
            stops[-1] = math.inf
    else:
        is_open = starts[0] == 0 or starts[-1] >= _OPEN_FROM
        stops = [*starts[1:], math.inf if is_open else starts[-1] + steps[-1]]
        note(
            f"The numbers in {name!r} are taken as the first ages of groups, the last being "
            f"{AgeGroup(starts[-1], stops[-1])}."
        )
    return [AgeGroup(*ends) for ends in zip(starts, stops, strict=True)]
