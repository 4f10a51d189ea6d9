"""False trends, power and coverage when the errors are correlated over long distances.

The errors' range is the distance at which their correlation is 0.05, as a share of the map's width.
Disease maps have Poisson counts, and a risk that is the trend times a log-normal field of SD 25%.
They go through the disease map's trend alone, which its area estimates do not affect.
Local regressions have uniform sites, and errors of SD 1, of whose variance 80% is correlated.

A slope rises by the given amount from one side to the other: as a share of the mean risk, or in
SDs. A band covers the middle half of the map and is lower by that amount. Its field is half as
strong.

With --quantiles, this prints the table from which the test reads its p-values.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import gisspatialstats as gss
from disease_maps import states
from gisspatialstats.disease.regional import AreaRates, regional_trend
from gisspatialstats.geo.sites import as_sites
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.significance import NULL_QUANTILES, RANGES, pool_values
from gisspatialstats.regression.trend.fit import TrendSample
from harness import print_table, shared_data

DESIGNS = [  # map, cases an area, correlation, range, slope, or if negative a band
    ("North Carolina", 66, None, 0, 0),
    ("North Carolina", 66, "exponential", 0.16, 0),  # exp(-d / 40 km)
    ("North Carolina", 66, "exponential", 0.24, 0),  # exp(-d / 60 km)
    ("North Carolina", 66, "exponential", 1 / 3, 0),
    ("North Carolina", 6.6, "exponential", 1 / 3, 0),
    ("North Carolina", 0.3, "exponential", 1 / 3, 0),
    ("North Carolina", 66, "Gaussian", 1 / 3, 0),
    ("North Carolina", 66, "exponential", 1, 0),
    ("Scotland", 10, "exponential", 1 / 3, 0),
    ("Glasgow", 80, "spherical", 1 / 3, 0),
    ("Pennsylvania", 150, "spherical", 1 / 3, 0),
    ("Michigan", 20, "Matérn", 1 / 3, 0),
    ("south-east", 30, "exponential", 1 / 3, 0),
    ("line of 200", None, "exponential", 1 / 3, 0),
    ("square of 30", None, "exponential", 1 / 3, 0),
    ("square of 200", None, "Matérn", 1 / 3, 0),
    ("square of 200", None, "Gaussian", 1 / 3, 0),
    ("cube of 200", None, "exponential", 1 / 3, 0),
    ("North Carolina", 66, None, 0, 0.25),
    ("North Carolina", 6.6, None, 0, 1),
    ("North Carolina", 66, "exponential", 0.16, 1),
    ("North Carolina", 66, "exponential", 1 / 3, 1),
    ("Glasgow", 80, "spherical", 1 / 3, 1),
    ("square of 200", None, "exponential", 1 / 3, 3),
    ("Scotland", 30, "Gaussian", 1 / 3, 0),
    ("Pennsylvania", 40, "Matérn", 1 / 3, 0),
    ("Glasgow", 20, "Gaussian", 1 / 3, 0),
    ("Pennsylvania", 150, "spherical", 1 / 3, 1),
    ("Glasgow", 30, "Matérn", 1 / 4, 1),
    ("Glasgow", 80, "Gaussian", 1 / 3, 0),
    ("south-east", 3, "Gaussian", 1 / 3, 0),
    ("square of 600", None, "Matérn", 1 / 3, 0),
    ("square of 1000", None, "Gaussian", 1 / 3, 0),
    ("United States", 30, "exponential", 1 / 4, 0),
    ("south-east", 30, "exponential", 0.1, -0.4),
    ("United States", 30, "exponential", 0.05, -0.3),
    ("Michigan", 66, "exponential", 0.1, -0.4),
    ("square of 400", None, "exponential", 0.15, -1.2),
    ("square of 500", None, "Gaussian", 0.1, 0),
    ("Michigan", 100, "Gaussian", 0.2, 0),
    ("Scotland", 100, "spherical", 0.25, 0),
    ("cube of 100", None, "Matérn", 0.25, 0),
    ("line of 60", None, "Matérn", 0.2, 0),
    ("line of 400", None, "Gaussian", 1 / 3, 0),  # stronger than the null hypothesis admits
    ("square of 2000", None, "Gaussian", 1 / 3, 0),
]


@cache
def areas(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a real map's centroids in km, and its populations or expected counts."""
    if name == "North Carolina":
        layer, sizes = gss.datasets.nc_sids().to_crs(32119), "BIR74"
    elif name == "south-east":
        path = shared_data("counties/southeast_all_causes_2010_2016.gpkg")
        layer, sizes = gpd.read_file(path).to_crs(5070), "person_years"
    elif name == "United States":
        layer, sizes = states().to_crs(5070).cx[-2.4e6:2.3e6, 0:3.2e6], "expected"  # contiguous
    elif name == "Pennsylvania":
        people = pd.read_csv(shared_data("diseases/penn_strata.csv")).groupby("county")
        layer = gpd.read_file(shared_data("diseases/penn_counties.gpkg")).to_crs(5070)
        layer["people"], sizes = layer["county"].map(people["population"].sum()), "people"
    elif name == "Michigan":
        people = pd.read_csv(shared_data("diseases/michigan_heart.csv")).groupby("county")
        layer = gpd.read_file(shared_data("diseases/michigan_counties.gpkg")).to_crs(5070)
        layer["people"] = layer["GEOID"].astype(int).map(people["population"].sum())
        sizes = "people"
    elif name == "Scotland":
        layer, sizes = gpd.read_file(shared_data("diseases/scotland.gpkg")), "expected"
    else:
        years = pd.read_csv(shared_data("diseases/glasgow_2007_2011.csv")).query("year == 2007")
        layer = gpd.read_file(shared_data("diseases/glasgow_zones.gpkg")).merge(years)
        sizes = "expected"
    return layer.centroid.get_coordinates().to_numpy() / 1e3, layer[sizes].to_numpy(float)


