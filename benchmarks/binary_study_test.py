"""Power and size of `binary_correlation_test`, beside Table 1 of Apanasovich (2004)."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
from scipy.special import ndtr

import binary_designs as designs
import gisspatialstats as gss
import harness
from gisspatialstats.binary.correlation_test.neighbours import find_neighbours
from gisspatialstats.binary.correlation_test.null import NullModel
from gisspatialstats.binary.correlation_test.residuals import location_residuals
from gisspatialstats.binary.correlation_test.score import DEFAULT_BOUNDS, STATISTICS, Statistic
from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.core.arrays import Array
from gisspatialstats.geo.sites import as_sites

PSI = (0.0, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
SCORE = (0.05, 0.22, 0.48, 0.73, 0.89, 0.95, 0.98)
MORAN = (0.07, 0.24, 0.45, 0.68, 0.83, 0.90, 0.91)


def rejected(sites: gpd.GeoDataFrame, outcomes: Array, **options: Any) -> float:
    """The share of the outcomes for which the simulated p-value is at most 5%."""
    options = {"simulations": 199, **options}
    tests = (
        gss.binary_correlation_test(sites, outcome, seed=run, **options)
        for run, outcome in enumerate(outcomes)
        if outcome.any()
    )
    return float(np.mean([test.pvalue <= 0.05 for test in tests]))


def scenario() -> tuple[gpd.GeoDataFrame, Array]:
    """Scenario 2: a 54 x 8 lattice, and a quadratic mean whose coefficients are marginal."""
    sites = designs.lattice(54, 8).eval("x2 = x * x")
    return sites, ndtr(-4.5 + 12.03 * sites["x"] - 8 * sites["x2"]).to_numpy()


def power(runs: int) -> Iterator[list[Any]]:
    sites, probability = scenario()
    fields = [
        designs.outcomes(
            sites,
            probability,
            runs,
            share=0.5 * (psi > 0),
            range=designs.matern_range(2 * psi, 1.5) if psi else 1,
            smoothness=1.5,
            seed=k,
        )
        for k, psi in enumerate(PSI)
    ]
    yield ["published score", "", *SCORE, ""]
    yield ["published moran", "", *MORAN, ""]
    rates = [rejected(sites, field[: runs // 2], covariates=["x", "x2"]) for field in fields]
    yield ["score, simulated", runs // 2, *rates, np.abs(np.subtract(rates, SCORE)).max()]

    # The paper's normal p-values, from the code that refits and tests many replicates at once.
    design = np.c_[np.ones(len(sites)), sites[["x", "x2"]]]
    neighbours = find_neighbours(as_sites(sites), "rook", None)
    counts = BinomialCounts.singles(fields[0][0])
    model = NullModel(counts, design, np.array([-4.5, 12.03, -8]), np.zeros(3), 3, neighbours)
    fitted = [location_residuals(field, model.refit(field), counts) for field in fields]
    for name in STATISTICS:
        statistic = Statistic(name, DEFAULT_BOUNDS.get(name, np.inf))
        parts = (statistic.sums(residuals, neighbours) for residuals in fitted)
        rates = [float(np.mean(each.total**2 > 1.96**2 * each.variance)) for each in parts]
        gap = np.abs(np.subtract(rates, MORAN if name == "moran" else SCORE)).max()
        yield [f"{name}, normal", runs, *rates, gap]


def size(runs: int) -> Iterator[list[Any]]:
    """Independent sites. On each of these designs, the default p-value is the simulated one."""
    strip, probability = scenario()
    state = gss.datasets.nc_sids()
    cases: list[tuple[str, gpd.GeoDataFrame, Any, dict[str, Any]]] = [
        ("Scenario 2", strip, probability, {"covariates": ["x", "x2"]}),
        ("54 x 8 lattice, 3% positive", strip, 0.03, {}),
        ("54 x 8 lattice, 30%, smooth trend", strip, 0.3, {"trend": "smooth", "simulations": 39}),
        ("100 counties of North Carolina, 30%", state, 0.3, {}),
    ]
    if (harness.DATA / designs.COUNTIES).exists():
        cases.append(
            (
                "1,063 south-eastern counties, 3%",
                gss.read(harness.DATA / designs.COUNTIES),
                0.03,
                {},
            )
        )
    for seed, (name, sites, chance, options) in enumerate(cases, start=100):
        outcomes = np.random.default_rng(seed).random((runs, len(sites))) < chance
        yield [
            name,
            rejected(sites[["geometry", *options.get("covariates", [])]], outcomes, **options),
        ]


def scenario_size(runs: int) -> Iterator[list[Any]]:
    """Scenario 2 with no correlation, on enough runs to tell 5% from 7%."""
    sites, probability = scenario()
    outcomes = designs.outcomes(sites, probability, runs, share=0, range=1, seed=110)
    yield ["Scenario 2", runs, rejected(sites, outcomes, covariates=["x", "x2"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", choices=["power", "size", "scenario"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", gss.SpatialWarning)
    if options.only in (None, "power"):
        header = ["test", "runs", *(f"psi {psi}" for psi in PSI), "largest gap"]
        harness.print_table(header, power(options.runs))
        print()
    if options.only in (None, "size"):
        harness.print_table(["design", "size at 5%"], size(options.runs))
        print()
    if options.only in (None, "scenario"):
        harness.print_table(["design", "runs", "size at 5%"], scenario_size(3 * options.runs))


if __name__ == "__main__":
    main()
