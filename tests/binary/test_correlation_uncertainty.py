"""What is reported of the latent correlation, against the model's own formulas."""

from functools import partial

import numpy as np

from gisspatialstats.binary.counts import BinomialCounts
from gisspatialstats.binary.mean.fit import MeanFit
from gisspatialstats.binary.mean.model import ProbitMean, Regressors
from gisspatialstats.binary.pairing import PairList
from gisspatialstats.binary.probit.correlation.composite import CompositeEstimator
from gisspatialstats.binary.probit.correlation.estimator import ProbitOptions, Subject
from gisspatialstats.binary.probit.correlation.latent import Matern, Mixture
from gisspatialstats.binary.probit.correlation.pairwise import pair_terms

SITES = np.indices((30, 30)).reshape(2, -1).T.astype(float)


def test_the_mixtures_curve_is_its_correlation_between_the_two_ends():
    rng = np.random.default_rng(0)
    mixture = Mixture(2.5, 8.0, SITES, 25)
    parameters = rng.normal(0, 0.2, len(mixture.ridge))
    middles, halves, rows = rng.uniform(5, 25, (20, 2)), rng.normal(0, 2, (20, 2)), np.arange(20)
    lengths = 2 * np.hypot(*halves.T)
    ends = np.r_[middles - halves, middles + halves]
    expected = mixture.between(parameters, ends, PairList(rows, rows + 20, lengths))
    for found, wanted in zip(
        mixture.at_midpoints(parameters, middles, PairList(rows, rows, lengths)), expected
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_the_scores_variance_is_unbiased_for_independent_outcomes():
    rng, regressors, ratios = np.random.default_rng(0), Regressors(SITES, {}, {}, {}), []
    for _ in range(100):
        fit = MeanFit(
            BinomialCounts.singles(rng.random(len(SITES)) < 0.4), regressors, ProbitMean(regressors)
        )
        subject = Subject(fit, SITES)
        estimator = CompositeEstimator(
            [subject], partial(Matern, 2.5), ProbitOptions(bandwidth=3.0)
        )
        estimator._build_pairs(estimator.near)
        (paired,) = estimator.paired
        estimator.parameters, estimator._information = np.array([-8.0, 0.0, 0.0]), np.eye(3)
        # The pairs' scores are then uncorrelated, and each one's variance is its information.
        value, gradient = paired.correlation(estimator.latent, estimator.parameters)
        information = pair_terms(fit.counts, fit.mean, paired.pairs, value).info_rr
        exact = (gradient * paired.weights / estimator._mean_weight) ** 2 @ information
        ratios.append(np.diag(estimator._correlation_variance()[0])[:2] / exact[:2])
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.05)
