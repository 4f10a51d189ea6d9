"""Data as it is really recorded: large and smooth, skewed, rounded, crowded."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import gisspatialstats as gss
from gisspatialstats.geo.rounding.search import find_rounding
from gisspatialstats.geo.sites import as_sites
from gisspatialstats.isotropy.block_simulation import block_simulator
from gisspatialstats.isotropy.lattice import cell_sums
from gisspatialstats.isotropy.sites.discs import DiscPairs
from gisspatialstats.isotropy.sites.rounded import RoundedKernel
from gisspatialstats.isotropy.statistic import wald
from gisspatialstats.simulate.gaussian import grid_sampler
from isotropy_cases import gps_points, pattern, rounded
from recorded_study import RECORDINGS, isotropy

pytestmark = pytest.mark.filterwarnings("ignore::gisspatialstats.SpatialWarning")
OFFSETS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])
CONTRASTS = np.array([[1.0, -1, 0, 0], [0, 0, 1, -1]])


def summed(array, blocks):
    everything = slice(0, array.shape[0]), slice(0, array.shape[1])
    return cell_sums.cell_sums(array[None], everything, everything, OFFSETS, blocks)


@pytest.mark.parametrize("size", [(8, 12), (5, 3), (11, 11), (24, 37)])
def test_blocks_made_of_squares_equal_those_summed_directly(field, size, monkeypatch):
    monkeypatch.setattr(cell_sums, "_PIECE", 2)
    array = field((37, 50))
    array[5:20, 10:22] = np.nan
    tiling, blocks = cell_sums.pieces_and_blocks(array.shape, size)
    sums, squares = cell_sums.sums_from_pieces(summed(array, tiling), tiling, blocks)
    direct = summed(array, blocks)
    np.testing.assert_allclose(sums.sums, direct.sums, atol=1e-9)
    np.testing.assert_allclose(sums.counts, direct.counts, atol=1e-9)
    np.testing.assert_allclose(squares.totals, direct.totals[0] / direct.pairs)


@pytest.mark.parametrize("skewed", [False, True])
def test_smooth_rasters_get_even_pvalues(skewed):
    rng, pvalues = np.random.default_rng(0), []
    tiling, blocks = cell_sums.pieces_and_blocks((80, 80), (16, 16))
    for array in grid_sampler((80, 80), gss.CovarianceModel("matern", range=25)).draw(rng, 150):
        sums, squares = cell_sums.sums_from_pieces(
            summed(np.exp(array) if skewed else array, tiling), tiling, blocks
        )
        estimates = cell_sums.semivariances(sums, sums.counts.any(axis=2), blocks)
        null = block_simulator(squares, CONTRASTS)(rng, 19)
        pvalues.append((1 + np.sum(null >= wald(estimates, CONTRASTS)[0])) / 20)
    assert np.mean(np.less_equal(pvalues, 0.2)) == pytest.approx(0.2, abs=0.09)
    assert np.mean(pvalues) == pytest.approx(0.525, abs=0.07)


@pytest.mark.parametrize("options", [{}, {"block": 4}, {"contrasts": [1, -1, 0, 0]}])
def test_a_large_raster_shows_slight_anisotropy(field, options):
    array = field((200, 200), range=8, azimuth=90, ratio=1.2)
    result = gss.isotropy_test(gss.Grid(array), seed=1, **options)
    assert (result.pvalue, result.simulations) == (0.001, 999)


def test_a_large_raster_keeps_a_given_block_and_has_enough_for_many_lags(field):
    grid = gss.Grid(field((200, 200)))
    assert gss.isotropy_test(grid, block=50, simulations=19).block == pytest.approx(50)
    assert gss.isotropy_test(grid, distances=range(2, 11), simulations=19).df == 27


def test_the_kernel_sums_to_one_over_the_nodes_and_undoes_their_blur():
    rounding = find_rounding(as_sites(gps_points(np.random.default_rng(0))["data"]))
    kernel = RoundedKernel.of(rounding, 1.4 * rounding.step)
    nodes = (np.indices((41, 41)).reshape(2, -1).T - 20) @ rounding.cell
    pairs = DiscPairs(None, None, np.zeros(len(nodes), int), *nodes.T)
    for lag in np.random.default_rng(1).uniform(-300, 300, (5, 1, 2)):
        weights = kernel(pairs, lag) * abs(np.linalg.det(rounding.cell))
        assert weights.sum() == pytest.approx(1, abs=0.005)
        spread = (weights * (nodes - lag).T) @ (nodes - lag) + rounding.cell.T @ rounding.cell / 6
        np.testing.assert_allclose(spread / (0.7 * rounding.step) ** 2, np.eye(2), atol=0.03)


@pytest.mark.parametrize("crs", [4326, 32632])
def test_rounded_uniform_points_are_isotropic(crs):
    layers = [gps_points(np.random.default_rng(k))["data"].to_crs(crs) for k in range(8)]
    results = [gss.isotropy_test(each, simulations=19, seed=1) for each in layers]
    assert np.median([result.pvalue for result in results]) > 0.15
    assert any("rounded to steps of 0.001°" in text for text in results[0].notes)
    assert results[0].table["distance"].min() > 220


def test_rounded_clusters_keep_their_axis_and_may_overhang_the_window():
    call = rounded(pattern(10, 0.4, 4), 1, scale=5.03)(np.random.default_rng(0))
    call["data"] = np.vstack([call["data"], [(101, 50)]])
    result = gss.isotropy_test(**call, simulations=99, seed=1)
    assert result.pvalue == 0.01
    assert result.azimuth == pytest.approx(90, abs=15)


@pytest.mark.parametrize(
    ("options", "message"), [({"method": "published"}, "can take"), ({"distances": 120}, "hides")]
)
def test_rounding_that_cannot_be_allowed_for_gets_a_warning(options, message):
    with pytest.warns(gss.SpatialWarning, match=f"rounded to steps.*{message}"):
        gss.isotropy_test(**gps_points(np.random.default_rng(0)), simulations=19, **options)


def test_a_lattice_of_values_is_not_rounding(field):
    xy = np.indices((24, 24)).reshape(2, -1).T + 0.0
    result = gss.isotropy_test(xy, field().ravel(), simulations=19)
    assert (result.design, result.table["distance"][0]) == ("lattice", 1)
    assert not any("rounded" in text for text in result.notes)


def test_plots_that_were_visited_twice_get_a_lag_with_pairs():
    xy = np.repeat(np.indices((15, 15)).reshape(2, -1).T + 0.0, 2, axis=0)
    result = gss.isotropy_test(xy, np.random.default_rng(0).normal(size=450), simulations=19)
    assert result.table["pairs"].min() >= 30
    assert not any("rounded" in text for text in result.notes)


def test_meuse_zinc_has_one_verdict(shared_data):
    soil = pd.read_csv(shared_data / "meuse.csv")
    soil = gpd.GeoDataFrame(soil, geometry=gpd.points_from_xy(soil.x, soil.y), crs=28992)
    assert len({gss.isotropy_test(soil, "zinc", seed=k).pvalue <= 0.05 for k in range(3)}) == 1


def test_crowded_cases_get_a_shorter_lag_and_a_warning(shared_data):
    xy = pd.read_csv(shared_data / "fields/humberside.csv")[["x", "y"]].to_numpy()
    window = shapely.from_wkt((shared_data / "fields/humberside_window.wkt").read_text())
    with pytest.warns(gss.SpatialWarning, match="uneven"):
        result = gss.isotropy_test(xy, window=window, simulations=19, seed=1)
    assert any("lag is shortened" in text for text in result.notes)


@pytest.mark.parametrize("name", RECORDINGS)
def test_round_clusters_are_round_however_they_were_written(name):
    rng = np.random.default_rng(0)
    assert sum(isotropy(RECORDINGS[name], rng) for _ in range(5)) <= 2


def test_the_range_of_clusters_is_that_before_their_rounding():
    xy = pattern(6, 0.5)(np.random.default_rng(0))["data"]
    lines = np.column_stack([np.round(xy[:, 0] / 0.8) * 0.8, xy[:, 1]])
    exact, coarse = (gss.isotropy_test(each, simulations=19).range for each in (xy, lines))
    assert coarse == pytest.approx(exact, rel=0.25)


@pytest.mark.parametrize("error", [0, 0.002])
def test_repeat_visits_are_tested_as_their_means(error):
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 20, (300, 2))
    values = gss.simulate.gaussian_field(xy, range=8, azimuth=90, ratio=4, seed=1)
    site = np.repeat(np.arange(300), rng.geometric(0.3, 300))
    fixes, options = xy[site] + rng.normal(0, error, (len(site), 2)), {"window": (-1, -1, 21, 21)}
    once = gss.isotropy_test(xy, values, simulations=19, seed=1, **options)
    often = gss.isotropy_test(fixes, values[site], simulations=19, seed=1, **options)
    assert (often.n, often.pvalue) == (len(site), 0.05)
    assert often.table["distance"][0] == pytest.approx(once.table["distance"][0], rel=0.05)


def test_a_code_for_missing_is_named(field):
    array = field()
    array[:3] = -9999
    with pytest.warns(gss.SpatialWarning, match="wildly unlikely: -9999 in the cell"):
        gss.isotropy_test(gss.Grid(array), simulations=19)


def test_an_array_gives_the_values_of_a_rasters_valid_cells(field):
    array, land = field(), np.ones((24, 24))
    land[:5, :9] = np.nan
    given = gss.isotropy_test(gss.Grid(land), array, simulations=19, seed=1)
    assert given.statistic == gss.isotropy_test(gss.Grid(land * array), simulations=19).statistic
    with pytest.raises(gss.InputError, match=r"24 x 24"):
        gss.isotropy_test(gss.Grid(land), array[1:])


def test_values_outside_the_window_are_left_out_as_in_the_other_tools():
    xy = np.random.default_rng(0).uniform(0, 20, (300, 2))
    values, window = gss.simulate.gaussian_field(xy, range=5, seed=1), (0.3, 0, 20, 20)
    inside, options = xy[:, 0] >= 0.3, {"window": window, "simulations": 19, "seed": 1}
    test = gss.isotropy_test(xy, values, **options)
    assert test.statistic == gss.isotropy_test(xy[inside], values[inside], **options).statistic
    variogram = gss.estimate_variogram(xy, values, window=window)
    assert test.n == variogram.n == inside.sum() < 300 and variogram.notes[0] in test.notes
    with pytest.raises(gss.InputError, match="enlarge the window"):
        gss.isotropy_test(xy, window=window)
