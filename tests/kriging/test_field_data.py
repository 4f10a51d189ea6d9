"""Directions, saved models, bounds, thresholds, trends and zones."""

import json
import re

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import stats

import gisspatialstats as gss
import kriging_field_data as study
from gisspatialstats.catalogue.run import run_tool
from gisspatialstats.catalogue.tools import TOOLS
from kriging_real import XY, field
from tests.covariance.test_directional import matrix
from tests.kriging.test_krige import BANDS, CORNER, MODEL, layer, positions

pytestmark = pytest.mark.filterwarnings("ignore::gisspatialstats.SpatialWarning")
TILTED = gss.CovarianceModel("matern", 1, 600, nugget=0.05, azimuth=60, ratio=3, smoothness=1)
TARGETS = layer(positions(30, 2))


@pytest.fixture(scope="module")
def samples():
    return gss.simulate.gaussian_field(layer(positions(200, 0)), TILTED, seed=0)


def bounded(data, name, least, most):
    is_hidden = ~data[name].between(most, np.inf)
    columns = {name: data[name].mask(is_hidden)}
    return data.assign(**columns, **{f"{name}_least": least, f"{name}_most": most})


def test_a_directional_covariance_gives_textbook_kriging(samples):
    xy = np.vstack([positions(200, 0), positions(30, 2)])
    for model in gss.estimate_covariance(samples, "field", anisotropic=True), "nonparametric":
        result = gss.krige(samples, "field", TARGETS, model=model)
        covariances = matrix(result.model, xy)
        system = np.pad(covariances[:200, :200], (0, 1), constant_values=1.0)
        system[-1, -1], right = 0, np.vstack([covariances[:200, 200:], np.ones(30)])
        weights = np.linalg.solve(system, right)
        expected = samples.field @ weights[:-1], result.model.variance - (weights * right).sum(0)
        np.testing.assert_allclose(result.table[BANDS].T, expected, atol=1e-7)
        assert abs(result.to_dict()["azimuth"] - 60) < 15 and "north-east" in result.summary()
        for data, count in (samples, 150), (samples.to_crs(4326), None):
            other = gss.krige(data, "field", TARGETS, model=result.model, neighbours=count)
            np.testing.assert_allclose(other.table[BANDS], result.table[BANDS], atol=0.03)


def test_a_direction_counts_as_far_as_its_evidence_goes():
    xy, ratios = positions(120, 3), np.empty((3, 7))
    for seed, k in np.ndindex(ratios.shape):
        truth = gss.CovarianceModel("exponential", 1, 400 * 1.1**k, nugget=0.1, ratio=1.21**k)
        values = np.linalg.cholesky(matrix(truth, xy)) @ np.random.default_rng(seed).normal(
            size=120
        )
        ratios[seed, k] = gss.krige(xy, values, [[0, 0]], model="nonparametric").model.ratio
    assert np.median(ratios[:, 0]) < 1.15 and np.median(ratios[:, -1]) > 2
    assert np.diff(np.log(ratios)).max() < 2.5 * np.log(1.21)
    forced = gss.krige(xy, values, [[0, 0]], model="nonparametric", anisotropic="no")
    assert forced.model.ratio == 1


@pytest.mark.parametrize(
    ("tool", "options"),
    [
        (gss.fit_variogram, {"anisotropic": True, "model": "matern"}),
        (gss.estimate_covariance, {}),
        (gss.estimate_covariance, {"anisotropic": True, "detrend": True}),
    ],
)
def test_a_saved_result_is_taken_whole(samples, tool, options, tmp_path):
    earlier, file = tool(samples, "field", **options), tmp_path / "earlier.json"
    file.write_text(json.dumps(earlier.to_dict()))
    samples.to_file(tmp_path / "samples.gpkg")
    given = {"value": "field", "model": str(file), "cell_size": 100}
    found = run_tool(TOOLS["krige"], tmp_path / "samples.gpkg", given, None).result
    expected = gss.krige(samples, "field", model=earlier, cell_size=100)
    np.testing.assert_allclose(found.table, expected.table)
    assert found.summary() == expected.summary()
    assert ("about a plane" in found.summary()) == ("detrend" in options)
    other = gss.krige(samples.assign(other=samples.field), "other", TARGETS, model=file)
    assert "estimated from 'field'" in str(other.notes)
    with pytest.raises(gss.InputError, match="dimensions or units"):
        gss.krige(positions(200, 0), samples.field.to_numpy(), model=file)


