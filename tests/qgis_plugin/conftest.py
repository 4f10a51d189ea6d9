"""Real QGIS with the built plugin. Without QGIS these tests skip, except in CI."""

import os
import shutil
import subprocess

import pytest

import gisspatialstats as gss
from tests.qgis_plugin.preloaded import preloaded_python
from tests.qgis_plugin.session import NAME, QGIS_PYTHON, Session, build_zip, program

collect_ignore = ["inside", "wine"]  # these run in QGIS, or by hand


def require(is_met, reason):
    if not is_met:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def plugin_zip(tmp_path_factory):
    return build_zip(tmp_path_factory.mktemp("dist"))


@pytest.fixture(scope="session")
def has_qgis():
    probe = [QGIS_PYTHON, "-c", "import importlib.util as u; assert u.find_spec('qgis')"]
    require(
        program("qgis") and shutil.which(QGIS_PYTHON) and subprocess.call(probe) == 0,
        "QGIS is not installed: on Debian, install qgis and python3-qgis",
    )


@pytest.fixture(scope="session")
def headless(has_qgis, plugin_zip, tmp_path_factory):
    with Session(tmp_path_factory.mktemp("headless")) as session:
        session.install(plugin_zip)
        yield session


@pytest.fixture
def qgis(headless):
    """Headless QGIS with an empty project."""
    headless.clear()
    return headless


@pytest.fixture(scope="session")
def quick_python(has_qgis):
    with preloaded_python() as python:
        yield python


@pytest.fixture
def quick_engine(variable, quick_python):
    """Run the library in headless QGIS without waiting for its imports."""
    variable(NAME, quick_python)


def new_desktop(quick_python, plugin_zip, tmp_path_factory):
    """The whole application, where the plugin was installed before there was an engine."""
    require(shutil.which("Xvfb"), "Xvfb is not installed: on Debian, install xvfb")
    with Session(tmp_path_factory.mktemp("desktop"), desktop=True) as session:
        session.set_variable(NAME, None)
        session.install(plugin_zip)
        session.set_variable(NAME, quick_python)
        yield session


desktop = pytest.fixture(new_desktop, scope="module", name="desktop")
own_desktop = pytest.fixture(new_desktop, name="own_desktop")  # for a test that ends it


@pytest.fixture
def variable(qgis):
    """Set environment variables in QGIS for one test."""
    before = {}
    yield lambda name, value: before.setdefault(name, qgis.set_variable(name, value))
    for name, value in before.items():
        qgis.set_variable(name, value)
    qgis.set_option(NAME, "")


@pytest.fixture
def counties(tmp_path):
    """The example counties, at a path with spaces and accents."""
    path = tmp_path / "comtés de NC.gpkg"
    gss.datasets.nc_sids().to_file(path)
    return path


@pytest.fixture
def export(tmp_path):
    """The counties' deaths as a health export, which QGIS's own reader would garble."""
    rows = [
        f"0500000US{row.FIPS};{'Suppressed' if k == 3 else row.SID79};{row.BIR79},0;=note"
        for k, row in enumerate(gss.datasets.nc_sids().itertuples())
    ]
    lines = ["Infant deaths by county", "", "Code;Décès;Births;Name", *rows, "", "Source: a test"]
    path = tmp_path / "health export.csv"
    path.write_bytes("\r\n".join(lines).encode("cp1252"))
    return path
