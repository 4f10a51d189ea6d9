"""The test of a level trend, and the intervals, when the errors are correlated far apart."""

import geopandas as gpd
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gisspatialstats as gss
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression import trend_shapes as shapes
from gisspatialstats.regression.errors import long_range
from gisspatialstats.regression.significance import NULL_QUANTILES, pvalue
from gisspatialstats.regression.trend.pooling import pooled, unpooled, width

pytestmark = pytest.mark.filterwarnings("ignore:The bandwidth .* edge")


def test_likelihoods_are_the_dense_ones():
    rng = np.random.default_rng(0)
    x, covariate, variances = rng.random((40, 2)), rng.normal(size=(40, 1)), rng.uniform(1, 3, 40)
    values, fixed = rng.normal(2 * x[:, 0]), np.column_stack([np.ones(40), covariate])
    correlations = [gss.CovarianceModel(name, 1.0, 0.4) for name in ("exponential", "gaussian")]
    cells = unpooled(padded(x), np.ones(40))
    errors = long_range.ErrorModels(cells, variances, np.ones(40), fixed, correlations)
    found = shapes.trend_shapes(cells.points, errors, 2, False, 1.0, 0.3)
    fits, chosen = errors.regress(values, found.spline), ([0, 0, 1], [0, 5, 9])
    models = [
        np.diag(variances) + errors.ratios[kind, step] * correlations[kind](cdist(x, x))
        for kind, step in zip(*chosen)
    ]

    def residual_maker(covariance, design):
        solved = np.linalg.solve(covariance, design)
        return np.linalg.inv(covariance) - solved @ np.linalg.solve(design.T @ solved, solved.T)

    def restricted(covariance, design):
        gram = design.T @ np.linalg.solve(covariance, design)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(gram)[1]
        rss = values @ residual_maker(covariance, design) @ values
        return -(determinants + (40 - design.shape[1]) * np.log(rss)) / 2

    for rank, design in ((0, fixed), (2, np.column_stack([fixed, x]))):
        dense = [restricted(each, design) for each in models]
        ours = fits.log_likelihood[chosen][:, rank]
        assert np.diff(ours) == pytest.approx(np.diff(dense), abs=1e-8)
        rss = [values @ residual_maker(each, design) @ values for each in models]
        assert fits.rss[chosen][:, rank] == pytest.approx(rss)
    relative = residual_maker(models[0], fixed) @ (models[1] - models[0])
    assert np.linalg.eigvals(relative).real.max() == pytest.approx(long_range.STRENGTHS[5])

    kinds = {
        "slope": [(phase[:, None], 1) for phase in found.phases.T],
        "spline": [(found.spline[:, :rank], 1 / rank) for rank in (2, 4, 8, 16)],
        "wave": [
            (np.column_stack([np.cos(phase), np.sin(phase)]), 1 / order)
            for phase, order in zip(found.phases.T, found.wave_order)
        ],
        "standing": [
            (each[:, :rank], 1) for each in found.standing for rank in range(1, each.shape[1] + 1)
        ],
        "hill": [(hill[:, None], 1) for hill in found.hills.T],
    }
    maker, level, ratio = residual_maker(models[1], fixed), restricted(models[1], fixed), 0.0
    for kind, bases in kinds.items():
        for basis, share in bases:
            trend = basis @ np.linalg.solve(basis.T @ maker @ basis, basis.T)
            logs = np.array([restricted(models[1] + g * trend, fixed) for g in shapes.G])
            prior = shapes.PRIOR[kind] * share / sum(each for _, each in bases)
            ratio += prior * np.exp(logs - level).mean()
    assert found.log_bayes_factor(values, errors)[0, 5] == pytest.approx(np.log(ratio), abs=1e-5)


@pytest.mark.parametrize("name", ["exponential", "matern", "gaussian"])
def test_the_covariance_of_cells_is_valid_and_near_the_exact_one(name):
    x, model = np.random.default_rng(0).random((500, 2)), gss.CovarianceModel(name, 2.0, 0.45)
    cells = pooled(padded(x), np.ones(500), 0.1)
    found = long_range.cell_covariance(cells, model)
    assert found == pytest.approx(cells.mean(cells.mean(model(cdist(x, x))).T), abs=0.2)
    assert np.linalg.eigvalsh(found)[0] > -1e-10


def test_the_pvalue_falls_steadily_through_its_table():
    found = [pvalue(each) for each in np.linspace(-2.4, 40, 200)]
    assert (np.diff(found) < 0).all()
    assert [pvalue(each) for each in NULL_QUANTILES.values()] == pytest.approx(list(NULL_QUANTILES))
    assert (pvalue(-50), pvalue(1e4)) == (1, 0)


