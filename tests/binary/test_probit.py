"""The spatial probit, against statsmodels, direct optimisation and known truths."""

import json
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import expit, ndtr, ndtri, softmax
from scipy.stats import multivariate_normal
from statsmodels.discrete.discrete_model import Probit

import gisspatialstats as gss
from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean import smoothing
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.model import ProbitMean, Regressors
from gisspatialstats.binary.normal import bivariate_cdf
from gisspatialstats.binary.pairing import SubjectSites
from gisspatialstats.binary.probit.correlation.latent import Matern
from gisspatialstats.binary.probit.correlation.pairwise import PairLikelihood

simulate = gss.simulate.binary_field


def lattice(*shape):
    return np.indices(shape).reshape(2, -1).T.astype(float)


@pytest.mark.parametrize("method", ["first-order", "two-stage"])
def test_linear_mean_is_statsmodels_with_wider_errors(field, method):
    fit = gss.spatial_probit(field, "sick", linear=["wet", "east"], method=method)
    peer = Probit(field["sick"], np.c_[np.ones(432), field[["wet", "east"]]]).fit(disp=0, tol=1e-12)
    np.testing.assert_allclose(fit.coefficients["estimate"], peer.params, atol=1e-9)
    np.testing.assert_allclose(fit.table["probability"], peer.predict(), atol=1e-9)
    assert fit.coefficients["se"]["east"] > 1.3 * peer.bse.iloc[2]


def test_bartlett_without_lags_is_whites_sandwich(field):
    fit = gss.spatial_probit(field, "sick", linear="wet", standard_errors="bartlett", bandwidth=1)
    model = Probit(field["sick"], np.c_[np.ones(432), field["wet"]])
    peer = model.fit(disp=0)
    p, scores = peer.predict(), model.score_obs(peer.params)
    weights = model.pdf(peer.fittedvalues.to_numpy()) ** 2 / (p * (1 - p))
    bread = np.linalg.inv(model.exog.T @ (weights[:, None] * model.exog))
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    np.testing.assert_allclose(fit.coefficients["se"], expected, rtol=1e-6)


def test_pairwise_mean_maximises_the_plain_likelihood(field):
    xy, y, wet = (
        field[["east", "north"]].to_numpy(float),
        field["sick"].to_numpy() > 0,
        field["wet"].to_numpy(),
    )
    regressors = Regressors(xy, {"wet": wet}, {}, {})
    fit = MeanFit(BinomialCounts.singles(y), regressors, ProbitMean(regressors))
    paired = PairLikelihood(fit, SubjectSites(xy), 2.1, 2.1)
    latent, parameters = Matern(2.5, 3.0), np.array([0.5, 0.0, 0.0])
    fit.likelihood = partial(paired.of_mean, paired.correlation(latent, parameters)[0])
    fit.refit()
    (i, j, distance), sign = paired.pairs, 2 * y - 1
    r = 0.999 * expit(0.5) * gss.CovarianceModel("matern", range=3, smoothness=2.5)(distance)

    def loss(beta):
        z = sign * (beta[0] + beta[1] * wet)
        both, single = np.log(bivariate_cdf(z[i], z[j], sign[i] * sign[j] * r)), np.log(ndtr(z))
        return -single.sum() - paired.weights @ (both - single[i] - single[j])

    best = minimize(loss, [0, 0]).x
    np.testing.assert_allclose(fit.mean, best[0] + best[1] * wet, atol=1e-3)


