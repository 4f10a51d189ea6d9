"""How well a thin sample of deaths predicts the rest, county by county.

Each south-eastern county's deaths are split at random, 2% to the sample. Every method sees
only the sample, and is scored against the rates of the other 98%. Needs esda.
"""

import argparse
import warnings

import geopandas as gpd
import numpy as np
from esda.smoothing import Empirical_Bayes, Spatial_Empirical_Bayes, Spatial_Rate
from libpysal.weights import KNN, Queen

import gisspatialstats as gss
from harness import print_table, shared_data

SHARE, PER = 0.02, 100_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")

    counties = gpd.read_file(shared_data("counties/southeast_all_causes_2010_2016.gpkg"))
    deaths, years = counties["deaths"].to_numpy(int), counties["person_years"].to_numpy(float)
    centres = counties.to_crs(5070).centroid.get_coordinates().to_numpy()
    neighbours = {"queen": Queen.from_dataframe(counties, use_index=False)}
    neighbours |= {f"{k} nearest": KNN.from_array(centres, k) for k in (8, 32)}
    for weights in neighbours.values():
        weights.id_order = list(range(len(counties)))

    rng, errors, covered = np.random.default_rng(2024), [], []
    for _ in range(runs):
        sample, people = rng.binomial(deaths, SHARE), SHARE * years
        rest = (deaths - sample) / (years - people)
        table = gss.disease_map(counties, cases=sample, population=people).table
        rates = {
            "smoothed": table["smoothed"],
            "fitted (the trend alone)": table["fitted"],
            "raw rate": sample / people,
            "esda Empirical_Bayes": Empirical_Bayes(sample, people).r,
        }
        for name, weights in neighbours.items():
            for method in (Spatial_Empirical_Bayes, Spatial_Rate):
                rates[f"esda {method.__name__}, {name}"] = method(sample, people, weights).r
        errors.append([PER * np.sqrt(np.mean((np.ravel(r) - rest) ** 2)) for r in rates.values()])
        margin = 1.96 * np.sqrt(table["smoothed_se"] ** 2 + rest / (years - people))
        covered.append(np.mean(np.abs(table["smoothed"] - rest) < margin))

    found = np.array(errors)
    beaten = (found[:, :1] < found).sum(axis=0)
    print_table(
        ["estimate", "RMSE per 100,000", "splits that smoothed wins"],
        (
            [name, f"{found[:, k].mean():.1f}", f"{beaten[k]} of {runs}" if k else ""]
            for k, name in enumerate(rates)
        ),
    )
    print(f"\n95% intervals from smoothed_se cover {np.mean(covered):.1%} of the other rates.")


if __name__ == "__main__":
    main()
