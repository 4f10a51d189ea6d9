import json
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine
from scipy.signal import lfilter
from scipy.spatial.distance import pdist, squareform

import gisspatialstats as gss
from gisspatialstats.covariance.estimator.pair_sums import SiteValues
from gisspatialstats.covariance.repair import REPAIRS
from gisspatialstats.covariance.smoother import LagSmoother
from gisspatialstats.geo import sphere
from gisspatialstats.simulate import gaussian_field


def field(dim=2, n=300, side=12.0, seed=0, nugget=0.2):
    coords = np.random.default_rng(seed).uniform(0, side, (n, dim))
    return coords, gaussian_field(coords, range=3, sill=0.8, nugget=nugget, seed=seed)


def globe(n=300, seed=0):
    rng = np.random.default_rng(seed)
    lonlat = np.column_stack(
        [rng.uniform(-180, 180, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))]
    )
    distances = sphere.arc(squareform(pdist(sphere.cartesian(lonlat))))
    return gpd.GeoSeries.from_xy(*lonlat.T, crs=4326), distances


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("diagonal", [False, True])
def test_published_method_is_halls_formula(dim, diagonal):
    coords, values = field(dim, 150, 6.0)
    options = {"method": "published", "kernel": "quartic", "valid": False, "diagonal": diagonal}
    result = gss.estimate_covariance(coords, values, bandwidth=0.7, max_distance=3, **options)
    lags, x = result.table["distance"].to_numpy(), values - values.mean()
    distances = squareform(pdist(coords))
    weight = np.maximum(1 - ((lags[:, None, None] - distances) / 0.7) ** 2, 0) ** 2
    apart = np.count_nonzero(np.triu(weight, 1), axis=(1, 2))
    weight *= 1 if diagonal else 1 - np.eye(150)
    expected = weight @ x @ x / weight.sum(axis=(1, 2))
    np.testing.assert_allclose(result(lags), expected, atol=5e-4)
    np.testing.assert_allclose(result.table["covariance"], result(lags))
    np.testing.assert_allclose(result.table["pairs"], apart, atol=12)
    assert (result.nugget == 0) == diagonal


def test_adjusted_method_is_a_weighted_local_line():
    coords, values = field()
    result = gss.estimate_covariance(coords, values, bandwidth=0.8, valid=False)
    i, j = np.triu_indices(300, 1)
    x, distance = values - values.mean(), pdist(coords)
    spread = (x[i] ** 2 + x[j] ** 2) / 2
    for lag, found in [(0, result.sill), (0.3, result(0.3)), (2, result(2))]:
        weight = spread * np.maximum(1 - ((distance - lag) / 0.8) ** 2, 0)
        line = np.polyfit(distance - lag, x[i] * x[j] / spread, 1, w=np.sqrt(weight))
        assert found == pytest.approx(line[1] * x.var(), abs=1e-3)
    assert result(0) == result.variance == pytest.approx(x.var())


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("space", [1, 2, 3, "sphere"])
def test_repaired_matrices_are_positive_semidefinite(space, repair):
    if space == "sphere":
        data, bandwidth = globe()[0], "300 km"
        values = gaussian_field(data, range="9000 km", seed=1).iloc[:, -1]
        matrices = [globe(500, 1)[1]]
    else:
        (data, values), bandwidth = field(space), 0.3
        others = np.random.default_rng(1).random((400, space))
        matrices = [squareform(pdist(others * side)) for side in (0.5, 12, 150)]
    options = {"bandwidth": bandwidth, "repair": repair, "method": "published", "diagonal": True}
    result = gss.estimate_covariance(data, values, **options)
    assert result.nugget == 0  # a nugget would hide negative eigenvalues
    for distances in matrices:
        eigenvalues = np.linalg.eigvalsh(result(distances))
        assert eigenvalues[0] > -1e-8 * eigenvalues[-1]


def test_defaults_recover_a_covariance_and_its_nugget():
    result = gss.estimate_covariance(*field(n=2500, side=60))
    lags = np.linspace(0.2, 8, 40)
    assert np.abs(result(lags) - 0.8 * np.exp(-lags)).max() < 0.1
    assert result.nugget == pytest.approx(0.2, abs=0.1)
    assert 2 < result.range < 4.5
    assert result.bandwidth in result.search["bandwidth"].to_numpy()


def test_a_smooth_field_keeps_its_small_nugget():
    coords = field(n=800, side=16)[0]
    values = gaussian_field(coords, "gaussian", range=4, nugget=0.05, seed=1)
    assert gss.estimate_covariance(coords, values).nugget == pytest.approx(0.05, abs=0.025)


