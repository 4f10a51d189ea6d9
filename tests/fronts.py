"""Each tool's example as files and options, for testing the fronts against the library."""

import math
from functools import cache

import numpy as np
import pandas as pd

import gisspatialstats as gss
from gisspatialstats.catalogue.tools import TOOLS, example
from gisspatialstats.core.notes import muted
from gisspatialstats.io.write import suffix_of, write_output

TOLERANCE = 1e-9


def example_on_disk(name, folder):
    """Write a tool's example, and return the input's path and the options."""
    options = example(TOOLS[name])
    for option, value in options.items():
        if isinstance(value, pd.DataFrame | gss.Grid):
            options[option] = folder / f"{name}_{option}{suffix_of(value)}"
            write_output(value, options[option])
    return options.pop("data"), options


def ring_of_neighbours(keys):
    """Write a .gal file in which each area of the column FIPS has the two beside it in ``keys``."""
    keys = list(keys)
    pairs = zip(keys, np.roll(keys, 1), np.roll(keys, -1))
    return f"0 {len(keys)} areas FIPS\n" + "".join(f"{k} 2\n{a} {b}\n" for k, a, b in pairs)


def flags(options):
    """Spell options as command-line arguments."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}={item}" for item in np.atleast_1d(value).tolist()]
    return words


@cache
def library_result(name):
    """What the library itself makes of a tool's example."""
    with muted():
        return getattr(gss, name)(**example(TOOLS[name]))


def assert_same_numbers(found, expected, where="result"):
    """Compare two `to_dict()`s, apart from their notes, which also tell of reading."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key in expected.keys() - {"notes"}:
            assert_same_numbers(found[key], expected[key], f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for k, pair in enumerate(zip(found, expected)):
            assert_same_numbers(*pair, f"{where}[{k}]")
    elif isinstance(expected, float):
        is_close = math.isclose(found, expected, rel_tol=TOLERANCE, abs_tol=1e-12)
        assert is_close, (where, found, expected)
    else:
        assert found == expected, where
