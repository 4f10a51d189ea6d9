"""The pair correlation beside spatstat's, and the times of the simulators.

python benchmarks/patterns_speed.py
"""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

import gisspatialstats as gss
from gisspatialstats.simulate.points import PointSampler
from harness import best_time, print_table, rscript
from patterns_study import PATTERN_IN_R, chorley

TARGET = 10


def beside_spatstat(runs: int) -> Iterator[tuple[Any, ...]]:
    """Time 10,000 random points in the Chorley polygon, to 1 km."""
    ring = chorley()[1]
    xy = PointSampler(shapely.Polygon(ring)).uniform(np.random.default_rng(0), 10_000)
    code = f"""{PATTERN_IN_R}
    r <- seq(0, 1, length.out = 129)
    timed <- function(...) min(replicate({runs}, system.time(pcf(X, r = r, ...))[["elapsed"]]))
    c(timed(correction = "translate"), timed())"""
    points = pd.DataFrame(xy, columns=["x", "y"])
    translation, default = rscript(code, ["spatstat.explore"], points=points, ring=ring)
    work = partial(gss.pair_correlation, xy, window=ring, max_distance=1)
    alone, whole = best_time(partial(work, simulations=0), runs), best_time(work, runs)
    yield "g and K", "translation correction", alone, translation, translation / alone, TARGET
    yield "g and K", "its default corrections", alone, default, default / alone, TARGET
    with_envelopes = f"also {work().simulations} simulations (our default)"
    yield with_envelopes, "its default, no simulations", whole, default, default / whole, "none"


def large_jobs() -> Iterator[tuple[str, float]]:
    """Time the tools and the simulators on large inputs, once each after a small warm-up."""
    rng = np.random.default_rng(1)
    xy, case = rng.random((1_000_000, 2)), rng.random(100_000) < 0.2
    field = partial(gss.simulate.gaussian_field, range=0.1)
    field(xy[:4000])
    jobs = {
        "Pair correlation, 1,000,000 points, no simulations": partial(
            gss.pair_correlation, xy, window=(0, 0, 1, 1), simulations=0
        ),
        "Case-control test, 100,000 people": partial(gss.case_control_test, xy[:100_000], case),
        "1,000 Gaussian fields at 500 sites": partial(field, xy[:500], replicates=1000),
        "Gaussian field at 100,000 sites": partial(field, xy[:100_000]),
        "Gaussian field on 2,000 x 2,000 cells": partial(
            field, gss.Grid(np.zeros((2000, 2000))), range=100
        ),
    }
    for name, job in jobs.items():
        yield name, best_time(job, 1, warm=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2)
    header = ("Ours", "spatstat's pcf", "Ours (s)", "spatstat (s)", "Times faster", "Target")
    print_table(header, beside_spatstat(parser.parse_args().runs))
    print_table(("Job", "Seconds"), large_jobs())


if __name__ == "__main__":
    main()
