"""The service's page, used in Chromium as a person would use it."""

import re
from pathlib import Path

import geopandas as gpd
import pytest
from selenium.webdriver import ActionChains, Keys

import gisspatialstats as gss
from gisspatialstats.catalogue.spec import FILE_KINDS
from gisspatialstats.catalogue.tools import SHARED_OPTIONS, TOOLS
from local_service import serving
from tests.service.page import Page

CHROMIUM = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"
JAVA = "text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2"


@pytest.fixture(scope="module")
def counties():
    return gss.datasets.nc_sids()


def test_only_browsers_get_the_page(service):
    for path, accept, kind in [
        ("", CHROMIUM, "text/html"),
        ("", "*/*", "application/json"),
        ("", "application/json, text/html", "application/json"),
        ("", JAVA, "application/json"),
        ("?f=json", CHROMIUM, "application/json"),
    ]:
        response = service.call("GET", path, headers={"Accept": accept})
        assert response.headers["content-type"].startswith(kind), accept
    assert service.call("GET", "page/absent.js").status_code == 404


def test_a_new_user_drops_a_wonder_export_and_finds_their_county(page, tmp_path):
    export = gss.datasets.wonder_example()
    page.drop("deaths.txt", Path(export).read_text())
    page.until("#reading", "US counties")
    assert (page.value("time"), page.value("per")) == ("Year", "100000")
    assert page["#option-strata :checked"].is_displayed()
    page.pick("value", "Deaths")  # a rate has a scale of its own
    assert page.value("per") == ""
    page.pick("value", "")
    page.run()
    (tmp_path / "areas.gpkg").write_bytes(page.download("areas.gpkg"))
    areas = gpd.read_file(tmp_path / "areas.gpkg")
    rate = areas[areas["name"] == "Vinton"].sort_values("Year")["smoothed"].iloc[-1]
    page.browser.switch_to.frame(page["iframe"])
    page.until("body", "Smoothed")
    page["input[type=search]"].send_keys("Vinton", Keys.ENTER)
    assert re.search(rf"Vinton.*\s+{rate:,.0f}\s*95% limits", page.until("body", "Vinton"))


def test_a_table_and_a_loose_shapefile_are_joined(page, service, counties, tmp_path):
    counties[["FIPS", "NAME", "geometry"]].to_file(tmp_path / "counties.shp")
    table = counties[["FIPS", "SID74", "BIR74"]].set_axis(["Code", "Deaths", "<b>Births"], axis=1)
    page.drop("deaths.txt", table.to_csv(sep="\t", index=False))
    page.until("#files", "100 rows. Columns: Code, Deaths, <b>Births")
    page.add(*tmp_path.glob("counties.*"))
    page.until("#files", "100 polygons")
    assert page.value("cases") == "Deaths"
    keys = [page[f"{page.card(name)}-key"] for name in ("counties.shp", "deaths.txt")]
    assert [key.get_property("value") for key in keys] == ["FIPS", "Code"]
    page["#run"].click()
    page.until("#run-error", "Still to choose: Cases and Population")
    page.pick("tool", "estimate_variogram")
    page.pick("value", "<b>Births")
    result = page.run()
    expected = gss.estimate_variogram(counties, "BIR74").table.gamma.tolist()
    assert result["table"]["gamma"] == pytest.approx(expected)

    loaded = "return performance.getEntriesByType('resource').map((each) => each.name)"
    assert all(name.startswith(service.url) for name in page.browser.execute_script(loaded))
    assert {job["processID"] for job in service.call("GET", "jobs").json()["jobs"]} <= set(TOOLS)
    page.browser.refresh()
    page.until("#result", "variogram.csv")
    page.browser.switch_to.frame(page["iframe"])
    page.until("body", result["summary"].splitlines()[0])
    assert page.browser.execute_script("return origin") == "null"  # it is in a sandbox


