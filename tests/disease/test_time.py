import numpy as np
import pandas as pd
import pytest

import gisspatialstats as gss

OPTIONS = {"cases": "deaths", "population": "people", "strata": "age", "time": "year"}


@pytest.fixture(scope="module")
def years(long_table):
    return gss.disease_map(long_table, **OPTIONS)


@pytest.fixture(scope="module")
def old(long_table):
    return long_table[long_table["age"] == "65+"].drop(columns="age")


def fit_old(rows, **options):
    return gss.disease_map(rows, **OPTIONS | {"strata": None, "per": 1000} | options)


def test_each_area_and_period_has_the_columns_of_a_single_map(years, long_table):
    table = years.table
    single = gss.disease_map(long_table[long_table["year"] == 2013], **OPTIONS | {"time": None})
    assert set(single.table) <= set(table) and not table.duplicated(["NAME", "year"]).any()
    assert len(table) == years.n == 500 and table["fitted"].min() > 0
    assert table["period_start"][:5].dt.year.tolist() == [2010, 2011, 2013, 2016, 2017]
    assert table["period_end"][:5].dt.year.tolist() == [2011, 2013, 2016, 2017, 2018]
    by_year = table.groupby("year")
    level = by_year["deaths"].sum() / by_year["expected"].sum()
    assert by_year["threshold"].first().values == pytest.approx(level, rel=0.01)
    high = table[table["verdict"] == "high"]
    assert len(high) and (high["smoothed_lower"] > high["threshold"]).all()


def test_the_areas_that_fall_behind_are_found(years):
    changes = years.changes
    assert (changes["verdict"][changes["west"]] == "high").mean() > 0.8
    assert (changes["verdict"][~changes["west"]] == "high").mean() < 0.05
    assert changes.groupby("west")["change"].median().values == pytest.approx([-3, 6], abs=1.2)
    worst = changes.loc[changes["change"].idxmax(), "NAME"]
    assert f"Falling behind that trend: {worst} +" in years.summary()


def test_parallel_areas_are_not_named(old):
    rng = np.random.default_rng(0)
    mean = 0.015 * old["people"] * old.groupby("NAME")["risk"].transform("mean")
    fits = [fit_old(old.assign(deaths=rng.poisson(mean))) for _ in range(6)]
    assert sum((fit.changes["verdict"] != "unclear").any() for fit in fits) <= 1
    assert "No area is surely falling behind" in fits[0].summary()


def test_missing_rows_are_predicted_with_wider_limits(old):
    rng = np.random.default_rng(0)
    risk = old["risk"] * rng.lognormal(0, 0.1, len(old))  # each year has its own luck
    rows = old.assign(people=100 * old["people"], deaths=rng.poisson(1.5 * old["people"] * risk))
    kept = rng.random(len(rows)) > 0.2
    table = fit_old(rows[kept]).table.merge(
        rows[["NAME", "year"]].assign(true=15 * risk, kept=kept)
    )
    assert (table["predicted"] == ~table["kept"]).all()
    covered = table["true"].between(table["smoothed_lower"], table["smoothed_upper"])
    assert covered.groupby(table["kept"]).mean().min() > 0.88
    se = table.groupby("kept")["smoothed_se"].median()
    assert se[False] > 4 * se[True]


def test_a_covariate_that_changes_only_within_areas(old):
    rng = np.random.default_rng(0)
    smog = rng.normal(size=len(old))
    smog -= pd.Series(smog).groupby(old["NAME"].values).transform("mean").values
    deaths = rng.poisson(0.015 * old["people"] * old["risk"] * 1.1**smog)
    ratios = fit_old(old.assign(deaths=deaths, smog=smog), covariates="smog").rate_ratios
    assert ratios.loc["smog", "estimate"] == pytest.approx(1.1, abs=0.012)
    assert 0.008 < ratios.loc["smog", "upper"] - ratios.loc["smog", "lower"] < 0.03


def test_two_periods_an_empty_one_and_rates_with_errors(old):
    assert len(fit_old(old[old["year"].isin([2010, 2017])]).changes) == 100
    gap = fit_old(old.assign(deaths=old["deaths"].mask(old["year"] == 2013))).table
    assert gap["smoothed"].notna().all() and gap["predicted"].sum() == 100
    rate, se = (1000 * each / old["people"] for each in (old["deaths"], old["deaths"] ** 0.5))
    measured = gss.disease_map(old, rate, se=se, population="people", time="year").table
    assert measured["smoothed"].values == pytest.approx(fit_old(old).table["smoothed"], rel=0.03)


@pytest.mark.parametrize(
    ("spell", "start"),
    [
        (lambda year: f"{year} (provisional)", "2010-01-01"),
        (lambda year: f"{year}/{year % 100 + 1}", "2010-01-01"),
        (lambda year: f"{year}Q3", "2010-07-01"),
        (lambda year: f"{year}-03", "2010-03-01"),
        (lambda year: pd.Timestamp(year, 7, 2), "2010-07-02"),
    ],
)
def test_periods_as_people_write_them(old, spell, start):
    few = old.iloc[:100]
    fit = fit_old(few.assign(year=few["year"].map(spell)).iloc[::-1])
    assert fit.table["period_start"].min() == pd.Timestamp(start)
    assert fit.changes["change"].values[::-1] == pytest.approx(
        fit_old(few).changes["change"], abs=0.01
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows[rows["year"] == 2013], r"two periods.*2013 in every row.*row 8"),
        (lambda rows: pd.concat([rows, rows[:1]]), r"period are repeated in 2 rows.*Ashe.*copies"),
        (lambda rows: rows.replace({"year": {2013: "soon"}}), r"'soon' in row 8 \(Ashe"),
        (lambda rows: rows.replace({"year": {2013: "2011-2015"}}), "overlap.*2011-2015 in row 8"),
    ],
)
def test_bad_periods_name_their_rows(old, change, cause):
    with pytest.raises(gss.InputError, match=cause):
        fit_old(change(old))


def test_the_fit_reports_progress(old):
    steps = []
    with gss.on_progress(lambda *step: steps.append(step)):
        fit_old(old)
    shares = [share for label, share in steps if "risks" in label]
    assert shares == sorted(shares) and 0 < shares[len(shares) // 2] < shares[-1] == 1


def test_separate_maps_each_give_their_headline(old):
    lines = fit_old(old, time=None, by="year").summary().splitlines()
    assert lines[1].startswith("2010. Deaths per 1,000: ") and "surely above" in lines[1]
    assert "regional trend" in lines[6]
