"""Warnings of columns that can be mapped, but are probably not what the user takes them for."""

import re

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.notes import counted, warn
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import Covariates
from gisspatialstats.geo.table.totals import SMALL_COUNT

_SKEWED = 1.25  # mean over median: counts follow the skew of the populations, and rates do not
_RARE = 0.1  # cases a head, below which one person is seldom several cases
MANY_WITHHELD = 0.1  # the share of rows whose withheld rates would bias a map made from the others
_MEAN = re.compile(
    r"(?i)(?<![a-z])(?:average|avg|mean|annuali[sz]ed|per[ _]?(?:year|annum))(?![a-z])"
)
_CODE = re.compile(
    r"(?i)county|state|province|region|district|zone|race|ethnicity|(?:.*[\W_])?(?:code|id|zip)"
    r"|.*(?:fips|fp|geoid)"
)
_COUNT = re.compile(r"(?i)(?:number of )?(?:count|cases|deaths|events)|.*numerator")


def has_fractions(values: Array) -> bool:
    return bool((np.abs(values - np.round(values)) > 1e-6).any())


def companions(rows: Sites, name: str | None, *endings: str) -> list[str] | None:
    """Return the columns ``<name>_<ending>``, in which `read` puts a column's bounds or limits;
    None unless all of them exist.
    """
    names = [f"{name}_{ending}" for ending in endings]
    is_there = isinstance(rows.source, pd.DataFrame) and set(names) <= set(rows.source.columns)
    return names if is_there else None


def suggest_suppression(rows: Sites, count: Array, name: str) -> None:
    """Warn of blanks, if the file says that it omits small counts or if none is shown."""
    if stated := getattr(rows.source, "attrs", {}).get("hidden_range"):
        warn(
            f"{name!r} has blanks, and its file leaves out small counts. If the blanks are those, "
            f"give suppressed='{stated[0]:g}-{stated[1]:g}'. Otherwise the blank areas' rates will "
            "be too high."
        )
        return
    shown = count[count > 0]
    if not len(shown) or (shown < 2 * (floor := shown.min())).sum() < 5:
        return
    if floor == 1 and 0 not in count:
        warn(
            f"{name!r} has blanks and many counts of 1, but no 0. If the table leaves out the "
            "areas with no case, give suppressed='0-0'. Otherwise the rates will be too high."
        )
    elif 3 <= floor <= 20:
        warn(
            f"{name!r} has blanks, and no count from 1 to {floor - 1:g}. If small counts were "
            f"hidden, give their range, as suppressed='{int(0 in count)}-{floor - 1:g}'. Otherwise "
            "the blank areas' rates will be too high."
        )


def suggest_counts(rows: Sites, name: str) -> None:
    """Warn if rates were withheld for their few cases, while the table has those counts."""
    withheld = np.isnan(rows.values)
    if withheld.mean() <= MANY_WITHHELD or not isinstance(rows.source, pd.DataFrame):
        return
    for cases, kind in rows.source.dtypes.items():
        bounds = companions(rows, cases, "least", "most")
        if cases == name or kind.kind not in "iuf" or not (bounds or _COUNT.fullmatch(str(cases))):
            continue
        known = withheld & rows.source[bounds[1] if bounds else cases].notna().to_numpy()[rows.rows]
        if known.mean() > MANY_WITHHELD:
            warn(
                f"{name!r} is withheld in {counted(int(known.sum()), 'row')} that have a count or "
                f"its range in {cases!r}. The rates that are shown are those with most cases, so "
                "the map may be too high. Give that column as `cases` too, with `population`."
            )
            return


def warn_of_filled_counts(rows: Sites, count: Array, name: str, bounds: list[str] | None) -> None:
    """Warn if hidden counts have become zeros since reading, as they do in a sum by pandas."""
    if bounds:  # as read, a row has either a count or a range
        least, most = map(rows.numbers, bounds)
        is_filled = bool(((count < least) | (~np.isnan(count) & (least < most))).any())
    else:
        remarks = getattr(rows.source, "attrs", {}).get("remarks", {}).get(name, ())
        had_bounds = any(f"'{name}_least'" in text for _, text in remarks)
        is_filled = had_bounds and not np.isnan(count).any()
    if is_filled:
        warn(
            f"The file hides some counts of {name!r}. If they were dropped, set to 0 or added up "
            "in pandas, which takes them as 0, the rates are too low. Keep them with their bounds, "
            "and add rows with `strata`, or with `sum` in `join`."
        )


def warn_of_counts_as_rates(rates: Array, name: str) -> None:
    """Warn of counts given as rates, which would map where people live."""
    if len(rates) and (rates % 1 == 0).all() and rates.mean() > _SKEWED * np.median(rates):
        warn(
            f"{name!r} is taken as a rate, but looks like counts. If it is, give it as cases, "
            "with population or expected."
        )


def warn_of_codes_as_quantities(covariates: Covariates) -> None:
    """Warn of a covariate that holds numeric codes, because a slope on codes means nothing."""
    for name, values in zip(covariates.names, covariates.matrix.T):
        # With only two values, a slope is the contrast between two categories.
        is_several = len(np.unique(values[~np.isnan(values)])) > 2
        if _CODE.fullmatch(name) and is_several and not has_fractions(values):
            warn(
                f"The covariate {name!r} is taken as a quantity, but looks like codes. If it is, "
                "give it as regions, or write its values as text to make them categories."
            )


def warn_of_yearly_means(name: str) -> None:
    """Warn if the counts' name says that they are yearly means. A mean of five years' counts has a
    fifth of the variance that the model would assume for it.
    """
    if _MEAN.search(name):
        warn(
            f"{name!r} is taken as counts of cases, but its name says that they are yearly means. "
            "The rates are then more precise than they seem, and the map is too flat. Give the "
            "total cases and person-years, or the rate with its limits."
        )


def warn_of_rates_as_counts(
    count: Array, name: str, people: Array | None, people_name: str | None
) -> None:
    """Warn of rates given as counts, and of more cases than people."""
    if has_fractions(count):
        warn(
            f"{name!r} is taken as counts of cases, but has fractions. If it is a rate, give it "
            "as value. If it is a yearly average, give the totals: the noise depends on them. "
            "Cases that were shared out among areas can stay as they are."
        )
    if people is None or people_name is None:
        return
    if np.nansum(count - people) >= 0 < np.nansum(count):
        warn(
            f"There are at least as many cases in {name!r} as people in {people_name!r}. "
            "Check that the two are not swapped."
        )
    beyond = int(((count > people + SMALL_COUNT) & (people > 0)).sum())
    if beyond and np.nansum(count) < _RARE * np.nansum(people):
        warn(
            f"{name!r} is above {people_name!r} in {counted(beyond, 'row')}, though cases are rare "
            "elsewhere. Check those populations and their unit, such as thousands."
        )
