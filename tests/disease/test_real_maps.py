"""The field's standard data, on which the right answers are known."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import gisspatialstats as gss
from disease_bym2 import BYM2
from disease_maps import TUNED_ON, by_year, deviance, influenza, layer, pennsylvania, pooled, thin

pytestmark = pytest.mark.usefixtures("shared_data")
DEATHS = {"cases": "Deaths", "population": "Population"}


@pytest.fixture(scope="module")
def us(shared_data):
    table = gss.read(shared_data / "exports/wonder_all_causes_2010_2016.txt")
    return gss.join(
        layer("counties/us_counties_2016.gpkg"), table, on="fips", table_on="County Code"
    )


@pytest.fixture(scope="module")
def crude(us):
    return gss.disease_map(us, **DEATHS, per=1e5)


@pytest.fixture(scope="module")
def michigan(shared_data):
    rows = pd.read_csv(shared_data / "diseases/michigan_heart.csv", dtype={"county": str})
    return layer("diseases/michigan_counties.gpkg").merge(rows, left_on="GEOID", right_on="county")


def test_one_death_does_not_head_the_map(michigan):
    young = michigan[(michigan["group"] == "35-44") & (michigan["year"] == 1988)]
    fit = gss.disease_map(young, cases="deaths", population="population", per=1e5)
    keweenaw = fit.table.set_index("NAME").loc["Keweenaw"]
    assert 10 < keweenaw["smoothed"] < 2 * fit.overall and 0 < keweenaw["fitted"] < 30
    assert keweenaw["verdict"] == "unclear" and not keweenaw["reliable"]
    assert "Keweenaw" not in fit.summary()


def test_michigan_by_age_and_year(michigan):
    options = {"strata": "group", "time": "year", "standard": "us2000", "per": 1e5}
    fit = gss.disease_map(michigan, cases="deaths", population="population", **options)
    assert len(fit.table) == 830 and "Falling behind that trend: " in fit.summary()
    wayne = fit.table[fit.table["NAME"] == "Wayne"]
    assert wayne["smoothed"].values == pytest.approx(wayne["observed"], rel=0.04)


def test_livingston_is_judged_against_the_count_that_is_shown(michigan):
    fit = gss.disease_map(
        michigan, cases="deaths", population="population", strata="group", time="year"
    )
    row = fit.table.set_index(["NAME", "year"]).loc["Livingston", 1988]
    assert row["cases_at_threshold"] < row["deaths"] == 101 < row["expected"]
    atlas = fit._atlas()
    shown = atlas.columns["expected"][atlas.row(), list(atlas.names).index("Livingston")]
    assert shown == row["cases_at_threshold"]


def test_zeros_hidden_as_small_counts_are_noticed(michigan):
    """The fit doubles the overall rate, and then expects hardly any zeros itself."""
    young = michigan[(michigan["group"] == "35-44") & (michigan["year"] == 1988)]
    shown = young["deaths"].where(young["deaths"] > 9).mask(young["NAME"] == "Keweenaw", 0)
    with pytest.warns(gss.SpatialWarning, match="zeros are far too few"):
        gss.disease_map(young, cases=shown, population="population", suppressed=(1, 9))
    shown = young["deaths"].mask(young["deaths"].between(1, 9))
    sound = gss.disease_map(young, cases=shown, population="population", suppressed=(1, 9))
    assert "contradict" not in sound.summary()


def test_a_month_with_no_influenza_has_no_verdict():
    weeks = influenza().query("date >= '2006'").assign(month=lambda rows: rows["date"].str[:7])
    rows = weeks.drop_duplicates(["id", "month"])
    rows = rows.assign(cases=weeks.groupby(["id", "month"])["cases"].transform("sum"))
    table = gss.disease_map(rows, cases="cases", population="population", time="month").table
    empty = table[table.groupby("month")["cases"].transform("sum") == 0]
    assert "2006-09" in set(empty["month"]) and set(empty["verdict"]) == {"unclear"}


@pytest.mark.filterwarnings("ignore:'deaths' has blanks")
def test_counties_with_no_data_do_not_head_the_map(shared_data):
    rows = gss.read(shared_data / "tables/no_data_high.csv")
    fit = gss.disease_map(rows, cases="deaths", population="pop")
    blank, highest = fit.table[fit.table["deaths"].isna()], fit.summary().splitlines()[1]
    assert list(blank["verdict"]) == ["unclear"] * 2
    assert not any(name in highest for name in blank["name"])
    assert "unreliable: 2 of the 93 areas (with no data)" in fit.summary()


def test_counties_that_lose_their_deaths_are_not_the_lowest(shared_data):
    rows = gss.read(shared_data / "tables/unknown_age.csv")
    options = {"strata": "age", "standard": "us2000", "per": 1e5}
    with pytest.warns(gss.SpatialWarning, match="No verdict is given in 3 areas"):
        summary = gss.disease_map(rows, cases="deaths", population="pop", **options).summary()
    assert "Smoothed rates run from 7" in summary and "by more than chance" not in summary
    assert "3 of the 24 areas (with many cases that could not be used)" in summary


def test_floridas_healthiest_counties_keep_their_rates(us):
    fit = gss.disease_map(us[us["state"] == "FL"], "Age Adjusted Rate", population="Population")
    four = fit.table.set_index("fips").loc[["12021", "12085", "12109", "12119"]]
    moved = (four["smoothed"] - four["observed"]) / (four["observed"] / np.sqrt(four["Deaths"]))
    assert moved.abs().max() < 1


def test_large_populations_keep_their_rates_in_every_state(us):
    for _, state in us[
        us["state"].isin(["MD", "VA", "GA", "NV", "UT", "MA", "DE", "RI", "CT", "HI"])
    ].groupby("state"):
        table = gss.disease_map(state, "Age Adjusted Rate", population="Population").table
        large = table[table["Deaths"] > 10_000]
        assert large["smoothed"].values == pytest.approx(large["observed"], rel=0.015)


def test_collin_has_its_own_limits_and_verdict(us):
    fit = gss.disease_map(us, "Age Adjusted Rate", population="Population")
    collin = fit.table.set_index("fips").loc["48085"]
    assert 575 < collin["smoothed_lower"] < collin["observed"] < collin["smoothed_upper"] < 615
    assert collin["verdict"] == "low"


def test_king_county_is_not_high_against_its_own_count(crude):
    king = crude.table.set_index("fips").loc["48269"]
    assert king["Deaths"] == 10 and king["verdict"] == "unclear"


def test_crude_rates_are_called_crude(crude):
    lines = crude.summary().splitlines()
    assert "surely above" in lines[0] and lines[1].startswith("Highest: Sierra (NM) 2,0")
    assert "not adjusted for age" in lines[3]


def test_published_limits_hold_the_large_counties(shared_data):
    table = gss.read(shared_data / "exports/scp_us_cancer_deaths_trimmed.csv")
    data = gss.join(layer("counties/us_counties_2016.gpkg"), table, on="fips", table_on="FIPS")
    rate = next(name for name in data if name.startswith("Age-Adjusted"))
    limits = ["Lower CI (Rate)", "Upper CI (Rate)"]
    large = gss.disease_map(data, rate, limits=limits).table.query("`Average Annual Count` >= 1000")
    assert len(large) == 118 and large["smoothed"].between(*(large[n] for n in limits)).all()


@pytest.mark.parametrize("state", ["DE", "RI", "CT", "HI"])
def test_small_states_get_a_level_trend(us, state, tmp_path):
    fit = gss.disease_map(us[us["state"] == state], **DEATHS, per=1e5)
    assert fit.table["fitted"].nunique() == 1 and any("level" in text for text in fit.notes)
    assert {"high", "low"} <= set(fit.table["verdict"])
    assert (fit.save(tmp_path) / "report.html").exists()


def test_a_state_that_reports_nothing_is_named(us):
    data = us[us["state"].isin(["CA", "OR", "NV", "AZ"])]
    with pytest.warns(gss.SpatialWarning, match=r"No cases are reported in 58 areas.*Los Angeles"):
        gss.disease_map(
            data, cases=data["Deaths"] * (data["state"] != "CA"), population="Population"
        )


def test_glasgow_has_about_as_many_high_areas_as_bym2():
    zones = pooled(by_year("Glasgow"))
    table = gss.disease_map(zones, cases="cases", expected="expected").table
    expected = zones["expected"] * zones["cases"].sum() / zones["expected"].sum()
    rival = BYM2(zones).fit(zones["cases"].to_numpy(float), expected.to_numpy())
    assert (table["verdict"] == "high").sum() == pytest.approx(
        (rival.above_one > 0.975).sum(), abs=4
    )
    assert (table["smoothed"] / table["observed"]).median() == pytest.approx(1, abs=0.005)


def test_scotland_has_the_known_rate_ratio():
    districts = layer("diseases/scotland.gpkg")
    options = {"cases": "cases", "expected": "expected", "covariates": "AFF"}
    ours, textbook = (
        gss.disease_map(districts, **options, model=model).rate_ratios.loc["AFF"]
        for model in ("auto", "bym2")
    )
    assert 4.2 <= textbook["log_estimate"] <= 4.6
    assert 0 < ours["log_lower"] < 4.2 and ours["log_estimate"] == pytest.approx(4.4, abs=0.6)
    assert ours["log_nonspatial"] == pytest.approx(7.37, abs=0.01)  # as a Poisson regression has it


def test_pennsylvania_by_strata(shared_data):
    rows = pd.read_csv(shared_data / "diseases/penn_strata.csv").drop(columns="smoking")
    data = layer("diseases/penn_counties.gpkg").merge(rows)
    options = {"cases": "cases", "population": "population"}
    table = gss.disease_map(data, **options, strata=["race", "gender", "age"]).table
    assert table["expected"].values == pytest.approx(pennsylvania()["expected"], rel=1e-9)
    weights = {"Under.40": 0.57, "40.59": 0.26, "60.69": 0.075, "70+": 0.095}
    ages = rows.groupby(["county", "age"])[["cases", "population"]].sum()
    direct = (ages["cases"] / ages["population"]).unstack() @ pd.Series(weights)
    fit = gss.disease_map(data, **options, strata=["race", "gender", "age"], standard=weights)
    assert fit.table["observed"].values == pytest.approx(direct[table["county"]].values, rel=1e-9)
    with pytest.raises(gss.InputError, match=r"only 67 polygons.*strata"):
        gss.disease_map(data, **options)


def test_few_cases_are_mapped_as_well_as_by_bym2():
    """Single draws vary by a fifth, so only their mean is judged. The benchmark judges each map."""
    rng, ratios = np.random.default_rng(0), []
    for name in ("Scotland", "Pennsylvania", "Michigan"):
        areas = TUNED_ON[name]()
        rival = BYM2(areas)
        for mean in (0.3, 1, 3, 10) * 2:
            cases, expected, rest, share = thin(areas, mean, rng)
            table = gss.disease_map(areas[["geometry"]], cases=cases, expected=expected).table
            risks = table["smoothed"].values, rival.fit(cases, expected).risk
            ratios.append(np.divide(*(deviance(rest, risk * expected, share) for risk in risks)))
    assert np.mean(ratios) < 0.98


def test_south_eastern_counties_agree_in_every_crs(shared_data):
    data = gpd.read_file(shared_data / "counties/southeast_all_causes_2010_2016.gpkg")
    flat_in_feet = "+proj=aea +lat_1=27 +lat_2=37 +lon_0=-84 +datum=NAD83 +units=us-ft"
    for options in ({}, {"population": "person_years"}):
        base = gss.disease_map(data.to_crs(4326), "age_adj_rate", **options)
        assert 150e3 < base.bandwidth < 250e3
        for crs in (5070, 3857, flat_in_feet):
            other = gss.disease_map(data.to_crs(crs), "age_adj_rate", **options)
            gaps = (other.table[["fitted", "smoothed"]] - base.table[["fitted", "smoothed"]]).abs()
            assert gaps.to_numpy().max() < 0.02 * data["age_adj_rate"].std()
