import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from gisspatialstats.covariance.repair import REPAIRS, repair_curve, taper_weight
from gisspatialstats.covariance.spectrum import Spectrum


def tent(t):
    return np.maximum(1 - t, 0)


def least_eigenvalue(covariance, coords):
    eigenvalues = np.linalg.eigvalsh(covariance(squareform(pdist(coords))))
    return eigenvalues[0] / eigenvalues[-1]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("repair", REPAIRS)
def test_a_valid_curve_is_left_alone(dim, repair):
    spectrum = repair_curve(lambda t: np.exp(-(t**2)), dim, (3.5, 4), 0.3, repair)
    lags = np.linspace(0, 30, 300)
    np.testing.assert_allclose(spectrum(lags), np.exp(-(lags**2)), atol=2e-3)


@pytest.mark.parametrize("repair", REPAIRS)
def test_the_tent_needs_the_transform_of_the_plane(repair):
    lattice = np.argwhere(np.ones((12, 12))) / np.sqrt(2)
    assert least_eigenvalue(tent, lattice) < -1e-3
    assert least_eigenvalue(repair_curve(tent, 2, (1, 1), 0.05, repair), lattice) > -1e-8


@pytest.mark.parametrize("repair", ["clip", "truncate"])
def test_repairs_on_a_line_are_the_papers(repair):
    def curve(t):
        return np.exp(-t) + 0.15 * np.sin(5 * t)

    lags, frequencies = (np.arange(2000) + 0.5) / 500, (np.arange(3000) + 0.5) / 30
    waves = np.cos(np.outer(lags, frequencies))
    density = 2 * (curve(lags) * taper_weight(lags, 2, 4)) @ waves / 500
    assert density.min() < -0.05
    kept = density > 0 if repair == "clip" else np.cumprod(density > 0)
    expected = waves @ (density * kept) / 30 / np.pi
    np.testing.assert_allclose(
        repair_curve(curve, 1, (2, 4), 0.05, repair)(lags), expected, atol=0.02
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_table_matches_the_spectrum(dim):
    rng = np.random.default_rng(dim)
    spectrum = Spectrum.blank(dim, 7.0, 80).with_weights(rng.normal(size=80))
    lags = np.append(rng.uniform(0, 8, 3000), [0, 7])
    exact = spectrum.basis(lags) @ spectrum.weights
    np.testing.assert_allclose(spectrum(lags), exact, atol=1e-10 * spectrum.variance)
    assert not spectrum(lags)[lags >= 7].any()
    assert np.isnan(spectrum(np.full(600, np.nan))).all()


def test_a_negative_curve_becomes_no_covariance():
    spectrum = repair_curve(lambda t: -np.exp(-(t**2)), 2, (4, 4), 0.3)
    assert np.abs(spectrum(np.linspace(0, 9, 1000))).max() < 1e-3