def test_maskl_curve_is_the_papers_trace(field):
    regressors = Regressors(np.empty((432, 2)), {}, {"wet": field["wet"].to_numpy()}, {})
    fit = MeanFit(
        BinomialCounts.singles(field["sick"]), regressors, ProbitMean(regressors, knots=5)
    )
    local = fit.working().quadratic(fit.jacobian)
    information, variance = local.curvature, 2 * local.curvature + np.diag(np.arange(9.0))
    term, criterion = (
        replace(fit.model.smooths[0], prior_covariances=None),
        smoothing.maskl(variance),
    )
    search = smoothing.search(term, np.zeros(9), fit.coefficients, local, 200, criterion)
    roughness = np.diag(np.r_[0, fit.model.smooths[0].roughness])
    target = information @ fit.coefficients + local.gradient
    truth = np.linalg.solve(information + search.chosen * roughness, target)
    for kappa, found in zip(search.candidates[::9], search.criterion[::9]):
        bread, pull = (
            np.linalg.inv(information + kappa * roughness),
            kappa * roughness @ truth,
        )
        assert found == pytest.approx(
            np.trace(bread @ (variance + np.outer(pull, pull)) @ bread @ information), rel=1e-4
        )


def test_a_curves_criterion_is_the_posterior_mean_of_the_distance(field):
    regressors = Regressors(np.empty((432, 2)), {}, {"east": field["east"].to_numpy(float)}, {})
    fit = MeanFit(
        BinomialCounts.singles(field["sick"]), regressors, ProbitMean(regressors, knots=4)
    )
    local, (term,) = fit.working().quadratic(fit.jacobian), fit.model.smooths
    information, target = local.curvature, local.curvature @ fit.coefficients + local.gradient
    variance = 2 * information + np.diag(20 * np.arange(8.0))
    criterion = smoothing.maskl(variance)
    search = smoothing.search(term, np.zeros(8), fit.coefficients, local, 200, criterion)

    bread = np.linalg.inv(information)
    estimate, noise = bread @ target, bread @ variance @ bread
    evidence, means, spreads = [], [], []
    for pilot in np.concatenate(np.multiply.outer(smoothing._VARIANCES, term.prior_covariances)):
        prior = np.pad(pilot, (1, 0)) + np.diag([1e5, 1e5, *[0] * 6])  # flat on the line
        evidence.append(multivariate_normal(cov=prior + noise).logpdf(estimate))
        gain = prior @ np.linalg.inv(prior + noise)
        means.append(gain @ estimate)
        spreads.append(np.trace(gain @ noise @ information))
    weights = softmax(evidence + smoothing._LOG_PRIOR)
    for kappa, found in zip(search.candidates[::9], search.criterion[::9]):
        penalty = kappa * np.diag(np.r_[0, term.roughness])
        gaps = np.linalg.solve(information + penalty, target) - means
        distances = ((gaps @ information) * gaps).sum(axis=1) + spreads
        assert found == pytest.approx(weights @ distances, rel=1e-3)


@pytest.mark.parametrize("wald", [0, 2, 30, 5000])
def test_the_cubics_ridge_shrinks_by_the_posterior_mean(wald):
    ridge = smoothing.cubic_ridge(np.array([0, np.sqrt(wald / 50)]), np.eye(2) / 50)
    mass, moment = (quad(lambda s, k: s**k * np.exp(-s * wald / 2), 0, 1, k)[0] for k in (0, 1))
    assert ridge / (ridge + 50) == pytest.approx(moment / mass, rel=1e-3)


def test_a_straight_effect_costs_less_than_a_cubic():
    xy, rng = lattice(20, 15), np.random.default_rng(1)
    truth, powers, errors = ndtr(xy[:, 0] / 20 - 0.8), np.vander(xy[:, 0] / 20, 4), []
    for outcome in rng.random((12, 300)) < truth:
        smooth = gss.spatial_probit(xy, outcome, smooth="x").table["probability"]
        cubic = Probit(outcome, powers).fit(disp=0).predict()
        errors.append([np.mean((fitted - truth) ** 2) for fitted in (smooth, cubic)])
    ours, cubics = np.mean(errors, axis=0)
    assert ours < 0.9 * cubics


