"""Where results go, how they look, and that nothing is lost on the way."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio

import gisspatialstats as gss
from gisspatialstats.io.write import write_output

NC = gss.datasets.nc_sids()
MAP = {"CASES": "SID74", "POPULATION": "BIR74"}


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_formats(qgis, tmp_path, suffix):
    path = tmp_path / "new folder" / f"carte é.{suffix}"
    run = qgis.run("example_counties", {"OUTPUT": path}, load=True)
    found = gpd.read_file(path)
    assert found.drop(columns="geometry").to_dict() == NC.drop(columns="geometry").to_dict()
    assert [layer["crs"] for layer in run["loaded"].values()] == ["EPSG:4267"]
    assert not list(path.parent.glob(".*"))


def test_a_replaced_file_that_is_open_shows_the_new_result(qgis, tmp_path):
    write_output(NC[["NAME", "geometry"]][:5], path := tmp_path / "map.gpkg")
    layer = qgis.add(path)
    assert len(qgis.rows(layer)) == 5
    loaded = qgis.run("example_counties", {"OUTPUT": path}, load=True)["loaded"]
    shown = qgis.rows(loaded.popitem()[1]["id"] if loaded else layer)
    assert [row["SID74"] for row in shown] == list(NC["SID74"])


def test_a_layer_is_added_to_a_geopackage(qgis, counties):
    qgis.run("example_counties", {"OUTPUT": f"ogr:dbname='{counties}' table=\"more\" (geom)"})
    assert sorted(pyogrio.list_layers(counties)[:, 0]) == [counties.stem, "more"]


@pytest.mark.parametrize("is_named_layer", [False, True])
def test_the_input_is_never_overwritten(qgis, counties, is_named_layer):
    before = counties.read_bytes()
    output = f"ogr:dbname='{counties}' table=\"{counties.stem}\" (geom)"
    parameters = {"INPUT": qgis.add(counties), "OUTPUT": output if is_named_layer else counties}
    assert "would overwrite an input" in qgis.run("disease_map", MAP | parameters)["failure"]
    assert counties.read_bytes() == before


def test_two_outputs_cannot_share_a_file(qgis, counties, tmp_path):
    outputs = dict.fromkeys(("OUTPUT", "OUTPUT_CONTOURS"), tmp_path / "map.gpkg")
    assert "would overwrite" in qgis.run("disease_map", {"INPUT": counties} | outputs)["failure"]


def test_an_unwritable_destination_gets_a_message(qgis, counties):
    failure = qgis.run("example_counties", {"OUTPUT": counties / "map.gpkg"})["failure"]
    assert "could not be written" in failure
    assert "Traceback" not in failure


def test_bad_input_gets_the_librarys_message_and_no_layer(qgis, counties, tmp_path):
    (earlier := tmp_path / "map.gpkg").write_text("an earlier result")
    outputs = {"OUTPUT": earlier, "OUTPUT_SURFACE": tmp_path / "surface.tif"}
    run = qgis.run("disease_map", {"INPUT": counties, "VALUE": "-SID 74 & $(id)"} | outputs, True)
    with pytest.raises(gss.InputError) as expected:
        gss.disease_map(gpd.read_file(counties), "-SID 74 & $(id)")
    assert run["failure"].replace("'fid', ", "") == str(expected.value)
    assert not run["loaded"]
    assert sorted(tmp_path.iterdir()) == sorted([counties, earlier])
    assert earlier.read_text() == "an earlier result"


def test_a_csv_table_has_every_digit(qgis, counties, tmp_path):
    parameters = {"INPUT": counties, "VALUE": "SID74", "OUTPUT": tmp_path / "lags.csv"}
    assert qgis.run("estimate_variogram", parameters)["failure"] is None
    found = pd.read_csv(parameters["OUTPUT"], dtype=str)
    expected = gss.estimate_variogram(gss.read(counties), "SID74").table
    assert list(map(float, found["gamma"])) == list(expected["gamma"])


def test_groups(qgis, tmp_path):
    sites = NC.set_geometry(NC.to_crs(32119).centroid).assign(part=["01", "02"] * 50, note="=1+1")
    sites.to_file(tmp_path / "sites.gpkg")
    options = {"value": "BIR74", "by": "part", "model": "exponential", "cell_size": "20 km"}
    outputs = {
        "OUTPUT": tmp_path / "surface.img",
        "OUTPUT_CROSS_VALIDATION": tmp_path / "errors.csv",
        "OUTPUT_PREDICTIONS": tmp_path / "unmade.gpkg",
        "OUTPUT_GROUPS": "TEMPORARY_OUTPUT",
    }
    parameters = {name.upper(): value for name, value in options.items()}
    run = qgis.run("krige", {"INPUT": tmp_path / "sites.gpkg"} | parameters | outputs, load=True)

    expected = gss.krige(sites, **options)
    groups = pd.DataFrame(qgis.rows(run["loaded"]["Results by group"]["id"]))
    assert list(groups["part"]) == ["01", "02"]
    np.testing.assert_allclose(groups["rmse"], expected.table["rmse"])
    for k in (1, 2):
        with rasterio.open(tmp_path / f"surface_{k}.img") as file:
            cells = file.read(masked=True).filled(np.nan)
        np.testing.assert_allclose(cells, expected._outputs()[f"surface_{k}"].array)
    shaded = [e for e in run["loaded"].values() if e["renderer"] == "singlebandpseudocolor"]
    assert len(shaded) == 2
    assert set(pd.read_csv(tmp_path / "errors.csv")["note"]) == {"'=1+1"}
    assert any("'Predictions' is not made" in line for line in run["warning"])


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).lognormal(size=100) * 1e-7,
        1e9 + np.arange(100.0),
        np.arange(100) % 3,
        np.zeros(100),
        np.r_[np.nan, np.zeros(90), -np.arange(9.0)],
    ],
)
@pytest.mark.parametrize("ramp", ["sequential", "diverging"])
def test_every_value_has_a_class(qgis, tmp_path, values, ramp):
    write_output(NC.assign(value=values), tmp_path / "map.gpkg")
    style = qgis.styled(qgis.add(tmp_path / "map.gpkg"), "value", ramp)
    assert style["undrawn"] == 0
    assert len(set(style["colours"])) == len(style["colours"])
    if ramp == "diverging":
        assert style["edges"] == [-edge for edge in style["edges"][::-1]]
