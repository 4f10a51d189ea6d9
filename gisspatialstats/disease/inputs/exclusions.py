"""The record of why each row that is not on the map was left out."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from gisspatialstats.core.arrays import Array

# What leaving some rows out does to the map:
#   repeated  nothing, because other rows hold the same cases, as with totals
#   narrowed  the map describes fewer ages, groups or periods, the same in every area
#   lost      the rows' areas lack some of their cases
#   empty     nothing, because the rows hold no cases
Effect = Literal["repeated", "narrowed", "lost", "empty"]


class Exclusion(NamedTuple):
    """Some rows that were left out for one reason."""

    rows: Array  # their positions
    effect: Effect
    reason: str


class Exclusions:
    """Why each of the input's rows is on the map or not. A row is either ``kept``, or in exactly
    one of the ``steps``.

    For a row that is a total of others, ``shortfall`` is the number of its cases that are in none
    of its parts.
    """

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, bool)
        self.shortfall = np.zeros(count)
        self.steps: list[Exclusion] = []

    def add(
        self, rows: Array, effect: Effect, reason: str, which: Callable[[Array], str] | None = None
    ) -> None:
        """Leave out those of the marked ``rows`` that are still kept. ``which``, if given, turns
        their mask into words that follow the ``reason``.
        """
        if (rows := rows & self.kept).any():
            text = f"{reason}: {which(rows)}" if which else reason
            self.steps.append(Exclusion(np.flatnonzero(rows), effect, text))
            self.kept = self.kept & ~rows

    def having(self, effect: Effect) -> Array:
        """Mark the rows that were left out with this effect."""
        marked = np.zeros(len(self.kept), bool)
        for step in self.steps:
            marked[step.rows] = step.effect == effect
        return marked
