"""The probit on village surveys: its likelihood, its intervals and its local predictions."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.special import logit, ndtr, ndtri
from scipy.stats import binom, multivariate_normal

import gisspatialstats as gss
from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.model import ProbitMean, Regressors
from gisspatialstats.binary.probit.correlation import field as latent_field
from gisspatialstats.binary.probit.correlation import reml
from gisspatialstats.binary.probit.correlation.estimator import ProbitOptions, Subject
from gisspatialstats.binary.probit.correlation.latent import Matern
from gisspatialstats.binary.probit.correlation.posterior import GridPosterior, profile_limits


def survey(xy, mean, share, site, length, runs, seed):
    """Each village's prevalence in each run, and the generator."""
    rng, matern = (
        np.random.default_rng(seed),
        gss.CovarianceModel("matern", range=length, smoothness=2.5),
    )
    root = np.linalg.cholesky(share * matern(cdist(xy, xy)) + (site + 1e-9) * np.eye(len(xy)))
    return ndtr((mean + rng.normal(size=(runs, len(xy))) @ root.T) / np.sqrt(1 - share - site)), rng


def level_fit(xy, positives, trials):
    regressors = Regressors(xy, {}, {}, {})
    counts = BinomialCounts(
        np.asarray(positives, float), np.asarray(trials, float), np.arange(len(xy))
    )
    return MeanFit(counts, regressors, ProbitMean(regressors))


def test_the_field_is_the_exact_posterior_of_three_villages():
    xy, positives, trials = np.array([[0.0, 0], [1, 0], [0, 2]]), [0, 3, 9], [8, 20, 10]
    fit, latent = level_fit(xy, positives, trials), Matern(2.5, 4.0)
    parameters = np.array([logit(0.3), 0, logit(0.1 / 0.7)])
    found = latent_field.expectation_propagation(fit, cKDTree(xy), latent, parameters)
    effect, variance, _ = found.predict(xy)

    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 61)] * 3), axis=-1).reshape(-1, 3)
    prior = multivariate_normal(cov=latent.covariance(parameters, xy, xy) + 0.1 * np.eye(3))
    mass = prior.pdf(grid) * binom.pmf(positives, trials, ndtr((fit.mean + grid) / 0.6**0.5)).prod(
        axis=1
    )
    exact = np.average(grid, 0, mass)
    np.testing.assert_allclose(effect, exact, atol=0.005)
    np.testing.assert_allclose(variance, np.average((grid - exact) ** 2, 0, mass), rtol=0.02)


def test_the_restricted_likelihood_is_that_of_the_contrasts(villages):
    xy = villages.get_coordinates().to_numpy()
    subject = Subject(level_fit(xy, villages["sick"], villages["seen"]), xy)
    estimator = reml.RemlEstimator([subject], partial(Matern, 2.5), ProbitOptions())
    field = latent_field.expectation_propagation(
        subject.fit, subject.layout.tree, estimator.latent, np.array([-1.0, 0, -2])
    )
    part = reml._reml_data(subject, field, 1.0)
    spatial, site = np.array([0.2, 0.9, 0.0]), np.array([0.3, 0.0, 0.1])
    ((distance, noise, columns),), contrasts = part.blocks, np.diff(np.eye(60), axis=0)
    plain = [
        multivariate_normal(
            cov=contrasts
            @ (a * estimator.latent.matern(distance, 0.4) + np.diag(b + noise))
            @ contrasts.T
        ).logpdf(contrasts @ columns[:, 1])
        for a, b in zip(spatial, site)
    ]
    found = reml.restricted_likelihood(part, estimator.latent, spatial, site, 0.4)
    np.testing.assert_allclose(np.diff(found), np.diff(plain), atol=1e-4)


