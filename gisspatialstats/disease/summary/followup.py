"""The sentences that need the posterior's draws: excess, gaps, regions, forecasts and ranks."""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted, listed
from gisspatialstats.disease.followup import FollowUp
from gisspatialstats.disease.posterior import Interval
from gisspatialstats.geo.units import readable
from gisspatialstats.report.atlas import Atlas

_MOST_GROUPS = 8


def _with_limits(found: Interval, unit: str = "", are_cases: bool = False) -> str:
    """Write an estimate and its limits. From ten on, a number of cases is a whole one."""
    is_whole = are_cases and abs(found.estimate) >= 10
    estimate, lower, upper = (
        f"{round(float(each)):,}" if is_whole else readable(float(each), 2 if are_cases else 3)
        for each in found
    )
    return f"{estimate}{unit} (95% limits {lower} to {upper})"


def gaps(follow_up: FollowUp, atlas: Atlas) -> list[str]:
    """Compare each other group with the reference."""
    others = [group for group in range(len(atlas.groups)) if group != atlas.reference_group]
    rows = [atlas.row(group) for group in others]
    lines = [_gap(follow_up, atlas, group) for group in others[:_MOST_GROUPS]]
    if lines and not np.isin(follow_up.disparities["verdict"][rows], ("high", "low")).any():
        whose = "its group's" if len(others) > 1 else "the"
        lines[-1] += f" No area's own ratio surely differs from {whose} common one."
    return lines + ["The table of disparities has the other groups."] * (len(lines) < len(others))


def _gap(follow_up: FollowUp, atlas: Atlas, group: int) -> str:
    """Give one group's overall rate ratio to the reference, and name the areas whose own ratio
    surely differs from it.
    """
    row, names = atlas.row(group), follow_up.posterior.study.full_names
    ratio, columns = follow_up.overall_ratio(row), follow_up.disparities
    chance = ", which may be chance" if ratio.lower < 1 < ratio.upper else ""
    unit = f" times that for {atlas.group_words(atlas.reference_group)}"
    text = (
        f"For {atlas.group_words(group)}, the overall {atlas.noun} is "
        f"{readable(atlas.levels[row])}, or {_with_limits(ratio, unit)}{chance}."
    )
    parts = []
    for side, sign in (("high", -1), ("low", 1)):
        called = np.flatnonzero(columns["verdict"][row] == side)
        called = called[np.argsort(sign * columns["ratio"][row, called], kind="stable")]
        if len(called):
            named = (f"{names[k]} ({readable(columns['ratio'][row, k])})" for k in called)
            parts.append(f"{side}er in {listed(named, len(called), 3)}")
    return f"{text} The ratio is surely {', and '.join(parts)}." if parts else text


def _rate(columns: dict[str, Array], row: int, region: int, factor: float) -> Interval:
    ends = ("", "_lower", "_upper")
    return Interval(*(factor * columns[f"smoothed{end}"][row, region] for end in ends))


def regions(follow_up: FollowUp, atlas: Atlas, factor: float) -> str:
    """Name the highest and lowest regions. ``factor`` converts the table's rates to the atlas's."""
    if (given := follow_up.posterior.study.regions) is None:
        return ""
    row, columns = atlas.row(), follow_up.by_region
    rates = columns["smoothed"][row]
    if np.isfinite(rates).sum() < 2:
        return ""
    high, low = (
        f"{given.labels[k]}, at {_with_limits(_rate(columns, row, int(k), factor))}"
        for k in (np.nanargmax(rates), np.nanargmin(rates))
    )
    return f"By {given.name}, the {atlas.noun} is highest in {high}, and lowest in {low}."


def forecast(follow_up: FollowUp, atlas: Atlas, factor: float) -> str:
    """Give the next period's overall rate, and its number of cases. ``factor`` converts the table's
    rates to the atlas's.
    """
    if not atlas.forecast:
        return ""
    row = atlas.row(period=atlas.latest + 1)
    rate, cases = _rate(follow_up.aggregate(None), row, 0, factor), follow_up.total_cases(row)
    whose = f", for {atlas.group_words(atlas.reference_group)}," if atlas.groups else ""
    count = f", and {_with_limits(cases, ' cases in all', True)}" if cases else ""
    return (
        f"The forecast for {atlas.period_words(atlas.latest + 1)}{whose} is an overall "
        f"{atlas.noun} of {_with_limits(rate)}{count}, if the past is a guide."
    )


def excess(follow_up: FollowUp, atlas: Atlas) -> str:
    """Give the latest map's cases beyond those at the threshold: in the areas that are surely high,
    and, if the user gave the threshold, in the whole map.
    """
    row = atlas.row()
    if np.isnan(follow_up.excess()["excess"][row]).all():
        return ""
    is_high, threshold = atlas.columns["verdict"][row] == "high", readable(atlas.reference[row])
    parts = []
    if count := int(is_high.sum()):
        found = follow_up.total_excess(row, is_high)
        areas = counted(count, "area") if count > 1 else "one area"
        parts.append(f"{_with_limits(found, are_cases=True)} in the {areas} surely above it")
    if follow_up.estimates.is_fixed:
        found = follow_up.total_excess(row, is_high | True)  # a mask of every area
        parts.append(f"{_with_limits(found, are_cases=True)} in the whole map")
    return f"Excess cases, beyond those at {threshold}: {', and '.join(parts)}." if parts else ""


def ranks(follow_up: FollowUp, atlas: Atlas) -> str:
    """Warn if a typical area could be in either half of the ranking."""
    lower, upper = (follow_up.ranks[f"rank_{end}"][atlas.row()] for end in ("lower", "upper"))
    if (width := np.median(upper - lower + 1)) <= len(lower) / 2:
        return ""
    return (
        f"Ranks are too uncertain to mean much: a typical area's limits span {width:,.0f} of the "
        f"{len(lower):,} places."
    )
