"""Fixtures for checks against outside data and peers, which skip where those are absent."""

import gc
import os
import shutil
import sys

import matplotlib
import pytest

import harness

matplotlib.use("Agg")


def pytest_configure():
    """Set up this process, and through the environment the workers and what the tests start."""
    os.environ["MPLBACKEND"] = "Agg"
    # The workers already fill the cores, and a BLAS's idle threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Without bytecode on disk, each of a hundred new interpreters would compile the package.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    gc.set_threshold(20_000)  # the default of 700 spends seconds on the imports alone


def pytest_collection_finish():
    gc.freeze()  # the modules that are loaded by now never become garbage


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference data that may not be redistributed."""
    if not harness.DATA.is_dir():
        pytest.skip("no reference data: set GISSPATIALSTATS_DATA to its folder")
    return harness.DATA


@pytest.fixture(scope="session")
def rscript():
    """Call as `harness.rscript`; skips where R or one of the packages is missing."""

    def run(code, packages=(), **tables):
        if not shutil.which("Rscript"):
            pytest.skip("R is not installed")
        try:
            return harness.rscript(code, packages, **tables)
        except harness.MissingPeer as error:
            pytest.skip(str(error))

    return run


@pytest.fixture(scope="session")
def chromium():
    """Headless Chromium under Selenium. Where it is missing, tests skip, but fail in CI."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless=new",
        "--no-sandbox",  # containers have none, and only our own pages are opened
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def browser(chromium, tmp_path):
    """A desktop window that downloads to ``tmp_path / "downloads"``. Script errors fail a test."""
    downloads = {"behavior": "allow", "downloadPath": str(tmp_path / "downloads")}
    chromium.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)
    chromium.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    chromium.set_window_size(1280, 900)
    yield chromium
    logged = chromium.get_log("browser")
    chromium.get("about:blank")
    assert [entry["message"] for entry in logged if entry["source"] != "network"] == []
