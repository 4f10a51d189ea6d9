"""Periods as agencies write them: years, spans of years, quarters, months, weeks and dates.

A period is its start and end in years, so that July 2019 is (2019.5, 2019.583). A date or a plain
number is an instant, which ends where it starts.
"""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Literal

import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn

Span = tuple[float, float]
Weeks = Literal["ISO", "MMWR", "plain"]

_REMARK = re.compile(r"\s*(?:\(.*\)|\*+|\bending .*)$")  # as in "2023 (provisional)"
_YEAR_SPAN = re.compile(r"(?P<year>\d{4})\s*(?:[-/_\u2013]|to)\s*(?P<last>\d{4}|\d\d)")
_KIND = r"(?P<kind>Q|M|[EK]?W|wk|week|month|quarter)"
_PARTS = [
    re.compile(rf"(?i)(?P<year>\d{{4}})[-/_, ]*{_KIND}[-. ]?(?P<part>\d\d?)"),
    re.compile(rf"(?i){_KIND}[-. ]?(?P<part>\d\d?)[-/_, ]+(?P<year>\d{{4}})"),
]
_NUMBERED = re.compile(
    r"(?P<year>(?:19|20)\d\d)(?:[-/_ ]|(?=\d\d))(?P<part>0?[1-9]|[1-4]\d|5[0-3])"
)
_WEEK_NAME = re.compile(
    r"(?i)week|wk|woche|semai?n[ae]|mmwr|yyyyww|(?<![a-z])(?:[ek]w|sem?)(?![a-z])"
)
_MONTH_NAME = re.compile(r"(?i)month|mth|monat|yy?mm?\b|(?<![a-z])(?:mon?|m[eê]s|mois)(?![a-z])")
_MMWR_NAME = re.compile(r"(?i)mmwr|epi|cdc")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y"),
    *("%b %Y", "%B %Y", "%b., %Y", "%b. %Y", "%b, %Y", "%B, %Y", "%b-%Y", "%Y %b", "%Y %B"),
)
_PACKED_DATE = re.compile(r"(?:19|20)\d{6}")
_DATE_NAME = re.compile(r"(?i)date|datum|fecha|week|month")
_SERIAL = re.compile(r"[2-5]\d{4}")  # from 1954 to 2064
_DAY_ZERO = pd.Timestamp(1899, 12, 30)
_SLASHED = ("%m/%d/%Y", "%d/%m/%Y")


def period_text(label: object) -> str:
    """Write a label without what its type adds: 2019.0 is 2019."""
    return str(label).strip().removesuffix(".0").removesuffix(" 00:00:00")


