"""Fixtures for checks against outside data and peers, which skip where those are absent."""

import os
import shutil

import matplotlib
import pytest

import harness

matplotlib.use("Agg")


def pytest_configure():
    os.environ["MPLBACKEND"] = "Agg"  # for the processes that tests start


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