def test_a_low_band_across_half_the_map_is_a_trend():
    rng = np.random.default_rng(0)
    x = rng.random((400, 2))
    factor, band = np.linalg.cholesky(np.exp(-cdist(x, x) / 0.04)), np.abs(x[:, 1] - 0.5) < 0.25
    fits = [gss.local_regression(x, factor @ rng.normal(size=400) - 2.5 * band) for _ in range(6)]
    assert sum(fit.pvalue < 0.05 for fit in fits) >= 5


def test_one_smooth_cycle_is_a_trend_only_far_above_the_noise():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 400)
    assert gss.local_regression(x, rng.normal(np.sin(6 * x), 0.3)).pvalue < 1e-3
    factor = np.linalg.cholesky(np.exp(-(((x - x[:, None]) / 0.19) ** 2)) + 2 * np.eye(400))
    fits = [gss.local_regression(x, factor @ rng.normal(size=400)) for _ in range(8)]
    assert sum(fit.pvalue < 0.05 for fit in fits) <= 1


@pytest.mark.parametrize(
    ("dim", "trend"),
    [
        (2, lambda x: 2 * np.exp(-((x - 0.5) ** 2).sum(axis=1) / 0.05)),
        (2, lambda x: np.sin(2 * np.pi * x[:, 0]) * np.cos(2 * np.pi * x[:, 1])),
        (2, lambda x: np.sin(5 * x[:, 0] + 2 * x[:, 1]) * np.sin(3 * x[:, 0] - 7.5 * x[:, 1] + 1)),
        (1, lambda x: 1.5 * np.sin(12 * x[:, 0] ** 2)),
    ],
    ids=["one hill", "two hills and hollows", "the same, turned", "quickening cycles"],
)
def test_a_clear_smooth_pattern_is_a_trend(dim, trend):
    rng = np.random.default_rng(0)
    x = rng.random((400, dim))
    fit = gss.local_regression(x, rng.normal(trend(x), 0.3))
    assert fit.pvalue < 0.01
    assert fit.table["se"].median() < 2 * np.std(fit.table["fitted"] - trend(x))


def test_a_remote_site_does_not_widen_the_map():
    x = padded(np.random.default_rng(0).random((100, 2)))
    assert width(np.vstack([x, [500, 500, 0]])) < 2 * width(x)


def test_more_cycles_than_the_cells_can_show_are_a_trend():
    days = np.arange(80 * 52.0)
    season = np.sin(days * 2 * np.pi / 52)
    fit = gss.local_regression(days, np.random.default_rng(0).normal(season, 0.3))
    assert fit.pvalue < 1e-3
    assert fit.table["se"].median() < 2 * np.std(fit.table["fitted"] - season) < 0.3


def test_long_range_errors_in_north_carolina_are_no_trend():
    counties = gss.datasets.nc_sids().to_crs(32119)
    xy, births = counties.centroid.get_coordinates().to_numpy(), counties["BIR74"].to_numpy()
    factor, rng = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 60e3)), np.random.default_rng(0)
    found = []
    for _ in range(75):
        risk = np.exp(0.25 * factor @ rng.normal(size=100) - 0.25**2 / 2)
        fit = gss.disease_map(xy, cases=rng.poisson(0.02 * risk * births), population=births)
        covered = fit.table["lower"].lt(0.02) & fit.table["upper"].gt(0.02)
        found.append((fit.pvalue < 0.05, covered.mean()))
    false, coverage = np.mean(found, axis=0)
    assert false <= 0.08
    assert 0.92 < coverage < 0.99


def test_a_slope_stands_out_from_correlated_errors():
    rng = np.random.default_rng(0)
    x = rng.random((120, 2))
    factor = np.linalg.cholesky(np.exp(-cdist(x, x) / 0.05))
    fits = [gss.local_regression(x, 3 * x[:, 0] + factor @ rng.normal(size=120)) for _ in range(10)]
    assert sum(fit.pvalue < 0.05 for fit in fits) >= 8


def test_intervals_hold_for_a_slope_with_long_range_errors():
    rng, covered = np.random.default_rng(0), []
    x = rng.random((150, 2))
    u = np.minimum(cdist(x, x) / 0.33, 1)
    factor = np.linalg.cholesky(0.9 * (1 - 1.5 * u + 0.5 * u**3) + 0.1 * np.eye(150))
    for _ in range(30):
        table = gss.local_regression(x, 5 * x[:, 0] + factor @ rng.normal(size=150)).table
        covered.append(((table["lower"] < 5 * x[:, 0]) & (5 * x[:, 0] < table["upper"])).mean())
    assert 0.9 < np.mean(covered) < 0.99


