"""Seeded fuzzing of the table reader.

A *disguised* table is a random one written as people might write it: it must come back
exactly, or with an error or a warning. A *damaged* one has bytes changed at random: it must
give a result or an ``InputError``.

    python benchmarks/io_fuzz.py --runs 5000
"""

import argparse
import csv
import io
import random
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from gisspatialstats.core.errors import InputError, SpatialWarning
from gisspatialstats.io.read import read

NAMES = ["Adams", "Doña Ana", "O'Brien", "Bar, bour", 'The "Fens"', "St. Mary; East", "Lac à l'Eau"]
MARKERS = ["", "*", "N/A", "Suppressed", "Unreliable", "..", "<5"]
TITLES = [["Deaths by county"], ["Rates, all ages, 2020"], [], ["Exported:", "2020-09-01"]]
FOOTERS = [[], ["Source: registry, 2020"], ["* Fewer than 5 cases; not shown"], ["Notes:"]]
SCRAPS = [
    *(bytes([byte]) for byte in b'",;\t\n\r .-0e%(\0\x03\xff\xc3'),
    *(
        word.encode()
        for word in ["1,234", "1e999", "9" * 30, "Total", "x,y\n", "lon;lat", "−", "２"]
    ),
]


def spelt(value: float, decimals: int, decimal: str, thousands: str) -> str:
    """Write a number with these marks."""
    return f"{value:,.{decimals}f}".translate({ord(","): thousands, ord("."): decimal})


def disguised(rng: random.Random) -> tuple[bytes, dict[str, list[float]]]:
    """Return a file, and the numbers that it holds."""
    n = rng.choice([3, 4, 8, 30])
    separator, decimal = rng.choice(",;\t"), rng.choice("..,")
    # Between commas, a thousands point is by the format's convention a decimal point.
    grouping = "," if decimal == "." else "" if separator == "," else "."
    thousands = rng.choice(["", "", "\xa0", grouping])
    cells = {
        "name": [rng.choice(NAMES) for _ in range(n)],
        "code": [f"{rng.randrange(99999):05}" for _ in range(n)],
    }
    truth = {}
    for label in rng.sample(["cases", "Rate per 1,000", "95% CI", "ca020"], rng.randint(1, 4)):
        decimals, size = rng.randint(0, 4), 10 ** rng.randint(0, 7)
        values = [round(rng.uniform(-size / 5, size), decimals) for _ in range(n)]
        truth[label] = [np.nan if rng.random() < 0.1 else value for value in values]
        cells[label] = [
            rng.choice(MARKERS) if np.isnan(value) else spelt(value, decimals, decimal, thousands)
            for value in truth[label]
        ]
    order = rng.sample(list(cells), len(cells))
    rows = [order, *map(list, zip(*(cells[label] for label in order)))]
    if rng.random() < 0.3:
        rows.insert(rng.randint(1, n), [])
    if rng.random() < 0.3:
        rows.append([{"name": "Total", "code": ""}.get(label, "99") for label in order])
    rows = rng.sample(TITLES, rng.randint(0, 3)) + rows + rng.sample(FOOTERS, rng.randint(0, 3))
    if rng.random() < 0.3:
        rows = [row + [""] * (len(order) - len(row)) for row in rows]
    if rng.random() < 0.2:
        rows = [[f" {cell} " for cell in row] for row in rows]
    text = io.StringIO()
    ending, quoting = rng.choice(["\n", "\r\n", "\r"]), rng.choice([0, 0, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), truth


def damaged(rng: random.Random) -> bytes:
    """Return a file with scraps put in and stretches cut out."""
    content = bytearray(disguised(rng)[0][: rng.choice([10, 60, 5000, 5000])])
    for _ in range(rng.choice([1, 2, 5, 30])):
        start = rng.randint(0, len(content))
        scrap = rng.choice([rng.choice(SCRAPS), rng.choice(SCRAPS), rng.randbytes(1), b""])
        content[start : start + rng.choice([0, 0, 1, 9])] = scrap
    return bytes(content)


def outcome(path: Path, content: bytes, truth: dict[str, list[float]] | None = None) -> str:
    """Read a file, and say how that went. Any exception but ``InputError`` escapes."""
    path.write_bytes(content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", SpatialWarning)
        try:
            frame = read(path)
        except InputError:
            return "InputError"
    if truth is None:
        return "result"
    wrong = [
        label
        for label, values in truth.items()
        if label not in frame
        or frame[label].dtype.kind not in "if"
        or not np.array_equal(frame[label], values, equal_nan=True)
    ]
    if not wrong:
        return "exact"
    said = " ".join(str(warning.message) for warning in caught)
    return "asks for decimal" if all(f"column {label!r}" in said for label in wrong) else "misread"


def fuzz(runs: int, folder: Path) -> tuple[Counter[str], Counter[str]]:
    """Count the outcomes of ``runs`` disguised tables, and of as many damaged ones."""
    path = folder / "table.csv"
    return (
        Counter(outcome(path, *disguised(random.Random(seed))) for seed in range(runs)),
        Counter(outcome(path, damaged(random.Random(seed))) for seed in range(runs)),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5000)
    with tempfile.TemporaryDirectory() as scratch:
        counts = fuzz(parser.parse_args().runs, Path(scratch))
    for kind, outcomes in zip(("disguised", "damaged"), counts):
        print(kind, dict(outcomes))
