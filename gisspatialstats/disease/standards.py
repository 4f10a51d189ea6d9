"""Standard populations, and the weights that they give to a table's age groups."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import listed, note
from gisspatialstats.disease.ages import AgeGroup, age_column, read_ages, real_strata
from gisspatialstats.geo.table.totals import is_total, is_unknown

# A built-in standard population's name, or weights by age group.
Standard: TypeAlias = str | Mapping[str, float] | Mapping[int, float] | pd.Series | pd.DataFrame


class StandardPopulation(NamedTuple):
    """People by age, on any scale."""

    title: str
    people: dict[AgeGroup, float]


def _published(title: str, starts: Iterable[int], people: str) -> StandardPopulation:
    edges = [*starts, math.inf]
    groups = map(AgeGroup, edges, edges[1:])
    return StandardPopulation(title, dict(zip(groups, map(float, people.split()), strict=True)))


STANDARDS = {
    # The standard million of the National Center for Health Statistics and of SEER. Its
    # 15,508 of 85 and over are divided as in the full population: 2,678,567 and 1,580,606.
    "us2000": _published(
        "the US 2000 standard population",
        [0, 1, *range(5, 91, 5)],
        "13818 55317 72533 73032 72169 66478 64529 71044 80762 81851 72118 62716 48454 38793 "
        "34264 31773 26999 17842 9753 5755",
    ),
    # Eurostat (2013), Revision of the European Standard Population; per 100,000.
    "europe2013": _published(
        "the European 2013 standard population",
        [0, 1, *range(5, 96, 5)],
        "1000 4000 5500 5500 5500 6000 6000 6500 7000 7000 7000 7000 6500 6000 5500 5000 4000 "
        "2500 1500 800 200",
    ),
    # Ahmad et al. (2001), Age standardization of rates: a new WHO standard; per cent.
    "who": _published(
        "the WHO World 2000-2025 standard population",
        range(0, 101, 5),
        "8.86 8.69 8.60 8.47 8.22 7.93 7.61 7.15 6.59 6.04 5.37 4.55 3.72 2.96 2.21 1.52 0.91 "
        "0.44 0.15 0.04 0.005",
    ),
}
_SPELLINGS = {
    "us2000": r"(2000)?(us|usa|unitedstates)(2000)?",
    "europe2013": r"(2013)?(europe|european|esp|eu|euro|eurostat)(2013)?",
    "who": r"(who|whoworld|worldwho)(2000|2001|2025|20002025)?|world(2000|20002025)?",
}
_LAST_AGE = 131  # where an open group ends when it has to be divided
_OWN = "the given standard"


def standard_title(standard: Standard) -> str:
    """Name a standard for a sentence, and refuse a name that is not known."""
    return _built_in(standard).title if isinstance(standard, str) else _OWN


def standard_weights(
    standard: Standard, labels: Iterable[Hashable], name: str = "age"
) -> dict[Hashable, float]:
    """Return the weight of each distinct label, apart from totals and unknowns. They sum to one.

    ``standard`` is a built-in population's name, or a table, Series or mapping of weights by
    label. ``name`` is that of the labels' column, for the messages.
    """
    wanted = real_strata(labels)
    if not wanted:
        raise InputError(f"{name!r} holds only totals and unknowns, so nothing can be adjusted.")
    ages = read_ages(wanted, name)
    if isinstance(standard, str):
        population = _built_in(standard)
    else:
        given = _given_weights(standard)
        by_text = {_key(label): weight for label, weight in given.items()}
        if all(_key(label) in by_text for label in wanted):
            weights = {label: by_text[_key(label)] for label in wanted}
            return _rescaled(weights, sum(given.values()), _OWN, name)
        groups = read_ages(given, "standard")
        if len(groups) < len(given) or len(ages) < len(wanted):
            lacking = [label for label in wanted if _key(label) not in by_text]
            raise InputError(
                f"The standard has no weight for {_quoted(lacking)} in {name!r}. Its labels are "
                f"{_quoted(given)}."
            )
        population = StandardPopulation(_OWN, {groups[label]: given[label] for label in groups})
    if unread := [label for label in wanted if label not in ages]:
        raise InputError(
            f"{_quoted(unread)} in {name!r} cannot be read as ages. Write them like 35-44, 85+ or "
            "<1, or give a table of weights with these labels as the standard."
        )
    weights = _weights_by_age(population, ages, name)
    return _rescaled(weights, sum(population.people.values()), population.title, name)


def _built_in(name: str) -> StandardPopulation:
    spelt = re.sub(r"standard|population|million|std|the|[\W_]", "", name.casefold())
    for key, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, spelt):
            return STANDARDS[key]
    raise InputError(
        f"standard must be one of {', '.join(STANDARDS)} or a table of weights, not {name!r}."
    )


def _given_weights(standard: Standard) -> dict[Hashable, float]:
    """Read the user's weights by label, without any total."""
    if isinstance(standard, pd.DataFrame):
        standard = _weight_column(standard)
    if not isinstance(standard, Mapping | pd.Series):
        raise InputError(
            f"standard must be one of {', '.join(STANDARDS)}, or a table or mapping that gives "
            "each age group its weight."
        )
    weights: dict[Hashable, float] = {}
    for label, weight in standard.items():
        if is_total(label) or is_unknown(label):
            continue
        if label in weights:
            raise InputError(f"The standard has {str(label)!r} twice. Give each group one weight.")
        weights[label] = float(pd.to_numeric(pd.Series([weight]), errors="coerce").astype(float)[0])
        if not 0 <= weights[label] < math.inf:
            raise InputError(
                f"The standard's weight for {str(label)!r} must be a number, zero or more, not "
                f"{str(weight)!r}."
            )
    return weights


