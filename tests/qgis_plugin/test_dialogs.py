"""The dialogs, worked in the whole QGIS application."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gisspatialstats as gss
from gisspatialstats.catalogue.tools import TOOLS
from gisspatialstats.io.write import write_output

NC = gss.datasets.nc_sids()
NUMERIC = ["fid", *NC.select_dtypes("number")]


@pytest.fixture
def app(desktop):
    desktop.clear()
    yield desktop
    desktop.close_dialog()


def test_a_new_user_is_offered_set_up(desktop):
    assert any("not set up yet" in text for text in desktop.messages())
    assert [title.lower().endswith("set up") for title in desktop.press_offer()] == [True]


@pytest.mark.parametrize("name", TOOLS)
def test_a_dialog_starts_with_the_active_layer_and_the_librarys_defaults(app, name, tmp_path):
    NC.set_geometry(NC.representative_point()).to_file(tmp_path / "sites.gpkg")
    app.open_dialog(name, active=(layer := app.add(tmp_path / "sites.gpkg")))
    required = [each.name for each in TOOLS[name].parameters if each.required]
    for option in required:
        app.pick(option.upper(), "SID74")
    assert app.dialog_values()["INPUT"] == layer
    assert app.dialog_flags() == [f"--{option}=SID74" for option in required]


def test_pickers_are_typed(app, counties):
    app.open_dialog("disease_map", active=app.add(counties))
    assert app.offered("CASES") == NUMERIC
    assert app.offered("COVARIATES") == ["fid", *NC.columns.drop("geometry")]
    for name in ("NAME", "BIR79", "SID79", "NAME"):
        app.pick("COVARIATES", name)
    assert app.dialog_flags() == ["--covariates=BIR79", "--covariates=SID79"]


def test_a_raster_replaces_the_layer_and_offers_its_bands(app, counties, tmp_path):
    grid = gss.Grid(np.ones((2, 5, 5)), crs=32617, bands=["wheat", "rye"])
    write_output(grid, tmp_path / "yield.tif")
    layer = app.add(tmp_path / "yield.tif", provider="gdal")
    app.open_dialog("krige", active=layer)
    assert app.dialog_values()["INPUT_RASTER"] == layer
    app.open_dialog("krige", {"INPUT_RASTER": layer}, active=app.add(counties))
    assert app.offered("VALUE") == ["Band 1: wheat", "Band 2: rye"]
    app.pick("VALUE", "Band 2: rye")
    values = app.dialog_values()
    assert (values["INPUT"], values["INPUT_RASTER"], values["VALUE"]) == (None, layer, "2")


def test_distances_have_units(app, counties):
    app.open_dialog("isotropy_test", {"INPUT": app.add(counties), "BLOCK": "30 mi"})
    app.type_distance("DISTANCES", "1.5; 40", "kilometres")
    app.type_distance("BANDWIDTH", "auto", "feet")
    assert app.dialog_flags() == ["--distances=1.5 km", "--distances=40 km", "--block=30 mi"]


def test_one_dialog_goes_from_an_export_and_boundaries_to_a_map(app, counties, export):
    app.open_dialog("disease_map", {"INPUT": app.add(counties), "TABLE": export})
    assert app.offered("TABLE_ON") == ["Code", "Décès", "Births", "Name"]
    assert app.offered("CASES") == ["Décès", "Births", *NUMERIC]
    assert "Name_table" in app.offered("NAMES")
    picks = {"ON": "FIPS", "TABLE_ON": "Code", "CASES": "Décès", "POPULATION": "Births"}
    for key, name in picks.items():
        app.pick(key, name)
    run = app.press_run()

    joined = gss.join(NC, gss.read(export), on="FIPS", table_on="Code")
    expected = gss.disease_map(joined, cases="Décès", population="Births")
    assert run["is_ok"], run["log"]
    assert all(text in run["log"] for text in ("Suppressed", *expected.summary().splitlines()))
    assert run["reports"] == [run["results"]["REPORT"]]
    assert "<html" in Path(run["reports"][0]).read_text(encoding="utf-8")
    assert run["tab"] == "Result" and re.match(r"Open the report\s+\d warning", run["page"])
    assert all(text in run["page"] for text in ("Suppressed", *expected.summary().splitlines()))
    assert expected.summary().splitlines()[-1] in run["log"].rpartition("finished")[2]
    layer = run["loaded"][f"Smoothed rates: {expected.to_dict()['label']}"]
    assert not any("0.00" in text for text in layer["legend"])
    smoothed = np.array([row["smoothed"] for row in app.rows(layer["id"])], float)
    np.testing.assert_allclose(smoothed, expected.table["smoothed"])
    assert (layer["column"], layer["colours"][0], layer["colours"][-1]) == (
        ("smoothed", "#440154", "#fde725")
    )
    residuals = app.described(layer["id"], "residual")
    assert (residuals["column"], residuals["edges"][3]) == ("residual", 0)
    assert (residuals["colours"][0], residuals["colours"][-1]) == ("#2166ac", "#b2182b")


def test_a_table_of_counties_becomes_a_map_of_verdicts(app, tmp_path):
    NC[["FIPS", "NWBIR74", "BIR74"]].to_csv(tmp_path / "births.csv", index=False)
    app.open_dialog("disease_map", {"TABLE": tmp_path / "births.csv"})
    app.pick("CASES", "NWBIR74")
    app.pick("POPULATION", "BIR74")
    run = app.press_run()
    assert run["is_ok"], run["log"]
    (top, verdicts), (below, rates), *_ = run["loaded"].items()
    assert " per " in top and top.replace("Verdicts", "Smoothed rates") == below
    assert (verdicts["column"], rates["column"]) == ("verdict", "smoothed")
    assert verdicts["legend"][:3] == ["Surely high", "Unclear", "Surely low"]
    found = [row["verdict"] for row in app.rows(verdicts["id"])]
    assert (len(found), found.count("high")) == (100, run["results"]["AREAS_HIGH"])
    app.open_dialog("disease_map")
    assert app.us_counties() and app.dialog_values()["TABLE"] is None


def test_periods_play_in_the_temporal_controller(app, counties, tmp_path):
    rows = [
        (county.FIPS, year, age, county.NWBIR74 // (scale - k), county.BIR74 * scale)
        for county in NC.itertuples()
        for k, year in enumerate((2000, 2002, 2008))
        for age, scale in (("0-64", 40), ("65+", 20))
    ]
    table = pd.DataFrame(rows, columns=["FIPS", "year", "age", "deaths", "people"])
    table.to_csv(tmp_path / "deaths.csv", index=False)
    boxes = {"INPUT": app.add(counties), "TABLE": tmp_path / "deaths.csv", "ON": "FIPS"}
    boxes |= {"CASES": "deaths", "POPULATION": "people", "STRATA": "age", "TIME": "year"}
    app.open_dialog("disease_map", boxes | {"STANDARD": "us2000"})
    assert "--standard=us2000" in app.dialog_flags()
    run = app.press_run()
    assert run["is_ok"], run["log"]
    assert list(run["loaded"])[2] == "Yearly changes: % a year"
    assert app.played() == [f"{year}-01-01" for year in range(2000, 2009, 2)]
    for layer in list(run["loaded"].values())[:2]:
        shown = [app.drawn_in_frame(layer["id"], frame) for frame in range(5)]
        assert shown == [[year] * 100 for year in (2000, 2002, 2002, 2002, 2008)]
        assert app.described(layer["id"], "observed")["has_periods"]


def test_groups_share_a_scale_and_forecasts_are_marked(app, counties, tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (county.FIPS, year, sex, rng.poisson(county.BIR74 * risk), county.BIR74)
        for county in NC[:30].itertuples()
        for year in (2000, 2001, 2002)
        for sex, risk in (("F", 0.01), ("M", 0.02 + 0.02 * (county.BIR74 > 3000)))
    ]
    table = pd.DataFrame(rows, columns=["FIPS", "year", "Sex", "deaths", "people"])
    table.to_csv(tmp_path / "deaths.csv", index=False)
    NC[:30].to_file(tmp_path / "areas.gpkg")
    boxes = {"INPUT": tmp_path / "areas.gpkg", "TABLE": tmp_path / "deaths.csv", "ON": "FIPS"}
    boxes |= {"CASES": "deaths", "POPULATION": "people", "TIME": "year"}
    app.open_dialog("disease_map", boxes | {"GROUPS": "sex", "FORECAST": 1, "FOLDER": tmp_path})
    run = app.press_run()
    assert run["is_ok"], run["log"]
    whole, female, male = (
        next(v for k, v in run["loaded"].items() if re.fullmatch(f"Smoothed rates: {ending}", k))
        for ending in (r".*\d", r".*\(F\)", r".*\(M\)")
    )
    assert female["legend"] == male["legend"] == whole["legend"] and "Forecast" in whole["legend"]
    assert (whole["forecasts"], male["forecasts"], male["undrawn"]) == (60, 30, 0)
    assert male["abstract"].startswith(run["results"]["SUMMARY"])
    assert {row["Sex"] for row in app.rows(male["id"])} == {"M"}
    assert app.current_frame() == "2002-01-01" and app.played()[-1] == "2003-01-01"
    assert app.drawn_in_frame(male["id"], 3) == [2003] * 30

    def groups_in_view():
        maps = [name for name in app.in_view() if name.startswith(("Smoothed rates", "Verdicts"))]
        return {name[-3:] for name in maps}

    assert groups_in_view() == {"(F)"}
    app.tick("M")
    assert groups_in_view() == {"(M)"}
    app.close_dialog()
    app.reopen(tmp_path / "project.qgz")
    assert groups_in_view() == {"(M)"} and len(app.played()) == 4
    assert app.drawn_in_frame(male["id"], 1) == [2001] * 30


def test_a_key_of_two_columns_is_picked_with_a_comma(app, counties):
    app.open_dialog("disease_map", {"INPUT": app.add(counties), "ON": "NAME,"})
    app.pick("ON", "FIPS")
    assert app.dialog_flags() == ["--on=NAME,FIPS"]


def test_closing_a_dialog_while_a_list_loads(app, counties, export):
    app.open_dialog("disease_map", {"INPUT": app.add(counties), "TABLE": export})
    assert app.close_while_listing("TABLE_ON") == [["Reading the table…"], False]
    app.open_dialog("disease_map", {"TABLE": export})
    assert app.offered("TABLE_ON")[0] == "Code"


def test_a_first_map_needs_no_scrolling(app, counties, export):
    values = ["Cases", "Population", "Or rate", "Folder to keep the results in [optional]"]
    app.open_dialog("disease_map", active=app.add(counties))
    assert app.first_screen()[:6] == ["Input layer", "Table to join [optional]", *values]
    app.choose("TABLE", export)
    keys = ["Key column of the input", "Key column of the table [optional]"]
    assert app.first_screen()[2:8] == [*keys, *values]


def test_a_docked_algorithm_has_its_counties_box_and_result_tab(app, counties):
    app.add(counties)
    app.open_docked("disease_map")
    assert not app.us_counties()
    app.pick("CASES", "SID74")
    app.pick("POPULATION", "BIR74")
    run = app.press_run()
    assert run["tab"] == "Result" and "Temporary outputs are lost" in run["page"]


@pytest.mark.parametrize("name", ["isotropy_test", "estimate_covariance"])
def test_a_tool_without_a_map_shows_its_plot(app, counties, name):
    app.open_dialog(name, {"INPUT": app.add(counties), "VALUE": "NWBIR74"})
    run = app.press_run()
    assert run["tab"] == "Result" and run["has_plot"], run["log"]


def test_one_folder_keeps_every_run_with_the_project(app, counties, tmp_path):
    boxes = {"INPUT": app.add(counties), "POPULATION": "BIR74", "FOLDER": tmp_path / "kept"}
    runs = []
    for cases in ("SID74", "NWBIR74"):
        app.open_dialog("disease_map", boxes | {"CASES": cases})
        runs.append(app.press_run())
        assert "not made" not in runs[-1]["log"] and "Temporary" not in runs[-1]["page"]
    app.close_dialog()
    layers = app.reopen(tmp_path / "project.qgz")
    for number, run in enumerate(runs, 1):
        folder = tmp_path / "kept" / f"disease_map_{number}"
        assert {"report.html", "result.json", "surface.tif"} < {p.name for p in folder.iterdir()}
        assert any(name.startswith("Smoothed rates: ") for name in run["loaded"])
        for name, before in run["loaded"].items():
            after = app.described(before["id"])
            assert name in layers and after["is_valid"] and after["source"].startswith(str(folder))
            assert after.get("colours") == before.get("colours")
            for style in after["styles"]:
                shown = app.described(before["id"], style)
                assert shown["abstract"].startswith(run["results"]["SUMMARY"])
                assert shown["links"] == [(folder / "report.html").as_uri()]


def test_cases_and_populations_come_from_two_tables(app, counties, tmp_path):
    for name, column in (("deaths", "SID79"), ("births", "BIR79")):
        table = NC[["FIPS", column]].set_axis([f"{name} code", name], axis=1)
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    app.open_dialog("disease_map", {"INPUT": app.add(counties), "TABLE": tmp_path / "deaths.csv"})
    app.choose("TABLE_2", tmp_path / "births.csv")
    assert app.offered("TABLE_2_ON") == ["births code", "births"]
    picks = {"ON": "FIPS", "TABLE_ON": "deaths code", "TABLE_2_ON": "births code"}
    for key, name in (picks | {"CASES": "deaths", "POPULATION": "births"}).items():
        app.pick(key, name)
    run = app.press_run()
    assert run["is_ok"], run["log"]
    assert run["results"]["OVERALL"] == pytest.approx(NC["SID79"].sum() / NC["BIR79"].sum())


def test_the_us_counties_are_one_click_away(app, counties):
    app.open_dialog("disease_map", active=(layer := app.add(counties)))
    assert not app.us_counties()
    assert app.us_counties(click=True) and app.dialog_values()["INPUT"] is None
    app.choose("INPUT", layer)
    assert not app.us_counties()


@pytest.mark.parametrize("in_memory", [False, True])
def test_the_table_can_be_a_layer(app, counties, tmp_path, in_memory):
    table = NC[["FIPS", "SID79", "BIR79"]].set_axis(["code", "deaths", "births"], axis=1)
    table.to_csv(tmp_path / "deaths.csv", index=False)
    areas = app.add(counties, "areas")
    layer = app.add(tmp_path / "deaths.csv", "deaths", in_memory=in_memory)
    app.open_dialog("disease_map", active=layer)
    assert app.tables_offered() == ["", "deaths", "areas"]
    assert (app.dialog_values()["INPUT"], app.dialog_values()["TABLE"]) == (areas, layer)
    picks = {"ON": "FIPS", "TABLE_ON": "code", "CASES": "deaths", "POPULATION": "births"}
    for key, name in picks.items():
        app.pick(key, name)
    expected = gss.disease_map(NC, cases="SID79", population="BIR79")
    assert app.press_run()["results"]["OVERALL"] == pytest.approx(expected.overall)


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("interpolation", "krige"),
        ("anisotropy", "isotropy_test"),
        ("autocorrelation", "estimate_variogram"),
        ("hot spot", "disease_map"),
    ],
)
def test_the_toolbox_finds_a_tool_by_its_usual_name(app, words, name):
    assert f"gisspatialstats:{name}" in app.searched(words)


def test_the_example_opens_without_a_warning(app):
    before = app.messages()
    app.open_dialog("example_counties")
    assert app.press_run()["loaded"]["North Carolina"]["crs"] == "EPSG:4326"
    app.wait(0.5)
    assert set(app.messages()) <= set(before)


def test_an_outputs_crs_outlives_the_thread_that_made_it(app, counties):
    app.open_dialog("disease_map", {"INPUT": counties, "CASES": "SID74", "POPULATION": "BIR74"})
    app.forget_projections()
    layer = next(iter(app.press_run()["loaded"].values()))
    assert "NAD27" in app.definition_once_threads_end(layer["id"])


def test_batch(app, counties, tmp_path):
    layer = app.add(counties)
    rows = [
        {"INPUT": layer, "CASES": cases, "POPULATION": "BIR79", "OUTPUT": tmp_path / f"{k}.gpkg"}
        for k, cases in enumerate(["SID 79", "SID79"])
    ]
    run = app.run_batch("disease_map", rows)
    assert "There is no column 'SID 79'" in run["log"]
    assert "Traceback" not in run["log"]
    assert [each["column"] for each in run["loaded"].values()].count("smoothed") == 1
    expected = gss.disease_map(NC, cases="SID79", population="BIR79")
    np.testing.assert_allclose(gss.read(rows[1]["OUTPUT"])["smoothed"], expected.table["smoothed"])


def test_the_modeller_offers_a_models_inputs(app):
    assert "A field input" in app.modeller_choices("disease_map", "CASES")


def test_the_plugin_unloads_and_reloads(app):
    without, again = app.reload_plugin()
    assert (without, len(again)) == ([], len(TOOLS) + 3)


def test_krige_takes_a_model(app, counties):
    app.open_dialog("krige", {"INPUT": app.add(counties), "NUGGET": 0, "SILL": 2.5})
    app.type_distance("RANGE", "80", "kilometres")
    assert app.dialog_flags() == ["--nugget=0", "--sill=2.5", "--range=80 km"]


def test_a_map_is_not_hidden_under_its_boundary(app, counties, tmp_path):
    NC.set_geometry(NC.representative_point()).to_file(tmp_path / "sites.gpkg")
    sites = app.add(tmp_path / "sites.gpkg", "sites")
    boundary = app.add(counties, "boundary")
    app.open_dialog("krige", {"INPUT": sites, "WINDOW": boundary, "VALUE": "BIR74"}, active=sites)
    assert app.press_run()["is_ok"]
    assert app.in_view()[1:] == ["Kriged surface: BIR74", "boundary", "sites"]


def test_qgis_quits_without_an_error(own_desktop):
    assert "Traceback" not in own_desktop.quit()
