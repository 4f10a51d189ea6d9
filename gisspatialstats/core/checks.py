"""Checks of single options."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from gisspatialstats.core.errors import InputError


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    """Return the choice that ``value`` spells, whatever its case or word separator."""
    for choice in choices:
        if isinstance(value, str) and _normalised(value) == _normalised(choice):
            return choice
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def is_auto(value: object) -> bool:
    """Tell whether an option is left to be chosen from the data."""
    return value is None or (isinstance(value, str) and _normalised(value) == "auto")


def yes_or_no(value: object, name: str) -> bool:
    """Read a boolean, or a word for one. Any text would otherwise count as true."""
    if isinstance(value, str):
        return one_of(value, name, ("yes", "no", "true", "false")) in ("yes", "true")
    return bool(value)


def whole_number(value: Any, name: str, minimum: float = 0, maximum: float = math.inf) -> int:
    """Return ``value`` as an integer within the inclusive limits."""
    if not _is_finite(value) or value != int(value):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    real_number(value, name, minimum, maximum)
    return int(value)


def real_number(
    value: Any,
    name: str,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return ``value`` as a finite float within the limits, which ``strict`` excludes."""
    if not _is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if value < minimum or (strict and value == minimum):
        limit = f"{'above' if strict else 'at least'} {minimum:,.10g}"
    elif value > maximum or (strict and value == maximum):
        limit = f"{'below' if strict else 'at most'} {maximum:,.10g}"
    else:
        return float(value)
    raise InputError(f"{name} must be {limit}, not {value}.")


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _normalised(word: str) -> str:
    """Spell a choice in lower case, with hyphens in place of spaces and underscores."""
    return word.strip().casefold().replace("_", "-").replace(" ", "-")