@dataclass(frozen=True)
class Notation:
    """How a column writes its periods, where a single label could be read in several ways."""

    numbered: str | None = None  # whether 202106 is a month, "M", or a week, "W"
    weeks: Weeks = "ISO"
    slashed: str = _SLASHED[0]  # the format of 3/4/2021: month first, or day first
    serial: bool = False  # whether 44200 is a date, as a spreadsheet counts days

    @classmethod
    def of(cls, labels: Sequence[object], name: str) -> "Notation":
        """Settle the notation from a column's distinct labels, and its name."""
        texts = [_bare(label) for label in labels]
        numbered = _months_or_weeks(texts, name)
        parts = filter(None, map(cls(numbered)._part, texts))
        weeks = [(int(found["year"]), int(found["part"])) for found, kind in parts if kind == "W"]
        serial = bool(_DATE_NAME.search(name)) and all(map(_SERIAL.fullmatch, texts))
        return cls(numbered, _week_calendar(weeks, name), _slashed_format(texts, name), serial)

    def span(self, label: object) -> Span | None:
        """Return a period's start and end in years, or None if the label is not a period.

        "2019" gives (2019, 2020), "2019 Q2" (2019.25, 2019.5), and "2017-2019" (2017, 2020). The
        fiscal year "2010/11" gives (2010, 2011). A date, or a number that is not four digits, is an
        instant.
        """
        text = _bare(label)
        if part := self._part(text):
            year, number, kind = int(part[0]["year"]), int(part[0]["part"]), part[1]
            if kind == "W":
                week = _week(year, number, self.weeks)
                return week and (_in_years(week[0]), _in_years(week[1]))
            count = 4 if kind == "Q" else 12
            return (
                (year + (number - 1) / count, year + number / count)
                if 0 < number <= count
                else None
            )
        if found := _YEAR_SPAN.fullmatch(text):
            start, last = int(found["year"]), int(found["last"])
            if is_short := len(found["last"]) == 2:
                last = start + (last - start) % 100
            is_fiscal = last == start + 1 and (is_short or "/" in text)  # 2010/11 is one year
            return (start, last + (not is_fiscal)) if last >= start else None
        if dated := self._date(text):
            return (_in_years(dated[0]),) * 2
        if re.fullmatch(r"-?\d+(?:\.\d+)?", text) and not _PACKED_DATE.fullmatch(text):
            return float(text), float(text) + (len(text) == 4 and text.isdecimal())
        return None

    def after(self, labels: Sequence[Any], step: float) -> Any:
        """Label the period that starts ``step`` years after the last label, in the same style.

        ``labels`` are in order of time, and the result has the type of the last. So ["2021-Q3",
        "2021-Q4"] with a step of 0.25 gives "2022-Q1".
        """
        last = labels[-1]
        text = _bare(last)
        if isinstance(last, pd.Period):
            return last + max(
                round(step * 365.25 / ((last + 1).start_time - last.start_time).days), 1
            )
        if part := self._part(text):
            found, kind = part
            year, number = self._later_part(int(found["year"]), int(found["part"]), kind, step)
            earlier = filter(None, (self._part(_bare(label)) for label in labels))
            width = min(len(each["part"]) for each, _ in earlier)
            text = _rewritten(found, year=str(year), part=f"{number:0{width}}")
        elif span := _YEAR_SPAN.fullmatch(text):
            first, end = (str(int(span[key]) + round(step)) for key in ("year", "last"))
            text = _rewritten(span, year=first, last=end.zfill(2)[-len(span["last"]) :])
        elif dated := self._date(text):
            dates = filter(None, (self._date(_bare(label)) for label in labels[-3:]))
            later = _later_date([each for each, _ in dates], step)
            if isinstance(last, date):
                return later if isinstance(last, datetime) else later.date()
            text = str((later - _DAY_ZERO).days) if self.serial else later.strftime(dated[1])
        else:
            text = period_text(round(float(text) + step, 10))
        return text if isinstance(last, str) else type(last)(text)

    def _part(self, text: str) -> tuple[re.Match[str], str] | None:
        """Match a quarter, month or week of a year, and say which: "Q", "M" or "W"."""
        if self.numbered and (found := _NUMBERED.fullmatch(text)):
            return found, self.numbered
        for pattern in _PARTS:
            if found := pattern.fullmatch(text):
                kind = found["kind"].upper()
                return found, "W" if "W" in kind else kind[0]
        return None

    def _later_part(self, year: int, number: int, kind: str, step: float) -> tuple[int, int]:
        """Return the year and number of the quarter, month or week ``step`` years later."""
        count = {"Q": 4, "M": 12, "W": 365.25 / 7}[kind]
        for _ in range(max(round(step * count), 1)):
            goes_on = _week(year, number + 1, self.weeks) if kind == "W" else number < count
            year, number = (year, number + 1) if goes_on else (year + 1, 1)
        return year, number

    def _date(self, text: str) -> tuple[pd.Timestamp, str] | None:
        """Read a date, and return its format too."""
        if self.serial:
            return _DAY_ZERO + timedelta(int(text)), ""
        if text.isdecimal() and not _PACKED_DATE.fullmatch(text):
            return None
        text = re.sub(r"(?<=-\d\d)/\d{4}-\d\d-\d\d$", "", text)  # pandas' weeks are two dates
        for form in (*_DATE_FORMATS, self.slashed):
            if moment := _parsed(text.replace("Sept.", "Sep."), form):
                return pd.Timestamp(moment), form
        if re.match(r"\d{4}-\d\d-\d\d", text) and pd.notna(
            time := pd.to_datetime(text, errors="coerce")
        ):
            return time.tz_localize(None), "%Y-%m-%d %H:%M:%S"
        return None


def _bare(label: object) -> str:
    """Return a label's text without a closing remark, such as "(provisional)"."""
    return _REMARK.sub("", period_text(label))