def test_the_grid_closes_in_on_a_narrow_peak_and_gives_its_limits():
    def log_likelihood(spatial, site, log_range):
        off = (np.sqrt(spatial) - 0.6) ** 2 + (np.sqrt(site) - 0.3) ** 2
        return -(off[..., None] / 0.02**2 + (log_range - 0.7) ** 2 / 0.05**2) / 2

    box = limits = np.array([[0, 4], [0, np.pi / 2], [-2, 3]])
    for _ in range(8):
        posterior = GridPosterior.over(box, 0.1, log_likelihood)
        box = posterior.next_box(limits)
    assert box is posterior.box
    found = profile_limits(posterior.confidence_region(0.95), lambda at: (at[1], None))
    np.testing.assert_allclose(found, [0.7 - 0.098, 0.7 + 0.098], atol=0.005)


@pytest.mark.parametrize("site", [0, 0.15])
def test_intervals_cover_in_a_survey_of_few_villages(site):
    centres = np.repeat([[0, 0], [120, 10], [240, 0]], 20, axis=0)
    xy = centres + np.random.default_rng(1).normal(0, 14, (60, 2))
    east, covered = xy[:, 0] / 100, []
    prevalence, rng = survey(xy, 0.3 * east - 0.7, 0.3, site, 30, 30, seed=2)
    for truth in prevalence:
        fit = gss.spatial_probit(xy, rng.binomial(12, truth), trials=12, linear=east)
        limits = pd.concat([fit.coefficients, fit.parameters.loc[["share", "range", "site share"]]])
        values, table = [-0.7, 0.3, 0.3, 30, site], fit.table
        local = (table["prevalence_lower"] < truth) & (truth < table["prevalence_upper"])
        covered.append([*(limits["lower"] <= values) & (values <= limits["upper"]), local.mean()])
    assert np.mean(covered, axis=0).min() > 0.8
    assert np.mean(covered) > 0.9


def test_a_flat_risk_with_village_effects_has_a_flat_map():
    xy = np.random.default_rng(1).uniform(0, [300, 50], (65, 2))
    prevalence, rng = survey(xy, ndtri(0.34), 0, 0.2, 1, 8, seed=2)
    fits = [
        gss.spatial_probit(xy, rng.binomial(30, p), trials=30, cell_size=20) for p in prevalence
    ]
    assert np.mean([fit.table["probability"].std() for fit in fits]) < 0.04
    assert np.mean([fit.parameters["estimate"]["site share"] for fit in fits]) > 0.13


def test_patches_go_to_the_correlation_and_not_to_the_smooth_of_location():
    xy = np.random.default_rng(1).uniform(0, [300, 50], (65, 2))
    prevalence, rng = survey(xy, ndtri(0.34), 0.3, 0.05, 40, 8, seed=2)
    fits = [
        gss.spatial_probit(xy, rng.binomial(30, p), trials=30, cell_size=20) for p in prevalence
    ]
    assert (
        np.mean([(fit.table["lower"] < 0.34) & (fit.table["upper"] > 0.34) for fit in fits]) > 0.9
    )
    assert np.mean([fit.parameters["estimate"]["share"] for fit in fits]) > 0.2


def test_the_means_variance_puts_half_its_prior_on_no_spatial_field():
    box = np.array([[0, 2], [0, np.pi / 2], [0, 1]])
    prior = GridPosterior(box, 1.0, np.zeros((31, 31, 31)))
    spatial, both = prior.moments(1)
    assert spatial.sum() == pytest.approx(both / 4)  # the other half splits evenly
    assert spatial[-1] / spatial[0] == pytest.approx(np.exp(0.75))


