"""480 isotropy tests on one Dask worker and on two, each a process with one thread."""

import os
from functools import partial

import numpy as np
from distributed import Client, LocalCluster
from scipy.ndimage import gaussian_filter

import gisspatialstats as gss
import harness


def main() -> None:
    os.environ["NUMBA_NUM_THREADS"] = "1"  # for the workers
    noise = np.random.default_rng(0).normal(size=(480, 30, 30))
    fields = gss.Grid(gaussian_filter(noise, (0, 1, 1), mode="wrap"))
    times, tables = [], []
    for workers in (1, 2):
        layout = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=workers, **layout) as cluster, Client(cluster) as client:
            run = partial(gss.isotropy_test, by="band", seed=1, executor=client)
            tables.append(run(fields).table)
            times.append(harness.best_time(partial(run, fields), 1, warm=False))
    harness.print_table(
        ["one worker, s", "two workers, s", "ratio (target 1.6)", "equal results"],
        [[*times, times[0] / times[1], tables[0].equals(tables[1])]],
    )


if __name__ == "__main__":
    main()
