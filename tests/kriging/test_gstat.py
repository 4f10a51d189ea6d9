"""The checks of benchmarks/variogram_gstat.py, which need R and the reference data."""

import importlib
import sys
from pathlib import Path

import pytest

from benchmarks import harness


@pytest.fixture
def beside(shared_data, monkeypatch):
    monkeypatch.setitem(sys.modules, "harness", harness)
    monkeypatch.syspath_prepend(Path(harness.__file__).parent)
    return importlib.import_module("variogram_gstat")


@pytest.mark.parametrize("name", ["meuse", "Walker Lake"])
@pytest.mark.parametrize("directions", [1, 4])
def test_variogram_equals_gstat(beside, rscript, name, directions):
    assert beside.variogram_error(name, directions, rscript) < 1e-8


@pytest.mark.parametrize("name", ["meuse", "Walker Lake"])
@pytest.mark.parametrize("neighbours", [32, None])
def test_kriging_equals_gstat(beside, rscript, name, neighbours):
    assert beside.kriging_error(name, neighbours, rscript) < 1e-8