def test_maskl_beats_cross_validation_under_correlation():
    xy = lattice(100, 8)
    truth = ndtr(0.5 * (np.sin(2 * np.pi * (xy[:, 0] / 100 - 0.5)) - 1))
    outcomes = simulate(xy, truth, range=3.1, share=0.8, replicates=8, seed=1)
    errors = {
        rule: np.mean(
            [
                (gss.spatial_probit(xy, y, smooth="x", smoothing=rule).table["probability"] - truth)
                ** 2
                for y in outcomes
            ]
        )
        for rule in ("maskl", "cv")
    }
    assert errors["maskl"] < 0.7 * errors["cv"]


@pytest.mark.parametrize("method", ["two-stage", "pairwise"])
def test_correlation_is_recovered(method):
    grid = simulate(gss.Grid(np.zeros((70, 70))), 0.35, range=5, share=0.7, smoothness=1.5, seed=2)
    fit = gss.spatial_probit(grid, location=False, smoothness=1.5, method=method)
    truth = gss.CovarianceModel("matern", 0.7, 5, nugget=0.3, smoothness=1.5)
    np.testing.assert_allclose(fit.correlation([0, 1, 2, 4]), truth([0, 1, 2, 4]), atol=0.07)
    assert fit.coefficients["estimate"]["intercept"] == pytest.approx(ndtri(0.35), abs=0.15)


def test_long_range_is_found_beyond_the_nearest_pairs():
    grid = simulate(gss.Grid(np.zeros((80, 80))), range=16, seed=3)
    fit = gss.spatial_probit(grid, location=False)
    assert fit.max_distance > 8
    assert 10 < fit.parameters["estimate"]["range"] < 25


def test_independent_sites_show_no_correlation():
    xy = lattice(40, 40)
    fit = gss.spatial_probit(xy, simulate(xy, 0.3, range=1, share=0, seed=1), location=False)
    assert fit.correlation(1) < 0.08
    assert fit.coefficients["se"]["intercept"] == pytest.approx(0.033, rel=0.3)


@pytest.mark.parametrize("link", [np.tanh, lambda t: 0.8 - 0.7 * t * t])
def test_every_kind_of_term_together(link):
    xy, rng = lattice(50, 40), np.random.default_rng(1)
    data = pd.DataFrame(
        rng.normal(size=(2000, 5)) * [1, 2, 1, 1, 1] + [3, 0, 0, 0, 0], columns=list("abcde")
    )
    index = 0.8 * (data["a"] - 3) - 0.6 * data["b"]
    mean = (
        link(index / 1.4) + 0.5 * data["d"] + 0.6 * np.sin(1.5 * data["e"]) + (xy[:, 1] - 20) / 40
    )
    outcome = simulate(xy, ndtr(mean.to_numpy()), range=2.5, seed=1)
    fit = gss.spatial_probit(
        xy, outcome, index=data[["a", "b", "c"]], linear=data["d"], smooth=data["e"], location=True
    )
    found = fit.coefficients.iloc[1:]
    assert list(found.index) == ["d", "index: a", "index: b", "index: c"]
    assert (
        np.abs(found["estimate"] - [0.5, 0.8, -0.6, 0]) < np.minimum(3.5 * found["se"], 0.15)
    ).all()
    assert np.abs(fit.table["probability"] - ndtr(mean)).mean() < 0.06
    curve = fit.smooths.query("term == 'index' and abs(value - 2.4) < 2")
    assert (curve["effect"] - link((curve["value"] - 2.4) / 1.4)).std() < 0.15


def test_location_finds_a_hot_spot_and_maps_it():
    xy = np.random.default_rng(1).uniform(0, 30, (900, 2))
    truth = ndtr(-1 + 2.2 * np.exp(-((xy - [10, 18]) ** 2).sum(axis=1) / 50))
    fits = [gss.spatial_probit(xy, simulate(xy, truth, range=2, seed=seed)) for seed in range(1, 5)]
    assert np.mean([np.corrcoef(fit.table["probability"], truth)[0, 1] for fit in fits]) > 0.9
    surface = fits[0].surface.band("probability")
    peak = np.unravel_index(np.nanargmax(surface.array), surface.shape)
    assert np.hypot(*(surface.xy(*peak)[0] - [10, 18])) < 3


