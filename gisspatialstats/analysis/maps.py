"""The disease maps of a run with ``by``, as the groups of one atlas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.report.atlas import Atlas, common_label


def stacked(atlases: Sequence[Atlas], labels: Sequence[str]) -> Atlas | None:
    """Make one atlas whose groups are the ``atlases``, named by ``labels``.

    Each column's rows are stacked in that order, and the regions are dropped. Return None unless
    the atlases share their areas and periods, and have no groups of their own.
    """
    first = atlases[0]
    if not all(_is_alike(first, each) for each in atlases):
        return None
    names = dict.fromkeys(name for each in atlases for name in each.columns)
    is_same_people = len({each.describes for each in atlases}) == 1
    return replace(
        first,
        groups=labels,
        columns={name: _rows([each.columns.get(name) for each in atlases]) for name in names},
        label=common_label([each.label for each in atlases]),
        describes=first.describes if is_same_people else "",
        reference=np.concatenate([each.reference for each in atlases]),
        overall=np.concatenate([each.levels for each in atlases]),
        change=_by_group([each.change for each in atlases], "percent", "verdict", "common"),
        season=_by_group([each.season for each in atlases], "ratio"),
        regions=None,
    )


def _is_alike(first: Atlas, other: Atlas) -> bool:
    """Tell whether ``other`` has the areas and periods of ``first``, and no groups of its own."""
    return (
        not other.groups
        and list(other.periods) == list(first.periods)
        and np.array_equal(other.sites.coords, first.sites.coords)
    )


def _rows(columns: Sequence[Array | None]) -> Array:
    """Stack one column of the atlases, with blanks for those that lack it."""
    given = next(each for each in columns if each is not None)
    blank = np.full_like(given, {"f": np.nan, "b": False}.get(given.dtype.kind, ""))
    return np.vstack([blank if each is None else each for each in columns])


def _by_group(parts: Sequence[Any], *fields: str) -> Any:
    """Stack these fields of the atlases' changes or seasons, and their limits, if all have one."""
    if None in parts or len({getattr(each, "per", "") for each in parts}) > 1:
        return None
    names = (*fields, "lower", "upper")
    return replace(parts[0], **{n: np.array([getattr(each, n) for each in parts]) for n in names})
