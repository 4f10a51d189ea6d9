"""Counts, repeat visits and raster covariates, in both tools."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist
from scipy.stats import norm

import gisspatialstats as gss
from gisspatialstats.binary.correlation_test.residuals import site_correlation
from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.pairing import PairList
from gisspatialstats.binary.probit.correlation.pairwise import pair_terms, total_pair_weights

normal_test = partial(gss.binary_correlation_test, simulations=0)
both_tools = pytest.mark.parametrize("tool", [normal_test, gss.spatial_probit])


def test_a_pair_of_counts_is_all_the_pairs_of_their_trials():
    counts = BinomialCounts(np.array([2.0, 1.0]), np.array([3.0, 4.0]), np.arange(2))
    pairs = PairList(np.array([0, 0, 1]), np.array([1, 0, 1]), np.array([1.0, 0, 0]))
    mean, of_trial = np.array([0.3, -0.8]), np.repeat([0, 1], [3, 4])
    found = pair_terms(counts, mean, pairs, np.array([0.2, 0.5, 0.5]))
    i, j = np.triu_indices(7, 1)
    each = PairList(i, j, 1.0 * (of_trial[i] != of_trial[j]))
    plain = pair_terms(
        BinomialCounts.singles([1, 1, 0, 1, 0, 0, 0]),
        mean[of_trial],
        each,
        0.5 - 0.3 * each.distance,
    )
    np.testing.assert_allclose(np.sum(found[:3], axis=1), np.sum(plain[:3], axis=1))
    np.testing.assert_allclose(
        pairs.by_site(found.score_a, found.score_b, 2),
        np.bincount(of_trial, each.by_site(plain.score_a, plain.score_b, 7)),
    )
    np.testing.assert_array_equal(total_pair_weights(counts, pairs), [6, 6])


def test_people_and_their_counts_give_one_test(villages, people):
    counted = gss.binary_correlation_test(villages, "sick", trials="seen", covariates="wet", seed=1)
    listed = gss.binary_correlation_test(people, "sick", covariates="wet", seed=1)
    assert listed.statistic == pytest.approx(counted.statistic)
    assert listed.within_statistic == pytest.approx(counted.within_statistic)
    assert listed.summary().splitlines()[:2] == counted.summary().splitlines()[:2]
    assert counted.pvalue < 0.05 and counted.within_pvalue < 0.01
    sites = listed._tables()["Tests"]["sites"].item()
    assert sites < listed.n and f"at {sites} sites" in listed.summary()
    assert (listed.n, listed.table["locations"][0]) == (len(people), len(villages))
    expected = counted.residuals["probability"] * villages["seen"]
    assert (np.sign(counted.residuals["residual"]) == np.sign(villages["sick"] - expected)).all()
    counted.plot()


@pytest.mark.filterwarnings("ignore:These options")
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "pairwise"}, {"method": "first-order", "location": True, "cell_size": None}],
)
def test_people_and_their_counts_give_one_probit(villages, people, options):
    counted = gss.spatial_probit(villages, "sick", trials="seen", linear="wet", **options)
    listed = gss.spatial_probit(people, "sick", linear="wet", **options)
    np.testing.assert_allclose(listed.coefficients, counted.coefficients, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(listed.parameters, counted.parameters, rtol=1e-4, atol=1e-7)
    columns = ["probability", "prevalence", "exceedance"]
    np.testing.assert_allclose(
        listed.table[columns], counted.table[columns].loc[people.index], atol=1e-5
    )


@both_tools
def test_the_mean_of_counts_is_statsmodels_with_wider_errors(villages, tool):
    role = "covariates" if tool is normal_test else "linear"
    found = tool(villages, "sick", trials="seen", **{role: "wet"}).coefficients
    family = sm.families.Binomial(sm.families.links.Probit())
    counts = np.c_[villages["sick"], villages["seen"] - villages["sick"]]
    peer = sm.GLM(counts, sm.add_constant(villages["wet"]), family).fit(tol=1e-12)
    np.testing.assert_allclose(found["estimate"], peer.params, atol=1e-7)
    assert (found["se"].to_numpy() > 1.5 * peer.bse).all()


def test_the_test_within_sites_is_the_papers_sum(people):
    result = normal_test(people, "sick", covariates="wet")
    p, sick = result.residuals["probability"].to_numpy(), people["sick"].to_numpy()
    weight = norm.pdf(norm.ppf(p)) / (p * (1 - p))
    score, information = weight * (sick - p), weight**2 * p * (1 - p)
    i, j = np.nonzero(np.triu(cdist(*[people.get_coordinates()] * 2) == 0, 1))
    expected = score[i] @ score[j] / np.sqrt(information[i] @ information[j])
    assert result.within_statistic == pytest.approx(expected)


def test_repeat_visits_are_not_neighbours():
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 1000, (100, 2)).repeat(4, axis=0)
    visits = rng.normal(0, 0.7, (150, 100)).repeat(4, axis=1) + rng.normal(size=(150, 400)) > 0.4
    tests = [
        gss.binary_correlation_test(xy, y, simulations=39, seed=k) for k, y in enumerate(visits)
    ]
    assert 0.01 < np.mean([test.pvalue <= 0.05 for test in tests]) < 0.1
    assert np.mean([test.within_pvalue <= 0.05 for test in tests]) > 0.85
    assert "Within a site" in tests[0].summary()


def test_the_site_effect_of_the_null_model_is_recovered():
    rng, trials = np.random.default_rng(1), np.tile([1.0, 4, 30], 2000)
    chance = norm.cdf((-1 + rng.normal(0, 0.4**0.5, 6000)) / 0.6**0.5)
    counts = BinomialCounts(1.0 * rng.binomial(trials.astype(int), chance), trials, np.arange(6000))
    assert site_correlation(counts, np.full(6000, -1.0)) == pytest.approx(0.4, abs=0.04)


def test_repeated_polygons_and_lattices_keep_their_neighbours(field):
    for once in (field, field.set_geometry(field.buffer(5, cap_style="square"))):
        twice = normal_test(pd.concat([once, once]), "sick")
        assert twice.table["pairs"][0] == 23 * 18 + 24 * 17
        assert twice.statistic == pytest.approx(normal_test(once, "sick").statistic)


def test_visits_with_scattered_coordinates_get_a_warning():
    rng = np.random.default_rng(1)
    xy = rng.uniform(0, 5000, (100, 2)).repeat(4, axis=0) + rng.normal(0, 3, (400, 2))
    with pytest.warns(gss.SpatialWarning, match="tight groups"):
        normal_test(xy, rng.random(400) < 0.4)


def test_a_few_shared_locations_get_a_site_effect(field):
    fit = gss.spatial_probit(pd.concat([field, field[::9]]), "sick", linear="wet")
    assert fit.parameters["estimate"]["site share"] > 0.1
    assert fit.correlation(10) == pytest.approx(
        gss.spatial_probit(field, "sick", linear="wet").correlation(10), abs=0.08
    )


@both_tools
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"trials": None}, "`trials`"),
        ({"sick": lambda d: d["sick"] / d["seen"]}, {}, "whole numbers that count"),
        ({"seen": 2}, {}, "cannot be more than `trials`, but row"),
        ({"seen": lambda d: d["seen"] + 0.5}, {}, "`trials` must be whole"),
        ({"sick": -1}, {}, "whole numbers that count"),
        ({"sick": 0}, {}, "both outcomes"),
        ({}, {"positive": 1}, "Drop `positive`"),
    ],
)
def test_bad_counts(villages, tool, change, options, message):
    with pytest.raises(gss.InputError, match=message):
        tool(villages.assign(**change), "sick", **{"trials": "seen", **options})


def test_rows_without_trials_are_left_out(villages):
    data = villages.astype({"seen": float})
    data.loc[0, ["sick", "seen"]], data.loc[1, "seen"] = 0, np.nan
    result = normal_test(data, "sick", trials="seen")
    assert result.statistic == pytest.approx(normal_test(data[2:], "sick", trials="seen").statistic)
    assert any("no trials" in note for note in result.notes)


def test_trials_may_be_a_number_or_a_band():
    counts = np.random.default_rng(1).binomial(5, 0.3, (12, 12))
    grid = gss.Grid(np.array([counts, np.full((12, 12), 5)]), bands=["sick", "seen"])
    xy = np.indices((12, 12)).reshape(2, -1).T
    expected = normal_test(xy, counts.ravel(), trials=5).statistic
    assert normal_test(grid, "sick", trials=2).statistic == pytest.approx(expected)


@pytest.fixture(scope="module")
def rain():
    cells = np.random.default_rng(1).normal(size=(20, 20))
    return gss.Grid(cells, (5000, 0, 400_000, 0, -5000, 1_500_000), "EPSG:32628", bands=["rain"])


def under(grid, points):
    east, north = points.get_coordinates().to_numpy().T
    return grid.array[
        ((1_500_000 - north) // 5000).astype(int), ((east - 400_000) // 5000).astype(int)
    ]


@both_tools
def test_raster_covariates_are_read_at_the_sites(villages, rain, tool):
    role = "covariates" if tool is normal_test else "linear"
    fit = partial(tool, outcome="sick", trials="seen")
    expected = fit(villages.assign(rain=under(rain, villages)), **{role: ["wet", "rain"]})
    for found in (
        fit(villages, **{role: ["wet", rain]}),
        fit(villages.to_crs(4326), covariate_raster=rain, **{role: "wet"}),
    ):
        assert list(found.coefficients.index) == ["intercept", "wet", "rain"]
        np.testing.assert_allclose(
            found.coefficients["estimate"], expected.coefficients["estimate"]
        )
    with pytest.raises(gss.InputError, match="No site is on a valid cell"):
        fit(villages.set_geometry(villages.translate(1e6)), covariate_raster=rain)


def test_raster_covariates_carry_over_to_predictions_and_the_surface(villages, rain):
    fit = gss.spatial_probit(
        villages, "sick", trials="seen", smooth="rain", covariate_raster=rain, cell_size="4 km"
    )
    assert list(fit.smoothing["term"]) == ["rain"]
    assert "exceedance" in fit.surface.bands
    new = gpd.GeoDataFrame(
        geometry=gpd.points_from_xy([4.3e5, 4.71e5, 9e5], [1.452e6] * 3), crs=32628
    )
    found = fit.predict(new)
    np.testing.assert_allclose(found[:2], fit.predict(new[:2].assign(rain=under(rain, new[:2]))))
    assert np.isnan(found[2])
    np.testing.assert_allclose(
        fit.predict(rain), fit.predict(gss.Grid(np.zeros((20, 20)), rain.transform, rain.crs))
    )


def test_a_presence_raster_takes_covariates_on_other_cells(raster):
    wet = raster.band("wet").array
    finer = gss.Grid(
        np.kron(wet, np.ones((2, 2))), (5, 0, 499_995, 0, -5, 4_000_175), raster.crs, bands=["damp"]
    )
    found = gss.spatial_probit(raster, "sick", covariate_raster=finer, at=raster)
    expected = gss.spatial_probit(raster, "sick", linear="wet")
    np.testing.assert_allclose(found.coefficients, expected.coefficients)
    np.testing.assert_allclose(found.predictions.array, expected.surface.array)