def _months_or_weeks(texts: list[str], name: str) -> str | None:
    """Return "M" if the 06 of 202106 or 2021-06 is a month, and "W" if it is a week.

    The column's ``name`` decides if it can, and otherwise a number above 12 means weeks. Return
    None unless all the labels, ``texts``, have that form, or if they are fiscal years.
    """
    found = [match for match in map(_NUMBERED.fullmatch, texts) if match]
    if not found or len(found) < len(texts):
        return None
    parts = {(int(each["year"]), int(each["part"])) for each in found}
    if bool(_WEEK_NAME.search(name)) != bool(_MONTH_NAME.search(name)):
        return "W" if _WEEK_NAME.search(name) else "M"
    if all(part == (year + 1) % 100 for year, part in parts) and not texts[0].isdecimal():
        return None  # fiscal years, such as 2010-11
    if max(part for _, part in parts) > 12:
        return "W"
    turns_year = any(part == 12 and (year + 1, 1) in parts for year, part in parts)
    if texts[0].isdecimal() and not turns_year:
        warn(
            f"Is {max(texts)} in {name!r} a month or a week? It is taken as a month. To settle it, "
            "put 'week' or 'month' in the column's name, or write 2021-W06 or 2021-06."
        )
    return "M"


def _week_calendar(weeks: list[tuple[int, int]], name: str) -> Weeks:
    """Choose how weeks are numbered, from a column's (year, week) pairs and its name.

    It is MMWR (the CDC's weeks, from Sunday) if the name suggests so, and otherwise ISO. A calendar
    is ruled out if the data has a week 53 in a year to which that calendar gives only 52. If both
    are, weeks are "plain": counted from 1 January.
    """
    order: list[Weeks] = ["MMWR", "ISO"] if _MMWR_NAME.search(name) else ["ISO", "MMWR"]
    fitting = [each for each in order if all(_week(y, 53, each) for y, week in weeks if week == 53)]
    chosen = fitting[0] if fitting else "plain"
    if weeks:
        kinds = {
            "ISO": "ISO weeks, from Monday",
            "MMWR": "MMWR weeks, from Sunday",
            "plain": "weeks counted from 1 January, so that week 53 has only a day or two",
        }
        (note if fitting else warn)(f"{name!r} is taken as {kinds[chosen]}.")
    return chosen


def _week(year: int, number: int, weeks: Weeks) -> tuple[datetime, datetime] | None:
    """Return a week's start and end, if the year has such a week."""

    def first_day(year: int) -> datetime:
        if weeks == "plain":
            return datetime(year, 1, 1)
        fourth = datetime(year, 1, 4)  # week 1 holds it, in both calendars
        return fourth - timedelta((fourth.weekday() + (weeks == "MMWR")) % 7)

    if number < 1 or not 1 < year < 9999:
        return None
    start, next_year = first_day(year) + timedelta(weeks=number - 1), first_day(year + 1)
    return (start, min(start + timedelta(weeks=1), next_year)) if start < next_year else None


def _slashed_format(texts: list[str], name: str) -> str:
    """Return the `strptime` format of dates such as 3/4/2021: month first, or day first.

    It is the one that reads all such ``texts``, and by default month first. If both do and they
    disagree on some date, it is an error that names the column ``name``.
    """
    dates = [text for text in texts if re.fullmatch(r"\d\d?/\d\d?/\d{4}", text)]
    readings = {form: [_parsed(text, form) for text in dates] for form in _SLASHED}
    possible = [form for form, found in readings.items() if all(found)]
    if len(possible) == 2 and (both := [t for t, a, b in zip(dates, *readings.values()) if a != b]):
        raise InputError(
            f"Does {both[0]} in {name!r} start with the month or the day? Write the dates as "
            "year-month-day."
        )
    return (possible or _SLASHED)[0]


def _parsed(text: str, form: str) -> datetime | None:
    try:
        return datetime.strptime(text, form)
    except ValueError:
        return None


def _in_years(moment: datetime) -> float:
    """Return a moment as a year and the fraction of it that has passed."""
    elapsed = moment - datetime(moment.year, 1, 1)
    return moment.year + elapsed / timedelta(365 + calendar.isleap(moment.year))


def _later_date(dates: list[pd.Timestamp], step: float) -> pd.Timestamp:
    """Return the date ``step`` years after the last, in whole months if the dates are monthly."""
    last, days, months = dates[-1], 365.25 * step, round(12 * step)
    if months and all(each.is_month_end for each in dates):
        return last + pd.offsets.MonthEnd(months)
    if months and all(each.day == last.day for each in dates):
        return last + pd.DateOffset(months=months)
    return last + (timedelta(round(days)) if days > 0.9 else timedelta(hours=round(24 * days)))


def _rewritten(found: re.Match[str], **groups: str) -> str:
    """Replace named groups of a match, and keep what stands between them."""
    text = found.string
    for name in sorted(groups, key=found.start, reverse=True):
        text = text[: found.start(name)] + groups[name] + text[found.end(name) :]
    return text
