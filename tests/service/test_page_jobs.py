"""Following jobs on the page, and going on from their results, in Chromium."""

import json
import zipfile
from pathlib import Path

import pytest

import gisspatialstats as gss
from gisspatialstats.catalogue.tools import TOOLS
from local_service import serving
from tests.fronts import assert_same_numbers, example_on_disk, library_result
from tests.service.page import Page

NC = gss.datasets.nc_sids()
STORED = Path(__file__).with_name("stored")


@pytest.fixture
def variogram(page, tmp_path):
    """The page, ready to run a quick job."""
    NC.to_file(tmp_path / "counties.gpkg")
    page.add(tmp_path / "counties.gpkg")
    page.pick("tool", "estimate_variogram")
    page.pick("value", "SID74")
    return page


def go_offline(page, is_offline):
    conditions = {"latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
    page.browser.execute_cdp_cmd("Network.enable", {})
    page.browser.execute_cdp_cmd(
        "Network.emulateNetworkConditions", {"offline": is_offline, **conditions}
    )


@pytest.mark.parametrize("name", TOOLS)
def test_a_tool_runs_from_dropped_files_to_its_report(page, name, tmp_path):
    path, options = example_on_disk(name, tmp_path)
    files = {option: value for option, value in options.items() if isinstance(value, Path)}
    page.add(*files.values(), path)
    page.pick("tool", name)
    defaults = {each.name: each.default for each in TOOLS[name].parameters}
    for option, value in options.items():
        if option not in files and value != defaults[option]:
            page.fill(option, value)
    assert_same_numbers(page.run(), library_result(name).to_dict())
    page.browser.switch_to.frame(page["iframe"])
    page.until("h1")


def test_earlier_jobs_are_listed_and_each_address_shows_its_own(variogram):
    page, first = variogram, variogram.run()
    address = page.browser.current_url
    page.pick("value", "BIR74")
    second = page.run()
    page.browser.refresh()
    assert page.until("#jobs").count("Estimate variogram: counties.gpkg") == 2

    def shows(result):
        page.wait(
            lambda: page.until("#result") and page.job() in page["iframe"].get_property("src")
        )
        return json.loads(page.download("result.json")) == result

    assert shows(second)
    page.browser.get(address)
    assert shows(first) and first != second
    page["#job-list a"].click()
    assert shows(second)
    deleted = page.job()
    page["#job-list button"].click()
    page.wait(lambda: not page["#result"].is_displayed())
    assert page.service.wait(deleted)["status"] == "dismissed"
    assert page.until("#jobs").count("counties.gpkg") == 1


def test_waiting_is_told_and_a_cut_in_the_network_is_outlasted(variogram, service, endless):
    page, hog = variogram, service.submit("case_control_test", endless).json()["jobID"]
    page["#run"].click()
    page.until("#status", "Queued")
    page["#chooser"].send_keys(str(gss.datasets.wonder_example()))
    page.until("#files", "Queued")
    go_offline(page, True)
    try:
        page.until("#status", "Trying again")
    finally:
        service.call("DELETE", f"jobs/{hog}")
        go_offline(page, False)
    page.until("#result", "Done")
    page.until("#files", "rows")


def test_cancel_keeps_a_job_that_has_just_ended(variogram, service, endless):
    page, hog = variogram, service.submit("case_control_test", endless).json()["jobID"]
    page["#run"].click()
    job = page.job()
    go_offline(page, True)  # so that the page has not heard of the end
    try:
        page.until("#status", "Trying again")
        service.call("DELETE", f"jobs/{hog}")
        assert service.wait(job)["status"] == "successful"
        page["#cancel"].click()
    finally:
        go_offline(page, False)
    page.until("#result", "Done")
    assert service.wait(job)["status"] == "successful"


def test_a_warning_stands_beside_done_and_an_output_becomes_data(page, tmp_path):
    NC.assign(SID74=NC["SID74"] + 1).to_file(tmp_path / "counties.gpkg")
    page.add(tmp_path / "counties.gpkg")
    page.pick("cases", "BIR74")
    page.pick("population", "SID74")
    page.run()
    assert "Done, with" in page.until("#result-about") and "Done, with" in page["#status"].text
    assert "swapped" in page.until("#warnings")
    page["[aria-label='Use as data: areas.gpkg']"].click()
    page.until("#files", "areas.gpkg")
    page.settle()
    assert page.uses() == {"counties.gpkg": "Not used", "areas.gpkg": "Data"}
    page.pick("tool", "estimate_variogram")
    page.pick("value", "smoothed")


def test_a_fit_becomes_kriges_model(variogram):
    page = variogram
    page.pick("tool", "fit_variogram")
    page.fill("model", "exponential")
    page.fill("anisotropic", True)
    page.run()
    page["#onward button"].click()
    page.until("#files", "result.json")
    page.settle()
    assert page.uses() == {"counties.gpkg": "Data", "result.json": "Model"}
    page.fill("cell_size", "40 km")
    fit = gss.fit_variogram(NC, "SID74", model="exponential", anisotropic=True)
    expected = gss.krige(NC, "SID74", model=fit, cell_size="40 km")
    assert page.run()["rmse"] == pytest.approx(expected.rmse)


def test_jobs_of_earlier_releases_open_on_the_page(browser, tmp_path):
    for path in STORED.glob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(tmp_path)
    records = [json.loads(path.read_text()) for path in tmp_path.glob("*/job.json")]
    done = [record for record in records if record["status"] == "successful"]
    assert sorted(record["format_version"] for record in done) == [1, 2, 3]
    with serving(tmp_path, "--workers=1", "--keep-hours=1e7") as service:
        page = Page(browser, service)
        for record in done:
            browser.get(f"{service.url}#job={record['id']}")
            ending = {0: "Done.", 1: "Done, with 1 warning."}[len(record.get("warnings", []))]
            page.until(f"#result:has(iframe[src*='{record['id']}'])", f"Disease map. {ending}")
            for file in record["files"].values():
                assert (
                    page.download(file) == (tmp_path / record["id"] / "outputs" / file).read_bytes()
                )
