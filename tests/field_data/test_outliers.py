"""The screen for outliers, alone and in the tools."""

import re

import numpy as np
import pandas as pd
import pytest

import gisspatialstats as gss
from gisspatialstats.field_data import screen
from gisspatialstats.field_data.neighbours import SiteNeighbours

XY = np.random.default_rng(0).uniform(0, 100, (500, 2))
FIELD = gss.simulate.gaussian_field(XY, range=25, sill=0.8, nugget=0.2, seed=1)


def found(xy, values):
    return sorted(screen.outlying_sites(xy, values).positions)


def found_cells(array):
    grid = gss.Grid(array)
    return sorted(screen.outlying_cells(grid, screen.sample_raster(grid)).positions)


def spiked(rows, by=10.0):
    values = FIELD.copy()
    values[rows] += by
    return values


def test_neighbours_are_the_nearest_twelve_that_are_not_barred():
    barred = np.arange(0, 500, 7)
    around = SiteNeighbours(XY, FIELD).of(np.arange(500), without=barred).around
    distances = np.linalg.norm(XY[:, None] - XY, axis=2) + np.diag(np.full(500, np.inf))
    distances[:, barred] = np.inf
    assert (around == np.sort(FIELD[np.argsort(distances)[:, :12]])).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda z: z,
        np.exp,
        lambda z: 100 - np.exp(z),
        lambda z: np.round(z),
        lambda z: 1.0 * (z > 1),
        lambda z: np.exp(z) * (z > 0.8),
        lambda z: z + XY[:, 0],
        lambda z: z + 10 * (XY[:, 0] > 50),
    ],
    ids=["gaussian", "lognormal", "left", "rounded", "binary", "mostly zero", "trend", "cliff"],
)
def test_clean_values_have_none(form):
    assert found(XY, form(FIELD)) == []


def test_spikes_do_not_mask_one_another():
    cluster = sorted(np.argsort(np.linalg.norm(XY - 50, axis=1))[:7])
    assert found(XY, spiked(cluster, np.geomspace(10, 300, 7))) == cluster
    assert found(XY, spiked(range(10), [10, -10] * 5)) == list(range(10))


def test_a_value_can_be_usual_in_the_field_and_unlikely_where_it_is():
    values = FIELD / 10 + XY[:, 0] / 25
    west = int(np.argmin(np.linalg.norm(XY - [10, 50], axis=1)))
    values[west] = values.max() - 0.3
    assert found(XY, values) == [west]


def test_units_order_and_rotation_change_nothing():
    values, order = (
        spiked(range(8), np.linspace(2, 9, 8)),
        np.random.default_rng(1).permutation(500),
    )
    turned = 1e6 + 30 * XY @ [[0.6, 0.8], [-0.8, 0.6]]
    again = sorted(order[found(turned[order], 5 - 1e-3 * values[order])])
    assert 0 < len(again) < 8 and again == found(XY, values)


def test_a_block_of_one_code_is_found_whole():
    assert found(XY, np.where(XY[:, 0] < 30, -9999, FIELD)) == list(np.flatnonzero(XY[:, 0] < 30))
    array = np.random.default_rng(0).normal(size=(40, 50))
    array[:9] = -9999
    assert found_cells(array) == list(range(450))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rows", [[3], [3, 4]])
def test_the_largest_number_as_a_code(rows):
    result = gss.estimate_variogram(XY, spiked(rows, -1.79e308), outliers="drop")
    assert sorted(result.outliers.index) == rows and np.isfinite(result.table.gamma).all()


def test_a_code_among_zeros_and_ones():
    assert found(XY, np.where(np.arange(500) < 2, -9999, XY[:, 0] > 50)) == [0, 1]


def test_tiles_and_the_first_pass_lose_no_spike(monkeypatch):
    rng = np.random.default_rng(0)
    array = gss.simulate.gaussian_field(
        gss.Grid(np.zeros((150, 160))), range=9, seed=1
    ).array.copy()
    array[rng.random(array.shape) < 0.1] = np.nan
    spikes = sorted([0, 63 * 160 + 63, 63 * 160 + 64, 64 * 160 + 64, 12345, 150 * 160 - 1])
    array.flat[spikes] = 12
    monkeypatch.setattr(screen, "_TILE", 64)
    assert found_cells(array) == spikes
    valid = np.flatnonzero(~np.isnan(array))
    assert list(valid[found(1.0 * np.argwhere(~np.isnan(array)), array.flat[valid])]) == spikes


