"""Options that the page fills in from the names of columns, for the user to confirm."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from gisspatialstats.disease.ages import age_column

_NUMBERS = {
    "value": r"age (adjusted|standardi[sz]ed) (\w+ )?rate(?!.*(lower|upper|error|least|most)).*",
    "cases": r"deaths|cases|observed",
    "population": r"population|pop|person years",
    "expected": r"expected( cases| deaths)?",
}
_TIME = r"year|period|quarter|month|week|date"
_STRATA = r"(\w+ year )?age( groups?)?|sex|gender|(single )?race( \d+)?"


def usual_columns(numeric: list[str]) -> dict[str, Any]:
    """Suggest a disease map's options, such as ``cases``, from the names of numeric columns.

    An option gets a column only if exactly one has a usual name for it. An age-adjusted rate is
    preferred to expected counts, and takes the next two columns as its ``limits`` if they are named
    "lower" and "upper". Without such a rate, expected counts are preferred to a population. Cases
    with a population are mapped per 100,000.
    """
    picked: dict[str, Any] = {}
    for option, usual in _NUMBERS.items():
        if len(found := _named(numeric, usual)) == 1:
            picked[option] = found[0]
    if "value" in picked:  # adjusted for age, and so a fairer map than the counts give
        picked.pop("expected", None)
        after = numeric[numeric.index(picked["value"]) + 1 :][:2]
        if _named(after[:1], r".*\blower\b.*") and _named(after[1:], r".*\bupper\b.*"):
            picked["limits"] = after
    elif "expected" in picked:
        picked.pop("population", None)
    if "cases" in picked and "population" in picked:
        picked["per"] = "100000"
    return picked


def conditions(picked: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Give, for some suggestions, the values of other options that they depend on.

    None means that the other option must be empty: ``per`` is suggested only without ``value``.
    """
    return {"per": {"value": None, "expected": None}, "limits": {"value": picked.get("value")}}


def repeating_columns(table: pd.DataFrame, key: list[str]) -> list[str]:
    """List a few columns that, with the key, tell a table's rows apart; [] if the key does.

    Redundant columns are removed one by one, those with more distinct values first, which leaves
    years and age groups rather than counts. Of two that say the same, such as a year and its code,
    the first stays.
    """
    rows = table.dropna(subset=key)
    codes = pd.DataFrame({name: pd.factorize(column)[0] for name, column in rows.items()})
    if not codes.duplicated(key).any():
        return []
    levels = codes.drop(columns=key).nunique()
    measures = usual_columns([str(name) for name in levels.index]).values()
    kept = [name for name in levels.index if levels[name] > 1 and name not in measures]
    distinct = (~codes.duplicated([*key, *kept])).sum()
    for name in sorted(kept, key=lambda name: levels[name])[::-1]:
        others = [each for each in kept if each != name]
        if (~codes.duplicated([*key, *others])).sum() == distinct:
            kept = others
    return kept


def usual_repeats(repeats: Mapping[str, pd.Series]) -> dict[str, Any]:
    """Among the columns that repeat an area, pick the period and the strata to adjust for."""
    time = next(iter(_named(repeats, _TIME)), None)
    others = {name: column.dropna().unique() for name, column in repeats.items() if name != time}
    strata = [name for name in others if _named([name], _STRATA) or name == age_column(others)]
    return {option: picked for option, picked in (("time", time), ("strata", strata)) if picked}


def _named(names: Iterable[str], usual: str) -> list[str]:
    """List the names that match the pattern ``usual``, in lower case and without punctuation."""
    return [n for n in names if re.fullmatch(usual, re.sub(r"[\W_]+", " ", n).strip().lower())]
