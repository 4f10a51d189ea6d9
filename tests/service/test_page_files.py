"""How files get their uses and their options on the page, in Chromium."""

import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import gisspatialstats as gss
from tests.fronts import ring_of_neighbours

NC = gss.datasets.nc_sids()
ASKED = "Choose its use"
CORNER = np.array([180_000, 330_000])
FIELD = gpd.GeoDataFrame(
    {"name": ["field"]},
    geometry=[shapely.Polygon(CORNER + np.array([(0, 0), (900, 0), (900, 400), (0, 900)]))],
    crs=28992,
)


@pytest.fixture
def samples(tmp_path):
    """Soil samples in a CSV file, which has no CRS."""
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 80)) * [[880], [400]]
    table = pd.DataFrame({"x": x + CORNER[0], "y": y + CORNER[1], "zinc": np.sin(x / 90) + y / 300})
    table.to_csv(tmp_path / "samples.csv", index=False)
    return tmp_path / "samples.csv"


def boundary(path):
    if path.suffix == ".csv":
        FIELD.get_coordinates().to_csv(path, index=False)
    else:
        FIELD.to_file(path)
    return sorted(path.parent.glob(f"{path.stem}.*"))


@pytest.mark.parametrize(("suffix", "order"), [(".shp", 1), (".geojson", -1), (".csv", -1)])
def test_samples_and_a_boundary_need_no_telling_apart(page, samples, tmp_path, suffix, order):
    for files in [[samples], boundary(tmp_path / f"field{suffix}")][::order]:
        page.add(*files)
    page.pick("tool", "krige")
    assert page.uses() == {"samples.csv": "Data", f"field{suffix}": "Boundary of the raster"}
    page.pick("tool", "fit_variogram")
    assert "has no use for it" in page.until(page.card(f"field{suffix}"))


def test_samples_take_the_crs_of_the_boundary_that_they_lie_in(page, samples, tmp_path):
    page.add(samples, *boundary(tmp_path / "field.gpkg"))
    page.pick("tool", "krige")
    crs = page[f"{page.card('samples.csv')}-crs"]
    assert crs.is_displayed() and crs.get_property("value") == "EPSG:28992"
    page.pick("value", "zinc")
    page.fill("model", "exponential")
    page.fill("cell_size", "50 m")
    page.run()
    with rasterio.MemoryFile(page.download("surface.tif")).open() as surface:
        assert surface.crs.to_epsg() == 28992
        assert surface.read(1, masked=True).count() == pytest.approx(FIELD.area[0] / 50**2, rel=0.1)


def test_the_page_asks_for_a_crs_that_it_cannot_borrow(page, samples, tmp_path):
    FIELD.to_crs(4326).to_file(tmp_path / "field.geojson")
    page.add(samples, tmp_path / "field.geojson")
    page.pick("tool", "estimate_variogram")
    page.pick("value", "zinc")
    assert page.refusal().startswith("samples.csv: It has no CRS")
    page.read_with("samples.csv", "crs", "EPSG:28992")
    assert page.run()["n"] == 80


def test_a_second_layer_is_asked_about_even_after_a_choice(page, samples, tmp_path):
    for name in ("old", "new"):
        NC.to_file(tmp_path / f"{name}.gpkg")
        page.add(tmp_path / f"{name}.gpkg")
    assert page.uses() == {"old.gpkg": ASKED, "new.gpkg": ASKED}
    assert "What is this file for?" in page.refusal()
    page.use("old.gpkg", "Not used")
    assert page.uses()["new.gpkg"] == "Data"
    page.use("old.gpkg", "Data")
    page.add(samples)
    assert page.uses() == {"old.gpkg": "Data", "new.gpkg": ASKED, "samples.csv": ASKED}


def test_zones_that_bound_one_tools_map_are_not_anothers_data(page, samples, tmp_path):
    NC.to_file(tmp_path / "zones.gpkg")
    page.add(samples, tmp_path / "zones.gpkg")
    page.pick("tool", "krige")
    page.use("zones.gpkg", "Boundary of the raster")
    page.pick("tool", "case_control_test")
    assert page.uses() == {"samples.csv": "Data", "zones.gpkg": "Not used"}
    page.pick("tool", "isotropy_test")
    assert page.uses()["zones.gpkg"] == "Study area"


def test_two_tables_of_one_name_are_both_joined(page):
    page.drop("export.csv", NC[["FIPS", "SID74"]].to_csv(index=False))
    births = NC[["FIPS", "BIR74"]].set_axis(["County Code", "births"], axis=1)
    page.drop("export.csv", births.to_csv(index=False, sep=";"))
    page.until("#files", "export.csv (2)")
    assert list(page.uses().values()) == ["Table to join"] * 2
    page.pick("cases", "SID74")
    page.pick("population", "births")
    assert page.run()["overall"] == pytest.approx(NC["SID74"].sum() / NC["BIR74"].sum())


