"""The covariance as a function of the lag vector."""

import geopandas as gpd
import numpy as np
import pytest
from affine import Affine
from scipy.spatial.distance import cdist

import gisspatialstats as gss
from directional_study import FIELDS, draw
from gisspatialstats.covariance.directional import estimate, likelihood
from gisspatialstats.covariance.directional.result import describe_directions
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.covariance.spectrum import Spectrum
from gisspatialstats.geo.space import Space
from gisspatialstats.pairs.kernels import kernel_weight
from gisspatialstats.pairs.tree import padded

pytestmark = pytest.mark.filterwarnings("ignore::gisspatialstats.SpatialWarning")
TILTED = gss.CovarianceModel("exponential", 1, 400, nugget=0.1, azimuth=60, ratio=4)


def directional(*data, **options):
    return gss.estimate_covariance(*data, anisotropic=True, **options)


def matrix(result, xy):
    east, north = (xy[:, None] - xy).T
    return result(np.hypot(east, north), np.degrees(np.arctan2(east, north)))


def brute_force(xy, values, result):
    x, apart = values - values.mean(), ~np.eye(len(xy), dtype=bool)
    distances = cdist(result.table[["east", "north"]], (xy[:, None] - xy)[apart])
    weights = kernel_weight(distances / result.bandwidth * (1 + 1e-9), result.kernel)
    below = (x**2 + x[:, None] ** 2) / 2 / x.var() if result.method == "adjusted" else apart
    with np.errstate(invalid="ignore"):
        return weights @ np.outer(x, x)[apart] / (weights @ below[apart]), (weights > 0).sum(axis=1)


@pytest.fixture(scope="module")
def tilted():
    """Sites in an L-shaped field."""
    xy = np.random.default_rng(0).uniform(0, 1000, (700, 2))
    xy = xy[xy.min(axis=1) < 550]
    values = gss.simulate.gaussian_field(xy, TILTED, seed=0)
    return xy, values, directional(xy, values)


@pytest.mark.parametrize("kernel", ["epanechnikov", "uniform", "triweight"])
@pytest.mark.parametrize("method", ["adjusted", "published"])
def test_sites_and_rasters_equal_brute_force(tilted, kernel, method):
    options = {"kernel": kernel, "method": method, "valid": False}
    xy, values = tilted[0][:80], tilted[1][:80]
    cells = np.where(np.arange(120) % 7 == 0, np.nan, tilted[1][:120]).reshape(10, 12)
    grid = gss.Grid(cells, Affine(28, 17, 0, 10, -47, 0))
    valid = np.nonzero(~np.isnan(cells))
    for data, sites in ((xy, values), (xy, values)), ((grid,), (grid.xy(*valid), cells[valid])):
        result = directional(*data, bandwidth=37, max_distance=200, **options)
        raw, pairs = brute_force(*sites, result)
        np.testing.assert_allclose(result.table.raw, raw, rtol=1e-5, atol=1e-7)
        np.testing.assert_array_equal(result.table.pairs, pairs)
        assert result(74, 90) == pytest.approx(raw[result.table.eval("east == 74 & north == 0")][0])


def test_the_likelihood_and_its_derivatives_equal_dense_algebra():
    rng, n = np.random.default_rng(0), likelihood.NEIGHBOURS + 1  # so that Vecchia's is exact
    points, design = rng.random((n, 3)), np.column_stack([np.ones(n), rng.random(n)])
    values, radial = rng.normal(size=n), Spectrum(3, 2.0, np.array([5.0]), np.ones(1))
    found = likelihood.MixtureLikelihood(points, np.c_[values, design], 1.0, False, radial)
    start = np.array([-1.5, -1, -0.5, 9, 2, 5, 3, -4])

    def covariance(p):
        rows, rings = np.array([[np.exp(p[2]), *p[3:]]]), radial.rescaled(1, np.exp(p[1]))
        return SpectralMixture(rows, 0, rings).between(points, points) + np.exp(p[0]) * np.eye(n)

    def restricted(p):
        inverse = np.linalg.inv(covariance(p))
        information = design.T @ inverse @ design
        r = values - design @ np.linalg.solve(information, design.T @ inverse @ values)
        return r @ inverse @ r + np.log(np.linalg.det(information) / np.linalg.det(inverse))

    deviance = found(np.array([[np.exp(start[2]), *start[3:]]]), *np.exp(start[:2]))
    gradient, information = deviance.derivatives([6])
    steps = 1e-6 * np.eye(8)
    slopes = [(restricted(start + step) - restricted(start - step)) / 2e-6 for step in steps]
    changes = [(covariance(start + step) - covariance(start - step)) / 2e-6 for step in steps]
    changes = np.linalg.inv(covariance(start)) @ changes
    assert deviance.value == pytest.approx(restricted(start))
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    np.testing.assert_allclose(information, np.einsum("aij,bji->ab", changes, changes), atol=1e-6)


def test_the_direction_and_ranges_are_found(tilted, tmp_path):
    result = tilted[2]
    assert abs(result.azimuth - 60) < 10 and 2.5 < result.ratio < 6 and 250 < result.range < 650
    assert result.direction_probability > 0.99 and "north-east" in result.summary()
    ranges = result.ranges
    np.testing.assert_allclose(result(ranges.range, ranges.azimuth), 0.05 * result.sill, rtol=1e-3)
    assert result(0) == pytest.approx(result.variance, rel=1e-12)
    assert result(50) == pytest.approx(result(50, result.azimuth + 180), rel=1e-12)
    assert (result.save(tmp_path) / "ranges.csv").exists()


