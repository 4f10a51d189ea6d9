"""The screen for outliers and the removal of trends, on simulated fields.

python benchmarks/field_data_study.py [warnings|nugget|verdict|trend] [--runs N]
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

import gisspatialstats as gss
from gisspatialstats.core.arrays import Array
from gisspatialstats.field_data.screen import outlying_cells, outlying_sites, sample_raster
from harness import print_table


def scattered(n: int) -> Array:
    return np.random.default_rng(n).random((n, 2))


def clustered(n: int) -> Array:
    rng = np.random.default_rng(n)
    near = rng.random((15, 2))[rng.integers(0, 15, n)] + rng.normal(0, 0.015, (n, 2))
    return np.vstack([near[n // 10 :], rng.random((n // 10, 2))])


def transects(n: int) -> Array:
    return np.column_stack([np.random.default_rng(n).random(n), np.arange(n) % 8 / 8])


def lattice(side: int) -> Array:
    return np.argwhere(np.ones((side, side))) / side


def fields(
    xy: Array, runs: int, reach: float, nugget: float, ratio: float = 1.0, power: int = 1
) -> Array:
    """Fields of variance 1: exponential, or Gaussian for ``power=2``; longest to the east."""
    stretched = xy * [1, ratio]
    covariance = (1 - nugget) * np.exp(-3 * (cdist(stretched, stretched) / reach) ** power)
    root = np.linalg.cholesky(covariance + (nugget + 1e-8) * np.eye(len(xy)))
    return np.random.default_rng(1).normal(size=(runs, len(xy))) @ root.T


def spiked(values: Array, share: float, kind: str, rng: np.random.Generator) -> Array:
    """Spoil a share of the values, and at least one."""
    values, count = values.copy(), max(round(share * len(values)), 1)
    rows = rng.choice(len(values), count, replace=False)
    if kind == "5 to 20 SDs up":
        values[rows] += rng.uniform(5, 20, count)
    elif kind == "6 SDs either way":
        values[rows] += rng.choice([-6, 6], count)
    else:
        values[rows] *= 10
    return values


def false_warnings(runs: int) -> None:
    designs = {
        "40 scattered": (scattered(40), 0.3, 0.2, 1, 1),
        "150 scattered": (scattered(150), 0.3, 0.2, 1, 1),
        "1,000 scattered": (scattered(1000), 0.2, 0.2, 1, 1),
        "500 scattered, pure nugget": (scattered(500), 0.2, 1.0, 1, 1),
        "500 scattered, smooth, no nugget": (scattered(500), 0.3, 0.0, 1, 2),
        "500 clustered": (clustered(500), 0.2, 0.05, 1, 1),
        "400 on transects, ratio 4": (transects(400), 0.4, 0.1, 4, 1),
        "30 x 30 raster": (lattice(30), 0.25, 0.1, 1, 1),
    }

    def warns(name: str, xy: Array, values: Array) -> bool:
        if "raster" not in name:
            return len(outlying_sites(xy, values).positions) > 0
        grid = gss.Grid(values.reshape(30, 30))
        return len(outlying_cells(grid, sample_raster(grid)).positions) > 0

    forms: list[Callable[[Array], Array]] = [lambda z: z, np.exp, lambda z: np.exp(1.5 * z)]
    rows = []
    for name, (xy, *model) in designs.items():
        drawn = fields(xy, runs, *model)
        rates = [np.mean([warns(name, xy, form(z)) for z in drawn]) for form in forms]
        rows.append([name, *(f"{rate:.1%}" for rate in rates)])
    print_table(["Sites", "Gaussian", "Lognormal, log SD 1", "Lognormal, log SD 1.5"], rows)


def nugget_share(runs: int) -> None:
    def share(values: Array, outliers: str = "keep") -> float:
        model = gss.fit_variogram(xy, values, model="exponential", outliers=outliers).model
        return model.nugget / model.variance

    xy, rng, rows = scattered(1000), np.random.default_rng(2), []
    drawn = 4 + fields(xy, runs, 0.2, 0.3)
    clean = np.array([share(z) for z in drawn])
    for kind in ("5 to 20 SDs up", "6 SDs either way", "times 10"):
        for part in (0.001, 0.02):
            spoilt = [spiked(z, part, kind, rng) for z in drawn]
            kept, dropped = (
                np.abs([share(z, action) for z in spoilt] - clean) for action in ("keep", "drop")
            )
            errors = (
                f"{kept.mean():.3f}",
                f"{dropped.mean():.3f}",
                f"{np.mean(dropped <= 0.05):.0%}",
            )
            rows.append([kind, f"{part:.1%}", *errors])
    print_table(["Spikes", "Share", "Error if kept", "If dropped", "Runs within 0.05"], rows)


def verdict(runs: int) -> None:
    def rejects(values: Array, seed: int, outliers: str = "drop") -> bool:
        data = (gss.Grid(values.reshape(20, 20)),) if name == "20 x 20 raster" else (xy, values)
        return gss.isotropy_test(*data, outliers=outliers, simulations=19, seed=seed).pvalue <= 0.05

    rng, rows = np.random.default_rng(3), []
    for name, xy in {"20 x 20 raster": lattice(20), "400 scattered": scattered(400)}.items():
        null = fields(xy, runs, 0.25, 0.1)
        spoilt = [spiked(z, rng.choice([0.001, 0.005, 0.02]), "5 to 20 SDs up", rng) for z in null]
        sizes = [[rejects(z, k) for k, z in enumerate(each)] for each in (spoilt, np.exp(null))]
        stretched = fields(xy, runs // 10, 0.5, 0.1, ratio=4)
        spoilt = [spiked(z, 0.02, "5 to 20 SDs up", rng) for z in stretched]
        powers = [
            [rejects(z, k, action) for k, z in enumerate(each)]
            for each, action in ((stretched, "drop"), (spoilt, "keep"), (spoilt, "drop"))
        ]
        rows.append([name, *(f"{np.mean(each):.1%}" for each in sizes + powers)])
    header = ["Size, spikes dropped", "Size, lognormal", "Power, clean", "2% kept", "2% dropped"]
    print_table(["Sites", *header], rows)


def trend(runs: int) -> None:
    xy, rows = scattered(200), []
    drawn, (x, y) = fields(xy, runs, 0.4, 0.2), xy.T
    clean = np.mean([gss.estimate_variogram(xy, z, bins=5).table.gamma for z in drawn], axis=0)
    means = {
        "Plane": 3 * x,
        "Paraboloid": 25 * ((x - 0.5) ** 2 + (y - 0.5) ** 2),
        "One sine wave": 2 * np.sin(6 * x),
    }
    for name, mean in means.items():
        results = [gss.estimate_variogram(xy, z + mean, bins=5, detrend=True) for z in drawn]
        corrected = np.mean([each.table.gamma for each in results], axis=0)
        added = [each._preparation.losses.semivariance(each.table.distance) for each in results]
        kept = np.mean([gss.estimate_variogram(xy, z + mean, bins=5).table.gamma for z in drawn], 0)
        estimates = kept, corrected - np.mean(added, axis=0), corrected
        rows.append([name, *(f"{max(each / clean - 1, key=abs):+.0%}" for each in estimates)])
    print_table(["Trend", "Left in", "Plain residuals", "Corrected"], rows)


STUDIES = {
    "warnings": (false_warnings, 200),
    "nugget": (nugget_share, 30),
    "verdict": (verdict, 400),
    "trend": (trend, 50),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=STUDIES)
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gss.SpatialWarning)
    for title, (study, usual_runs) in STUDIES.items():
        if options.study in (None, title):
            print(f"\n{title}, {options.runs or usual_runs} runs")
            study(options.runs or usual_runs)