def test_a_gal_file_gives_the_neighbours(page, tmp_path):
    NC.to_file(tmp_path / "counties.gpkg")
    (tmp_path / "ring.gal").write_text(ring_of_neighbours(NC["FIPS"]))
    page.add(tmp_path / "ring.gal", tmp_path / "counties.gpkg")
    assert page.uses() == {"ring.gal": "Neighbours", "counties.gpkg": "Data"}
    page.pick("cases", "SID74")
    page.pick("population", "BIR74")
    ring = gss.disease_map(NC, cases="SID74", population="BIR74", neighbours=tmp_path / "ring.gal")
    assert page.run()["summary"] == ring.summary()


def test_settings_are_in_view_and_go_with_their_file(page, samples, tmp_path):
    page.add(samples)
    page.read_with("samples.csv", "crs", "EPSG:28992")  # each of these waits to see its box
    page.fill("title", "Zinc")
    page.fill("threshold", 2)
    page.remove("samples.csv")
    NC.to_file(tmp_path / "counties.gpkg")
    page.add(tmp_path / "counties.gpkg")
    assert (page.value("title"), page.value("threshold")) == ("", "")
    assert page[f"{page.card('counties.gpkg')}-crs"].get_property("value") == ""


def test_a_title_goes_with_its_table_though_the_boundaries_stay(page, tmp_path):
    NC[["FIPS", "geometry"]].to_file(tmp_path / "counties.gpkg")
    page.add(tmp_path / "counties.gpkg")
    page.fill("title", "Deaths in 1974")
    page.drop("1974.csv", NC[["FIPS", "SID74"]].to_csv(index=False))
    assert page.value("title") == "Deaths in 1974"
    page.remove("1974.csv")
    page.drop("1979.csv", NC[["FIPS", "SID79"]].to_csv(index=False))
    assert page.value("title") == ""


def test_a_column_is_kept_from_tool_to_tool_and_a_tuning_is_not(page, samples):
    page.add(samples)
    page.pick("tool", "local_regression")
    page.pick("value", "zinc")
    page.fill("bandwidth", "300")
    page.pick("tool", "isotropy_test")
    assert (page.value("value"), page.value("bandwidth")) == ("zinc", "")


def test_years_and_ages_are_picked_and_other_repeats_asked_about(page, tmp_path):
    NC[["FIPS", "geometry"]].to_file(tmp_path / "counties.gpkg")
    levels = {"county": NC["FIPS"], "group": ["35-44", "45-54"], "year": [1979, 1980]}
    index = pd.MultiIndex.from_product([*levels.values(), ["a", "b"]], names=[*levels, "cause"])
    table = pd.DataFrame({"deaths": np.arange(800) % 7, "population": 900 + np.arange(800)}, index)
    page.add(tmp_path / "counties.gpkg")
    page.drop("heart.csv", table.to_csv())
    assert (page.value("time"), page["#option-strata :checked"].get_property("value")) == (
        ("year", "group")
    )
    assert "differ in cause." in page.until("#repeats")
    refusal = page.refusal()
    assert "'Keep only the rows where'" in refusal and "--" not in refusal
    page.pick("groups", "group")  # which then is no longer a stratum
    assert not page.browser.find_elements("css selector", "#option-strata :checked")
    page.fill("where", "cause=a")
    assert not page["#repeats"].text


def test_every_layer_and_table_of_a_drop_is_listed(page, samples, tmp_path):
    NC[["FIPS", "geometry"]].to_file(tmp_path / "areas.shp")
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for part in tmp_path.glob("areas.*"):
            archive.write(part, part.name)
        archive.writestr("deaths.csv", NC[["FIPS", "SID74"]].to_csv(index=False))
    (tmp_path / "notes.docx").write_text("Notes")
    page.add(tmp_path / "notes.docx", tmp_path / "both.zip")
    assert page.uses() == {
        "notes.docx": "Not used",
        "both.zip: areas.shp": "Data",
        "both.zip: deaths.csv": "Table to join",
    }
    assert "is not one of" in page.until(page.card("notes.docx"))
    page.pick("tool", "estimate_variogram")
    page.pick("value", "SID74")
    assert page.run()["n"] == 100


def test_a_geopackage_gives_both_the_samples_and_the_boundary(page, samples, tmp_path):
    gss.read(samples, crs=28992).to_file(tmp_path / "farm.gpkg", layer="soil")
    FIELD.to_file(tmp_path / "farm.gpkg", layer="field")
    page.add(tmp_path / "farm.gpkg")
    page.pick("tool", "estimate_variogram")
    assert page.uses() == {"farm.gpkg: soil": "Data", "farm.gpkg: field": "Study area"}
    page.pick("value", "zinc")
    assert page.run()["n"] == 80


def test_a_table_becomes_the_data_once_its_coordinates_are_named(page, samples):
    page.drop("plots.csv", samples.read_text().replace("x,y", "across,along"))
    page.pick("tool", "isotropy_test")
    assert "needs to know where the rows are" in page.refusal()
    page[f"{page.card('plots.csv')}-reading"].click()
    page.read_with("plots.csv", "x", "across")
    page.read_with("plots.csv", "y", "along")
    assert page.uses() == {"plots.csv": "Data"} and "80 points" in page.until("#files")