def test_the_range_of_an_exponential_field_is_not_overstated():
    model, ratios = gss.CovarianceModel("exponential", 1, 0.2, nugget=0.1), []
    for seed in range(6):
        xy = np.random.default_rng(seed).random((300, 2))
        result = directional(xy, gss.simulate.gaussian_field(xy, model, seed=seed))
        ratios.append(result.ranges["range"].median() / model.range)
    assert 0.8 < np.exp(np.log(ratios).mean()) < 1.2


def test_rows_are_named_though_the_correlation_stays_positive_between_them():
    broad, wave = [0.7, 1, 0, 1, 0, 0], [0.3, 0.01, 0, 0.01, 4 * np.pi, 0]
    mixture = SpectralMixture(np.array([broad, wave], float), 0.0)
    assert "peaks again at 0.4" in describe_directions(mixture, Space())


def test_rows_are_found_and_every_matrix_is_valid(tilted):
    xy, values = draw(FIELDS["rows with a hole effect"], 500, np.random.default_rng(0))
    rows = directional(xy, values)
    assert rows(0.06, 120) < 0 < rows(0.12, 120) < rows(0.12, 30) and "rows" in rows.summary()
    lattice = np.argwhere(np.ones((16, 16)))
    for result, side in (rows, 1), (tilted[2], 1000):
        for sites in xy[:250], xy[:250] / 100, lattice / 16:
            values = np.linalg.eigvalsh(
                matrix(result, side * sites) - result.nugget * np.eye(len(sites))
            )
            assert values[0] > -1e-12 * values[-1]


def test_no_direction_or_correlation_is_made_up(tilted):
    round_ = gss.simulate.gaussian_field(tilted[0], "spherical", range=200, nugget=0.1, seed=0)
    assert "no direction stands out" in directional(tilted[0], round_).summary()
    noise = directional(tilted[0], np.random.default_rng(0).normal(size=len(round_)))
    assert noise.range is None and "No correlation" in noise.summary()


def test_units_order_turning_and_crs_change_nothing(tilted):
    (xy, values, plain), lags = tilted, np.array([20.0, 80, 200])
    turned = directional(xy[::-1, ::-1] * [3, -3] + 1e4, 5 - 2 * values[::-1])
    np.testing.assert_allclose(turned(3 * lags, 150) / 4, plain(lags, 60), atol=0.03)
    points = gpd.points_from_xy(*(xy + np.array([5e5, 4e6])).T, crs=32617)
    degrees = directional(gpd.GeoDataFrame({"z": values}, geometry=points).to_crs(4326), "z")
    np.testing.assert_allclose(degrees(lags, 60), plain(lags, 60), atol=0.02)


def test_a_large_raster_is_fitted_from_windows(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_CELLS", 1000)
    blank = gss.Grid(np.zeros((150, 150)), Affine.scale(20, -20))
    grid = gss.simulate.gaussian_field(blank, TILTED, seed=0)
    result = directional(grid, window=[(0, 0), (3000, 0), (0, -3000)])
    assert abs(result.azimuth - 60) < 8 and 3 < result.ratio < 5.5
    lags = np.array([20, 60]), np.array([[60], [150]])
    np.testing.assert_allclose(result.variance - result(*lags), TILTED.variogram(*lags), rtol=0.2)


@pytest.mark.parametrize("anisotropic", [False, True])
def test_a_trend_a_covariate_and_spikes_are_taken_out(tilted, anisotropic):
    (xy, values, _), wet = tilted, np.sin(tilted[0][:, 1] / 90)
    clean = gss.estimate_covariance(xy, values, anisotropic=anisotropic)
    spoilt = values + xy[:, 0] / 100 + 2 * wet + 60 * (np.arange(len(xy)) % 150 == 0)
    options = {"anisotropic": anisotropic, "outliers": "drop"}
    assert "have a trend" in str(gss.estimate_covariance(xy, spoilt, **options).notes)
    found = gss.estimate_covariance(xy, spoilt, detrend=True, covariates={"wet": wet}, **options)
    assert sorted(found.outliers.index) == [0, 150, 300, 450] and "'wet'" in found.summary()
    np.testing.assert_allclose(found([0, 30, 100]), clean([0, 30, 100]), atol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": 100}, "bootstrap applies to one curve"),
        ({"taper": (10, 20)}, "taper applies"),
        ({"bandwidth": 1e4}, "bandwidth .* must be from"),
        ({"max_distance": 1e-3}, "No two sites"),
    ],
)
def test_bad_options(tilted, options, message):
    with pytest.raises(gss.InputError, match=message):
        directional(tilted[0][:50], tilted[1][:50], **options)


def test_sites_must_fill_a_plane(tilted):
    x, values = tilted[0][:50, :1], tilted[1][:50]
    for sites, message in (x, "on a map"), (x * [1, 2], "collinear"), (padded(x), "on a map"):
        with pytest.raises(gss.InputError, match=message):
            directional(sites, values)
