"""The groups, such as years and ages, for which joined areas are repeated."""

from collections.abc import Hashable, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.io.matching.keys import as_written, plain
from gisspatialstats.io.wording import names_of, quoted

_ALL = -1  # a constant column, by which tables with no label in common are still merged


def common_groups(
    labels: Sequence[pd.DataFrame], names: Sequence[Hashable]
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Combine the groups of several tables, each of which has some of the columns ``names``.

    ``labels[k]`` has one row for each group of table k. A table that lacks a column serves all its
    values, as one population serves every year. So the years 2019 and 2020 in one table and the
    sexes F and M in another give four groups.

    Return the sorted groups as a frame with the columns ``names``, and for each table an array with
    the position of each group in ``labels[k]``, or -1 if the table lacks it.
    """
    coded = [pd.DataFrame({_ALL: np.zeros(len(own), int)}) for own in labels]
    levels = []
    for column, name in enumerate(names):
        having = [k for k, own in enumerate(labels) if name in own]
        codes, distinct = pd.factorize(_spelt_alike([labels[k][name] for k in having]), sort=True)
        for k, part in zip(having, np.split(codes, np.cumsum([len(labels[k]) for k in having]))):
            coded[k][column] = part
        levels.append(distinct)
    groups = reduce(_merged, coded).sort_values([_ALL, *range(len(names))])
    positions = [
        pd.MultiIndex.from_frame(own).get_indexer(pd.MultiIndex.from_frame(groups[own.columns]))
        for own in coded
    ]
    found = {name: levels[column][groups[column]] for column, name in enumerate(names)}
    return pd.DataFrame(found, index=range(len(groups))), positions


def _spelt_alike(columns: Sequence[pd.Series]) -> pd.Series:
    """Concatenate the tables' columns, spelling each label as the first table that has it does.

    Labels are the same if `plain` makes them so, as for 2019 and "2019.0". It is an error if a
    column shares no label with those before it. A column keeps its own spellings if `plain` would
    merge two of its labels.
    """
    known: dict[str, object] = {}
    parts = []
    for column in columns:
        keys = [plain(text) for text in as_written(column)]
        if known and known.keys().isdisjoint(keys):
            raise InputError(
                f"The tables have no {quoted(column.name)} in common: one has "
                f"{names_of(known.values(), 4)}, and another {names_of(set(column), 4)}. Write "
                "them alike, or remove the column from a table that is to serve them all."
            )
        if known and len(set(keys)) == column.nunique():
            column = pd.Series(map(known.get, keys, column))
        known = dict(zip(keys, column)) | known
        parts.append(column)
    return pd.concat(parts, ignore_index=True)


def _merged(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Outer-join two tables of group codes on the columns that they share.

    A row with no partner is repeated for every value of the other table's own columns, so that no
    code is missing.
    """
    shared = [column for column in one if column in other]
    parts = [one.merge(other, on=shared)]
    for mine, theirs in ((one, other), (other, one)):
        is_alone = ~mine.set_index(shared).index.isin(theirs.set_index(shared).index)
        parts.append(mine[is_alone].merge(theirs.drop(columns=shared[1:]).drop_duplicates()))
    return pd.concat(parts)
