"""Repeat visits and village surveys: the size of the test, and the probit's intervals and maps.

Designs marked as new were written after the methods were fixed.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

import binary_designs as designs
import gisspatialstats as gss
import harness
from gisspatialstats.core.arrays import Array

Row = list[Any]


def sizes(runs: int) -> Iterator[Row]:
    """Rejections between and within sites. Only the last design has spatial correlation."""
    rng = np.random.default_rng(400)
    square, gambia = rng.uniform(0, 1000, (100, 2)), designs.gambia()

    def rejected(xy: Array, trials: Array, chance: Array, **options: Any) -> Array:
        tests = [
            gss.binary_correlation_test(xy, y, trials=trials, simulations=39, seed=k, **options)
            for k, y in enumerate(rng.binomial(trials, chance))
        ]
        return np.mean(
            [(test.pvalue <= 0.05, test.within_pvalue <= 0.05) for test in tests], axis=0
        )

    def effects(xy: Array, mean: Array | float, site: float, share: float = 0.0) -> Array:
        return designs.prevalences(xy, mean, share, site, 200, runs, rng)

    four = np.full(100, 4)
    yield [
        "100 sites, 4 visits, site share 0.4",
        *rejected(square, four, effects(square, -0.3, 0.4)),
    ]
    yield ["the same, no site effect", *rejected(square, four, effects(square, -0.3, 0.0))]
    twelve = np.full(65, 12)
    yield [
        "Gambia, 12 children, site share 0.2",
        *rejected(gambia, twelve, effects(gambia, -0.4, 0.2)),
    ]

    loaloa = designs.loaloa()
    outbreaks = rng.beta(0.4, 6, (runs, len(loaloa)))
    yield [
        "new: Loa loa's villages and trials, skewed risks",
        *rejected(loaloa, loaloa["NO_EXAM"].to_numpy(), outbreaks),
    ]
    grid = np.indices((15, 12)).reshape(2, -1).T
    visits, east = rng.geometric(0.4, len(grid)), grid[:, 0] / 15
    chance = ndtr(-1.4 + east + rng.choice([-0.5, 1.5], (runs, len(grid)), p=[0.75, 0.25]))
    yield [
        "new: lattice, unequal visits, two kinds of site, a covariate",
        *rejected(grid, visits, chance, covariates=east),
    ]
    yield [
        "power: 100 sites, 4 visits, share 0.2, site share 0.2",
        *rejected(square, four, effects(square, -0.3, 0.2, 0.2)),
    ]


def coverage(runs: int) -> Iterator[Row]:
    """A fifth as many villages again are left unsurveyed, to check the predictions."""
    rng, gambia = np.random.default_rng(500), designs.gambia()
    scattered = rng.uniform(0, 200, (80, 2))
    unequal = np.rint(rng.lognormal(3.3, 0.8, 80)).astype(int) + 1
    for name, xy, trials, intercept, share, site, length in [
        ("Gambia, no village effect", gambia, 12, -0.4, 0.3, 0.0, 30),
        ("Gambia, site share 0.15", gambia, 12, -0.4, 0.3, 0.15, 30),
        ("new: 80 unequal villages, 10% positive", scattered, unequal, -1.3, 0.2, 0.1, 50),
        ("new: 25 villages of 40", scattered[:25] / 2, 40, 0.2, 0.25, 0.05, 35),
        ("Gambia, range 90 km", gambia, 12, -0.4, 0.3, 0.1, 90),
        ("Gambia, no spatial correlation", gambia, 12, -0.4, 0.0, 0.2, 30),
    ]:
        n, found = len(xy), []
        everywhere = np.r_[xy, xy[::5] + rng.normal(0, 5, xy[::5].shape)]
        east = (everywhere[:, 0] - xy[:, 0].mean()) / xy[:, 0].std()
        truth = [intercept, 0.3, share, length, site]
        mean = intercept + 0.3 * east
        for chance in designs.prevalences(everywhere, mean, share, site, length, runs, rng):
            fit = gss.spatial_probit(
                xy, rng.binomial(trials, chance[:n]), trials=trials, linear={"east": east[:n]}
            )
            limits = pd.concat([fit.coefficients, fit.parameters.drop("neighbour correlation")])
            table = fit.predict_table(everywhere, covariates={"east": east})
            local = (table["prevalence_lower"] < chance) & (chance < table["prevalence_upper"])
            inside = (limits["lower"] <= truth) & (truth <= limits["upper"])
            found.append([*inside, local[:n].mean(), local[n:].mean()])
        yield [name, runs, *np.mean(found, axis=0)]


def maps(runs: int) -> Iterator[Row]:
    """The default smooth of location, for 30 children in each village."""
    rng, xy = np.random.default_rng(600), designs.gambia()
    flat, hot = np.full(65, ndtri(0.34)), np.exp(-((xy - xy[50]) ** 2).sum(axis=1) / (2 * 25**2))
    scattered = rng.uniform(0, 200, (90, 2))
    peaks = np.exp(-cdist(scattered, [[50, 140], [150, 60]], "sqeuclidean") / (2 * 25**2))
    for name, places, mean, share, site, length in [
        ("flat 34%, site share 0.2", xy, flat, 0.0, 0.2, 30),
        ("a hot spot, site share 0.2", xy, 1.2 * hot - 0.7, 0.0, 0.2, 30),
        ("flat 34%, share 0.3, site share 0.05", xy, flat, 0.3, 0.05, 30),
        (
            "new: 90 villages, a slope, a spatial field",
            scattered,
            scattered[:, 1] / 200 - 1.3,
            0.2,
            0.1,
            45,
        ),
        ("new: 90 villages, two hot spots", scattered, peaks @ [1.6, 1.3] - 1, 0.0, 0.05, 30),
    ]:
        truth, found = ndtr(mean), []
        for chance in designs.prevalences(places, mean, share, site, length, runs, rng):
            fit = gss.spatial_probit(places, rng.binomial(30, chance), trials=30, cell_size=20)
            table = fit.table
            fitted, inside = (
                table["probability"],
                (table["lower"] < truth) & (truth < table["upper"]),
            )
            local = (table["prevalence_lower"] < chance) & (chance < table["prevalence_upper"])
            found.append([fitted.min(), fitted.max(), inside.mean(), local.mean()])
        yield [name, runs, truth.min(), truth.max(), *np.mean(found, axis=0)]


def main() -> None:
    parts = {
        "sizes": (sizes, 1000, ["between sites", "within sites"]),
        "coverage": (
            coverage,
            500,
            [
                "runs",
                "intercept",
                "gradient",
                "share",
                "range",
                "site share",
                "surveyed",
                "unsurveyed",
            ],
        ),
        "maps": (
            maps,
            100,
            ["runs", "true from", "to", "fitted from", "to", "covered", "prevalence"],
        ),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gss.SpatialWarning)
    for name, (study, runs, header) in parts.items():
        if options.only in (None, name):
            harness.print_table(["design", *header], study(options.runs or runs))
            print()


if __name__ == "__main__":
    main()
