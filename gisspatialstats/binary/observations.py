"""Reading a yes/no outcome, its covariates and its subjects from the user's data."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.binary.pairing import SubjectSites, even_sample
from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Column, Columns, Data
from gisspatialstats.geo.raster.inputs import as_stack, is_raster
from gisspatialstats.geo.sites import Sites, as_sites
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.table.columns import is_name
from gisspatialstats.geo.table.outcomes import as_outcome

FEWEST_SITES = 10
_MOST_MAPS = 6
# Sites are in tight groups if the 48th neighbour is this many times as far away as the first. That
# ratio is 8 among random points in the plane, and 69 among random points on a line.
_TIGHT_RATIO = 120


def read_outcome(
    data: Data,
    outcome: Column | None,
    positive: Hashable | None,
    trials: Column | None,
    *needed: Columns | None,
) -> Sites:
    """The sites that have the outcome and every ``needed`` column.

    Their values are 0 and 1 or, with ``trials``, the numbers of positives.

    ``outcome`` and ``trials`` are the user's columns or bands, and ``positive`` is the value of the
    outcome that counts as a yes.
    """
    if is_raster(data):
        if outcome is None and len(bands := as_stack(data).bands) > 1:
            raise InputError(
                f"The raster has {len(bands)} bands. Name or number the yes/no one with the "
                "option outcome, or run them all with by='band'."
            )
        sites = as_sites(data, outcome).complete(*needed)
        raw, name = sites.values, sites.name
    elif outcome is None:
        raise InputError("No outcome was given. Name the yes/no column with the option outcome.")
    else:
        sites = as_sites(data).complete(one_column(outcome, "outcome"), *needed)
        labels = sites.labels(outcome)
        raw, name = labels.to_numpy(), str(labels.name)
    if trials is not None:
        if positive is not None:
            raise InputError("With `trials`, the outcome counts the positives. Drop `positive`.")
        return _with_counts(replace(sites, name=name), outcome, raw, trials)
    try:
        values = as_outcome(raw, name, positive)
    except InputError as error:
        raise InputError(f"{error}{_advice(raw, is_raster(data))}") from None
    sites = replace(sites, values=values, name=name if positive is None else f"{name} = {positive}")
    sites.require(FEWEST_SITES)
    return sites


def read_trials(sites: Sites, trials: Any) -> Array:
    """The number examined at each site: a column, one number for all, or by default one."""
    if trials is None or _is_number(sites, trials):
        return np.full(len(sites), 1.0 if trials is None else float(trials))
    return sites.numbers(trials).round(6)


def _is_number(sites: Sites, trials: Column) -> bool:
    """Whether ``trials`` is a number of trials, and not a band's number or a column's label."""
    is_table = isinstance(sites.source, pd.DataFrame)
    return isinstance(trials, Real) and is_table and trials not in sites.source.columns


def _with_counts(sites: Sites, outcome: Column | None, raw: Array, trials: Column) -> Sites:
    """Check counts of positives against their trials, and drop the rows that have no trials.

    ``raw`` holds the outcome's values as they were read, and is used only for a raster. Returns the
    sites whose number of trials is not zero, with their numbers of positives as values.
    """
    sites = replace(sites, values=raw if is_raster(sites.source) else sites.numbers(outcome))
    if not _is_number(sites, trials):
        sites = sites.complete(one_column(trials, "trials"))
    positives, examined, name = sites.values, read_trials(sites, trials), sites.name
    for wrong, rule in [
        (_is_not_count(examined), "`trials` must be whole numbers, and not negative"),
        (_is_not_count(positives), f"{name!r} must be whole numbers that count the positives"),
        (positives > examined, f"{name!r} cannot be more than `trials`"),
    ]:
        if wrong.any():
            where = sites.row_name(k := int(wrong.argmax()), outcome)
            raise InputError(f"{rule}, but {where} has {positives[k]:g} of {examined[k]:g}.")
    if positives.sum() in (0, examined.sum()):
        raise InputError(
            f"{name!r} is {positives.sum():,.0f} of {examined.sum():,.0f} in all; both outcomes "
            "must occur."
        )
    if empty := int((examined == 0).sum()):
        note(f"Left out {counted(empty, 'site')} with no trials.")
    sites = replace(sites, values=np.rint(positives)).take(examined > 0)
    sites.require(2, varying=False)
    return sites


def _is_not_count(values: Array) -> Array:
    return ~(values >= 0) | (values.round(6) != np.rint(values))


def _advice(values: Array, in_raster: bool) -> str:
    """Sentences to add to the error about an outcome that does not have exactly two values."""
    distinct, advice = pd.unique(values), ""
    if in_raster and len(distinct) == 3:
        advice = (
            " If one value stands for nodata, give it as the option missing when reading the file."
        )
    if in_raster and len(distinct) == 1 and distinct[0] != 0:
        advice = (
            " Nodata cells count as not surveyed. If they are absences, set those inside the "
            "surveyed area to 0, and make sure that 0 is not the file's nodata value."
        )
    if len(distinct) > 2 and isinstance(distinct[0], Real):
        advice += " If it counts positives, give the numbers examined as `trials`."
    return advice


def one_column(column: Column | None, role: str) -> Columns | None:
    """Return a column's name as it is, and a column's values as the mapping ``{role: values}``.

    Without the mapping, a list of words such as ["yes", "no"] would be read as names of columns.
    """
    return column if column is None or is_name(column) else {role: column}


def warn_of_tight_groups(layout: SubjectSites, space: Space) -> None:
    """Warn if the sites come in tight groups, as visits to one place do if each has a GPS fix.

    The groups are tight if the median distance to the 48th nearest location is over `_TIGHT_RATIO`
    times the median distance to the nearest.
    """
    sample, ranks = even_sample(layout.locations, 200), [2, min(49, layout.tree.n)]
    nearest, far = np.median(layout.tree.query(sample, ranks)[0], axis=0)
    if far > _TIGHT_RATIO * nearest:
        warn(
            f"The sites come in tight groups, about {space.describe(nearest)} apart within each, "
            "and likeness within a group counts as spatial correlation. If a group is one village, "
            "or one place visited several times, give its rows the same coordinates."
        )


def split_subjects(sites: Sites, subject: Column | None) -> dict[Hashable, Sites]:
    """Each subject's sites. A single unnamed subject has the label None."""
    if subject is None:
        return {None: sites}
    codes, labels = pd.factorize(sites.labels(subject), sort=True)
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return {label: sites.take(rows) for label, rows in zip(labels.tolist(), parts)}


def stacked(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Join the subjects' tables, under a first column of their labels."""
    if None in tables:
        return tables[None]
    joined = pd.concat(tables.values(), ignore_index=True)
    joined.insert(0, "subject", [label for label, rows in tables.items() for _ in range(len(rows))])
    return joined


def coefficient_table(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Join the subjects' coefficients, indexed by any subject and by term."""
    return stacked(tables).set_index("term" if None in tables else ["subject", "term"])


@contextmanager
def in_subject(label: Hashable) -> Iterator[None]:
    """Name the subject in any error about its data."""
    try:
        yield
    except InputError as error:
        if label is None:
            raise
        raise InputError(f"Subject {label!r}: {error}") from None


def mapped_subjects(labels: Iterable[Hashable]) -> Iterator[tuple[Hashable, str, str]]:
    """The first few subjects, each as its label and suffixes for its panels' names and titles."""
    for label in islice(labels, _MOST_MAPS):
        yield (label, "", "") if label is None else (label, f"-{label}", f": {label}")


def sample_size(trials: int, locations: int) -> str:
    """Write ``65 sites``, or ``2,035 trials at 65 sites``."""
    return f"{counted(trials, 'trial')} at " * (trials > locations) + counted(locations, "site")
