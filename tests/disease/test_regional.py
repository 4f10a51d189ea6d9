import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import gisspatialstats as gss
from gisspatialstats.core.notes import collected
from gisspatialstats.disease.regional import AreaRates, rate_columns, regional_trend
from gisspatialstats.disease.slice_trends import SliceRates, slice_trends
from gisspatialstats.geo.sites import as_sites
from gisspatialstats.regression.result import RegressionResult
from gisspatialstats.regression.surface import SurfaceExtent

pytestmark = pytest.mark.filterwarnings("ignore:The bandwidth .* edge")


@pytest.fixture(scope="module")
def counties():
    return gss.datasets.nc_sids()


def counted(data, cases, people):
    cases, people = np.asarray(cases, float), np.asarray(people, float)
    overall = np.nansum(cases) / people[~np.isnan(cases)].sum()
    return AreaRates(as_sites(data, cases / people, keep_missing=True), people, overall)


def trend_of(rates, covariates=None):
    return regional_trend(rates, covariates, "auto", rates.overall)


def test_a_fitted_rate_counts_as_far_as_cases_are_expected():
    cases, expected = np.array([1.0, 6.0, 900.0]), np.array([0.03, 2.0, 400.0])
    columns = rate_columns(5 * cases / expected, 5 * cases**0.5 / expected, 5.0, 5.0)
    assert columns["fitted"] == pytest.approx([5, (5 + 15) / 2, 11.25], rel=0.01)
    columns = rate_columns(np.array([-9.0, 0.0, 0.0]), np.array([1.0, 1.0, 0.0]), 5.0, 5.0)
    assert (columns["lower"] > 0).all()


def test_one_death_on_a_peninsula_does_not_make_a_trend(shared_data):
    deaths = pd.read_csv(shared_data / "diseases/michigan_heart.csv", dtype={"county": str})
    deaths = deaths.query("group == '35-44' and year == 1988")
    data = gpd.read_file(shared_data / "diseases/michigan_counties.gpkg")
    data = data.merge(deaths, left_on="GEOID", right_on="county")
    rates = counted(data, data["deaths"], data["population"])
    assert trend_of(rates).columns["fitted"].max() < 2.5 * rates.overall  # Keweenaw's own is 36


def test_the_trend_of_a_rare_disease_is_never_zero(counties):
    rng, births = np.random.default_rng(0), counties["BIR74"].to_numpy()
    east = counties.geometry.bounds["minx"].to_numpy() > -77.5
    for shares in (births, births, births * east):
        cases = rng.multinomial(30, shares / shares.sum())
        columns, fit = trend_of(counted(counties, cases, births))
        assert not fit.is_level
        assert ((columns["lower"] > 0) & (columns["lower"] < columns["fitted"])).all()


def test_few_cases_give_the_overall_rate_with_its_poisson_error(counties):
    births = counties["BIR74"].to_numpy()
    cases = np.isin(np.arange(100), np.argsort(births)[-9:])
    with collected() as notes:
        columns, _ = trend_of(counted(counties, cases, births))
    assert notes == ["The regional trend is taken to be level, because the map has only 9 cases."]
    assert columns["fitted"] == pytest.approx(9 / births.sum(), rel=1e-3)
    assert columns["se"] == pytest.approx(3 / births.sum(), rel=0.05)


def test_a_few_large_areas_give_students_interval(counties):
    values = np.array([100.0, 104, 111, 97])
    columns, _ = trend_of(counted(counties[:4], 1e6 * values, np.full(4, 1e6)))
    limits = t.interval(0.95, 3, values.mean(), values.std(ddof=1) / 2)
    assert (columns["lower"][0], columns["upper"][0]) == pytest.approx(limits, abs=0.02)


@pytest.mark.parametrize("layout", ["three polygons", "nine points", "a line"])
def test_a_level_trend_makes_a_whole_result(counties, layout, tmp_path):
    line = gpd.points_from_xy(np.arange(12) * 1e4, np.arange(12) * 2e4, crs=32119)
    data = {
        "three polygons": counties[:3],
        "nine points": gpd.GeoDataFrame(geometry=counties[:9].representative_point()),
        "a line": gpd.GeoDataFrame(geometry=line),
    }[layout]
    share = np.arange(len(data)) % 3
    data = data.assign(share=share)
    cases = np.random.default_rng(0).poisson(400 + 100 * share)
    rates = counted(data, cases, np.full(len(data), 1e3))
    columns, fit = trend_of(rates, "share")
    result = RegressionResult(
        table=rates.sites.table(columns),
        **fit.fields,
        _sites=rates.sites,
        _columns=columns | {"predicted": np.zeros(len(data), bool), "residual": columns["se"]},
        _extent=SurfaceExtent.checked(rates.sites, None, "5 km").over(rates.sites, fit),
    )
    assert result.coefficients.loc["share", "estimate"] == pytest.approx(0.1, abs=0.04)
    assert result.predict(data) == pytest.approx(fit.estimates.fitted)
    assert np.nanmean(result.surface.band("fitted").array) == pytest.approx(cases.mean() / 1e3)
    assert result.contours().empty
    assert result.covariance.correlation([0, 1e4]).tolist() == [1, 0]
    assert result.covariance.range == 0 < result.bandwidth
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["selector"] == "level"
    assert "too little data" in result.summary()
    if layout == "a line":
        assert (result.save(tmp_path) / "surface.tif").exists()


