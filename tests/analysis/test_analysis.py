import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import gisspatialstats as gss
from gisspatialstats.catalogue.run import run_tool
from gisspatialstats.catalogue.tools import TOOLS, example
from tests.fronts import library_result


def test_a_switch_given_as_a_word_is_read_or_refused():
    counties = gss.datasets.nc_sids()
    assert gss.estimate_covariance(counties, "SID74", valid="no").repair is None
    with pytest.raises(gss.InputError, match="valid must be one of"):
        gss.estimate_covariance(counties, "SID74", valid="perhaps")


def test_a_raster_has_no_coordinate_columns():
    with pytest.raises(gss.InputError, match="a raster has none"):
        gss.estimate_variogram(gss.Grid(np.eye(9)), coordinates=["x", "y"])


@pytest.mark.parametrize("by", [None, "half"])
@pytest.mark.parametrize("seed", [None, 7, np.random.default_rng(0), np.random.SeedSequence(3)])
def test_the_recorded_seed_repeats_a_result(seed, by):
    counties = gss.datasets.nc_sids().assign(case=[0, 1] * 50, half=[0, 0, 1, 1] * 25)
    first = gss.case_control_test(counties, "case", seed=seed, by=by)
    again = gss.case_control_test(counties, "case", seed=first.seed, by=by)
    assert again.to_dict() == first.to_dict()
    assert first.to_dict()["seed"] is not None


def test_python_draws_a_seed_and_the_fronts_fix_one(tmp_path):
    counties = gss.datasets.nc_sids().assign(case=[0, 1] * 50)
    assert len({gss.case_control_test(counties, "case").seed for _ in range(3)}) > 1
    counties.to_file(path := tmp_path / "counties.gpkg")
    runs = [
        run_tool(TOOLS["case_control_test"], path, {"case": "case", "seed": seed}, None)
        for seed in (None, 0)
    ]
    assert [run.result.to_dict()["seed"] for run in runs] == [1, 0]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ["estimate_covariance", "fit_variogram"])
def test_no_digit_depends_on_the_threads_of_the_blas(name, threads):
    expected = library_result(name).to_dict()
    with threadpool_limits(threads, "blas"):
        assert getattr(gss, name)(**example(TOOLS[name])).to_dict() == expected