def simulator(design: tuple, rng: np.random.Generator) -> tuple[Callable, np.ndarray]:
    """Return a function that draws and fits one data set, and the true trend."""
    name, cases, family, reach, slope = design
    if cases:
        xy, sizes = areas(name)
    else:
        shape, _, count = name.split()
        xy = rng.random((int(count), ["line", "square", "cube"].index(shape) + 1))
    along = xy[:, np.ptp(xy, axis=0).argmax()]
    n, width = len(xy), np.ptp(along)
    factor = np.zeros((n, n))
    if family:
        correlation = gss.CovarianceModel(family, 1.0, reach * width)(cdist(xy, xy))
        factor = np.linalg.cholesky(correlation + 1e-8 * np.eye(n))
    across = (along - along.min() - width / 2) / width
    trend = 1 + slope * across
    if slope < 0:
        trend, factor = 1 + slope * (np.abs(across) < 0.25), factor / 2

    def fit() -> tuple:
        errors = factor @ rng.standard_normal(n)
        if not cases:
            result = gss.local_regression(xy, rng.normal(trend + 0.8**0.5 * errors, 0.2**0.5))
            return result.table, result.pvalue
        expected = cases * sizes / sizes.mean()
        counts = rng.poisson(trend * np.exp(0.25 * errors - 0.25**2 / 2 * bool(family)) * expected)
        rates = AreaRates(as_sites(xy, counts / expected), expected, counts.sum() / expected.sum())
        columns, whole = regional_trend(rates, None, "auto", 1.0)
        return columns, whole.pvalue

    return fit, trend


def row(number: int, runs: int) -> list:
    name, cases, family, reach, slope = design = DESIGNS[number]
    fit, trend = simulator(design, np.random.default_rng([2027, number]))
    runs //= (2 if slope else 1) * (1 + len(trend) // 900)
    found = []
    for _ in range(runs):
        columns, pvalue = fit()
        covered = (columns["lower"] <= trend) & (trend <= columns["upper"])
        found.append((pvalue < 0.05, covered.mean()))
    errors = f"{family}, {reach:.2f}" if family else "none"
    shares = (f"{share:.1%}" for share in np.mean(found, axis=0))
    return [name, f"{cases or ''}", errors, f"{slope:g}", runs, *shares]


def null_quantiles(runs: int) -> dict[float, float]:
    """Simulate the log likelihood ratio under the errors that look most like a trend.

    They are smooth and strong, with the longest range that the test allows for, on a map of few
    sites that is three times as long as it is wide. Each map serves for 50 runs.
    """
    model = gss.CovarianceModel("gaussian", 0.8, 3 * max(RANGES), nugget=0.2)
    rng, ones, ratios = np.random.default_rng(2028), np.ones(60), []
    for _ in range(runs // 50):
        xy = rng.random((60, 2)) * [3, 1]
        draws = rng.standard_normal((50, 60)) @ np.linalg.cholesky(model(cdist(xy, xy))).T
        sample = TrendSample(padded(xy), draws[0], ones, np.empty((60, 0)), (), 2)
        pooled = pool_values(sample, ones, ones > 0)
        ratios += [pooled._replace(values=each).log_ratio() for each in draws]
    return {p: round(float(np.quantile(ratios, 1 - p)), 2) for p in NULL_QUANTILES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="halved where there is a slope")
    parser.add_argument("--rows", type=int, nargs="*", default=range(len(DESIGNS)))
    parser.add_argument("--quantiles", type=int, metavar="RUNS", help="5000 made the table")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.quantiles:
        print(null_quantiles(options.quantiles))
        return
    print_table(
        ["map", "cases", "errors", "slope", "runs", "trend found", "coverage"],
        (row(number, options.runs) for number in options.rows),
    )


if __name__ == "__main__":
    main()
