"""Where results go, how they look, and that nothing is lost on the way."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio

import gisspatialstats as gss
from gisspatialstats.io.write import write_output
from tests.fronts import ring_of_neighbours

pytestmark = pytest.mark.usefixtures("quick_engine")
NC = gss.datasets.nc_sids()
MAP = {"CASES": "SID74", "POPULATION": "BIR74"}


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_formats(qgis, tmp_path, suffix):
    path = tmp_path / "new folder" / f"carte é.{suffix}"
    run = qgis.run("example_counties", {"OUTPUT": path}, load=True)
    found = gpd.read_file(path)
    assert found.drop(columns="geometry").to_dict() == NC.drop(columns="geometry").to_dict()
    assert [layer["crs"] for layer in run["loaded"].values()] == ["EPSG:4326"]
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
    assert (
        "would overwrite" in qgis.run("disease_map", {"INPUT": counties} | MAP | outputs)["failure"]
    )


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


def test_a_figure_takes_its_format_from_its_name(qgis, counties, tmp_path):
    parameters = {"INPUT": counties, "VALUE": "SID74", "FIGURE": tmp_path / "lags.PDF"}
    assert qgis.run("estimate_variogram", parameters)["failure"] is None
    assert parameters["FIGURE"].read_bytes().startswith(b"%PDF")


def test_a_few_weeks_are_mapped_with_their_own_neighbours_and_a_weekly_change(qgis, tmp_path):
    areas, rng = NC[:12][["FIPS", "BIR74", "geometry"]], np.random.default_rng(0)
    weeks = pd.date_range("2021-01-04", periods=5, freq="7D").strftime("%Y-%m-%d")
    rows = pd.concat(
        areas.assign(week=week, cases=rng.poisson(areas["BIR74"] * 0.02 * 1.2**k))
        for k, week in enumerate(weeks)
    )
    rows.to_file(tmp_path / "weeks.gpkg")
    (tmp_path / "ring.gal").write_text(ring_of_neighbours(areas["FIPS"]))
    options = {"cases": "cases", "population": "BIR74", "time": "week"}
    parameters = {name.upper(): value for name, value in options.items()} | {
        "INPUT": tmp_path / "weeks.gpkg",
        "NEIGHBOURS_FILE": tmp_path / "ring.gal",
        "OUTPUT": "TEMPORARY_OUTPUT",
        "OUTPUT_CHANGES": "TEMPORARY_OUTPUT",
    }
    run = qgis.run("disease_map", parameters, load=True)
    assert run["failure"] is None
    expected = gss.disease_map(rows, **options, neighbours=tmp_path / "ring.gal")
    rates = next(layer for name, layer in run["loaded"].items() if name.startswith("Smoothed"))
    smoothed = [row["smoothed"] for row in qgis.rows(rates["id"])]
    np.testing.assert_allclose(smoothed, expected.table["smoothed"], 1e-6)
    changes = next(layer for name, layer in run["loaded"].items() if name.endswith("% a week"))
    assert changes["column"] == "period_change"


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
    groups = pd.DataFrame(qgis.rows(run["loaded"]["Results by group: BIR74"]["id"]))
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
@pytest.mark.parametrize("factor", [1, 1000])
def test_every_value_has_a_class(qgis, tmp_path, values, ramp, factor):
    write_output(NC.assign(smoothed=values), tmp_path / "map.gpkg")
    style = qgis.styled(qgis.add(tmp_path / "map.gpkg"), "smoothed", ramp, factor)
    assert style["undrawn"] == 0
    assert len(set(style["colours"])) == len(style["colours"])
    if ramp == "diverging":
        assert style["edges"] == pytest.approx([-e for e in style["edges"][::-1]], rel=1e-9, abs=0)


def test_a_legend_is_in_the_variables_unit(qgis, tmp_path):
    write_output(NC.assign(smoothed=np.linspace(0.00261, 0.00819, 100)), tmp_path / "map.gpkg")
    style = qgis.styled(qgis.add(tmp_path / "map.gpkg"), "smoothed", "sequential", 1000)
    assert (style["legend"][0], style["legend"][-1]) == ("2.6 to 3.4", "7.4 to 8.2")


def test_relative_risks_diverge_from_one(qgis, tmp_path):
    write_output(NC.assign(smoothed=np.geomspace(0.4, 4.2, 100)), tmp_path / "map.gpkg")
    style = qgis.styled(qgis.add(tmp_path / "map.gpkg"), "smoothed", "sequential", 1, True)
    assert style["legend"][1:5] == ["0.25 to 0.5", "0.5 to 1", "1 to 2", "2 to 4"]
    assert (style["colours"][0], style["colours"][-1]) == ("#2166ac", "#b2182b")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_unreliable_areas_are_hatched(qgis, tmp_path, suffix):
    verdict, rates = ["high", "unclear"] * 50, np.linspace(1e-5, 3e-5, 100)
    areas = NC.assign(smoothed=rates, verdict=verdict, reliable=np.arange(100) >= 7)
    areas.to_file(tmp_path / f"map.{suffix}")
    layer = qgis.add(tmp_path / f"map.{suffix}")
    shown = qgis.styled(layer, "smoothed", "sequential", 1e5)
    verdicts = qgis.described(layer, "verdict")
    assert [(each["hatched"], each["undrawn"]) for each in (shown, verdicts)] == [(7, 0)] * 2
    assert verdicts["legend"] == [
        "Surely high",
        "Unclear",
        "Surely low",
        "Too uncertain to publish",
    ]