def test_every_option_of_the_catalogue_has_a_labelled_control(page, counties, tmp_path):
    counties.to_file(tmp_path / "counties.gpkg")
    counties[["FIPS"]].to_csv(tmp_path / "codes.csv", index=False)
    page.add(tmp_path / "counties.gpkg", tmp_path / "codes.csv")
    controls = """return Object.fromEntries([...document.querySelectorAll(".field")].map((field) =>
        [field.id || field.querySelector("label").control.id,
         field.querySelector("legend, label").textContent.replace(" (required)", "")]))"""
    card = page.card("codes.csv")[1:]
    for name, tool in TOOLS.items():
        page.pick("tool", name)
        labels = page.browser.execute_script(controls)
        assert labels[f"{card}-key"] == "Key column" and labels[f"{card}-crs"] == "CRS"
        for each in (*tool.parameters, *SHARED_OPTIONS):
            if each.kind == "layer" and "polygons" in each.accepts:
                assert each.label in page[f"{page.card('counties.gpkg')} select"].text
            is_typed = each.kind not in FILE_KINDS or each.choices
            if is_typed and each.name not in ("on", "table_on", "crs"):
                label = labels.get(f"option-{each.name}") or labels[f"{card}-{each.name}"]
                assert label == each.label


def test_a_long_job_is_cancelled_from_the_keyboard_on_a_phone(page, service, endless, tmp_path):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    (path := tmp_path / "a_survey_with_a_long_name_and_no_spaces.csv").write_text(endless["input"])
    page.add(path)
    page.until("#files", "3,000 points")

    def type_at(selector, *keys):
        for _ in range(60):
            if page.browser.execute_script(
                "return document.activeElement.matches(arguments[0])", selector
            ):
                return ActionChains(page.browser).send_keys(*keys).perform()
            ActionChains(page.browser).send_keys(Keys.TAB).perform()
        raise AssertionError(f"Tab does not reach {selector}")

    type_at("#tool", TOOLS["case_control_test"].title[:4])
    page.settle()
    type_at("#option-case", "case")
    type_at("#more", Keys.ENTER)
    type_at("#option-simulations", str(endless["simulations"]))
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 360
    type_at("#run", Keys.ENTER)
    job = page.job()
    assert service.wait(job, past=("accepted",))["status"] == "running"
    assert page["#progress"].is_displayed()
    type_at("#cancel", Keys.ENTER)
    page.until("#status", "Cancelled")
    assert service.wait(job)["status"] == "dismissed"


def test_trouble_is_told_with_the_users_own_file_names(page, counties, tmp_path):
    page.until("#drop")
    page["#run"].click()
    page.until("#run-error", "Add a file first")
    for name, words in [
        ("lonely.shp", "lacks its .shx and .dbf"),
        ("broken file.geojson", "broken file.geojson is not valid"),
    ]:
        page.drop(name, "{ not a layer")
        assert words in page[f"{page.card(name)} .error"].text
    assert page.refusal().startswith("broken file.geojson:")
    page.remove("broken file.geojson")
    counties.assign(flat=1.5).to_file(tmp_path / "counties.gpkg")
    page.add(tmp_path / "counties.gpkg")
    page.until("#files", "100 polygons")
    page.pick("tool", "estimate_variogram")
    page.pick("value", "flat")
    page["#run"].click()
    page.until("#run-error", "constant")


def test_a_token_is_asked_for_and_a_link_opens_one_jobs_files(browser, counties, tmp_path):
    counties.to_file(tmp_path / "counties.gpkg")
    with serving(tmp_path, "--workers=1", "--token=secret") as service:
        page = Page(browser, service)
        page.until("#sign-in")
        page["#token"].send_keys("wrong", Keys.ENTER)
        page.until("#trouble", "not the service's token")
        page["#token"].clear()
        page["#token"].send_keys("secret", Keys.ENTER)
        page.add(tmp_path / "counties.gpkg")
        page.until("#files", "100 polygons")
        page.pick("tool", "estimate_variogram")
        page.pick("value", "SID74")
        assert page.run()["n"] == 100
        link = page["#open-report"].get_dom_attribute("href")
        job, key = link.split("/")[1], link.partition("?")[2]
        assert service.call("GET", link).ok
        for method, path in [
            ("GET", "jobs"),
            ("DELETE", f"jobs/{job}"),
            ("GET", "jobs/1/results/report"),
        ]:
            assert service.call(method, f"{path}?{key}").status_code == 401