@pytest.mark.parametrize(
    ("tool", "options"),
    [
        (gss.estimate_variogram, {}),
        (gss.fit_variogram, {"model": "exponential"}),
        (gss.isotropy_test, {"simulations": 19, "seed": 1}),
    ],
)
@pytest.mark.parametrize("as_raster", [False, True])
def test_tools_name_them_and_dropping_equals_removing_them(tool, options, as_raster):
    if as_raster:
        clean = gss.simulate.gaussian_field(gss.Grid(np.zeros((30, 30))), range=6, seed=1).array
        spike = np.zeros((30, 30))
        spike[4, 7], spike[20, 9] = 40, 20
        data, name = (gss.Grid(clean + spike),), "the cell in row 4, column 7"
        without = (gss.Grid(np.where(spike, np.nan, clean)),)
    else:
        data, without, name = (XY, spiked([0, 1], [40, 20])), (XY[2:], FIELD[2:]), "in row 0"
    with pytest.warns(gss.SpatialWarning, match=f"2 values .*wildly unlikely.*{name}"):
        kept = tool(*data, **options)
    assert re.search("(rests on|the same without) 2 outliers", kept.summary())
    dropped = tool(*data, outliers="drop", **options)
    pd.testing.assert_frame_equal(dropped.table, tool(*without, **options).table)
    pd.testing.assert_frame_equal(dropped.outliers, kept.outliers)
    assert dropped.n == kept.n - 2 and list(dropped.outliers["value"] > 30) == [True, False]


def test_the_list_is_saved_with_the_inputs_columns(tmp_path):
    data = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "z": spiked([3]), "id": range(500)})
    gss.estimate_variogram(data, "z", coordinates=["x", "y"], outliers="drop").save(tmp_path)
    assert pd.read_csv(tmp_path / "outliers.csv")["id"].tolist() == [3]
    assert len(gss.estimate_variogram(XY, FIELD).outliers) == 0


def test_a_value_that_a_covariate_explains_is_none():
    manure = 1.0 * (np.arange(500) < 6)
    values = spiked([9]) + 10 * manure
    result = gss.estimate_variogram(XY, values, covariates={"manure": manure})
    assert list(result.outliers.index) == [9]


def test_local_regression_predicts_what_it_drops_and_spares_imprecise_values():
    values, weights = spiked([0, 1]), np.where(np.arange(500) == 1, 0.01, 1.0)
    assert "rests on 2 outliers" in gss.local_regression(XY, values, bandwidth=40).summary()
    options = {"weights": weights, "bandwidth": 40}
    dropped = gss.local_regression(XY, values, outliers="drop", **options)
    values[0] = np.nan
    pd.testing.assert_frame_equal(dropped.table, gss.local_regression(XY, values, **options).table)
    assert list(dropped.outliers.index) == [0] and dropped.table["predicted"][0]


def test_an_unknown_action_is_refused():
    with pytest.raises(gss.InputError, match="outliers must be one of 'keep', 'drop'"):
        gss.estimate_variogram(XY, FIELD, outliers="remove")


def test_barley(shared_data):
    barley = gss.read(shared_data / "fields/barley.csv", crs="EPSG:32720")
    fit = gss.fit_variogram(barley, "Yield", outliers="drop")
    assert (fit.outliers["Yield"] > 15).sum() == 18 and len(fit.outliers) < 0.02 * len(barley)
    assert 0.2 < fit.model.nugget / fit.model.variance < 0.4
    kept = gss.isotropy_test(barley, "Yield", simulations=199, seed=1)
    assert kept.pvalue > 0.1 and "Without them, direction matters" in kept.summary()
    test = gss.isotropy_test(barley, "Yield", outliers="drop", simulations=199, seed=1)
    assert test.pvalue <= 0.01 and abs(test.azimuth - 56) < 10