def test_noise_is_all_nugget():
    coords, values = field()[0], np.random.default_rng(5).normal(size=300)
    result = gss.estimate_covariance(coords, values)
    assert result.nugget > 0.8 * result.variance
    assert result.range is None and "No correlation" in result.summary()


def test_shifting_turning_rescaling_and_reordering_change_nothing():
    coords, values = field()
    order = np.random.default_rng(1).permutation(300)
    moved = 1000 * coords @ np.array([[0.6, 0.8], [-0.8, 0.6]]) + 5e6
    first = gss.estimate_covariance(coords, values, bootstrap=50, seed=1).table
    second = gss.estimate_covariance(
        moved[order], 3 * values[order] + 1e4, bootstrap=50, seed=1
    ).table
    scale = {"distance": 1000, "correlation": 1, "pairs": 1}
    for column in first:
        np.testing.assert_allclose(second[column] / scale.get(column, 9), first[column], atol=1e-4)


def test_any_crs_gives_the_same_answer():
    coords, values = field()
    points = gpd.points_from_xy(*(coords * [1500, 1000] + [500_000, 4e6]).T, crs=32617)
    layer = gpd.GeoDataFrame({"z": values}, geometry=points)
    utm, *others = (
        gss.estimate_covariance(layer.to_crs(crs), "z") for crs in (32617, 2264, 4326, 3857)
    )
    lags = ["500 m", "1 km", "2 km", "4 km"]
    for other in others:
        np.testing.assert_allclose(other(lags), utm(lags), atol=0.03)
        assert other.bandwidth == pytest.approx(utm.bandwidth, rel=0.05)


def test_dates_give_lags_in_days():
    days, values = field(1, 400, 200.0)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days[:, 0], unit="D")
    table = pd.DataFrame({"when": dates, "z": values})
    result = gss.estimate_covariance(table, "z", coordinates="when", bandwidth="12 hours")
    expected = gss.estimate_covariance(days, values, bandwidth=0.5)(2.0)
    for lag in (2, "48 hours", pd.Timedelta(days=2), np.timedelta64(2, "D")):
        assert result(lag) == pytest.approx(expected, abs=1e-5)


def test_a_long_series_is_shown_at_its_own_scale():
    values = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=6000))
    result = gss.estimate_covariance(np.arange(6000.0), values)
    assert result.max_distance < 200
    np.testing.assert_allclose(result.correlation([1, 2, 5]), 0.7 ** np.array([1, 2, 5]), atol=0.06)


@pytest.mark.parametrize(
    ("transform", "crs", "bandwidth"),
    [
        (Affine(10, 2, 5e5, 1, -17, 4e6), 32617, 31),
        (Affine(0.001, 0, 6, 0, -0.001, 50), 4326, 231),
        (Affine(1, 0, 0, 0, -1, 75), 4326, 231e3),  # its cells narrow to the north
    ],
)
def test_a_raster_with_nodata_equals_its_cells_as_points(transform, crs, bandwidth):
    array = gaussian_field(gss.Grid(np.zeros((30, 40))), range=6, seed=1).array.copy()
    array[5:15, 10:22] = np.nan
    grid, (rows, cols) = gss.Grid(array, transform, crs), np.nonzero(~np.isnan(array))
    jitter = np.random.default_rng(0).normal(0, 3e-4, (2, len(rows)))  # no longer a lattice
    points = gpd.GeoSeries.from_xy(*grid.xy(rows + jitter[0], cols + jitter[1]).T, crs=crs)
    options = {"bandwidth": bandwidth, "max_distance": 5 * bandwidth, "valid": False}
    raster = gss.estimate_covariance(grid, **options)
    scattered = gss.estimate_covariance(points, array[rows, cols], **options)
    assert raster.n == scattered.n == 1080
    np.testing.assert_allclose(raster.table["raw"], scattered.table["raw"], atol=2e-3)


def test_lattice_points_and_polygons_equal_the_raster():
    grid = gaussian_field(gss.Grid(np.zeros((20, 30))), range=5, seed=1)
    xy = grid.xy(*np.indices(grid.shape))
    squares = gpd.GeoSeries(shapely.box(*(xy - 0.5).T, *(xy + 0.5).T))
    expected = gss.estimate_covariance(grid, bootstrap=50, seed=1).table
    for data in (xy, squares):
        table = gss.estimate_covariance(data, grid.array.ravel(), bootstrap=50, seed=1).table
        np.testing.assert_allclose(table["covariance"], expected["covariance"], atol=0.01)


