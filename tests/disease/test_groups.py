"""Groups, regions and forecasts, as the model receives them."""

import numpy as np
import pandas as pd
import pytest

import gisspatialstats as gss
from gisspatialstats.disease.inputs.study import read_study

COUNTS = {"cases": "deaths", "population": "people"}
BY_SEX = {"strata": "age", "time": "year", "groups": "sex"}


def read(rows, **options):
    return read_study(rows, None, COUNTS, **options)


@pytest.fixture(scope="module")
def rows(long_table):
    """Men are fewer than women, and have twice their risk."""
    women = long_table[:450].assign(sex="women")
    men = women.assign(sex="men", people=np.round(women["people"] / 2))
    men["deaths"] = np.random.default_rng(1).poisson(women["deaths"] + 0.1)
    return pd.concat([women, men], ignore_index=True)


def test_arrays_are_group_major_and_the_table_finds_its_cells(rows):
    study = read(rows.sample(frac=1, random_state=0), **BY_SEX, forecast=2)
    layout = study.layout
    assert layout.groups == ("sex", ["men", "women"], 1)
    assert (layout.shape, study.times.shape) == ((14, 30), (7,))
    cells = np.arange(14 * 30).reshape(14, 30)
    table = layout.table({"cell": cells}, study.sums())
    assert table["cell"].tolist() == layout.table_cells.tolist()
    assert table["cell"][:4].tolist() == [0, 7 * 30, 30, 8 * 30]
    assert table["year"][:14:2].tolist() == [2010, 2011, 2013, 2016, 2017, 2018, 2019]
    assert (table["forecast"] == (table["year"] > 2017)).all()
    sums = rows.groupby(["NAME", "year", "sex"])["deaths"].sum()
    assert (table.set_index(["NAME", "year", "sex"])["deaths"][sums.index] == sums).all()
    by_area = layout.by_area({"cell": cells[::7]})
    assert by_area[["sex", "cell"]][:3].values.tolist() == [["men", 0], ["women", 210], ["men", 1]]


def test_table_cells_pass_over_rows_that_are_not_shown(counties):
    data = counties.assign(deaths=counties["SID74"], people=counties["BIR74"])
    data.loc[1, "geometry"] = None
    assert read(data).layout.table_cells[:4].tolist() == [0, -1, 1, 2]


@pytest.mark.parametrize("standard", [None, "us2000"])
def test_groups_are_adjusted_to_one_population(rows, standard):
    study = read(rows, **BY_SEX, standard=standard, per=1e5)
    men, women = study.rates.observed.reshape(2, -1).mean(axis=1)
    assert men / women == pytest.approx(2, rel=0.05)
    cases = (study.rates.observed * study.cases_per_rate).sum()
    assert cases == pytest.approx(rows["deaths"].sum(), rel=0.01)


@pytest.mark.parametrize("standard", [None, "us2000"])
@pytest.mark.parametrize("groups", ["age", "band"])
def test_groups_that_are_ages_keep_their_own_rates(rows, groups, standard):
    rows = rows[rows["year"] == 2013].assign(band=lambda r: np.where(r["age"] == "65+", "o", "y"))
    study = read(rows, strata=["age", "sex"], groups=groups, standard=standard, per=1e5)
    old = study.layout.groups.labels.index("65+" if groups == "age" else "o")
    sums = rows[rows["age"] == "65+"][["deaths", "people"]].sum()
    rate = np.average(study.rates.observed[old], weights=study.people[old])
    assert rate == pytest.approx(1e5 * sums["deaths"] / sums["people"], rel=1e-3)
    assert groups == "band" or study.layout.groups.texts == ["< 45 years", "45-64 years", "65+"]


def test_a_group_may_lack_a_stratum(rows):
    causes = pd.concat(
        [rows.assign(cause="lung"), rows[rows["sex"] == "men"].eval("deaths = deaths // 3")]
    ).fillna({"cause": "prostate"})
    study = read(causes, strata=["age", "sex"], time="year", groups="cause")
    assert study.rates.has_data.all() and not study.incomplete.any()


@pytest.mark.parametrize("options", [{}, {"standard": "who"}])
def test_cells_without_data_take_their_own_or_the_nearest_population(rows, options):
    future = rows[rows["year"] == 2017].assign(year=2020, deaths=np.nan).eval("people = 2 * people")
    gap = (rows["NAME"] == "Ashe") & (rows["year"] == 2011)
    with pytest.warns(
        gss.SpatialWarning, match="no data for 6 rows that other areas have, in Ashe"
    ):
        study = read(pd.concat([rows[~gap], future]), **BY_SEX, **options, forecast=2)
    assert study.layout.periods.labels[-3:] == [2017, 2020, 2021]
    known = study.rates.has_data
    assert not known[[5, 6, 12, 13]].any() and not known[1, 0]
    assert study.exposure[known] == pytest.approx(study.rates.exposure[known])
    for each in (study.exposure, study.people, study.cases_per_rate):
        assert each[1, 0] == each[0, 0]
        assert each[[5, 6]] == pytest.approx(2 * each[[4, 4]])


def test_a_forecast_takes_the_last_covariate(rows):
    rows = rows.query("age == '65+' and sex == 'men'")
    design = read(rows, time="year", covariates="risk", forecast=1).covariate_values()
    assert (design[0, 5] == design[0, 4]).all() and (design[0, 4] != design[0, 3]).all()


def test_regions_and_references(rows):
    rows = rows.assign(late=rows["NAME"] > "M")
    study = read(rows, **BY_SEX, reference="MEN", regions="late")
    assert study.layout.groups.reference == 0 and study.regions.labels == [False, True]
    assert study.regions.codes.tolist() == rows.drop_duplicates("NAME")["late"].tolist()
    assert study.regions_of(rows["NAME"].mask(rows["NAME"] == "Ashe")).codes[0] == -1
    coded = rows.assign(sex=rows["sex"].map({"men": 1.0, "women": 2.0}))
    assert read(coded, **BY_SEX, reference="1").layout.groups.reference == 0


def with_total(rows, label):
    sums = rows.groupby(["NAME", "year", "age"])[["deaths", "people"]].transform("sum")
    return pd.concat([rows, rows.assign(**sums, sex=label)[:450]])


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda rows: rows[:450], {}, "at least two groups, but 'sex' is 'women'"),
        (lambda rows: rows, {"reference": "boys"}, "'boys' is not one of.*'men', 'women'"),
        (lambda rows: with_total(rows, "Both"), {}, "'sex' is 'Both' are the total"),
        (lambda rows: with_total(rows, "X"), {}, "'sex' is 'X' are the total"),
        (lambda rows: rows, {"regions": "age"}, r"only one region.*30 areas.*Ashe"),
        (lambda rows: rows, {"groups": None, "reference": "men"}, "Name their column"),
        (lambda rows: rows, {"time": None, "forecast": 1}, "needs time"),
        (lambda rows: rows, {"forecast": -1}, "forecast"),
    ],
)
def test_bad_groups_and_regions(rows, change, options, cause):
    with pytest.raises(gss.InputError, match=cause):
        read(change(rows), **BY_SEX | options)
