"""Yes/no outcomes in the forms that people record them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import listed, note

_YES = {"1", "y", "yes", "t", "true"}
_NO = {"0", "n", "no", "f", "false"}


def as_outcome(values: ArrayLike, name: str, positive: object = None) -> Array:
    """Return 1.0 for yes, 0.0 for no and NaN for a blank, for each value. Both outcomes must occur.

    0/1, true/false, T/F, yes/no and Y/N are understood in any case. Any other values need the
    ``positive`` one named, and all the rest then mean no. ``name`` is the column's, for messages.
    """
    codes, distinct = pd.factorize(np.ravel(values))
    words = [_spelling(value) for value in distinct]
    if positive is not None:
        positive = _spelling(positive)
    if set(words) <= _YES | _NO | {""}:
        words = [word and str(int(word in _YES)) for word in words]
        positive = (
            "1" if positive is None or positive in _YES else "0" if positive in _NO else positive
        )
    shown = {word: str(value).strip() for word, value in zip(words, distinct) if word}
    found = listed(map(repr, sorted(shown.values())), most=6)
    if len(shown) > 2 and positive is None:
        raise InputError(
            f"{name!r} must have two values, but has {len(shown):,}: {found}. Recode it as "
            "yes/no, or set one value against the rest with the option positive."
        )
    if len(shown) < 2:
        raise InputError(
            f"{name!r} is constant ({found or 'all missing'}); both outcomes must occur."
        )
    if positive not in shown:
        raise InputError(
            f"{name!r} has the values {found}. Say which means yes with the option positive."
        )
    if len(shown) > 2:
        yes = shown.pop(positive)
        rest = listed(map(repr, sorted(shown.values())), most=6)
        note(f"In {name!r}, {yes!r} is set against all the rest: {rest}.")
    # A missing value has the code -1, which picks the last NaN.
    return np.array([*(word == positive if word else np.nan for word in words), np.nan])[codes]


def _spelling(value: object) -> str:
    """Write a value so that 1, 1.0 and " 1" are alike, and so are "Y" and "y"."""
    word = str(value).strip().casefold()
    try:
        return f"{float(word):.15g}"
    except ValueError:
        return word
