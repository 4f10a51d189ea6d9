"""The sentences about the latest map: which areas stand out, and how far to trust them."""

import re
from typing import NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted
from gisspatialstats.disease.ages import age_column
from gisspatialstats.disease.estimates import LARGEST_ERROR
from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.geo.units import readable
from gisspatialstats.regression import wording
from gisspatialstats.regression.stages import TrendFit
from gisspatialstats.report.atlas import Atlas
from gisspatialstats.report.words import describe_pvalue

_NAMED = 3  # areas at each end of the map
_ADJUSTED = re.compile(r"adj|standard|asr|dsr|s[mi]r", re.IGNORECASE)


class Findings(NamedTuple):
    """What the sentences draw on, in the units that readers see."""

    study: Study
    atlas: Atlas
    equal_rates_pvalue: float | None

    def latest(self, column: str) -> Array:
        """Return a column for the reference group, in the last period with data."""
        return self.atlas.columns[column][self.atlas.row()]


def headline(found: Findings) -> str:
    """Give the overall rate and count the high and low areas. If most areas are high against the
    map's own rate, and over twice as many as are low, add that the populous areas pull it down.
    """
    atlas, verdict = found.atlas, found.latest("verdict")
    high, low = (int((verdict == side).sum()) for side in ("high", "low"))
    is_own_level = np.isclose(atlas.levels[atlas.row()], atlas.reference[atlas.row()])
    is_skewed = is_own_level and low and high > max(2 * low, len(verdict) / 2)
    return atlas.headline(
        atlas.row()
    ) + " The most populous areas pull the overall rate down." * bool(is_skewed)


def extremes(found: Findings, side: str) -> str:
    """Name the most extreme of the areas whose verdict is ``side``: "high" or "low"."""
    rate, threshold = found.latest("smoothed"), found.atlas.reference[found.atlas.row()]
    called = np.flatnonzero(found.latest("verdict") == side)
    order = np.argsort(-rate[called] if side == "high" else rate[called], kind="stable")
    parts: list[str] = []
    for area in called[order[:_NAMED]]:
        lower, upper = (found.latest(f"smoothed_{end}")[area] for end in ("lower", "upper"))
        limits = f"{'' if parts else '95% limits '}{readable(lower)} to {readable(upper)}"
        gap = f", {_gap(rate[area] / threshold)}" if threshold else ""
        mark = "" if found.latest("reliable")[area] else " (unreliable)"
        name = found.study.full_names[area]
        link = " at " if name[-1:].isdigit() else " "  # keeps a code apart from the rate
        parts.append(f"{name}{link}{readable(rate[area])} ({limits}){gap}{mark}")
    return f"{side.capitalize()}est: {'; '.join(parts)}." if parts else ""


def _gap(ratio: float) -> str:
    """Word a rate ratio: "2.5 times as high", or "18% below"."""
    if ratio >= 2:
        return f"{readable(ratio, 2)} times as high"
    return f"{readable(100 * abs(ratio - 1), 2)}% {'above' if ratio > 1 else 'below'}"


def _seems_level(found: Findings) -> bool:
    """Whether no area has a verdict, and together they differ by no more than chance."""
    has_verdicts = np.isin(found.latest("verdict"), ("high", "low")).any()
    return (
        not has_verdicts
        and found.equal_rates_pvalue is not None
        and found.equal_rates_pvalue > 0.05
    )


def why_nothing_stands_out(found: Findings, fit: TrendFit) -> str:
    """If no area is high or low, give the range of the rates, and say whether the areas as a whole
    differ by more than chance.
    """
    if np.isin(found.latest("verdict"), ("high", "low")).any():
        return ""
    # Areas that lost many of their cases would stretch the range, and fail the test by themselves.
    is_intact = ~found.study.incomplete[found.atlas.row()]
    rate = found.latest("smoothed")[is_intact | ~is_intact.any()]
    low, high, pvalue = (
        readable(np.nanmin(rate)),
        readable(np.nanmax(rate)),
        found.equal_rates_pvalue,
    )
    span = "Smoothed rates " + (f"are all {low}" if low == high else f"run from {low} to {high}")
    if is_intact.any() and not is_intact.all():
        return f"{span} where the cases are complete, but these differences may be chance."
    if pvalue is None:
        return f"{span}, but these differences may be chance."
    if _seems_level(found):
        has_trend = not fit.is_level and fit.pvalue <= 0.1
        caveat = "" if has_trend else ", so the map's highs and lows may mean nothing"
        chance = f"no more than chance counts would ({describe_pvalue(pvalue)})"
        return f"{span}. The areas differ {chance}{caveat}."
    together = "Over all the data, the" if len(found.atlas.reference) > 1 else "The"
    return (
        f"{span}. {together} areas differ by more than chance ({describe_pvalue(pvalue)}), but the "
        f"cases{' of this map' * (together != 'The')} are too few to say which."
    )