@pytest.mark.parametrize(
    "options", [{"correlation": "mixture", "centres": 5}, {"range_by": "x", "centres": 9}]
)
def test_mixture_finds_where_the_range_is_longer(options):
    xy = lattice(54, 36)
    outcome = simulate(
        xy, range=[1.5, 6], share=0.85, centres=[[9, 18], [45, 18]], bandwidth=15, seed=1
    )
    fit = gss.spatial_probit(xy, outcome, location=False, max_distance=2.9, **options)
    west, east = (fit.table["range"][side].mean() for side in (xy[:, 0] < 12, xy[:, 0] > 42))
    assert east > 1.7 * west
    assert fit.correlation(2, at=[[45, 18]]) > fit.correlation(2, at=[[9, 18]]) + 0.15
    assert len(fit.to_dict()["centres"]["range"]) == options["centres"]
    for panel in fit._panels():
        fit.plot(panel=panel.name)


def test_subjects_have_their_own_means(field):
    both = pd.concat(
        [field.assign(plot="a"), field.assign(plot="b", sick=1 - field["sick"])], ignore_index=True
    )
    fit = gss.spatial_probit(both, "sick", linear="wet", subject="plot")
    alone = gss.spatial_probit(field, "sick", linear="wet")
    np.testing.assert_allclose(fit.coefficients["estimate"]["b"], -alone.coefficients["estimate"])
    assert fit.correlation(10) == pytest.approx(alone.correlation(10), abs=0.02)
    np.testing.assert_allclose(fit.predict(both), fit.table["probability"])
    np.testing.assert_allclose(fit.predict(field, subject="a"), alone.table["probability"])
    assert list(np.isnan(fit.predict(field[:2].assign(plot=["a", None])))) == [False, True]
    with pytest.raises(gss.InputError, match="Name one"):
        fit.predict(field)
    with pytest.raises(gss.InputError, match="no subject 'c'"):
        fit.predict(field, subject="c")


def test_the_same_sites_in_any_form_give_the_same_fit(holed, raster):
    fit = partial(gss.spatial_probit, outcome="sick", smooth="wet", location=True)
    expected = fit(holed)
    shuffled = holed.sample(frac=1, random_state=1).assign(wet=lambda rows: 1e6 + 40 * rows["wet"])
    for form, tolerance in [(shuffled, 1e-5), (holed.to_crs(4326), 0.01)]:
        found = fit(form)
        assert found.table.index.equals(form.index)
        assert found.table.crs == form.crs
        for name in ("probability", "upper"):
            assert (found.table[name] - expected.table[name]).abs().max() < tolerance
        assert found.correlation(10) == pytest.approx(expected.correlation(10), abs=tolerance)
    surface = fit(raster).surface.band("probability").array
    assert np.isnan(surface).sum() == 12
    np.testing.assert_allclose(
        surface[17 - holed["north"], holed["east"]], expected.table["probability"], atol=1e-5
    )


def test_prediction_repeats_the_fit_and_goes_beyond_it(field):
    data = field.assign(soil=np.where(field["salt"] > 0, "salty", "sweet"))
    fit = gss.spatial_probit(data, "sick", smooth="wet", linear="soil", location=True, at=data[:1])
    assert fit.predictions["upper"][0] == pytest.approx(fit.table["upper"][0])
    new = data[:5].to_crs(4326).assign(wet=[*data["wet"][:3], np.nan, 9.0])
    with pytest.warns(gss.SpatialWarning, match="beyond the fitted values at 1 new site"):
        found = fit.predict_table(new)
    columns = ["probability", "lower", "upper"]
    np.testing.assert_allclose(found[columns][:3], fit.table[columns][:3], atol=1e-6)
    assert list(found["probability"].isna()) == [False, False, False, True, False]