def test_a_window_leaves_out_what_lies_outside():
    coords, values = field()
    ring = shapely.Point(6, 6).buffer(6).difference(shapely.Point(6, 6).buffer(2))
    inside = shapely.intersects_xy(ring, *coords.T)
    result = gss.estimate_covariance(coords, values, window=ring, bootstrap=50, seed=1)
    alone = gss.estimate_covariance(coords[inside], values[inside], bootstrap=50, seed=1)
    pd.testing.assert_frame_equal(result.table, alone.table)
    assert f"{(~inside).sum()} sites outside the window" in result.notes[0]
    grid = gss.Grid(np.random.default_rng(0).normal(size=(20, 20)))
    assert gss.estimate_covariance(grid, window=(0, 0, 10, 20)).n == 200


@pytest.mark.parametrize(("dim", "side"), [(1, 300.0), (2, 25.0)])
def test_bootstrap_sd_is_near_the_true_sd(dim, side):
    coords = np.random.default_rng(0).beta(2, 2, (500, dim)) * side
    fields = gaussian_field(coords, range=2, nugget=0.3, replicates=40, seed=1)
    options = {"bandwidth": 0.5, "max_distance": 3, "valid": False, "bootstrap": 60, "seed": 1}
    tables = [
        gss.estimate_covariance(coords, values, **options).table
        for values in fields.reshape(40, 500)
    ]
    true = np.std([table["raw"] for table in tables], axis=0, ddof=1)
    assert np.mean([table["sd"] / true for table in tables]) == pytest.approx(1, abs=0.2)


def test_a_sample_of_the_pairs_stands_for_them_all():
    coords, values = field(n=2500, side=40)
    layout, lags = SiteValues(coords, values), np.linspace(0.2, 15, 30)
    whole, sampled = layout.sums(16, 256), layout.sums(16, 256, effort=1e5)
    assert layout.sampled
    assert sampled.pairs.sum() == pytest.approx(whole.pairs.sum(), rel=0.1)
    expected, found = (
        LagSmoother(sums.distance, lags, 0.6)(sums.pairs, sums.products[..., 0])
        for sums in (whole, sampled)
    )
    np.testing.assert_allclose(found[:4], expected[:4], atol=1e-9)
    np.testing.assert_allclose(found, expected, atol=0.1)


@pytest.mark.parametrize("valid", [False, True])
def test_lags_with_no_pairs_are_missing_and_noted(valid):
    times = np.arange(200.0)
    values = gaussian_field(times, range=10, seed=1)
    options = {"bandwidth": 0.25, "max_distance": 10, "bootstrap": 50, "valid": valid}
    result = gss.estimate_covariance(times, values, **options)
    empty = result.table["pairs"] == 0
    assert 40 < empty.sum() < 60 and any("no pairs" in note for note in result.notes)
    for column in ("raw", "sd"):
        assert result.table[column].isna().equals(empty)
    assert np.isnan(result([0.5, 2.5, 50])).tolist() == [not valid] * 3


def test_a_cycle_is_named():
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 3000, 600)
    result = gss.estimate_covariance(days, np.sin(days * 2 * np.pi / 365) + rng.normal(0, 0.5, 600))
    assert result.nugget == pytest.approx(0.25, abs=0.07)
    assert float(result.summary().split("peaks again at ")[1].split()[0]) == pytest.approx(
        365, abs=10
    )


def test_a_trend_is_warned_about():
    times = np.linspace(0, 100, 400)
    with pytest.warns(gss.SpatialWarning, match="trend"):
        gss.estimate_covariance(times, times + np.random.default_rng(0).normal(size=400))


