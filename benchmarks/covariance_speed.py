"""Time and memory of estimate_covariance, with every setting automatic.

No peer smooths a covariance with a kernel and makes it valid. The nearest is gstat's binned
covariogram, which does much less.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gisspatialstats as gss
from harness import best_time, peak_memory, print_table, rscript

# Smoothed noise is quicker to make than an exact field, and leaves the peak memory to the call.
SETUP = """
import time, numpy as np, gisspatialstats as gss
from scipy.ndimage import uniform_filter
rng = np.random.default_rng(1)
gss.estimate_covariance(rng.random((200, 2)), rng.random(200), bootstrap=20)
gss.estimate_covariance(gss.Grid(rng.random((20, 20))), bootstrap=20)
cells = uniform_filter(rng.standard_normal((5000, 5000)), 25)
"""
LARGE = {
    "1,000,000 points": """
xy = rng.uniform(0, 5000, (10**6, 2))
data = xy, cells[tuple(xy.astype(int).T)]
del cells""",
    "5,000 x 5,000 raster with a hole": """
cells[1000:2000, 1000:3000] = np.nan
data = (gss.Grid(cells),)""",
}
CALL = """
start = time.perf_counter()
gss.estimate_covariance(*data, bootstrap=200, seed=1)
open({path!r}, "w").write(str(time.perf_counter() - start))
"""


def beside_gstat(n: int, runs: int) -> tuple[str, float, float, str]:
    xy = np.random.default_rng(1).uniform(0, 1000, (n, 2))
    values = gss.simulate.gaussian_field(xy, range=200, nugget=0.2, seed=1)
    ours = best_time(lambda: gss.estimate_covariance(xy, values, max_distance=471), runs)
    code = "system.time(variogram(z ~ 1, ~ x + y, sites, cutoff = 471, covariogram = TRUE))[[3]]"
    peer = rscript(code, ["gstat"], sites=pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": values}))
    return f"{n:,}", ours, float(peer), f"{peer / ours:.1f}"


def large(name: str) -> tuple[str, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "seconds")
        memory = peak_memory(SETUP + LARGE[name] + CALL.format(path=str(path)))
        return name, float(path.read_text()), memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2)
    runs = parser.parse_args().runs
    rows = (beside_gstat(n, runs) for n in (5000, 20_000))
    print_table(("sites", "seconds", "gstat", "times faster"), rows)
    print()
    print_table(("data, with 200 replicates", "seconds", "peak GB"), map(large, LARGE))


if __name__ == "__main__":
    main()
