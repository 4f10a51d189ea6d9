"""Guan's (2003) Tables 1 to 4 with method="published", beside the printed rates of rejection.

    python benchmarks/isotropy_study_published.py [--runs 1000] [--tables 1 2 3 4]

Tables 1, 2 and 4 pass many fields through the estimator at once. The first of each batch also
goes through `isotropy_test`, and the study stops if the two disagree.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import stats

import gisspatialstats as gss
import harness
import isotropy_cases as cases
from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.space import Space
from gisspatialstats.isotropy.lags import LagContrasts, compare, lags_at
from gisspatialstats.isotropy.lattice import cell_sums
from gisspatialstats.isotropy.sites.blocks import whole_blocks
from gisspatialstats.isotropy.sites.discs import Discs
from gisspatialstats.isotropy.sites.estimators import published_sums
from gisspatialstats.isotropy.statistic import wald
from gisspatialstats.pairs.tree import build_tree
from gisspatialstats.simulate.gaussian import site_sampler
from isotropy_tables import TABLE_1, TABLE_2, TABLE_3, TABLE_4

Rates = dict[tuple[Any, ...], Array]

ON_GRID = compare(np.array(cases.GRID_LAGS, float), None, Space())
UNIT = compare(lags_at(1.0), None, Space())
RANGES, BANDWIDTHS = (2, 5, 8), (0.4, 0.7, 1.0)
SIDES = {0.5: 2, 0.75: 3, 1.0: 4, 1.5: 7}  # of the blocks, for each c
FIELDS = 4  # drawn at each set of sites


def rejected(statistics: Array, comparison: LagContrasts) -> Array:
    return statistics > stats.chi2.ppf(0.95, len(comparison.contrasts))


def check(statistic: float, *data: Any, **options: Any) -> None:
    public = gss.isotropy_test(*data, method="published", **options).statistic
    if not np.isclose(public, statistic, rtol=1e-6):
        raise SystemExit(f"The study has {statistic} where isotropy_test has {public}.")


def table_1(runs: int, rng: cases.Rng) -> Rates:
    rates: Rates = {}
    everything = slice(0, 20), slice(0, 20)
    for shape, m in dict.fromkeys(key[:2] for key in TABLE_1):
        inside = cases.outline(shape)
        # With its rows pushed together, the parallelogram is a square with slanted steps.
        shear = [[1, int(shape == "parallelogram")], [0, 1]]
        offsets = np.array([(0, 1), (1, 0), (1, -1), (1, 1)]) @ shear
        for matrix in cases.STRETCHES:
            sampler = site_sampler(
                np.argwhere(inside) @ [[0, -1], [1, 0]], cases.spherical(m, matrix)
            )
            fields = sampler.draw(rng, 5 * runs).reshape(-1, 20, 20)
            first = np.full(inside.shape, np.nan)
            first[inside] = fields[0].ravel()
            for key in (key for key in TABLE_1 if key[:2] == (shape, m)):
                blocks = cell_sums.sliding_blocks((20, 20), (SIDES[key[2]],) * 2, whole=True)
                sums = cell_sums.cell_sums(fields, everything, everything, offsets, blocks)
                used = cell_sums.usable_blocks(sums.counts, offsets, blocks)
                found = wald(cell_sums.semivariances(sums, used, blocks), ON_GRID.contrasts)
                check(found[0], gss.Grid(first), lags=cases.GRID_LAGS, block=blocks.size[0])
                rates[key] = np.append(rates.get(key, []), rejected(found, ON_GRID).mean())
    return rates


@cache
def blocks_in(window: str) -> Any:
    return whole_blocks(cases.WINDOWS[window], 4.0, 1.0)


def at_sites(
    draw: Callable[[], Array],
    window: str,
    comparison: LagContrasts,
    matrices: int,
    runs: int,
    rng: cases.Rng,
) -> Array:
    """Rates by range, bandwidth and matrix."""
    models = [cases.spherical(m, b) for m in RANGES for b in list(cases.STRETCHES)[:matrices]]
    area, counts, checked = cases.WINDOWS[window], np.zeros((len(BANDWIDTHS), len(models))), False
    for _ in range(sets := runs // 2):
        tree = build_tree(draw(), 16)
        xy = tree.points[:, :2]
        fields = np.vstack([site_sampler(xy, model).draw(rng, FIELDS) for model in models]).T.copy()
        for row, bandwidth in enumerate(BANDWIDTHS):
            discs = Discs(tree, comparison.lags, bandwidth)
            found = wald(
                published_sums(discs, area, blocks_in(window), fields), comparison.contrasts
            )
            counts[row] += rejected(found, comparison).reshape(-1, FIELDS).mean(axis=1)
        if not checked and round(len(xy) ** 0.5) == 20:  # the library's grid is then 20 x 20 too
            settings = {"lags": comparison.lags, "bandwidth": bandwidth, "block": 4}
            check(found[0], xy, fields[:, 0], window=area, **settings)
            checked = True
    return (counts / sets).reshape(len(BANDWIDTHS), len(RANGES), -1).swapaxes(0, 1)


def by_key(first: Any, rates: Array) -> Rates:
    return {
        (first, m, h): rates[i, j] for i, m in enumerate(RANGES) for j, h in enumerate(BANDWIDTHS)
    }


def table_2(runs: int, rng: cases.Rng) -> Rates:
    rates: Rates = {}
    for shape in ("square", "parallelogram"):
        draw = partial(cases.poisson_sites, rng, shape)
        rates |= by_key(shape, at_sites(draw, shape, ON_GRID, 5, runs, rng))
    return rates


def clusters(
    rng: cases.Rng, parents: float, offspring: int, spread: float, stretch: float = 1
) -> Array:
    """Sections 3.4.1 and 4.4.2, whose expected parents are all in the square."""
    centres = rng.uniform(0, 20, (rng.poisson(parents), 2))
    xy = centres.repeat(rng.poisson(offspring, len(centres)), axis=0)
    xy += rng.normal(size=xy.shape) * [spread, spread / stretch**0.5]
    return xy[((xy > 0) & (xy < 20)).all(axis=1)]


def table_3(runs: int, rng: cases.Rng) -> Rates:
    rates = {}
    for offspring, spread, lag in TABLE_3:
        pvalues = [
            [
                gss.isotropy_test(
                    clusters(rng, 500 / offspring, offspring, spread, stretch),
                    window=cases.WINDOWS["square"],
                    distances=lag,
                    method="published",
                ).pvalue
                for _ in range(runs if stretch == 1 else runs // 2)
            ]
            for stretch in (1, 2, 4)
        ]
        rates[offspring, spread, lag] = np.array([np.mean(np.less(p, 0.05)) for p in pvalues])
    return rates


def table_4(runs: int, rng: cases.Rng) -> Rates:
    rates: Rates = {}
    for spread in (0.4, 0.8):
        draw = partial(clusters, rng, 100, 4, spread)
        rates |= by_key(spread, at_sites(draw, "square", UNIT, 3, runs, rng))
    return rates


TABLES = {
    1: ("Shape, m, c", TABLE_1, table_1),
    2: ("Shape, m, bandwidth", TABLE_2, table_2),
    3: ("Offspring, spread, lag", TABLE_3, table_3),
    4: ("Spread, m, bandwidth", TABLE_4, table_4),
}


def rows(printed: dict[Any, Any], rates: Rates) -> Iterator[list[str]]:
    for key, paper in printed.items():
        cells = (f"{ours:.3f} ({theirs:.3f})" for ours, theirs in zip(rates[key], paper))
        yield [", ".join(map(str, key)), *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--tables", type=int, nargs="+", default=list(TABLES), choices=TABLES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gss.SpatialWarning)
    for number in options.tables:
        heading, printed, study = TABLES[number]
        rates = study(options.runs, np.random.default_rng(number))
        gaps = np.abs([rates[key] - paper for key, paper in printed.items()])
        print(f"\nTable {number}: measured (printed)\n")
        harness.print_table(
            [heading, *list(cases.STRETCHES)[: gaps.shape[1]]], rows(printed, rates)
        )
        for name, part, limit in (("Size", gaps[:, 0], 0.03), ("Power", gaps[:, 1:], 0.08)):
            within = f"{np.sum(part <= limit)} of {part.size} within {limit}"
            print(f"{name}: {within}; largest gap {part.max():.3f}", flush=True)


if __name__ == "__main__":
    main()
