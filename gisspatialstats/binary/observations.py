"""Reading a yes/no outcome, its covariates and its subjects from the user's data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.geo.columns import Covariates, is_name
from gisspatialstats.geo.grid import is_raster
from gisspatialstats.geo.outcomes import as_outcome
from gisspatialstats.geo.sites import Sites, as_sites

FEWEST_SITES = 10


def read_outcome(data: Any, outcome: Any, positive: Any, *needed: Any) -> Sites:
    """The sites that have the outcome and every ``needed`` column, with values 0 and 1."""
    if is_raster(data):
        sites = as_sites(data, outcome).complete(*needed)
        raw, name = sites.values, sites.name
    elif outcome is None:
        raise InputError("No outcome was given. Name the yes/no column with the option outcome.")
    else:
        sites = as_sites(data).complete(one_column(outcome, "outcome"), *needed)
        labels = sites.labels(outcome)
        raw, name = labels.to_numpy(), str(labels.name)
    values = as_outcome(raw, name, positive)
    sites = replace(sites, values=values, name=name if positive is None else f"{name} = {positive}")
    sites.require(FEWEST_SITES)
    return sites


def one_column(column: Any, role: str) -> Any:
    """Wrap a column's values, which may be a list of words, so that they are not read as names."""
    return column if column is None or is_name(column) else {role: column}


def named_columns(columns: Any, role: str, data: Any) -> Any:
    """Name bare arrays after their role, so that those of different roles stay apart."""
    if columns is None or isinstance(columns, Mapping | pd.DataFrame):
        return columns
    if is_name(columns) or getattr(columns, "name", None) is not None:
        return columns
    if isinstance(columns, list | tuple):
        if all(isinstance(column, str) for column in columns):
            return list(columns) or None
        if is_raster(data):
            return {f"{role}{k + 1}": column for k, column in enumerate(columns)}
    if np.ndim(columns) == 2 and not is_raster(data):
        return {f"{role}{k + 1}": column for k, column in enumerate(np.transpose(columns))}
    return {role: columns}


def by_name(covariates: Covariates) -> dict[str, Array]:
    return dict(zip(covariates.names, covariates.matrix.T))


def split_subjects(sites: Sites, subject: Any) -> dict[Any, Sites]:
    """Each subject's sites. A lone unnamed subject has the label None."""
    if subject is None:
        return {None: sites}
    codes, labels = pd.factorize(sites.labels(subject), sort=True)
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return {label: sites.take(rows) for label, rows in zip(labels.tolist(), parts)}


def stacked(tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Join the subjects' tables, under a first column of their labels."""
    if None in tables:
        return tables[None]
    joined = pd.concat(tables.values(), ignore_index=True)
    joined.insert(0, "subject", [label for label, rows in tables.items() for _ in range(len(rows))])
    return joined


def coefficient_table(tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Join the subjects' coefficients, indexed by any subject and by term."""
    return stacked(tables).set_index("term" if None in tables else ["subject", "term"])


@contextmanager
def in_subject(label: Any) -> Iterator[None]:
    """Name the subject in any error about its data."""
    try:
        yield
    except InputError as error:
        if label is None:
            raise
        raise InputError(f"Subject {label!r}: {error}") from None
