"""What a file holds, and the choice among its layers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.types import CRSLike
from gisspatialstats.io.wording import names_of, quoted


class Layer(NamedTuple):
    """A layer as the file has it. ``shapes`` is None for a plain table."""

    table: pd.DataFrame
    shapes: np.ndarray | None
    crs: CRSLike | None


def one_layer(names: list[str], layer: str | None, name: str, several: str) -> str:
    """Return the one of ``names`` that ``layer`` means, or the only one if ``layer`` is None.

    ``name`` is the file's name, and ``several`` the words for the error, such as "has several
    layers".
    """
    if layer is not None:
        return named_layer(names, layer, name)
    if len(names) != 1:
        raise InputError(f"{name} {several}: {names_of(names, 30)}. Give layer to choose one.")
    return names[0]


def named_layer(names: list[str], layer: str, name: str) -> str:
    """Return the one of ``names`` that ``layer`` means in any case; ``name`` is the file's name."""
    wanted = str(layer).strip().casefold()
    for found in sorted(names, key=lambda candidate: candidate != layer):
        if found.strip().casefold() == wanted:
            return found
    raise InputError(f"{name} has no layer {quoted(layer)}. Its layers are {names_of(names, 30)}.")
