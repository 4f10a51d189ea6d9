"""The questions that follow a map: groups, regions, ranks, excess cases and exposures."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import gisspatialstats as gss
from gisspatialstats.disease.followup import _ranks_in_draws

COUNTS = {"cases": "cases", "population": "people"}


@pytest.fixture(scope="module")
def areas(counties):
    xy = counties.to_crs(32119).centroid.get_coordinates().to_numpy() / 1000
    root = np.linalg.cholesky(0.8 * np.exp(-cdist(xy, xy) / 80) + 0.2 * np.eye(100))
    rng = np.random.default_rng(0)
    areas = counties[["NAME", "geometry"]].assign(
        x=xy[:, 0],
        y=xy[:, 1],
        part=pd.qcut(xy[:, 0], 5, labels=list("abcde")).astype(str),
        people=10.0 * counties["BIR74"],
        rate=2e-3 * np.exp(0.25 * root @ rng.normal(size=100)),
    )
    return areas.assign(cases=rng.poisson(areas["people"] * areas["rate"]))


@pytest.fixture(scope="module")
def result(areas):
    return gss.disease_map(areas, **COUNTS, per=1000, threshold=1.8)


def two_groups(areas, ratio, rng, scale=1):
    small = areas.assign(race="small", people=areas["people"] / 5, rate=areas["rate"] * ratio)
    rows = pd.concat([areas.assign(race="large"), small], ignore_index=True)
    rows["people"] *= scale
    return rows.assign(cases=rng.poisson(rows["people"] * rows["rate"]))


def test_districts_equal_sums_of_the_draws(areas, result):
    found, draws = result.aggregate("part"), result.draws(4000, seed=5)
    assert list(found.index) == list("abcde") and found.index.name == "part"
    for part, row in found.iterrows():
        people = areas["people"].to_numpy() * (areas["part"] == part).to_numpy()
        rates = draws @ people / people.sum()
        assert row["smoothed"] == pytest.approx(result.table["smoothed"] @ people / people.sum())
        limits = row[["smoothed_lower", "smoothed_upper"]].to_numpy(float)
        assert limits == pytest.approx(np.quantile(rates, [0.025, 0.975]), abs=0.3 * rates.std())
        excess = (np.array([row["smoothed"], *limits]) - 1.8) * people.sum() / 1000
        assert row[["excess", "excess_lower", "excess_upper"]].to_numpy(float) == pytest.approx(
            excess
        )
    assert result.aggregate(areas["part"].values).values == pytest.approx(found.values)
    assert result.aggregate()["excess"].item() == pytest.approx(found["excess"].sum())
    assert result.aggregate("verdict").loc["high", "excess"] > 0


def test_ranks_and_excess_follow_the_table(areas, result):
    table, ranks, excess = result.table, result.ranks(), result.excess()
    assert ranks["rank"].tolist() == table["smoothed"].rank(ascending=False).tolist()
    true = areas["rate"].rank(ascending=False)
    assert true.between(ranks["rank_lower"], ranks["rank_upper"]).mean() >= 0.9
    for end in ("", "_lower", "_upper"):
        expected = (table[f"smoothed{end}"] - 1.8) * table["people"] / 1000
        assert excess[f"excess{end}"].values == pytest.approx(expected)
    assert "Excess cases, beyond those at 1.8: " in result.summary()
    assert "in the whole map" in result.summary()


def test_ranks_that_mean_nothing_are_called_so(areas):
    rng = np.random.default_rng(0)
    few, many = (
        gss.disease_map(
            areas, cases=rng.poisson(k * areas["rate"] * areas["people"]), population="people"
        )
        for k in (0.03, 30)
    )
    assert "Ranks are too uncertain" in few.summary() and "Ranks are" not in many.summary()


def test_one_ratio_everywhere_is_found_everywhere(areas):
    rng, named = np.random.default_rng(0), 0
    for _ in range(4):
        fit = gss.disease_map(two_groups(areas, 1.3, rng), **COUNTS, groups="race")
        gaps = fit.disparities
        assert set(gaps["race"]) == {"small"} and len(gaps) == 100 and len(fit.table) == 200
        assert np.log(gaps["ratio"]).std() < 0.05
        assert gaps["ratio"].mean() == pytest.approx(1.3, abs=0.1)
        assert ((gaps["ratio_lower"] < 1.3) & (gaps["ratio_upper"] > 1.3)).mean() > 0.9
        named += (gaps["verdict"] != "unclear").any()
    assert named <= 1


def test_gaps_that_differ_are_named_against_any_reference(areas, tmp_path):
    wide = (areas["part"] == "a").to_numpy()
    rows = two_groups(areas, np.where(wide, 2.5, 1.2), np.random.default_rng(0), scale=10)
    fit = gss.disease_map(rows, **COUNTS, groups="race", regions="part", per=1000)
    gaps, rates = fit.disparities, fit.table.pivot(index="NAME", columns="race", values="smoothed")
    assert (gaps["verdict"][wide] == "high").mean() > 0.8 and "high" not in set(
        gaps["verdict"][~wide]
    )
    assert gaps["difference"].values == pytest.approx(
        (rates["small"] - rates["large"])[gaps["NAME"]]
    )
    assert "The ratio is surely higher in" in fit.summary()
    other = gss.disease_map(
        rows, **COUNTS, groups="race", regions="part", reference="small", per=1000
    )
    assert other.disparities["ratio"].values == pytest.approx(1 / gaps["ratio"].values)

    folder = fit.save(tmp_path)
    regions = gpd.read_file(folder / "regions.gpkg")
    assert regions["smoothed"].values == pytest.approx(fit.aggregate("part")["smoothed"].values)
    assert shapely_area(regions[regions["race"] == "small"]) == pytest.approx(shapely_area(areas))
    assert len(gpd.read_file(folder / "disparities.gpkg")) == 100
    assert list(pd.read_csv(folder / "ranks.csv"))[:3] == ["NAME", "part", "race"]


def shapely_area(layer):
    return sum(each.area for each in layer.geometry)


def test_a_step_at_a_border_is_kept(areas):
    rng = np.random.default_rng(0)
    true = 2e-3 * areas["part"].map(dict(zip("abcde", [1, 1.6, 0.8, 1.4, 1])))
    data = areas.assign(cases=rng.poisson(true * areas["people"]))
    with_regions, without = (
        np.log(gss.disease_map(data, **COUNTS, regions=each).table["smoothed"] / true).std()
        for each in ("part", None)
    )
    assert with_regions < 0.5 * without


def test_a_smooth_exposure_with_no_effect_is_seldom_found(areas):
    rng, xy = np.random.default_rng(0), areas[["x", "y"]].to_numpy()
    values, vectors = np.linalg.eigh(np.exp(-((cdist(xy, xy) / 150) ** 2)))
    found = []
    for _ in range(20):
        exposure, residual = (vectors * np.sqrt(values.clip(0)) @ rng.normal(size=(100, 2))).T
        cases = rng.poisson(2e-3 * areas["people"] * np.exp(0.2 * residual))
        data = areas.assign(cases=cases, smog=exposure)
        row = gss.disease_map(
            data, **COUNTS, covariates="smog", bandwidth="200 km"
        ).rate_ratios.iloc[0]
        found.append([not row[f"{k}lower"] < 1 < row[f"{k}upper"] for k in ("", "nonspatial_")])
    ours, plain = np.mean(found, axis=0)
    assert ours <= 0.15 and plain >= 0.4


def test_a_curve_is_recovered_and_shown_once(areas, tmp_path):
    rng = np.random.default_rng(0)
    heat, other = rng.uniform(-2, 2, (2, 100))
    cases = rng.poisson(5 * areas["rate"] * areas["people"] * np.exp(0.2 * heat**2))
    data = areas.assign(cases=cases, heat=heat, other=other)
    fit = gss.disease_map(data, **COUNTS, smooth="heat", covariates="other")
    curve = fit.curves
    true = np.exp(0.2 * (curve["value"] ** 2 - np.mean(heat**2)))
    assert true.between(curve["lower"], curve["upper"]).mean() > 0.85
    assert curve["estimate"].values == pytest.approx(true, rel=0.15)
    assert list(fit.rate_ratios.index) == ["other"] and "Along heat" in fit.summary()
    page = (fit.save(tmp_path) / "report.html").read_text()
    assert "The effect of heat" in page and "differences in the trend" not in page


def test_a_policy_by_region_has_the_regions_uncertainty(areas):
    rng = np.random.default_rng(0)
    part = pd.qcut(areas["x"], 10, labels=False)
    rate = 0.02 * np.exp(0.2 * rng.normal(size=10))[part]
    data = areas.assign(part=part, law=part % 2, cases=rng.poisson(rate * areas["people"]))
    row = gss.disease_map(data, **COUNTS, covariates="law", regions="part").rate_ratios.iloc[0]
    assert row["log_upper"] - row["log_lower"] > 2 * 1.96 * 0.08


def test_draws_are_ranked_as_by_sorting_and_ties_favour_no_area():
    draws = np.random.default_rng(0).permuted(np.tile(np.arange(700.0) / 7, (300, 1)), axis=1)
    assert np.array_equal(_ranks_in_draws(draws.astype("f4")), 700 - (7 * draws).round())
    tied = _ranks_in_draws(np.full((1000, 16), 100, "f4"))
    assert np.abs(tied.mean(axis=0) - 8.5).max() < 0.7