def test_a_file_that_holds_no_model_is_refused(samples, tmp_path):
    saved, file = gss.estimate_covariance(samples, "field").to_dict(), tmp_path / "result.json"
    negative = {"components": [[-1, 1, 0, 1, 0, 0]], "radial": None}
    for content, message in [
        ("x,y", "not a saved result"),
        (gss.estimate_variogram(samples, "field").to_dict(), "not the result of fit_variogram"),
        (saved | {"spectrum": None}, "no valid covariance"),
        (saved | {"spectrum": negative}, "damaged"),
        (saved | {"format_version": 99}, "later version"),
    ]:
        file.write_text(json.dumps(content))
        with pytest.raises(gss.InputError, match=message):
            gss.krige(samples, "field", model=tmp_path)
    with pytest.raises(gss.InputError, match="cannot be read"):
        gss.krige(samples, "field", model="absent.json")


def test_a_given_azimuth_ratio_and_smoothness(samples):
    numbers = {k: x for k, x in TILTED.to_dict().items() if k not in ("name", "scale")}
    whole = gss.krige(samples, "field", TARGETS, **numbers)
    assert whole.model == TILTED
    for names in (
        ["azimuth"],
        ["ratio"],
        ["smoothness"],
        ["range", "azimuth", "ratio", "smoothness"],
    ):
        partly = gss.krige(samples, "field", TARGETS, **{name: numbers[name] for name in names})
        assert all(getattr(partly.model, name) == numbers[name] for name in names)
        assert partly.rmse < 1.05 * whole.rmse and 0.8 < partly.z_sd < 1.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": 0.5}, "ratio must be"),
        ({"ratio": 2, "anisotropic": "no"}, "contradicts"),
        ({"ratio": 2, "range": 100}, "give `azimuth` and `ratio` too"),
        ({"smoothness": 1, "model": "spherical"}, "Only the matern"),
        ({"azimuth": 10, "model": "nonparametric"}, "belong to a family"),
        ({"threshold": "high"}, "threshold must be"),
    ],
)
def test_bad_options(samples, options, message):
    with pytest.raises(gss.InputError, match=message):
        gss.krige(samples, "field", **options)


def test_exceedance_is_the_chance_above_the_threshold(samples, tmp_path):
    data, options = samples[:45].assign(dose=np.exp(samples.field)), {"model": MODEL}
    plain = gss.krige(data, "field", TARGETS, threshold=0.3, **options).table
    expected = stats.norm.sf(0.3, plain.prediction, plain.variance**0.5)
    np.testing.assert_allclose(plain.exceedance, expected)
    options |= {"transform": "log", "threshold": np.exp(0.3)}
    np.testing.assert_allclose(
        gss.krige(data, "dose", TARGETS, **options).table.exceedance, expected
    )
    assert list(gss.krige(data, "dose", data, **options).table.exceedance) == list(data.field > 0.3)
    zone = gpd.GeoSeries([shapely.Point(CORNER + 500).buffer(200)], crs=32617)
    upper = gss.krige(data, "dose", zone, block=True, **options).table.upper[0]
    block = gss.krige(data, "dose", zone, block=True, **options | {"threshold": upper})
    assert block.table.exceedance[0] == pytest.approx(0.025, rel=1e-3)
    mapped = gss.krige(data, "field", model=MODEL, threshold=0.3, cell_size=100)
    saved = gss.read(mapped.save(tmp_path) / "exceedance.tif").array
    np.testing.assert_allclose(saved[~np.isnan(saved)], mapped.table.exceedance, atol=1e-6)
    assert mapped.surface.bands == (*BANDS, "exceedance") and "above 0.3" in mapped.summary()


def test_bounds_give_the_posterior_that_rejection_sampling_does(samples):
    xy, values, limit = positions(200, 0)[:12] / 3, samples.field[:12].to_numpy(), 0.0
    limit = np.sort(values)[4]
    hidden, targets = np.flatnonzero(values < limit), xy[values < limit] + 10
    data = bounded(layer(xy, z=values), "z", np.nan, limit)
    found = gss.krige(data, "z", layer(np.vstack([xy[hidden], targets])), model=MODEL).table

    joint = matrix(MODEL, np.vstack([xy, targets])) + 1e4  # a flat prior for the mean
    known, wanted = np.flatnonzero(values >= limit), np.r_[hidden, 12:16]
    weights = np.linalg.solve(joint[np.ix_(known, known)], joint[np.ix_(known, wanted)])
    errors = joint[np.ix_(wanted, wanted)] - joint[np.ix_(wanted, known)] @ weights
    draws = np.random.default_rng(0).multivariate_normal(values[known] @ weights, errors, 400_000)
    draws = draws[(draws[:, :4] < limit).all(axis=1)]
    np.testing.assert_allclose(found.prediction, draws.mean(axis=0), atol=0.05)
    np.testing.assert_allclose(found.variance, draws.var(axis=0), rtol=0.2)


