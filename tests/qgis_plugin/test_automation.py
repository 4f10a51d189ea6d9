"""Models and qgis_process."""

import json
import subprocess

import geopandas as gpd
import numpy as np
import pytest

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


def test_a_model_feeds_a_tool_and_takes_its_numbers(qgis, counties, tmp_path):
    run = qgis.run_model(tmp_path / "map.model3", {"areas": counties, "cases": "SID74"})
    expected = gss.disease_map(NC.query("BIR74 > 500"), cases="SID74", population="BIR74")
    assert run["loaded"]["map"]["column"] == "smoothed"
    rows = qgis.rows(run["loaded"]["table"]["id"])
    np.testing.assert_allclose([row["smoothed"] for row in rows], expected.table["smoothed"])
    assert rows[0]["bandwidth"] == pytest.approx(expected.bandwidth)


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