def test_too_few_areas_for_the_covariates(counties):
    with pytest.raises(gss.InputError, match="at least 4 are needed with these covariates"):
        trend_of(counted(counties[:3], [5, 9, 30], [1e3] * 3), ["BIR74", "BIR79"])


def trends_of_rows(data, cases, people, levels, covariates=None):
    """Return the rows' columns, the pooled ones, and the pooled fit."""
    exposure = np.where(np.isnan(cases), 0.0, people)
    overall = np.nansum(cases) / exposure.sum()
    pooled = counted(data, np.nansum(cases, axis=0), levels @ exposure / overall)
    columns, fit = trend_of(pooled, covariates)
    return (
        slice_trends(fit, pooled, SliceRates(cases / people, exposure, levels, levels)),
        columns,
        fit,
    )


def test_each_period_is_fitted_with_the_pooled_bandwidth():
    rng = np.random.default_rng(0)
    xy, people = rng.random((400, 2)), rng.lognormal(8, 1, 400)
    true = 2e-3 * (1 + xy[:, 0]) * np.linspace(1.5, 0.5, 8)[:, None]
    cases = rng.poisson(true * rng.lognormal(0, 0.1, 400) * people).astype(float)
    cases[0, :40] = np.nan
    rows, _, fit = trends_of_rows(xy, cases, people, true @ people / people.sum())
    assert 0.9 < np.mean((rows["lower"] < true) & (true < rows["upper"])) < 0.999
    alone, _ = regional_trend(counted(xy, cases[-1], people), None, fit.bandwidth, 0.0)
    assert (np.abs(rows["fitted"][-1] - alone["fitted"]) < alone["se"] / 2).all()


@pytest.mark.parametrize("areas", [100, 6])
@pytest.mark.parametrize("covariates", [None, "share"])
def test_rows_with_no_case_no_data_or_a_gap(counties, areas, covariates):
    data = counties[:areas].assign(share=np.arange(areas) % 3)
    people, x = data["BIR74"].to_numpy(float), data.geometry.bounds["minx"].to_numpy()
    true = 0.02 * (1 + (x - x.min()) / 9) + 0.007 * data["share"].to_numpy() * bool(covariates)
    cases = np.random.default_rng(0).poisson(true * people, (6, areas)).astype(float)
    cases[3], cases[4], cases[5, x < -80] = 0, np.nan, np.nan
    levels = np.full(6, np.average(true, weights=people))
    levels[3:5] = 1 / people.sum(), 1e-3
    rows, pooled, _ = trends_of_rows(data, cases, people, levels, covariates)
    assert rows.keys() == pooled.keys()
    assert all(np.isfinite(each).all() and each.shape == (6, areas) for each in rows.values())
    assert 0 < rows["fitted"][3].max() < 1 / people.sum()
    ratios = rows["fitted"][4] / pooled["fitted"]
    assert ratios == pytest.approx(ratios.mean(), rel=0.02)
    assert np.average(rows["fitted"][4], weights=people) == pytest.approx(1e-3, rel=0.3)


def test_intervals_hold_where_a_row_has_no_data(counties):
    people, x = counties["BIR74"].to_numpy(float), counties.geometry.bounds["minx"].to_numpy()
    true, rng, covered = 0.02 * (1 + (x - x.min()) / 9), np.random.default_rng(0), []
    for _ in range(30):  # a gap is covered whole or hardly at all, so few draws say little
        cases = rng.poisson(true * people, (4, 100)).astype(float)
        cases[0, x < -80] = np.nan
        rows = trends_of_rows(counties, cases, people, np.full(4, true @ people / people.sum()))[0]
        covered.append(((rows["lower"][0] < true) & (true < rows["upper"][0]))[x < -80])
    assert np.mean(covered) > 0.9
