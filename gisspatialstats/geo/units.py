"""Distances and directions as users write them."""

import math
import re
from numbers import Integral
from typing import Any

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number
from gisspatialstats.core.errors import InputError

MOST_DIRECTIONS = 36

_METRES = {
    "mm millimetre millimeter": 0.001,
    "cm centimetre centimeter": 0.01,
    "m metre meter": 1.0,
    "km kilometre kilometer": 1000.0,
    "in inch inches": 0.0254,
    "ft foot feet": 0.3048,
    "us-ft ftus": 1200 / 3937,
    "yd yard": 0.9144,
    "mi mile": 1609.344,
    "nmi": 1852.0,
}
_DAYS = {
    "s sec second": 1 / 86400,
    "min minute": 1 / 1440,
    "h hr hour": 1 / 24,
    "d day": 1.0,
    "wk week": 7.0,
    "yr year": 365.25,
}
_FACTORS = {
    unit: {name: factor for names, factor in table.items() for name in names.split()}
    for unit, table in (("m", _METRES), ("days", _DAYS))
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z][a-z-]*)?\s*")


def parse_length(value: Any, name: str, unit: str, *, signed: bool = False) -> float:
    """Convert a number, or text such as ``"50 km"``, to ``unit``: "m", "days" or "".

    The unit "" is that of coordinates with no CRS. ``name`` is the option's name, for messages. The
    length must be positive unless ``signed``.
    """
    example = {"m": " of metres, or text such as '50 km'", "days": " of days, or '6 hours'"}
    expected = f"{name} must be a number{example.get(unit, '')}, not {value!r}."
    if isinstance(value, bool) or not (match := _QUANTITY.fullmatch(str(value).lower())):
        raise InputError(expected)
    length, word = float(match[1] if isinstance(value, str) else value), match[2]
    if word and not unit:
        raise InputError(
            f"{name} is {value!r}, but the data has no CRS, so the unit of its coordinates is "
            "unknown. Set the CRS, or give a plain number in the coordinates' own unit."
        )
    if word:
        factor = _FACTORS[unit].get(word) or _FACTORS[unit].get(word.removesuffix("s"))
        if factor is None or word == "ms":
            known = ", ".join(names.split()[0] for names in (_METRES if unit == "m" else _DAYS))
            raise InputError(f"{name} has the unknown unit {word!r}. Use one of {known}.")
        length *= factor
    if not math.isfinite(length) or (length <= 0 and not signed):
        raise InputError(f"{name} must be a finite distance above zero, not {value!r}.")
    return length


def as_sectors(directions: Any, tolerance: float | None) -> tuple[Array | None, float]:
    """Check the options ``directions`` and ``tolerance``; return azimuths and the half-angle.

    ``directions`` is a count of azimuths evenly spaced over 180°, or a list of degrees clockwise
    from north. A lag belongs to a direction if it is within the half-angle of it. That is
    ``tolerance``, in degrees, or by default 90 / k for k directions and 22.5 for one. With no
    directions the result is (None, 90), which takes in every lag.
    """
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
    if tolerance is None:  # a single direction would otherwise take in every pair
        return azimuths, 90 / len(azimuths) if len(azimuths) > 1 else 22.5
    return azimuths, real_number(tolerance, "tolerance", 0, 90)


def readable(number: float, digits: int = 3) -> str:
    """Round for a sentence, without an exponent at everyday sizes: 0.0123, 45.6, 12,346."""
    if 10 ** (digits - 1) <= abs(number) < 1e12:
        return f"{number:,.0f}"
    return f"{number:.{digits}g}"


def with_unit(words: str, unit: str) -> str:
    """Label an axis, with its unit if it has one."""
    return f"{words} ({unit})" if unit else words
