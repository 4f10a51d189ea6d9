"""Models and qgis_process."""

import json
import subprocess

import geopandas as gpd
import numpy as np
import pytest
import shapely

import gisspatialstats as gss
from tests.qgis_plugin.session import program

NC = gss.datasets.nc_sids()


@pytest.fixture(scope="module")
def qgis_process(headless):
    def run(*arguments):
        command = [program("qgis_process"), *map(str, arguments)]
        return subprocess.run(command, env=headless.environment, capture_output=True, text=True)

    assert run("plugins", "enable", "gisspatialstats_qgis").returncode == 0
    return run


@pytest.mark.usefixtures("quick_engine")
def test_a_model_feeds_a_tool_and_takes_its_numbers(qgis, counties, tmp_path):
    run = qgis.run_model(tmp_path / "map.model3", {"areas": counties, "cases": "SID74"})
    expected = gss.disease_map(NC.query("BIR74 > 500"), cases="SID74", population="BIR74")
    assert run["loaded"]["map"]["column"] == "smoothed"
    rows = qgis.rows(run["loaded"]["table"]["id"])
    np.testing.assert_allclose([row["smoothed"] for row in rows], expected.table["smoothed"])
    assert rows[0]["bandwidth"] == pytest.approx(expected.bandwidth)


@pytest.mark.parametrize("ratio", [1, 4])
@pytest.mark.usefixtures("quick_engine")
def test_the_shipped_model_kriges_by_direction_if_the_test_finds_one(qgis, tmp_path, ratio):
    field = gpd.GeoSeries([shapely.box(500_000, 4_650_000, 501_000, 4_651_000)], crs=32615)
    sites = gss.simulate.poisson_points(field, n=400, seed=1)
    data = gss.simulate.gaussian_field(
        sites, "spherical", range=150 * ratio, azimuth=45, ratio=ratio, seed=2
    )
    data.to_file(tmp_path / "sites.gpkg")
    parameters = {"INPUT": tmp_path / "sites.gpkg", "VALUE": "field", "CELL_SIZE": "40 m"}
    surface = {"krige:Kriged surface": tmp_path / "surface.tif"}
    run = qgis.run("Krige by direction", parameters | surface, load=True)

    assert run["failure"] is None
    is_directional = gss.isotropy_test(data, "field", seed=1).pvalue < 0.05
    assert is_directional == (ratio > 1)
    estimate = gss.estimate_covariance(data, "field", anisotropic=is_directional, seed=1)
    expected = gss.krige(data, "field", model=estimate, cell_size="40 m")._outputs()["surface"]
    np.testing.assert_allclose(gss.Grid.open(tmp_path / "surface.tif").array, expected.array, 1e-6)
    assert [layer["renderer"] for layer in run["loaded"].values()] == ["singlebandpseudocolor"]


@pytest.mark.usefixtures("quick_engine")
def test_a_saved_fit_is_kriges_model_under_either_id(qgis, counties, tmp_path):
    fit = gss.fit_variogram(NC, "BIR74", model="exponential", anisotropic=True)
    (path := tmp_path / "fit.json").write_text(json.dumps(fit.to_dict()))
    parameters = {"INPUT": counties, "VALUE": "BIR74", "CELL_SIZE": "40 km"}
    run = qgis.run("krige", parameters | {"MODEL": path})
    expected = gss.krige(NC, "BIR74", model=fit, cell_size="40 km")
    assert run["results"]["RMSE"] == pytest.approx(expected.rmse)
    both = qgis.run("krige", parameters | {"MODEL": "spherical", "MODEL_FILE": path})
    assert "not both" in both["failure"]


def test_qgis_process(qgis_process, counties, tmp_path):
    done = qgis_process(
        *("run", "gisspatialstats:disease_map", "--json", "--", f"INPUT={counties}"),
        *("CASES=SID74", "POPULATION=BIR74", "COVARIATES=NWBIR74;BIR79", "BANDWIDTH=150 km"),
        f"OUTPUT={tmp_path / 'map.gpkg'}",
    )
    assert done.returncode == 0, done.stderr
    expected = gss.disease_map(
        NC, cases="SID74", population="BIR74", covariates=["NWBIR74", "BIR79"], bandwidth=150e3
    )
    assert json.loads(done.stdout)["results"]["SUMMARY"] == expected.summary()
    found = gpd.read_file(tmp_path / "map.gpkg")
    np.testing.assert_allclose(found["smoothed"], expected.table["smoothed"])
