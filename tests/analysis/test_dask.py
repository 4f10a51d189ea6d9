"""On a real cluster of two worker processes, results equal the local ones."""

import json
import os
from unittest import mock

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import gisspatialstats as gss
from gisspatialstats.catalogue.tools import TOOLS, example
from gisspatialstats.cli.main import main
from gisspatialstats.io.write import write_output
from gisspatialstats.kriging import rasters
from gisspatialstats.pairs import lags
from tests.fronts import assert_same_numbers, library_result

# Neither profile the workers, nor make them return every freed array to the system at once.
SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@pytest.fixture(scope="module")
def client():
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    layout |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        mock.patch.dict(os.environ),  # Dask leaves its workers' settings there, for later tests
        dask.config.set(SETTINGS),
        LocalCluster(**layout) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def fields():
    return gss.Grid(np.random.default_rng(0).normal(size=(24, 25, 25)))


@pytest.mark.parametrize("name", TOOLS)
def test_each_tool(name, client):
    local = library_result(name)  # first, so that the workers find the kernels compiled
    remote = getattr(gss, name)(**example(TOOLS[name]), executor=client)
    assert_same_numbers(remote.to_dict(), local.to_dict())


def test_the_tiles_of_a_raster_variogram(client, tmp_path, monkeypatch):
    cells = np.random.default_rng(0).normal(size=(40, 60)).cumsum(axis=0)
    cells[5:15, 25:40] = np.nan
    write_output(gss.Grid(cells, (10, 0, 5e5, 0, -10, 4e6), 32617), path := tmp_path / "cells.tif")
    options = {"directions": 4, "max_distance": 90}
    local = gss.estimate_variogram(path, **options)
    monkeypatch.setattr(lags, "TILE", 20)
    before = client.cluster.scheduler.n_tasks
    remote = gss.estimate_variogram(path, **options, executor=client)
    assert client.cluster.scheduler.n_tasks - before == 2 * 3
    np.testing.assert_allclose(remote.table, local.table, rtol=1e-9)


def test_the_tiles_of_a_kriged_raster_as_it_is_saved(client, tmp_path, monkeypatch):
    xy = np.random.default_rng(0).random((60, 2)) * [1100, 20]
    model = gss.CovarianceModel("exponential", range=200, nugget=0.1)
    values = gss.simulate.gaussian_field(xy, model, seed=0)
    options = {"model": model, "neighbours": 8, "window": (0, 0, 1100, 20), "cell_size": 1}
    local = gss.krige(xy, values, **options)
    monkeypatch.setattr(rasters, "HELD_CELLS", 100)
    lazy = gss.krige(xy, values, **options)
    assert len(lazy.table) < len(local.table)
    before = client.cluster.scheduler.n_tasks
    saved = gss.read(lazy.save(tmp_path, executor=client) / "surface.tif")
    assert client.cluster.scheduler.n_tasks - before == 3
    np.testing.assert_allclose(saved.array, local.surface.array, rtol=1e-10)


def test_groups_survive_a_killed_worker(client, fields):
    local = gss.isotropy_test(fields, by="band", seed=1)
    victims = [psutil.Process(next(iter(client.cluster.workers.values())).pid)]

    def kill_midway(label, fraction):
        if fraction > 0.2 and victims:
            victims.pop().kill()

    with gss.on_progress(kill_midway):
        remote = gss.isotropy_test(fields, by="band", seed=1, executor=client)
    assert not victims
    client.wait_for_workers(2, timeout=120)  # its replacement, before the next test begins
    assert remote.to_dict() == local.to_dict()


def test_the_command_line_uses_the_scheduler(client, fields, tmp_path, capsys):
    write_output(fields, path := tmp_path / "fields.tif")
    before = client.cluster.scheduler.n_tasks
    words = ["estimate-variogram", str(path), "--by", "band", "--json"]
    assert main([*words, "--scheduler", client.scheduler.address]) == 0
    assert client.cluster.scheduler.n_tasks - before == len(fields.bands)
    local = gss.estimate_variogram(fields, by="band")
    assert_same_numbers(json.loads(capsys.readouterr().out), local.to_dict())
