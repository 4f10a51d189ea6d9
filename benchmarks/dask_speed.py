"""120 isotropy tests on one Dask worker and on two, each a process with one thread."""

import os
import time
from functools import partial

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from scipy.ndimage import gaussian_filter

import gisspatialstats as gss
import harness


def timed(fields: gss.Grid, workers: int) -> tuple[float, pd.DataFrame]:
    """The seconds that a warm cluster takes, and its table."""
    layout = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **layout) as cluster, Client(cluster) as client:
        run = partial(gss.isotropy_test, by="band", seed=1, executor=client)
        run(gss.Grid(fields.array[:8]))
        start = time.perf_counter()
        table = run(fields).table
        return time.perf_counter() - start, table


def main() -> None:
    os.environ["NUMBA_NUM_THREADS"] = "1"  # for the workers
    noise = np.random.default_rng(0).normal(size=(120, 30, 30))
    fields = gss.Grid(gaussian_filter(noise, (0, 1, 1), mode="wrap"))
    # Taking turns spreads any drift in the machine's speed evenly.
    (one, table), (two, other) = timed(fields, 1), timed(fields, 2)
    one, two = min(one, timed(fields, 1)[0]), min(two, timed(fields, 2)[0])
    harness.print_table(
        ["one worker, s", "two workers, s", "ratio (target 1.6)", "equal results"],
        [[one, two, one / two, table.equals(other)]],
    )


if __name__ == "__main__":
    main()
