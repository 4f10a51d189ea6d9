"""Analytic derivatives against differences, and fast sums against dense matrices."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, norm

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.splines import Spline
from gisspatialstats.binary.normal import bivariate_cdf
from gisspatialstats.binary.pairing import PairList, SubjectSites
from gisspatialstats.binary.probit.correlation.latent import Matern, Mixture
from gisspatialstats.binary.probit.correlation.pairwise import pair_terms
from gisspatialstats.binary.probit.correlation.sandwich import (
    ORDERS,
    CorrelationPower,
    bartlett,
    times_covariance,
)

ONE_PAIR = PairList(np.array([0]), np.array([1]), np.array([1.0]))
CELLS = list(itertools.product([True, False], repeat=2))


def terms_of(cell, at):
    terms = pair_terms(BinomialCounts.singles(cell), np.array(at[:2]), ONE_PAIR, np.array(at[2:]))
    return type(terms)(*(field[0] for field in terms))


def scores(terms):
    return np.array([terms.score_a, terms.score_b, terms.score_r])


@pytest.mark.parametrize("at", [(0.3, -1.1, 0.4), (-2.0, 1.5, 0.95), (-7.0, -6.0, -0.2)])
@pytest.mark.parametrize("cell", CELLS)
def test_pair_scores_are_the_gradient(cell, at):
    steps = 1e-5 * np.eye(3)
    numeric = [(terms_of(cell, at + s).value - terms_of(cell, at - s).value) / 2e-5 for s in steps]
    np.testing.assert_allclose(scores(terms_of(cell, at)), numeric, rtol=2e-5, atol=1e-7)


def test_pair_information_is_the_variance_of_the_scores():
    at = (0.3, -1.1, 0.4)
    cells = [terms_of(cell, at) for cell in CELLS]
    both = multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]]).cdf(at[:2])
    assert np.exp(cells[0].value) == pytest.approx(both, abs=1e-6)
    assert sum(np.exp(t.value) for t in cells) == pytest.approx(1)
    variance = sum(np.exp(t.value) * np.outer(scores(t), scores(t)) for t in cells)
    for t in cells:
        stated = [t.info_aa, t.info_ab, t.info_ar, t.info_bb, t.info_br, t.info_rr]
        np.testing.assert_allclose(stated, variance[np.triu_indices(3)], rtol=1e-10)


COORDS = np.random.default_rng(2).uniform(0, 20, (150, 2))


@pytest.mark.parametrize(
    "latent",
    [
        *(Matern(smoothness, 4.0) for smoothness in (0.5, 1.0, 1.5, 2.5, 3.2)),
        Mixture(2.5, 4.0, COORDS, 5),
        Mixture(1.5, 4.0, COORDS, 12, COORDS[:, 0]),
    ],
)
def test_latent_correlation_is_valid_and_has_the_stated_gradient(latent):
    pairs = SubjectSites(COORDS).pairs(100, 100)
    at = np.random.default_rng(3).normal(0, 0.4, len(latent.ridge))
    value, gradient = latent.between(at, COORDS, pairs)
    for row, step in zip(gradient, 1e-6 * np.eye(len(at))):
        up, down = (latent.between(at + s, COORDS, pairs)[0] for s in (step, -step))
        np.testing.assert_allclose(row, (up - down) / 2e-6, atol=1e-7)
    matrix = np.eye(len(COORDS))
    matrix[pairs.first, pairs.second] = matrix[pairs.second, pairs.first] = value
    assert np.linalg.eigvalsh(matrix)[0] > 0
    np.testing.assert_allclose(latent.covariance(at, COORDS, COORDS)[pairs[:2]], value)


def test_bartlett_is_the_weighted_double_sum():
    site_scores = np.random.default_rng(4).normal(size=(150, 3))
    u = np.minimum(cdist(COORDS, COORDS) / 6, 1)
    expected = site_scores.T @ (1 - 1.5 * u + 0.5 * u**3) @ site_scores
    np.testing.assert_allclose(
        bartlett(site_scores, SubjectSites(COORDS).neighbourhood(6)), expected
    )


@pytest.mark.parametrize(("n", "cells"), [(300, False), (1200, True)])
def test_model_variance_matches_the_dense_covariance(n, cells):
    rng = np.random.default_rng(5)
    coords, mean = rng.uniform(0, 20, (n, 2)), rng.normal(-0.5, 0.5, n)
    values = np.c_[np.ones(n), coords[:, 0] - 10, rng.normal(size=n)]
    latent, at = Matern(2.5, 9.0), np.zeros(3)
    around = SubjectSites(coords).neighbourhood(15)
    assert (around.representative is not None) == cells
    correlation, share = latent.between(at, coords, around.pairs)[0], latent.share(at, coords)
    powers = [CorrelationPower(correlation**k, share**k, share**k) for k in ORDERS]
    found = np.diag(
        values.T @ times_covariance(values, mean, BinomialCounts.singles(mean > 0), around, powers)
    )

    dense = 0.5 * latent.matern(cdist(coords, coords), 0.0)
    np.fill_diagonal(dense, 1)
    p, density = norm.cdf(mean), norm.pdf(mean)
    exact = (bivariate_cdf(mean[:, None], mean, dense) - np.outer(p, p)) / np.outer(
        density, density
    )
    np.testing.assert_allclose(
        found, np.diag(values.T @ exact @ values), rtol=0.04 if cells else 0.01
    )


def test_spline_penalty_is_the_ridge_on_truncated_powers():
    rng = np.random.default_rng(6)
    x = np.linspace(0, 1, 200)
    y = np.sin(9 * x) + rng.normal(0, 0.3, 200)
    spline = Spline(x, knots=6)
    ours = np.c_[np.ones(200), spline(x)]
    powers = np.c_[np.vander(x, 4), np.maximum(x[:, None] - np.arange(1, 7) / 7, 0) ** 3]
    penalty = np.r_[0, spline.roughness]
    fit = np.linalg.solve(ours.T @ ours + 50 * np.diag(penalty), ours.T @ y)
    same = np.linalg.lstsq(powers, ours @ fit, rcond=None)[0]
    ridge = 50 * (penalty @ fit**2) / (same[4:] @ same[4:]) * np.diag(np.arange(10) >= 4)
    expected = powers @ np.linalg.solve(powers.T @ powers + ridge, powers.T @ y)
    np.testing.assert_allclose(ours @ fit, expected, atol=1e-5)
