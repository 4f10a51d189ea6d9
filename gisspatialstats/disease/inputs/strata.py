"""Allowing for age, sex and the like, by indirect or direct standardisation.

Indirectly, an area's expected count is its people in each stratum times the whole table's rate
there. Directly, its rate is ``sum(w y / n)`` over the ages, where y are its cases, n its people and
w a standard population's weights. That sum is smoothed as a count too: each age's log likelihood is
weighted by a multiple of ``w / n``, chosen so that the weighted count's variance equals its mean
(as in Fay and Feuer 1997). With ``u = w / n`` and E the expected cases, the multiple is
``sum(u E) / sum(u^2 E)``. E is from the whole table's rates, since a small area's own are mostly
zeros.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, muted, note
from gisspatialstats.core.types import Columns
from gisspatialstats.disease.ages import (
    age_column,
    ages_in_words,
    may_be_codes,
    names_ages,
    read_ages,
)
from gisspatialstats.disease.inputs.columns import InputColumns
from gisspatialstats.disease.inputs.layout import AreaPeriods
from gisspatialstats.disease.inputs.shape import combined, one_spelling
from gisspatialstats.disease.latent.likelihood import truncated_cumulants
from gisspatialstats.disease.standards import Standard, standard_title, standard_weights
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.totals import words

_SEX = re.compile(r"(?i)(?:sex[eo]?|gender)(?:[ _.]?(?:name|label))?")
_SEXES = dict.fromkeys(["f", "female", "females", "women"], "females")
_SEXES |= dict.fromkeys(["male", "males", "men"], "males")  # M is a woman in Spanish


class Standardisation(NamedTuple):
    """The adjustment for strata, with a value for each row of the input. The mean of a row's count
    is its area's standardised rate times its ``exposure``. ``expected`` is its count at the whole
    table's rate in its stratum.
    """

    expected: Array
    exposure: Array
    weight: Array | None  # of the row's likelihood, if direct
    overall: float | None  # the whole table's rate, if direct
    is_relative: bool
    has_age: bool
    words: str  # for the summary, such as "adjusted indirectly for age"


def read_strata(rows: Sites, strata: Columns | None) -> dict[str, pd.Series]:
    """Read one or more columns, and refuse ages that overlap."""
    columns = {} if strata is None else rows.named(strata)
    columns = {name: one_spelling(raw) for name, raw in columns.items()}
    if (age := age_column(columns)) is not None:
        try:
            with muted():
                read_ages(columns[age].unique(), age)
        except InputError as error:
            labels = [label for label in columns[age].unique() if repr(str(label)) in str(error)]
            firsts = (int(np.argmax(columns[age].to_numpy() == label)) for label in labels)
            places = " and ".join(rows.row_name(first, age) for first in firsts)
            raise InputError(f"{error} They first come in {places}.") from None
    return columns


def standardise(
    layout: AreaPeriods,
    columns: InputColumns,
    labels: dict[str, pd.Series],
    standard: Standard | None,
    per: float,
) -> Standardisation | None:
    """Standardise indirectly for the strata in ``labels``, or directly if there is a ``standard``.
    Return None without strata or without populations.

    ``labels`` holds the strata's columns by name. Indirect standardisation gives relative risks if
    ``per`` is 1, and otherwise those times the whole table's crude rate per that many people.
    """
    if not labels or not columns.size_is_population:
        return None
    used = columns.informative & (layout.cell >= 0)
    stratum = combined(pd.factorize(column)[0] for column in labels.values())
    # A cell with no data is predicted, for the people that its rows have.
    is_empty = (layout.total(1.0 * used) == 0).ravel()[layout.cell] & (layout.cell >= 0)
    sized = used | (is_empty & (columns.size > 0) & np.isin(stratum, stratum[used]))
    expected = _expected(columns, stratum, used, sized)
    if standard is not None:
        return _direct_standardisation(layout, columns, labels, standard, per, expected)
    *others, last = labels
    words = f"adjusted indirectly for {', '.join(others)}{' and ' if others else ''}{last}"
    crude = np.ones(len(used))
    for rows in _standardisation_sets(layout, stratum, used) if per != 1 else ():
        crude[rows] = per * expected[rows & used].sum() / columns.size[rows & used].sum()
    exposure, has_age = expected / np.maximum(crude, 1e-300), age_column(labels) is not None
    expected = np.where(used, expected, np.nan)
    return Standardisation(expected, exposure, None, None, per == 1, has_age, words)


def common_rates(cases: Array, bounds: Array, exposure: Array, group: Array) -> Array:
    """Return the Poisson rate of each class, by maximum likelihood: its total ``cases`` over its
    total ``exposure``. ``group`` numbers each row's class, from 0.

    A count that is NaN but has (2, rows) ``bounds`` is censored, and the EM algorithm replaces it
    by its mean within those bounds.
    """
    hidden = np.isnan(cases) & ~np.isnan(bounds[0])
    least, most = bounds[:, hidden]
    size = np.maximum(np.bincount(group, exposure), 1e-300)
    known = np.bincount(group, np.nan_to_num(cases))
    guess = np.minimum(least + 1, most)
    for _ in range(50):
        rates = (known + np.bincount(group[hidden], guess, len(size))) / size
        log_mean = np.log(np.maximum(rates[group[hidden]] * exposure[hidden], 1e-300))
        earlier, guess = guess, truncated_cumulants(log_mean, 0 * log_mean, least, most)[1]
        if np.allclose(guess, earlier, rtol=1e-5):
            break
    return rates


def _expected(columns: InputColumns, stratum: Array, used: Array, sized: Array) -> Array:
    """Return each ``sized`` row's people times the rate of its stratum's ``used`` rows."""
    bounds = np.array([columns.least[used], columns.most[used]])
    rates = common_rates(columns.cases[used], bounds, columns.size[used], stratum[used])
    expected = np.full(len(used), np.nan)
    # A stratum with cases but no people has an enormous rate, which is taken as 0.
    expected[sized] = columns.size[sized] * np.where(rates < 1e200, rates, 0.0)[stratum[sized]]
    return expected


def _standardisation_sets(layout: AreaPeriods, stratum: Array, used: Array) -> list[Array]:
    """Return a mask for each set of rows that is adjusted to one population.

    Usually one set has all the rows, so that the groups' rates can be compared. But groups that
    share no stratum, such as the young and the old, are each adjusted within their own strata.
    """
    groups_in_stratum = pd.Series(layout.group[used]).groupby(stratum[used]).nunique()
    if groups_in_stratum.max() > 1:
        return [layout.cell >= 0]
    return [(layout.cell >= 0) & (layout.group == each) for each in range(layout.group_count)]


def _direct_standardisation(
    layout: AreaPeriods,
    columns: InputColumns,
    labels: dict[str, pd.Series],
    standard: Standard,
    per: float,
    expected: Array,
) -> Standardisation:
    """Return the exposures and likelihood weights for direct standardisation, by the formula in
    this module's docstring.

    A row's exposure is its expected cases at the whole table's rate for its age, over the whole
    table's adjusted rate per ``per`` people. ``labels`` holds the strata's columns by name.
    ``expected`` has each row's expected cases by all the strata, and is NaN in the rows to skip.
    """
    sized = ~np.isnan(expected)
    used = sized & columns.informative
    name = age_column(labels) or next(iter(labels))
    has_age = age_column(labels) is not None
    by_label = standard_weights(standard, labels[name][used].unique(), name)
    age = pd.Index(list(by_label)).get_indexer(labels[name])
    weights, by_age = np.array(list(by_label.values())), _expected(columns, age, used, sized)

    def adjusted_rate(rows: Array) -> float:
        cases, people = (
            np.bincount(age[rows], each[rows], len(weights)) for each in (by_age, columns.size)
        )
        rates = cases / np.maximum(people, 1e-300)
        return per * float(np.average(rates, weights=weights * (people > 0) + 1e-300))

    exposure = by_age.copy()
    for rows in (sets := _standardisation_sets(layout, age, used)):
        exposure[rows] /= max(adjusted_rate(rows & used), 1e-300)

    place = layout.cell[sized] * len(weights) + age[sized]
    people = np.bincount(place, columns.size[sized], np.prod(layout.shape) * len(weights))
    weight = np.zeros(len(used))
    weight[sized] = weights[age[sized]] / np.where(people > 0, people, np.inf)[place]
    mean, variance = (layout.total(weight**power * exposure).ravel() for power in (1, 2))
    weight *= (mean / np.maximum(variance, 1e-300))[layout.cell]
    lacks_ages = (people.reshape(len(mean), -1) == 0).any(axis=1) & (mean > 0)
    if len(sets) > 1:
        note("The groups have no age in common, so each is adjusted within its own ages.")
    elif lacks_ages.any():
        note(
            f"Some ages have no people or no data in {counted(int(lacks_ages.sum()), 'row')} of "
            "the result. They are taken to be as far above or below the whole table's rates as the "
            "other ages are."
        )
    words = f"adjusted directly to {standard_title(standard)}"
    if len(labels) > 1:
        note(f"The standard weights {name!r} alone, so the other strata are added up within it.")
    expected = np.where(used, expected, np.nan)
    return Standardisation(expected, exposure, weight, adjusted_rate(used), False, has_age, words)


def describe_population(layout: AreaPeriods, labels: dict[str, pd.Series], mapped: Array) -> str:
    """Say whom the rates are for, if that is not everyone: "females, ages 45 and over".

    This is read from the strata, and from any column that has one value in all the ``mapped``
    rows, if its name is one for age or sex or if the option ``where`` chose its value.
    """
    classes = {name: column[mapped].unique() for name, column in labels.items()}
    if isinstance(frame := layout.rows.source, pd.DataFrame):
        # Each such step words its conditions as "group '35-44' and year '1988'".
        steps = [step for step in frame.attrs.get("steps", ()) if step["kind"] == "where"]
        conditions = " ".join(step.get("detail", "") for step in steps).casefold()
        for name, column in frame.items():
            is_chosen = f" {name} '".casefold() in f" {conditions}"
            if is_chosen or names_ages(name) or _SEX.fullmatch(str(name)):
                found = column.iloc[layout.rows.rows[mapped]].unique()
                if len(found) == 1 and isinstance(found[0], str):
                    classes.setdefault(str(name), found)
    if layout.groups:  # each map then has its own heading
        classes.pop(layout.groups.name, None)
    said = [
        _SEXES.get(words(found[0]), "")
        for name, found in classes.items()
        if len(found) == 1 and _SEX.fullmatch(name)
    ][:1]
    if (age := age_column(classes)) is not None:
        with muted():
            ages = read_ages(classes[age], age)
        is_read = len(ages) == len(classes[age]) and not may_be_codes(ages)
        said.append(ages_in_words(ages.values()) if is_read else "")
    return ", ".join(filter(None, said))