AWKWARD = {
    "ten sites": lambda rng: rng.random((10, 2)),
    "each site twice": lambda rng: np.repeat(rng.random((40, 2)), 2, axis=0),
    "two places": lambda rng: np.repeat([[0.0, 0], [3, 4]], 20, axis=0),
    "collinear": lambda rng: rng.random((80, 1)) * [1, 2],
    "far islands": lambda rng: rng.random((120, 2)) + np.repeat([[0], [1e4]], 60, axis=0),
    "one far outlier": lambda rng: np.vstack([rng.random((150, 2)), [1e5, 0]]),
    "tight twins": lambda rng: (
        np.repeat(rng.random((50, 2)), 2, axis=0) + rng.random((100, 2)) / 1e6
    ),
    "flat in 3-D": lambda rng: rng.random((100, 3)) * [1, 1, 0],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["adjusted", "published"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_sites_need_no_tuning(name, method):
    rng = np.random.default_rng(0)
    coords = AWKWARD[name](rng)
    values = np.sin(9 * coords[:, 0]) + rng.normal(0, 0.5, len(coords))
    result = gss.estimate_covariance(coords, values, method=method)
    assert np.isfinite(result.table["covariance"]).all()
    assert 0.6 < result.variance / values.var() < 1.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 1e-6}, "too small for these sites"),
        ({"bandwidth": -1}, "above zero"),
        ({"bandwidth": "5 km"}, "no CRS"),
        ({"max_distance": 1e-6, "bandwidth": 1e-6}, "within max_distance"),
        ({"bootstrap": 3}, "at least 20"),
        ({"bootstrap": 50, "block": 100}, "two blocks"),
        ({"bootstrap": 50, "max_distance": 1e5}, "two blocks"),
        ({"bootstrap": 50, "block": 0.01}, "block is too small"),
        ({"taper": (3, 2)}, "taper must be"),
        ({"taper": 1e4}, "taper must end within"),
        ({"bandwidth": 1e4}, "longer than the data"),
        ({"repair": "mend"}, "repair must be"),
        ({"window": (50, 50, 60, 60)}, "inside the window"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gss.InputError, match=message):
        gss.estimate_covariance(*field(), **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.arange(5.0), np.arange(5.0)), "Too few"),
        ((np.arange(50.0), np.ones(50)), "constant"),
        ((np.ones((50, 2)), np.arange(50.0)), "coincident"),
        ((np.arange(50.0),), "No value"),
        ((gss.Grid(np.ones((9, 9))),), "constant"),
        ((gss.Grid(np.full((9, 9), np.nan)),), "nodata"),
    ],
)
def test_bad_data_is_named(arguments, message):
    with pytest.raises(gss.InputError, match=message):
        gss.estimate_covariance(*arguments)


def test_the_result_is_saved_pickled_and_plotted(tmp_path):
    result = gss.estimate_covariance(*field(), bootstrap=50, seed=1)
    copy = pickle.loads(pickle.dumps(result))
    assert copy(1.5) == result(-1.5)
    assert (
        json.loads((result.save(tmp_path) / "result.json").read_text())["nugget"] == result.nugget
    )
    assert list(pd.read_csv(tmp_path / "covariance.csv"))[-3:] == ["sd", "lower", "upper"]
    assert result.plot(panel="bandwidth").get_xlabel() == "Bandwidth"


def test_sparse_pairs_get_the_sd_of_a_product():
    times = np.random.default_rng(0).uniform(0, 100, 60)
    values = np.random.default_rng(1).normal(size=60)
    options = {"method": "published", "bandwidth": 0.02, "max_distance": 5, "valid": False}
    table = gss.estimate_covariance(times, values, bootstrap=50, seed=1, **options).table
    assert table["sd"].isna().equals(table["pairs"] == 0)
    lone = table[table["pairs"] == 1]
    assert lone["sd"].median() == pytest.approx(values.var(), rel=0.2)
    assert (lone["lower"] < lone["upper"]).all()


def test_a_band_from_short_blocks_is_warned_about():
    coords, values = field(1, 300, 300.0)
    assert not gss.estimate_covariance(coords, values, bootstrap=50, seed=1).notes
    with pytest.warns(gss.SpatialWarning, match="too narrow.*blocks"):
        gss.estimate_covariance(coords, values, bootstrap=50, seed=1, block=1)


def test_a_taper_that_cuts_the_correlation_short_is_warned_about():
    with pytest.warns(gss.SpatialWarning, match="falls too soon"):
        gss.estimate_covariance(*field(), max_distance=0.4)


def test_odd_distances():
    result = gss.estimate_covariance(*field())
    assert result(np.inf) == 0 and np.isnan(result(np.nan))
    for span in (np.timedelta64(2, "D"), pd.Timedelta(days=2)):
        with pytest.raises(gss.InputError, match="not dates"):
            result(span)


def test_a_margin_of_nodata_changes_nothing():
    cells = gaussian_field(gss.Grid(np.zeros((25, 25))), range=4, seed=1).array
    tight, wide = (
        gss.estimate_covariance(gss.Grid(array), bootstrap=50, seed=1).table
        for array in (cells, np.pad(cells, (3, 500), constant_values=np.nan))
    )
    pd.testing.assert_frame_equal(wide, tight)


def test_a_valid_curve_that_outlasts_its_taper_still_has_a_range():
    xy = np.random.default_rng(0).random((400, 2))
    values = gss.simulate.gaussian_field(xy, "gaussian", range=0.4, seed=0)
    with pytest.warns(gss.SpatialWarning):
        result = gss.estimate_covariance(xy, values, bandwidth=0.1, taper=0.05)
    assert result.range > 0.05 and result(result.range) == pytest.approx(0.05 * result.sill, 0.1)