def _weight_column(table: pd.DataFrame) -> pd.Series:
    """Return a table's one column of weights, indexed by its labels.

    If it has several columns, the labels are its column of ages, or else its first column of text,
    or else its first column. With one column, they are its index.
    """
    if table.shape[1] > 1:
        labels = age_column({column: table[column] for column in table})
        text = table.select_dtypes(exclude="number").columns
        table = table.set_index([*text, table.columns[0]][0] if labels is None else labels)
    numbers = table.select_dtypes("number") if table.shape[1] > 1 else table
    if numbers.shape[1] != 1:
        raise InputError(
            "The standard needs one column of labels and one of weights, but beside its labels "
            f"it has {_quoted(table.columns) or 'none'}."
        )
    return numbers.iloc[:, 0]


def _weights_by_age(
    standard: StandardPopulation, ages: Mapping[Hashable, AgeGroup], name: str
) -> dict[Hashable, float]:
    """Return the number of the standard's people in each of the data's age groups ``ages``, by
    label.

    A group of the standard that is only partly inside one is divided by `_share`, with a note. It
    is an error if the standard lacks some of the ages. ``name`` is the column's, for the messages.
    """
    starts, stops = np.array(list(standard.people)).T
    people, weights, divided = np.array(list(standard.people.values())), {}, set()
    for label, group in ages.items():
        low, high = np.clip(group.start, starts, stops), np.clip(group.stop, starts, stops)
        covered = np.minimum(high, _LAST_AGE) - low
        if covered.sum() < min(group.stop, _LAST_AGE) - group.start - 1e-9:
            raise InputError(
                f"The ages {str(label)!r} in {name!r} are not all in {standard.title}, which has "
                f"{_quoted(standard.people)}. Leave those rows out, or give them a weight."
            )
        shares = np.array([*map(_share, low, high, standard.people)])
        divided |= {AgeGroup(starts[k], stops[k]) for k in np.flatnonzero(shares % 1)}
        weights[label] = float(shares @ people)
    if divided:
        by_year = [group for group in sorted(divided) if group.stop < math.inf]
        ways = [f"{_quoted(by_year)} evenly by year"] if by_year else []
        ways += [f"{str(g)!r} as in the WHO standard" for g in divided if g.stop == math.inf]
        note(
            f"The groups in {name!r} cut through those of {standard.title}, so its weights were "
            f"divided: {', and '.join(ways)}."
        )
    return weights


def _share(low: float, high: float, group: AgeGroup) -> float:
    """Return the share of an age group's people who are between the ages ``low`` and ``high``.

    They are spread evenly over a closed group, and as in the WHO standard over an open one.
    """
    if group.stop < math.inf:
        return (high - low) / (group.stop - group.start)
    older = _who_older_than(np.array([low, high, group.start]))
    return float((older[0] - older[1]) / older[2])


def _who_older_than(ages: Array) -> Array:
    people = STANDARDS["who"].people
    older = np.cumsum([0.0, *reversed(people.values())])[::-1]
    return np.interp(ages, [*(group.start for group in people), _LAST_AGE], older)


def _rescaled(
    weights: dict[Hashable, float], whole: float, title: str, name: str
) -> dict[Hashable, float]:
    """Scale the weights to a sum of 1, with a note if they add up to less than ``whole``, the total
    of the standard. ``title`` names the standard and ``name`` the column, for the messages.
    """
    total = sum(weights.values())
    if total == 0:
        raise InputError(f"The standard gives no weight to any of the groups in {name!r}.")
    if total < whole * (1 - 1e-9):
        note(
            f"The groups in {name!r} ({_quoted(weights)}) make up {total / whole:.1%} of {title}. "
            "Its weights were rescaled to them, so the rates are for these groups only."
        )
    return {label: weight / total for label, weight in weights.items()}


def _key(label: Hashable) -> str:
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(str(label).casefold().split()))


def _quoted(labels: Iterable[Hashable]) -> str:
    return listed(repr(str(label)) for label in labels)