def test_nearby_outcomes_improve_predictions_and_exceedance_is_calibrated():
    xy = np.random.default_rng(1).uniform(0, 100, (900, 2))
    (truth,), rng = survey(xy, -0.7, 0.3, 0.05, 25, 1, seed=2)
    fit = gss.spatial_probit(
        xy[:400], rng.binomial(20, truth[:400]), trials=20, location=False, cell_size=10
    )
    new, truth = xy[400:], truth[400:]
    assert np.std(fit.predict(new, nearby=True) - truth) < 0.65 * np.std(fit.predict(new) - truth)
    table = fit.predict_table(new, threshold=0.3)
    assert (
        0.91
        < ((table["prevalence_lower"] < truth) & (truth < table["prevalence_upper"])).mean()
        < 0.99
    )
    for _, rows in table.assign(above=truth > 0.3).groupby(table["exceedance"] * 2.99 // 1):
        assert rows["above"].mean() == pytest.approx(rows["exceedance"].mean(), abs=0.12)
    far = fit.predict_table([[1e4, 1e4]]).iloc[0]
    assert far["prevalence"] == pytest.approx(far["probability"], abs=0.01)


def test_patches_agree_with_one_solve_and_blocks_may_be_sampled(monkeypatch):
    xy = np.random.default_rng(1).uniform(0, 100, (250, 2))
    (truth,), rng = survey(xy, -0.5, 0.3, 0.05, 30, 1, seed=2)
    fit = partial(
        gss.spatial_probit, xy, rng.binomial(20, truth), trials=20, location=False, cell_size=10
    )
    whole = fit()
    monkeypatch.setattr(latent_field, "_MOST_MEMBERS", 100)
    np.testing.assert_allclose(fit().table["prevalence"], whole.table["prevalence"], atol=0.01)
    monkeypatch.setattr(reml, "_BLOCK", 40)
    monkeypatch.setattr(reml, "_MOST_BLOCKS", 5)
    assert fit().correlation(5) == pytest.approx(whole.correlation(5), abs=0.1)


def test_single_outcomes_use_their_neighbours_on_request(field):
    plain = gss.spatial_probit(field, "sick", linear="wet")
    assert "prevalence" not in plain.table
    with pytest.raises(gss.InputError, match="nearby=True"):
        plain.predict(field, nearby=True)
    seen, hidden = field[field.index % 5 > 0], field[::5]
    fit = gss.spatial_probit(seen, "sick", linear="wet", threshold=0.5)
    mean, local = (
        np.mean((fit.predict(hidden, nearby=near) - hidden["sick"]) ** 2) for near in (False, True)
    )
    assert local < mean


def test_a_survey_in_any_form_gives_the_same_fit(villages):
    fit = partial(gss.spatial_probit, outcome="sick", trials="seen", linear="wet")
    expected = fit(villages)
    mirrored = villages.assign(sick=villages["seen"] - villages["sick"])
    np.testing.assert_allclose(
        1 - fit(mirrored).table["prevalence"], expected.table["prevalence"], atol=1e-6
    )
    for form, tolerance in [
        (villages.sample(frac=1, random_state=1), 1e-6),
        (villages.to_crs(4326), 0.01),
    ]:
        found = fit(form)
        np.testing.assert_allclose(
            found.parameters, expected.parameters, rtol=3 * tolerance, atol=tolerance / 10
        )
        assert (found.table["exceedance"] - expected.table["exceedance"]).abs().max() < tolerance
    again = expected.predict(villages.to_crs(4326), nearby=True)
    np.testing.assert_allclose(again, expected.table["prevalence"], atol=1e-6)


def test_a_survey_saves_and_draws(villages, tmp_path):
    fit = gss.spatial_probit(villages, "sick", trials="seen", threshold=0.2, cell_size="5 km")
    assert fit.to_dict()["site_share"] == fit.parameters["estimate"]["site share"]
    assert "above 20% in" in fit.summary()
    assert "exceedance" in gss.read(fit.save(tmp_path) / "surface.tif").bands


def test_loa_loa_as_counts_or_as_people(shared_data):
    data = gss.read(shared_data / "diseases/loaloa.csv", x="LONGITUDE", y="LATITUDE", crs=4326)
    counted = gss.spatial_probit(data, "NO_INF", trials="NO_EXAM", linear="MAX9901")
    rows = data.loc[data.index.repeat(data["NO_EXAM"])]
    infected = (rows.groupby(level=0).cumcount() < rows["NO_INF"]).to_numpy()
    listed = gss.spatial_probit(rows, infected, linear="MAX9901")
    np.testing.assert_allclose(listed.parameters, counted.parameters, rtol=1e-6)
    assert counted.coefficients["lower"]["MAX9901"] > 0
    assert 0.15 < counted.parameters["estimate"]["share"] < 0.4