def test_predict_gives_an_array_and_predict_table_the_intervals(field):
    fit = gss.spatial_probit(field, "sick", linear="wet")
    new = field[:3].assign(wet=[0.0, np.nan, 1.0])
    intercept, slope = fit.coefficients["estimate"]
    assert isinstance(fit.predict(new), np.ndarray)
    np.testing.assert_allclose(fit.predict(new), ndtr(intercept + slope * new["wet"]))
    np.testing.assert_array_equal(fit.predict_table(new)["probability"], fit.predict(new))
    np.testing.assert_allclose(fit.predict(new, covariates={"wet": 0}), [ndtr(intercept)] * 3)
    with pytest.raises(gss.InputError, match="no covariate 'wat'"):
        fit.predict(new, covariates={"wat": 0})
    np.testing.assert_array_equal(fit.correlation(["0.01 km", 0]), fit.correlation([10, 0]))


def test_prediction_fills_the_gaps_of_a_presence_raster(raster):
    fit = gss.spatial_probit(raster, 1, linear=[2], at=raster)
    intercept, slope = fit.coefficients["estimate"]
    expected = ndtr(intercept + slope * raster.band("wet").array)
    np.testing.assert_allclose(fit.predict(raster), expected)
    np.testing.assert_allclose(fit.predictions.band("probability").array, expected)
    assert len(fit.predict_table(raster)) == 432
    constant = fit.predict(raster, covariates={"2": 1})  # the number, not the band
    assert np.nanmin(constant) == pytest.approx(ndtr(intercept + slope))


def test_a_surface_warns_of_sites_far_away(field):
    with pytest.warns(gss.SpatialWarning, match="far outside"):
        gss.spatial_probit(field, "sick").predict([[0, 0]])


def test_the_range_can_come_back_from_its_ceiling():
    counties = gss.datasets.nc_sids()
    outcome, order = counties.bounds["minx"].rank() % 3 == 0, np.arange(100.0)
    fit = gss.spatial_probit(counties, outcome, linear=order, subject=order > 49)
    assert fit.correlation("30 km") < 0.1


def test_a_small_fit_does_not_take_chance_for_correlation():
    rng = np.random.default_rng(8)  # independent outcomes whose interval excludes zero
    xy, outcome = rng.uniform(0, 1000, (60, 2)), rng.random(60) < 0.5
    assert "chance can look" in gss.spatial_probit(xy, outcome, linear=np.arange(60) % 2).summary()


def test_penalty_and_level_can_be_set(field):
    fit = partial(gss.spatial_probit, field, "sick", smooth=["wet", "salt"])
    chosen = fit()
    again = fit(penalty=dict(zip(*chosen.smoothing[["term", "penalty"]].T.to_numpy())), level=0.5)
    np.testing.assert_allclose(again.table["probability"], chosen.table["probability"], atol=1e-6)
    assert (again.table["upper"] < chosen.table["upper"]).all()
    assert (fit(penalty=1e-6).smoothing["freedom"] > chosen.smoothing["freedom"] + 2).all()


def test_real_fields(endive, pepper):
    assert 0.2 < gss.spatial_probit(endive, "disease").correlation(1) < 0.4
    fit = gss.spatial_probit(pepper, "disease", linear=["water", "leaf"], subject="field")
    assert fit.coefficients["lower"]["F2", "water"] > 0 > fit.coefficients["lower"]["F1", "water"]
    assert fit.table["probability"].isna().sum() == 9
    curves = gss.spatial_probit(pepper, "disease", smooth="water", subject="field").smooths
    assert curves["effect"].abs().max() < 10  # the wettest plots are all diseased


def test_result_saves_and_pickles(field, tmp_path):
    fit = gss.spatial_probit(field, "sick", smooth="east", index=["wet", "salt"])
    saved = {path.name for path in pickle.loads(pickle.dumps(fit)).save(tmp_path).iterdir()}
    assert saved == {
        "report.html",
        "result.json",
        "probability.gpkg",
        "coefficients.csv",
        "smooths.csv",
    }
    assert (
        json.loads((tmp_path / "result.json").read_text())["share"]
        == fit.parameters["estimate"]["share"]
    )