def adjustment(study: Study) -> str:
    """Say what the rates are adjusted for, or caution that they are not adjusted for age."""
    name, advice = study.columns.rate_name, "the map partly shows where older people live."
    groups = study.layout.groups
    if study.standardisation:
        lacks_age = (
            "" if study.standardisation.has_age else f" They are not adjusted for age: {advice}"
        )
        return f"The rates are {study.standardisation.words}.{lacks_age}"
    if name:
        return "" if _ADJUSTED.search(name) else f"If {name} is not adjusted for age, {advice}"
    if study.is_relative or (groups and age_column({groups.name: groups.labels})):
        return ""
    if "ages " in study.describes:
        return "These rates are for one age group, and are not adjusted for age within it."
    remedy = "A table by age, or expected counts, would allow for that."
    if column := study.adjusted_rate_column:
        remedy = (
            f"The data also hold an age-adjusted rate, {column!r}, which can be mapped instead."
        )
    return f"These rates are not adjusted for age. If risk rises with age, {advice} {remedy}"


def reliability(found: Findings) -> str:
    """Count the estimates that are marked as unreliable, by their cause."""
    is_shown = ~np.isnan(found.latest("smoothed"))
    is_marked = ~found.latest("reliable") & is_shown
    if (count := int(is_marked.sum())) == 0:
        return ""
    is_incomplete = found.study.incomplete[found.atlas.row()]
    has_data = found.study.rates.has_data[found.atlas.row()]
    causes = {
        f"too few cases or a standard error over {LARGEST_ERROR:.0%}": has_data & ~is_incomplete,
        "many cases that could not be used": is_incomplete,
        "no data": ~has_data & ~is_incomplete,
    }
    counts = {words: n for words, has in causes.items() if (n := int((is_marked & has).sum()))}
    why = "; ".join(f"{n:,} " * (len(counts) > 1) + f"with {words}" for words, n in counts.items())
    return f"Marked as unreliable: {count:,} of the {counted(int(is_shown.sum()), 'area')} ({why})."


def regional_trend(found: Findings, fit: TrendFit) -> str:
    """Say where the trend is high and low, and then whether it is more than local variation."""
    if fit.is_level or (fit.pvalue > 0.1 and _seems_level(found)):
        return ""
    has_covariates = found.atlas.has_covariates
    trend = found.latest("adjusted" if has_covariates else "fitted")
    regional = ~found.latest("predicted") & ~found.latest("isolated") & ~np.isnan(trend)
    areas = np.flatnonzero(regional if regional.any() else ~np.isnan(trend))
    evidence = wording.evidence(fit, "of a broad regional trend")
    if len(areas) == 0 or readable(trend[areas].min()) == readable(trend[areas].max()):
        return evidence
    ends = areas[[trend[areas].argmax(), trend[areas].argmin()]]
    directions = [_compass(found, areas, area) for area in ends]
    if directions[0] == directions[1]:
        directions = ["", ""]
    high, low = (
        f"{direction}around {found.study.full_names[area]} ({readable(trend[area])})"
        for direction, area in zip(directions, ends)
    )
    scope = ", and beyond what the covariates explain," * has_covariates
    where = f"Over broad regions{scope} the {found.atlas.noun} is highest {high}, and lowest {low}"
    if fit.pvalue <= 0.1:
        return f"{where}. {evidence}"
    is_correlated = wording.neighbour_correlation(fit) is not None
    cause = "similarity between neighbours" if is_correlated else "chance"
    return f"{where}, but {cause} could make such a regional trend ({describe_pvalue(fit.pvalue)})."


def _compass(found: Findings, areas: Array, area: int) -> str:
    """Say in which ninth of the extent of the ``areas`` one ``area`` lies: "in the north-west, ".
    Both are positions among the atlas's areas.

    The extent runs from the 2nd to the 98th percentile of each coordinate, and its shorter side is
    taken as at least half of its longer one.
    """
    sites = found.atlas.sites
    if sites.space.dim != 2:
        return ""
    plane = sites.space.to_plane(sites.coords)
    low, high = np.quantile(plane[areas], [0.02, 0.98], axis=0)
    across = (plane[area] - (low + high) / 2) / np.maximum(high - low, (high - low).max() / 2)
    east, north = np.sign(across) * (np.abs(across) > 1 / 6)
    words = [{1: "north", -1: "south"}.get(north), {1: "east", -1: "west"}.get(east)]
    return f"in the {'-'.join(filter(None, words)) or 'centre'}, "