def test_non_detects_leave_the_map_and_the_model_nearly_as_they_were():
    full, censored = study.with_non_detects(0.4, 200, np.random.default_rng(0))
    results = [study.log_map(data) for data in (full, censored)]
    means, variances = zip(*((r.table.prediction.mean(), r.model.variance) for r in results))
    assert means[1] == pytest.approx(means[0], rel=0.05)
    assert variances[1] == pytest.approx(variances[0], rel=0.35)
    assert results[1].cross_validation.residual.isna().sum() == 80


def test_a_trend_is_carried_onto_the_raster_and_spikes_are_dropped(samples):
    x, y = positions(200, 0).T
    data = samples.assign(z=samples.field + x / 20 - y / 50 + 500 * (samples.index == 9))
    options = {"model": TILTED, "detrend": True, "outliers": "drop"}
    mapped = gss.krige(data, "z", cell_size=100, **options)
    assert list(mapped.outliers.index) == [9] and "about a plane" in mapped.summary()
    cells = mapped.table[XY].to_numpy() - CORNER
    at, data = layer(cells, a=cells[:, 0], b=cells[:, 1]), data.assign(a=x, b=y).drop(9)
    universal = gss.krige(data, "z", at, model=TILTED, covariates=["a", "b"])
    np.testing.assert_allclose(mapped.table[BANDS], universal.table[BANDS], atol=1e-6)
    local = gss.krige(data, "z", at, neighbours=30, **options).table
    assert np.std(local.prediction - universal.table.prediction) < 0.15


def test_a_smooth_directional_map_is_the_same_from_degrees_and_utm():
    rng, (strip, step) = np.random.default_rng(2), np.mgrid[:18, :95].reshape(2, -1)
    xy = np.column_stack([8.0 * step, 9.8 * strip]) + rng.normal(0, 0.02, (len(step), 2))
    xy = xy @ [[0.97, 0.24], [-0.24, 0.97]]
    z = gss.simulate.gaussian_field(xy, "matern", sill=45, range=350, nugget=4, seed=rng)
    z += gss.simulate.gaussian_field(xy, sill=8, range=15, ratio=3, azimuth=76, seed=rng)
    data, at = layer(xy, z=z + rng.normal(0, 1.5, 18)[strip]), layer(xy[::3] + 3)
    flat, degrees = (gss.krige(each, "z", at) for each in (data, data.to_crs(4326)))
    assert (flat.table.prediction - degrees.table.prediction).abs().max() < 0.03 * z.std()
    assert flat.model.nugget == pytest.approx(degrees.model.nugget, rel=0.05)


@pytest.mark.usefixtures("shared_data")
class TestRealData:
    def test_a_subgrid_predicts_the_rest(self):
        found = {
            name: study.from_subgrid(*study.soil(name), "nonparametric") for name in study.SOIL
        }
        assert 0.9 < np.mean([coverage for _, coverage in found.values()]) < 0.98

    def test_the_direction_is_not_lost(self):
        xy, values, _ = study.soil("CTC")
        result = gss.krige(xy, values, [[1, 1]], model="nonparametric", anisotropic="yes")
        assert result.rmse < 1.05 * 0.336  # that of the fitted model; one curve gives 0.407

    def test_clean_wells_stay_clean(self, tmp_path):
        wells = field("tce")
        text = wells.z.astype(str).mask(wells.z < 50, "<50")
        wells.assign(z=text).to_csv(tmp_path / "tce.csv", index=False)
        data, clean = gss.read(tmp_path / "tce.csv"), wells[wells.z < 50]
        for transform in None, "log":
            found = gss.krige(data, "z", clean[XY].to_numpy(), transform=transform)
            assert found.n == len(wells) and found.table.prediction.between(0, 50).all()

    def test_each_zone_is_kriged_over_its_own_polygon(self, shared_data):
        data, zones = (gss.read(shared_data / f"fields/ca20{end}.csv") for end in ("", "_zones"))
        found = gss.krige(data, "z", window=zones, by="area", cell_size=10)
        cells = [len(each.table) for each in found.results.values()]
        np.testing.assert_allclose(cells, [951, 2437, 4002], rtol=0.02)

    def test_a_report_has_one_range(self, shared_data):
        meuse = gss.read(shared_data / "meuse.csv", crs=28992)
        result = gss.estimate_covariance(meuse, "zinc", bootstrap=20, seed=1)
        words = f"{result.summary()} {result.notes}"
        assert "too narrow" in words and re.findall(r"about (\d+) m", words) == ["507"]

    def test_a_trend_or_spikes_do_not_pass_for_correlation(self):
        heads = field("wolfcamp")
        assert "a plane explains 89%" in str(
            gss.estimate_covariance(heads, "z", coordinates=XY).notes
        )
        residual = gss.estimate_covariance(heads, "z", coordinates=XY, detrend=True)
        assert 0.15 < residual.nugget / residual.variance < 0.45
        options = {"coordinates": ["X", "Y"], "anisotropic": True, "outliers": "drop"}
        barley = gss.estimate_covariance(field("barley"), "Yield", **options)
        assert (barley.outliers.Yield > 15).sum() == 18 and barley.direction_probability > 0.99