def test_one_wild_value_in_a_corner_is_no_trend():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(15):
        x, values = rng.random((100, 2)), rng.normal(size=100)
        values[x.sum(axis=1).argmax()] += 12
        pvalues.append(gss.local_regression(x, values).pvalue)
    assert np.sum(np.array(pvalues) < 0.05) <= 2


def test_the_summary_says_why_the_intervals_are_wide():
    x = np.linspace(0, 1, 200)
    errors = np.linalg.cholesky(np.exp(-cdist(x[:, None], x[:, None]) / 0.1))
    values = errors @ np.random.default_rng(0).normal(size=200)
    assert "Wide patches" in gss.local_regression(x, values, bandwidth=0.05).summary()


def test_many_cycles_and_hills_are_a_trend_with_narrow_intervals():
    rng = np.random.default_rng(0)
    days, x = np.arange(3650.0), rng.random((1500, 2))
    hills = np.sin(4 * np.pi * x[:, 0]) * np.cos(4 * np.pi * x[:, 1])
    finer = np.sin(20 * x[:, 0]) * np.cos(20 * x[:, 1])
    for at, trend in ((days, np.sin(days * 2 * np.pi / 365)), (x, hills), (x, finer)):
        fit = gss.local_regression(at, rng.normal(trend, 0.3))
        assert fit.pvalue < 1e-3
        assert fit.table["se"].median() < 2 * np.std(fit.table["fitted"] - trend)


@pytest.mark.parametrize("spread", [1e-3, 1e-9])
def test_three_tight_clusters_show_no_trend_in_noise(spread):
    rng = np.random.default_rng(0)
    x = rng.normal(np.repeat([[0, 0], [1, 0], [0, 1]], 60, axis=0), spread)
    fit = gss.local_regression(x, rng.normal(size=180))
    assert fit.pvalue > 0.05
    assert 0.05 < fit.table["se"].median() < 1


def test_a_covariate_with_a_trend_of_its_own_makes_none():
    rng = np.random.default_rng(0)
    x = rng.random((100, 2))
    covariate = np.sin(3 * x[:, 0]) + rng.normal(0, 0.03, 100)
    draws = rng.normal(5 * covariate, 1, (20, 100))
    pvalues = [gss.local_regression(x, each, covariates=covariate).pvalue for each in draws]
    assert np.sum(np.array(pvalues) < 0.05) <= 2


def test_a_covariate_may_be_constant_in_the_middle_of_the_map():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 2000)
    covariates = np.column_stack([x > 0.95, np.sin(40 * x) + rng.normal(0, 0.3, 2000)])
    values = rng.normal(5 * covariates.sum(axis=1))
    fit = gss.local_regression(x, values, covariates=covariates, bandwidth=0.005)
    assert fit.pvalue > 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_and_the_crs_change_nothing(seed):
    rng = np.random.default_rng(seed)
    x = rng.random((400, 2)) * [3, 1.5]
    errors = np.linalg.cholesky(np.exp(-cdist(x, x) / 0.3)) @ rng.normal(size=400)
    points = gpd.points_from_xy(*(x + np.array([-81, 35])).T)
    data = gpd.GeoDataFrame({"v": rng.normal(errors, 0.4)}, geometry=points, crs=4326)
    fit = gss.local_regression(data, "v")
    shuffled = gss.local_regression(data.sample(frac=1, random_state=0), "v")
    assert shuffled.pvalue == pytest.approx(fit.pvalue, rel=1e-5)
    for crs in (32119, 32617):
        other = gss.local_regression(data.to_crs(crs), "v")
        assert other.pvalue == pytest.approx(fit.pvalue, rel=0.1)
        assert other.table["se"].values == pytest.approx(fit.table["se"], rel=0.05)


@pytest.mark.parametrize("shape", [(10, 10), (15, 15), (4, 4, 4)])
def test_equally_long_axes_favour_no_direction(shape):
    rng, x = np.random.default_rng(0), np.indices(shape).reshape(len(shape), -1).T / shape[0]
    values = rng.normal(15 * x[:, 0] / len(x) ** 0.5)
    found = gss.local_regression(x, values).pvalue
    for order in (rng.permutation(len(x)) for _ in range(3)):
        assert gss.local_regression(x[order], values[order]).pvalue == pytest.approx(found)
    # Only some of several equally smooth shapes may be in a spline, so this is as for another CRS.
    assert gss.local_regression(x[:, ::-1], values).pvalue == pytest.approx(found, rel=0.1)


def test_a_strip_has_the_same_waves_on_the_sphere_as_in_the_plane():
    x = np.random.default_rng(0).uniform(-1, 1, (100, 2)) * [6, 1]
    curved = np.column_stack([x, 1e-3 * (x**2).sum(axis=1)])
    flat, on_sphere = (shapes._wave_phases(each, np.ones(100))[0] for each in (x, curved))
    assert on_sphere == pytest.approx(flat)
