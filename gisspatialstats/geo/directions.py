"""Directions as users give them."""

from numbers import Integral
from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number
from gisspatialstats.core.errors import InputError

MOST_DIRECTIONS = 36


def as_sectors(directions: Any, tolerance: Any) -> tuple[Array | None, float]:
    """Read ``directions``, a count or azimuths, and the angle each way that belongs to one."""
    if directions is None:
        if tolerance is not None:
            raise InputError("tolerance is an angle about each direction. Give directions too.")
        return None, 90.0
    if np.asarray(directions, dtype=object).ndim == 0:
        if not isinstance(directions, Integral) or not 2 <= int(directions) <= MOST_DIRECTIONS:
            raise InputError(
                f"directions must be a count from 2 to {MOST_DIRECTIONS}, or a list of degrees "
                f"clockwise from north such as [0, 90], not {directions!r}."
            )
        directions = np.arange(int(directions)) * 180 / int(directions)
    azimuths = np.array([real_number(each, "Each direction") for each in directions])
    if not 1 <= len(azimuths) <= MOST_DIRECTIONS or len(set(azimuths % 180)) < len(azimuths):
        raise InputError(
            f"directions must list 1 to {MOST_DIRECTIONS} different azimuths. Opposite ones, such "
            "as 0 and 180, are the same."
        )
    if tolerance is None:  # a lone direction would otherwise take in every pair
        return azimuths, 90 / len(azimuths) if len(azimuths) > 1 else 22.5
    return azimuths, real_number(tolerance, "tolerance", 0, 90)
