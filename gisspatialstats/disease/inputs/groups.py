"""The groups of people that are mapped side by side, and the regions that areas belong to."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, listed, muted
from gisspatialstats.core.types import Column
from gisspatialstats.disease.ages import age_column, read_ages
from gisspatialstats.disease.inputs.columns import InputColumns
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.table.columns import is_blank


class Groups(NamedTuple):
    """Races, sexes, ages or causes. The others are compared with ``labels[reference]``."""

    name: str
    labels: list[Hashable]  # as the user wrote them
    reference: int

    @property
    def texts(self) -> list[str]:
        return [_text(label) for label in self.labels]


class Regions(NamedTuple):
    """Sets of areas, such as states. Each area's code is a position in ``labels``, or -1."""

    name: str
    labels: list[Hashable]
    codes: Array


def read_groups(
    raw: pd.Series, reference: str | float | None, kept: Array, columns: InputColumns
) -> tuple[Groups, Array]:
    """Return the groups that have data in the ``kept`` rows, and each row's group, or -1.

    ``raw`` has each row's label. Ages are put youngest first. ``reference`` is the label of the
    reference group, which by default is the one with most people, or in a tie most cases.
    """
    name, used = str(raw.name), kept & columns.informative
    labels = _in_order(raw[used])
    if age_column({name: labels}) is not None:
        with muted():
            ages = read_ages(labels, name)
        labels = [*ages, *(label for label in labels if label not in ages)]
    texts = [_text(label) for label in labels]
    if len(labels) < 2:
        found = f"is {texts[0]!r} in every row with data" if labels else "has no row with data"
        raise InputError(
            f"groups needs at least two groups, but {name!r} {found}. Leave groups out for a "
            "single map."
        )
    codes = pd.Index(labels, dtype=object).get_indexer(raw.astype(object))
    if reference is None:
        people, cases = (
            np.bincount(codes[used], np.nan_to_num(each[used]))
            for each in (columns.size, np.fmax(columns.cases, columns.root_precision))
        )
        return Groups(name, labels, int(np.lexsort([-cases, -people])[0])), codes
    wanted = _text(reference)
    matches = [k for k, text in enumerate(texts) if text == wanted] or [
        k for k, text in enumerate(texts) if _key(text) == _key(wanted)
    ]
    if not matches:
        raise InputError(
            f"The reference {wanted!r} is not one of the groups with data in {name!r}, which are "
            f"{listed(map(repr, texts), most=20)}."
        )
    return Groups(name, labels, matches[0]), codes


def read_regions(rows: Sites, area: Array, shown: Array, column: Column) -> Regions:
    """Read the region of each shown area from its rows, which must agree.

    ``area`` numbers each row's area, and ``shown`` marks the areas that are mapped. An area whose
    rows are all blank in the ``column`` gets the code -1.
    """
    raw = rows.labels(column)
    name, known = str(raw.name), ~is_blank(raw).to_numpy() & shown[area]
    if not known.any():
        raise InputError(f"{name!r} is missing in every row, so it gives no regions.")
    labels = _in_order(raw[known])
    of_row = pd.Index(labels, dtype=object).get_indexer(raw.astype(object))
    codes = np.full(len(shown), -1)
    codes[area[known]] = of_row[known]
    if (differs := known & (codes[area] != of_row)).any():
        row = int(np.argmax(differs))
        raise InputError(
            f"An area can be in only one region, but {name!r} puts "
            f"{counted(len(set(area[differs])), 'area')} in two or more: that of "
            f"{rows.row_name(row, column)} is in {_text(labels[of_row[row]])!r} and in "
            f"{_text(labels[codes[area[row]]])!r}."
        )
    return Regions(name, labels, codes[shown])


def _in_order(raw: pd.Series) -> list[Hashable]:
    """List the distinct labels in their own order if they are categories, or else sorted."""
    return list(pd.factorize(raw, sort=True)[1])


def _text(label: Hashable) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()


def _key(text: str) -> str:
    return text.casefold().lstrip("0")
