"""The sentences about time: the trend, the season, the areas that diverge, and the alarms."""

import numpy as np

from gisspatialstats.core.notes import counted, listed
from gisspatialstats.disease.changes import Changes
from gisspatialstats.disease.posterior import Interval
from gisspatialstats.disease.summary.areas import Findings
from gisspatialstats.geo.units import readable

_NAMED_BEHIND, _NAMED_AHEAD = 10, 3


def over_time(found: Findings, changes: Changes) -> list[str]:
    """Return the sentences about time. All but the alarms describe the reference group."""
    group = found.atlas.reference_group
    diverging = [] if changes.is_erratic[group] else _diverging(found, changes)
    return [
        _earlier_highs(found),
        _trend(found, changes),
        " ".join(diverging),
        _season(changes, group),
        _alarms(found),
    ]


def _earlier_highs(found: Findings) -> str:
    """If no area is high in the last period, as after an epidemic, name those most often high."""
    atlas = found.atlas
    is_high = atlas.columns["verdict"][atlas.row(period=0) : atlas.row() + 1] == "high"
    if is_high[-1].any() or not is_high.any():
        return ""
    counts, noun = is_high.sum(axis=0), atlas.period_unit
    areas = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    named = (f"{found.study.full_names[k]} ({counted(int(counts[k]), noun)})" for k in areas)
    return f"Surely high in earlier {noun}s: {listed(named, len(areas), 3)}."


def _percent(slope: Interval, group: int, per: str) -> str:
    change, lower, upper = (each[group] for each in slope)
    digits = 1 if upper - lower > 0.3 else 2
    chance = ", which may be chance" if lower < 0 < upper else ""
    limits = f"95% limits {lower:+.{digits}f}% to {upper:+.{digits}f}%"
    return f"{change:+.{digits}f}% {per} ({limits}){chance}"


def _trend(found: Findings, changes: Changes) -> str:
    """Say how the overall rate changed: its range, its slope, and any recent turn."""
    atlas, group = found.atlas, found.atlas.reference_group
    levels = atlas.levels[atlas.row(period=0) : atlas.row() + 1]
    low, high = (
        f"{readable(levels[k])} {atlas.when(int(k))}" for k in (levels.argmin(), levels.argmax())
    )
    whose = f" for {atlas.group_words(group)}" if atlas.groups else ""
    opening = f"From {atlas.span} the overall {atlas.noun}{whose}"
    if changes.is_erratic[group]:
        return (
            f"{opening} rose and fell too much for a straight line to describe it, as in "
            f"{'epidemics' if changes.season else 'an epidemic'}, so no change is given. "
            f"It peaked at {high}. The slopes in the table of changes mean little."
        )
    if readable(levels.min()) == readable(levels.max()):
        text = f"{opening} stayed at {readable(levels[0])}."
    elif {levels.argmin(), levels.argmax()} == {0, len(levels) - 1}:
        text = f"{opening} went from {readable(levels[0])} to {readable(levels[-1])}."
    else:
        text = f"{opening} lay between {low} and {high}."
    net = ", net of the season," if changes.season else ""
    text += f" Its trend{net} is {_percent(changes.common, group, changes.per)}."
    if not changes.is_yearly:
        text += " It takes two years to tell a change from a season, so none is given by the year."
    if changes.recent and changes.has_turned[group]:
        _, lower, upper = (each[group] for each in changes.recent)
        # A recent slope below the whole series' means that, if anything has ended, it is a rise. It
        # has ended if the series did rise, and the recent limits include 0. Likewise for a fall.
        is_rise = changes.common.estimate[group] > changes.recent.estimate[group]
        earlier_sign = np.sign(changes.common.estimate[group])
        has_ended = lower < 0 < upper and is_rise == (earlier_sign > 0)
        turn = f"The {'rise' if is_rise else 'fall'} has ended" if has_ended else "It has turned"
        since = atlas.period_words(changes.recent_start)
        text += (
            f" {turn}: since {since} the change is {_percent(changes.recent, group, changes.per)}."
        )
    return text


def _season(changes: Changes, group: int) -> str:
    """Say when in the year the rate peaks, and how far above its trough."""
    if (season := changes.season) is None:
        return ""
    ratio = season.ratio[group]
    high, low = ratio.argmax(), ratio.argmin()
    peak, trough = (season.labels[k].replace("Week", "week") for k in (high, low))
    if season.lower[group, high] <= 1 <= season.upper[group, low]:
        return "No season can be told from chance."
    swing = ratio[high] / ratio[low]
    if swing > 100:  # such a ratio rests on a handful of cases
        return (
            f"There is a season: in a typical year the rate peaks in {peak}, "
            f"and falls to under 1% of that around {trough}."
        )
    size = (
        f"{readable(swing, 2)} times as high as"
        if swing >= 2
        else f"{readable(100 * (swing - 1), 2)}% above that"
    )
    return f"There is a season: in a typical year the rate peaks in {peak}, {size} in {trough}."


def _diverging(found: Findings, changes: Changes) -> list[str]:
    """Name the areas whose change is surely above or below the common one."""
    group, lines = found.atlas.reference_group, []
    change, common = changes.areas.estimate[group], changes.common.estimate[group]
    for side, words, most in (
        ("high", "Falling behind that trend", _NAMED_BEHIND),
        ("low", "Pulling ahead of it", _NAMED_AHEAD),
    ):
        called = np.flatnonzero(changes.verdict[group] == side)
        called = called[np.argsort(-np.abs(change[called] - common), kind="stable")]
        named = [f"{found.study.full_names[area]} {change[area]:+.1f}%" for area in called[:most]]
        more = f", and {len(called) - most:,} more" if len(called) > most else ""
        if named:
            lines.append(f"{words}: {'; '.join(named)} {changes.per}{more}.")
        elif side == "high":
            lines.append("No area is surely falling behind that trend.")
    return lines


def _alarms(found: Findings) -> str:
    """Name the areas whose latest count is surely above its prediction."""
    atlas, named = found.atlas, []
    for group, label in enumerate(atlas.groups or [""]):
        areas = found.study.full_names[atlas.columns["alarm"][atlas.row(group)]]
        named += [f"{name} ({label})" if label else name for name in areas]
    when = atlas.when(atlas.latest)
    when = when[0].upper() + when[1:]
    if not named:
        return f"{when}, no area is surely above what its own past and its neighbours predicted."
    return (
        f"{when}, above what the area's own past and its neighbours predicted: {listed(named)}. "
        "At most 5% of such alarms are expected to be false."
    )
