"""From tables laid out as health agencies publish them to a disease map. All are simulated."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import gisspatialstats as gss
from gisspatialstats.geo.table.rows import area_label
from gisspatialstats.io.counties import county_key, with_counties

COUNTIES = gss.datasets.us_counties()
KANSAS = COUNTIES[COUNTIES["state"] == "KS"]


def squares(**columns):
    boxes = [shapely.box(k % 10, k // 10, k % 10 + 1, k // 10 + 1) for k in range(100)]
    return gpd.GeoDataFrame(columns, geometry=boxes, crs=3857)


def said(result):
    return "\n".join(result.notes)


def test_an_unfinished_year_is_a_warning_unless_it_is_left_out(read_text, notes):
    text = "Year,Year Code,Deaths\n2023,2023,50\n2024 (provisional),2024,52\n"
    text += "2025 (provisional and partial),2025,20\n"
    with pytest.warns(gss.SpatialWarning, match=r"'2025 \(provisional and partial\)'.*only part"):
        read_text(text)
    assert "only part" not in notes(read_text(text, where={"Year Code": [2023, 2024]}))


def test_hidden_counts_are_noted_once(read_text, notes):
    table = read_text("area,deaths\na,12\nb,Suppressed\nc,10\nd,0\n")
    assert notes(table).count("'Suppressed'") == 1


@pytest.mark.parametrize("state", ["WI", "VA", "CT", "GA", "RI"])
def test_a_state_is_known_by_the_names_of_its_counties(state):
    own = COUNTIES[COUNTIES["state"] == state]
    table = pd.DataFrame({"County": own["name"].str.upper(), "v": own["fips"].astype(int) / 7})
    joined = with_counties(table)
    assert joined["fips"].tolist() == own["fips"].tolist()
    assert joined["v"].tolist() == table["v"].tolist()


def test_common_names_do_not_make_a_state():
    names = ["Washington", "Jefferson", "Franklin", "Lincoln", "Jackson", "Madison", "Clay"]
    assert county_key(pd.DataFrame({"County": names, "v": 1.5})) == []


@pytest.mark.parametrize("wholes", [["00000", "20000"], ["United States", "Kansas"]])
def test_rows_of_states_are_no_cause_for_a_warning(wholes, notes):
    key = "fips" if wholes[0].isdecimal() else "name"
    table = pd.DataFrame({"key": [*wholes, *KANSAS[key]], "v": 1.5})
    with warnings.catch_warnings():
        warnings.simplefilter("error", gss.SpatialWarning)
        joined = with_counties(table, key="key")
    assert f"whole states or the nation: {', '.join(wholes)}." in notes(joined)


def test_rows_of_unknown_age_are_named(notes):
    table = pd.DataFrame({"fips": "20001", "age": ["0-64", "65+", None], "n": [1, 2, 3]})
    assert "1 row of the table whose 'age' is not stated" in notes(with_counties(table, "age"))


def test_withheld_rates_need_their_counts(read_text):
    rng = np.random.default_rng(0)
    people = rng.lognormal(10.4, 1, len(KANSAS)).round()
    deaths = rng.poisson(people * 2e-4)
    rate = (deaths / people * 1e5).round(1)
    table = pd.DataFrame({"fips": KANSAS["fips"], "deaths": deaths, "people": people})
    table = table.assign(rate=rate, se=rate / np.maximum(deaths, 1) ** 0.5).astype(str)
    table.loc[deaths < 20, "rate"] = "Unreliable"
    table.loc[(deaths > 0) & (deaths < 10), ["deaths", "rate", "se"]] = "Suppressed"
    table = read_text(table.to_csv(index=False))
    assert "a count or its range in 'deaths'" in said(gss.disease_map(table, "rate", se="se"))
    counts = {"cases": "deaths", "population": "people"}
    both, counted = (gss.disease_map(table, "rate", se=se, **counts) for se in ("se", None))
    np.testing.assert_allclose(both.table["smoothed"], counted.table["smoothed"])
    assert both.table["smoothed"].mean() == pytest.approx(20, rel=0.1)


def test_a_table_that_leaves_out_its_zeros():
    cases = np.random.default_rng(0).poisson(1.0, 100)
    areas = squares(cases=np.where(cases > 0, cases, np.nan), people=1000)
    columns = {"cases": "cases", "population": "people", "per": 1000}
    assert "suppressed='0-0'" in said(gss.disease_map(areas, **columns))
    mended = gss.disease_map(areas, suppressed="0-0", **columns)
    assert mended.table["smoothed"].mean() == pytest.approx(cases.mean(), rel=0.05)


@pytest.mark.parametrize("column", ["nom", "NM_MUN", "LAD23NM", "NAME_2"])
def test_areas_are_called_by_their_names_abroad(column):
    names = {"NAME_1": "Region", column: [f"Place {k}" for k in range(100)]}
    areas = squares(**names, cases=np.repeat([400, 100], [30, 70]), people=10_000)
    assert "Highest: Place" in gss.disease_map(areas, cases="cases", population="people").summary()


def test_an_indicator_is_not_the_name_of_an_area():
    row = pd.DataFrame({"Indicator Name": ["Suicide"], "Area Code": "E07", "Area Name": "Dale"})
    assert area_label(row, 0) == "Dale, E07"


@pytest.mark.parametrize(
    ("labels", "overlap"),
    [
        (["2017 - 19", "2018 - 20"], True),
        (["2019", "2018-2022"], True),
        (["0-64 years", "25-44 years"], True),
        (["2017-18", "2018-19"], False),
        (["2020-01", "2020-02"], False),
        (["0-4", "5-14"], False),
        (["0", "0-4"], True),
        (["0", "1-4"], False),
        (["17 years", "18 years"], False),
    ],
)
def test_overlapping_spans_are_not_added(labels, overlap):
    table = pd.DataFrame({"fips": "20001", "span": labels, "deaths": [3, 5]})
    if overlap:
        with pytest.raises(gss.InputError, match="in 'span' overlap"):
            with_counties(table, sum="deaths")
    else:
        assert with_counties(table, sum="deaths")["deaths"].sum() == 8


def test_the_same_people_count_again_in_each_year(notes):
    table = pd.DataFrame({"fips": "20001", "Year": [2022, 2023], "people": 500})
    assert "leave it out of sum" not in notes(with_counties(table, sum="people"))


@pytest.mark.parametrize("bounds", [[], ["Deaths_least", "Deaths_most"]])
def test_hidden_counts_that_pandas_added_as_zeros(bounds):
    table = gss.read(gss.datasets.wonder_example())
    added = table.groupby("County Code", as_index=False)[["Deaths", "Population", *bounds]].sum()
    added.attrs = table.attrs  # as pandas does, from version 2.2
    assert "takes them as 0" in said(
        gss.disease_map(added, cases="Deaths", population="Population")
    )


@pytest.mark.parametrize("least", [0, 1])
def test_hidden_counts_set_to_zero_or_added_to_shown_ones(least):
    deaths = np.random.default_rng(0).poisson(12, len(KANSAS)).astype(float)
    bounds = {"deaths_least": least, "deaths_most": 9}
    table = KANSAS.assign(people=1e4, deaths=np.where(deaths < 10, np.nan, deaths))
    table = table.assign(**{k: np.where(deaths < 10, v, np.nan) for k, v in bounds.items()})
    for added in (0, 30):
        filled = table.assign(deaths=table["deaths"].fillna(0) + added)
        assert "takes them as 0" in said(
            gss.disease_map(filled, cases="deaths", population="people")
        )
    assert "takes them as 0" not in said(
        gss.disease_map(table, cases="deaths", population="people")
    )


def test_last_years_without_populations_are_left_out():
    years = pd.DataFrame({"year": range(2018, 2024), "people": [1e4] * 4 + [np.nan] * 2})
    table = KANSAS[["fips"]].merge(years, how="cross")
    table["deaths"] = np.random.default_rng(0).poisson(40, len(table))
    result = gss.disease_map(table, cases="deaths", population="people", time="year")
    assert result.table["year"].max() == 2021 and "row 4 of the table" in said(result)


def test_a_table_read_by_pandas_is_pointed_to_the_reader():
    table = pd.read_csv(gss.datasets.wonder_example(), sep="\t").dropna(subset="County")
    with pytest.raises(gss.InputError, match=r"'Suppressed'.*gisspatialstats\.read"):
        gss.disease_map(
            table, cases="Deaths", population="Population", strata=["Year", "Ten-Year Age Groups"]
        )
