"""The error in the covariance of sequential simulation, which serves large sets of sites.

python benchmarks/patterns_study_fields.py [--sites 20000]

The simulated field is linear in its noise, so its covariance is computed and not sampled.
"""

import argparse

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial.distance import cdist

from gisspatialstats.core.arrays import Array
from gisspatialstats.covariance.models import MODELS, CovarianceModel
from gisspatialstats.simulate.sequential import condition_on_neighbours
from harness import print_table

PROBES = 30
RANGES = (0.05, 0.3)


def errors(sites: Array, model: CovarianceModel) -> tuple[float, float]:
    """Return the RMS error over pairs within the range, and the largest over all pairs."""
    field, n = condition_on_neighbours(sites, model._structure), len(sites)
    used = field.neighbours >= 0
    entries = (field.weights[used], (np.nonzero(used)[0], field.neighbours[used]))
    whiten = (sparse.identity(n) - sparse.csr_matrix(entries, shape=(n, n))).tocsr()
    probes = np.zeros((n, PROBES))
    probes[field.rank[:PROBES], np.arange(PROBES)] = 1
    half = spsolve_triangular(whiten.T.tocsr(), probes, lower=False)
    implied = spsolve_triangular(whiten, half * field.deviations[:, None] ** 2)[field.rank]
    distances = cdist(sites, sites[:PROBES])
    error = implied - model(distances)
    return np.sqrt(np.mean(error[distances < model.range] ** 2)), np.abs(error).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=20_000)
    n, rng = parser.parse_args().sites, np.random.default_rng(0)
    cube, normal = rng.random((n, 3)), rng.standard_normal((n, 3))
    layouts = {
        "Line": cube[:, :1],
        "Square": cube[:, :2],
        "Clustered": rng.permutation(cube[np.arange(n) % 200, :2] + 0.01 * normal[:, :2]),
        "Sphere": normal / np.linalg.norm(normal, axis=1, keepdims=True) / 2,
        "Cube": cube,
    }

    def cell(name: str, sites: Array) -> str:
        found = [errors(sites, CovarianceModel(name, range=each)) for each in RANGES]
        return "{:.4f} ({:.3f})".format(*np.max(found, axis=0))

    rows = ([name, *(cell(name, sites) for sites in layouts.values())] for name in MODELS)
    print_table(("Model", *layouts), rows)


if __name__ == "__main__":
    main()
