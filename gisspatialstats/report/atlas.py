"""All that is drawn of a map of rates, as plain data.

An atlas has a *row* of estimates for each group and period. With T periods, forecasts among them,
group g's period t is row g * T + t. A single map has one row.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.units import readable
from gisspatialstats.report.names import full_names

_DATE = re.compile(r"\d{8}|\d+([-/.])\d+\1\d+")


@dataclass(frozen=True, kw_only=True, eq=False)
class YearlyChange:
    """Each area's change in per cent, with 95% limits, as (areas,) or (groups, areas).

    ``verdict`` is shown as it is, such as "falling behind". An area that does not surely differ
    from the ``common`` change has "unclear" or "". ``common`` is one number, or one for each
    group, and ``per`` is the time that a change takes, such as "a week".
    """

    percent: Array
    lower: Array
    upper: Array
    verdict: Array
    common: float | Array
    per: str = "a year"

    @property
    def title(self) -> str:
        return "Yearly change" if self.per == "a year" else f"Change {self.per}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Season:
    """The rate at each time of year over the year's typical rate, with 95% limits.

    The arrays have a value for each of the ``labels``, or a row of them for each group.
    """

    labels: Sequence[str]
    ratio: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class RegionRates:
    """Sets of areas, such as states, and their own estimates.

    ``codes`` gives each area's position among the ``labels``, or -1. The ``columns`` are
    (rows, regions): ``smoothed`` and ``excess``, each with ``_lower`` and ``_upper``.
    """

    name: str
    labels: Sequence[str]
    codes: Array
    columns: Mapping[str, Array]


@dataclass(frozen=True, kw_only=True, eq=False)
class Atlas:
    """The areas of a disease map and their estimates, in the units that readers see.

    Attributes
    ----------
    space
        How the data's CRS lies on the ground.
    geometry
        Each area's polygon or point in that CRS. None for rasters and bare coordinates.
    sites
        One site for each area, which is drawn where there is no ``geometry``.
    names, states
        Each area's name, without its state, and its state. Either may be None.
    periods, period_unit
        The periods' labels in order of time, empty for a single map; and their length, as "week".
    times
        Where the periods stand on a time axis, in years; by default they are evenly spaced.
    forecast
        How many of the last periods are forecasts.
    groups, group_name, reference_group
        The groups' labels, if there are groups; what they are groups of; and the position of the
        one that the others are compared with.
    columns
        Arrays of (rows, areas), with NaN or "" where blank. Only ``smoothed`` is required. A name
        with a star below may also come with ``_lower`` and ``_upper``, its 95% limits.

        - Rates: ``smoothed`` (*), ``observed``, and the trend's ``fitted`` and ``se``.
        - Against the reference: the probabilities ``smoothed_exceedance`` and, for the trend,
          ``exceedance``; and ``verdict``, which is "high", "low", "unclear" or "".
        - Flags: ``reliable``, ``predicted``, and ``alarm`` for a count of the latest period that is
          above its prediction.
        - Counts: ``cases``, ``expected`` and ``population``; the predictive limits
          ``cases_lower`` and ``cases_upper``; a hidden count's bounds ``cases_least`` and
          ``cases_most``; and ``excess`` (*), the cases beyond those at the reference.
        - ``rank`` (*), where 1 is the highest.
        - Against the reference group, and blank in its own rows: ``ratio`` (*),
          ``difference`` (*) and ``gap_verdict``, which compares the ratio with other areas'.
    label
        What the rates are, with their unit: "Deaths per 100,000".
    describes
        Whom the rates describe, if not everyone: "ages 45 and over".
    reference
        The level that each row's verdicts and exceedances compare with.
    overall
        Each row's rate in all areas together.
    is_relative_risk
        Whether the rates are ratios of observed to expected cases.
    has_covariates
        Whether the trend includes the effects of covariates.
    title, source
        The user's heading and credit, if any.
    change, season, regions
        The areas' changes over time, the seasonal cycle and the regions, if there are any.
    """

    space: Space
    geometry: Array | None
    sites: Sites
    names: Array | None = None
    states: Array | None = None
    periods: Sequence[str] = ()
    period_unit: str = "period"
    times: Array | None = None
    forecast: int = 0
    groups: Sequence[str] = ()
    group_name: str = "Group"
    reference_group: int = 0
    columns: Mapping[str, Array]
    label: str
    describes: str = ""
    reference: Array
    overall: Array | None = None
    is_relative_risk: bool = False
    has_covariates: bool = False
    title: str | None = None
    source: str | None = None
    change: YearlyChange | None = None
    season: Season | None = None
    regions: RegionRates | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of groups, periods and areas."""
        return len(self.groups) or 1, len(self.periods) or 1, self.columns["smoothed"].shape[1]

    @property
    def latest(self) -> int:
        """The last period that is not a forecast."""
        return self.shape[1] - 1 - self.forecast

    @property
    def is_forecast(self) -> Array:
        """Mark the rows that are forecasts."""
        groups, periods, _ = self.shape
        return np.tile(np.arange(periods) > self.latest, groups)

    @property
    def alarms(self) -> Array:
        """The column ``alarm`` as 0 or 1 in the latest period, and NaN in those not checked."""
        is_latest = np.arange(len(self.reference)) % self.shape[1] == self.latest
        return np.where(is_latest[:, None], self.columns["alarm"], np.nan)

    @property
    def levels(self) -> Array:
        """Each row's rate in all areas together: ``overall``, or else the ``reference``."""
        return self.reference if self.overall is None else self.overall

    @property
    def span(self) -> str:
        """The periods with data: "2001 to 2008"."""
        return f"{self.periods[0]} to {self.periods[self.latest]}" if self.periods else ""

    @property
    def noun(self) -> str:
        """What sentences call the mapped values."""
        return "relative risk" if self.is_relative_risk else "rate"

    @property
    def unit(self) -> str:
        """What the rates are, and whose: "Deaths per 100,000, ages 45 and over"."""
        unit = ", ".join(filter(None, [self.label, self.describes]))
        return unit[:1].upper() + unit[1:]

    def row(self, group: int | None = None, period: int | None = None) -> int:
        """Number a row; by default that of the reference group in the latest period."""
        group = self.reference_group if group is None else group
        return group * self.shape[1] + (self.latest if period is None else period)

    def by_group(self, values: Array) -> Array:
        """Return values that do not depend on the period as (groups, areas)."""
        return np.broadcast_to(values, self.shape[::2])

    def period_name(self, period: int) -> str:
        """Label a period, and mark a forecast as one."""
        label = self.periods[period] if self.periods else ""
        return f"{label} (forecast)" if period > self.latest else label

    def group_words(self, group: int) -> str:
        """Name a group in a sentence. A code needs its column's name: "race w", but "Female"."""
        are_codes = any(len(each) < 3 or each.isdigit() for each in self.groups)
        return (
            f"{self.group_name} {self.groups[group]}".strip() if are_codes else self.groups[group]
        )

    def period_words(self, period: int) -> str:
        """Name a period in a sentence: "2019", or "the week of 2019-07-01"."""
        label = self.periods[period]
        is_span = _DATE.fullmatch(label) and self.period_unit not in ("day", "period")
        return f"the {self.period_unit} of {label}" if is_span else label

    def when(self, period: int) -> str:
        """Name a period with its preposition: "in 2019", or "on 2019-07-01"."""
        return f"{'on' if self.period_unit == 'day' else 'in'} {self.period_words(period)}"

    def headline(self, row: int) -> str:
        """Give a row's overall rate, and count the areas that surely differ from its reference."""
        group, period = divmod(row, self.shape[1])
        subject = f"{self.unit}, {self.group_words(group)}" if self.groups else self.unit
        if self.periods:
            comma = "," if self.groups or self.describes else ""
            ahead = f", forecast for {self.period_words(period)}"
            subject += ahead if period > self.latest else f"{comma} {self.when(period)}"
        level = self.levels[row]
        is_weighted = "population" in self.columns or "expected" in self.columns
        opening = f"{subject}: {readable(level)} {'overall' if is_weighted else 'on average'}."
        verdict = self.columns["verdict"][row] if "verdict" in self.columns else np.array([""])
        judged, high, low = (
            (verdict != "").sum(),
            (verdict == "high").sum(),
            (verdict == "low").sum(),
        )
        if not judged:
            return opening
        it = "that" if np.isclose(level, self.reference[row]) else readable(self.reference[row])
        if high + low == 0:
            return f"{opening} None of the {counted(judged, 'area')} is surely above or below {it}."
        above = f"{high:,} {'is' if high == 1 else 'are'}" if high else "none is"
        below = f"{low:,}" if low else "none"
        return (
            f"{opening} Of {counted(judged, 'area')}, {above} surely above {it}, and {below} below."
        )

    def full_names(self) -> list[str]:
        """Name each area, with its state if the map has several: "Wake, NC"."""
        return full_names(self.sites, self.names, self.states).tolist()


def common_label(labels: Sequence[str]) -> str:
    """Name several maps' unit: "Rate per 1,000" for "SID74 per 1,000" and "SID79 per 1,000"."""
    if len(set(labels)) == 1:
        return labels[0]
    units = {label.partition(" per ")[2] for label in labels}
    return f"Rate per {units.pop()}" if len(units) == 1 and all(units) else "Rate"