def test_the_map_fills_an_unsampled_node_of_a_lattice():
    nodes = np.delete(np.mgrid[:7, :7].reshape(2, -1).T, 24, axis=0).astype(float)
    model = gss.CovarianceModel("exponential", 1, 5)
    surface = gss.krige(nodes, nodes[:, 0], model=model, cell_size=1).surface.band(1).array
    assert surface.shape == (7, 7) and surface[3, 3] == pytest.approx(3)


@pytest.mark.parametrize("tool", [gss.fit_variogram, gss.estimate_covariance])
def test_a_model_of_the_untransformed_values_is_refused(samples, tool, tmp_path):
    data = samples.assign(field=100 * np.exp(samples.field))
    raw = tool(data, "field")
    (file := tmp_path / "result.json").write_text(json.dumps(raw.to_dict()))
    for model in raw, file:
        with pytest.raises(gss.InputError, match="must describe the transformed values"):
            gss.krige(data, "field", TARGETS, model=model, transform="log")
    of_logs = tool(samples, "field")  # under the same name
    assert 0.8 < gss.krige(data, "field", TARGETS, model=of_logs, transform="log").z_sd < 1.2


def test_a_written_model_of_the_untransformed_values_is_named_as_the_cause(samples):
    data = samples.assign(field=100 + 10 * samples.field)
    raw = gss.fit_variogram(data, "field").model
    with pytest.warns(gss.SpatialWarning, match="must describe the transformed values"):
        gss.krige(data, "field", TARGETS, model=raw, transform="log")


def test_a_model_may_be_the_bare_name_of_a_results_folder(samples, tmp_path, monkeypatch):
    fit = gss.fit_variogram(samples, "field", model="exponential")
    monkeypatch.chdir(tmp_path)
    for name in "earlier", "spherical":
        (tmp_path / name).mkdir()
        (tmp_path / name / "result.json").write_text(json.dumps(fit.to_dict()))
    assert gss.krige(samples, "field", TARGETS, model="earlier").model == fit.model
    assert gss.krige(samples, "field", TARGETS, model="spherical").model.name == "spherical"


def test_limits_that_clearly_hold_too_few_sites_get_a_warning():
    xy = np.random.default_rng(0).random((300, 2))
    z = gss.simulate.gaussian_field(xy, "exponential", range=0.3, seed=0)
    too_sure = gss.CovarianceModel("exponential", sill=0.4, range=0.3)
    with pytest.warns(gss.SpatialWarning, match="not to be trusted"):
        assert gss.krige(xy, z, [[0.5, 0.5]], model=too_sure).z_sd < 2


def test_the_summary_does_not_credit_the_map_with_the_skill_inside_clusters():
    rng = np.random.default_rng(0)
    xy = np.repeat(rng.random((40, 2)), 4, axis=0) + rng.normal(0, 0.002, (160, 2))
    model = gss.CovarianceModel("exponential", range=0.06, nugget=0.05)
    z = gss.simulate.gaussian_field(xy, model, seed=0)
    between, beside = (gss.krige(xy, z, at, model=model) for at in (rng.random((99, 2)), xy + 1e-3))
    assert "harder to predict" in between.summary()
    assert "harder to predict" not in beside.summary()


def test_repeated_sites_are_not_reported_as_a_neighbourhood(samples):
    twice = samples.iloc[[*range(50), *range(10)]]
    assert "neighbours" not in gss.krige(twice, "field", TARGETS).summary()


@pytest.mark.parametrize("tool", [gss.fit_variogram, gss.estimate_covariance])
def test_tools_that_leave_non_detects_out_point_to_krige(samples, tool):
    is_low = samples.field < -1
    data = samples.assign(
        field=samples.field.mask(is_low),
        field_least=np.where(is_low, -9, samples.field),
        field_most=np.where(is_low, -1, samples.field),
    )
    with pytest.warns(gss.SpatialWarning, match="non-detect.*biases the result.*krige"):
        tool(data, "field")
