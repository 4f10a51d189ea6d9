"""A map's periods in order of time, with any that are to be forecast."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import warn
from gisspatialstats.core.types import Column
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.periods import Notation, period_text

_YEARS = (1700, 2200)  # numbers outside these count some other unit of time
_UNEVEN = 1.2  # steps within this ratio are of one length, as February and March are
_UNITS = {"year": 1, "quarter": 1 / 4, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}


class Periods(NamedTuple):
    """The periods in order of time. ``starts`` and ``ends`` are in years, if ``in_years``."""

    name: str
    labels: list[Hashable]  # as the user wrote them
    starts: Array
    ends: Array
    in_years: bool
    forecast: int = 0  # the last so many periods lie beyond the data

    @property
    def times(self) -> Array:
        return (self.starts + self.ends) / 2

    @property
    def texts(self) -> list[str]:
        return [period_text(label) for label in self.labels]

    @property
    def unit(self) -> str:
        """What most periods are: "year", "quarter", "month", "week", "day", or just "period"."""
        length = np.median(self.ends - self.starts) if self.in_years else 0.0
        return next(
            (unit for unit, years in _UNITS.items() if abs(length / years - 1) < 0.05), "period"
        )

    def dates(self) -> dict[str, pd.DatetimeIndex]:
        """Return each period's start and end as dates, for a GIS's time slider. A period is shown
        until the next one starts. There are none if the times are not calendar years.
        """
        if not self.in_years:
            return {}
        ends = np.append(self.starts[1:], self.ends[-1])
        return {"period_start": _dates(self.starts), "period_end": _dates(ends)}


def read_periods(
    rows: Sites, time: Column, is_real: Array, has_data: Array, forecast: int
) -> tuple[Periods, Array]:
    """Return the periods, and each row's position among them, or -1.

    ``is_real`` marks the rows whose label is neither a total nor unknown. The periods run from the
    first that ``has_data`` to the last, and then on for ``forecast`` more. The forecast periods are
    the table's own if it has rows for them, as it may to give their populations.
    """
    raw = rows.labels(time)
    name, codes = str(raw.name), np.full(len(rows), -1)
    codes[is_real], found = pd.factorize(raw[is_real])
    labels = list(found)
    notation = Notation.of(labels, name)
    spans: list[Any] = [notation.span(label) for label in labels]
    if None in spans:
        row = int(np.argmax(codes == spans.index(None)))
        raise InputError(
            f"{name!r} holds {period_text(raw.iloc[row])!r} in {rows.row_name(row, time)}, which "
            "is not a period. Write years (2019, or 2015-2019), quarters (2019Q3), months "
            "(2019-07), weeks (2019-W31) or dates (2019-07-31)."
        )
    distinct, first, place = np.unique(spans, axis=0, return_index=True, return_inverse=True)
    codes[is_real] = place.ravel()[codes[is_real]]
    known = codes[is_real & has_data] if (is_real & has_data).any() else codes[is_real]
    start, stop = known.min(), known.max() + 1
    if stop - start < 2:
        raise InputError(
            f"time needs at least two periods, but {name!r} is {period_text(labels[first[start]])} "
            f"in every row with data, from {rows.row_name(int(np.argmax(codes == start)), time)} "
            "on. Leave time out for a single map."
        )
    codes = np.where((start <= codes) & (codes < stop + forecast), codes - start, -1)
    labels = [labels[each] for each in first[start : stop + forecast]]
    starts, ends = distinct[start : stop + forecast].T
    step = max(_usual_step(starts), ends[-1] - starts[-1])
    while len(labels) < stop - start + forecast:
        labels.append(notation.after(labels, step))
        starts, ends = np.column_stack([[starts, ends], np.array(notation.span(labels[-1]))])
    if (ends == starts).all():  # an instant stands for the time until the next
        step, following = _usual_step(starts), np.append(starts[1:], np.inf)
        ends = np.where(following - starts <= _UNEVEN * step, following, starts + step)
    if len(clash := np.flatnonzero(ends[:-1] > starts[1:] + 0.01)):
        one, other = (
            f"{period_text(labels[k])} in {rows.row_name(int(np.argmax(codes == k)), time)}"
            for k in (clash[0], clash[0] + 1)
        )
        raise InputError(
            f"The periods in {name!r} overlap, so cases would be counted twice: {one}, and "
            f"{other}. Keep only periods that do not."
        )
    in_years = bool(_YEARS[0] <= starts[0] and ends[-1] <= _YEARS[1])
    return Periods(name, labels, starts, ends, in_years, forecast), codes


def warn_of_head_counts(periods: Periods, people: Array, name: str | None) -> None:
    """Warn if the periods differ in length but their total ``people`` do not follow. The
    populations are then head counts and not person-years, so longer periods get rates that are too
    high.

    ``people`` has a total for each period, from the column called ``name``.
    """
    known = np.flatnonzero(people > 0)
    lengths, sizes = np.log(periods.ends - periods.starts)[known], np.log(people[known])
    if len(known) and np.ptp(lengths) > 0.15 and np.ptp(sizes - lengths) > np.ptp(sizes):
        warn(
            f"The periods in {periods.name!r} differ in length, but {name!r} does not follow them. "
            "Give person-years (people times years), or longer periods will have higher rates."
        )


def _usual_step(starts: Array) -> float:
    """Return the usual time between periods: the mean of those steps between their ``starts`` that
    are at most 1.2 times the tenth percentile. Longer steps skip periods that the table lacks.
    """
    steps = np.diff(starts)
    return float(steps[steps <= _UNEVEN * np.quantile(steps, 0.1, method="lower")].mean())


def _dates(years: Array) -> pd.DatetimeIndex:
    """Convert years with fractions to days, and twelfths of a year to the firsts of months."""
    months = (years - 1970) * 12
    if np.allclose(months, months.round(), rtol=0, atol=1e-6):
        return pd.DatetimeIndex(
            months.round().astype(int).astype("datetime64[M]").astype("datetime64[s]")
        )
    first = (np.floor(years) - 1970).astype(int).astype("datetime64[Y]")
    length = ((first + 1).astype("datetime64[D]") - first).astype(int)
    days = first + (years % 1 * length).round().astype(int).astype("timedelta64[D]")
    return pd.DatetimeIndex(days.astype("datetime64[s]"))
