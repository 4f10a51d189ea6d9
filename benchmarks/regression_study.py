"""Liu and Kong's simulation study (Tables 1 to 3), and the coverage of the intervals.

Each trial has 500 uniform sites in the unit square, the trend 2 x^2 + 2 cos(pi y), and Gaussian
errors of variance 0.1. "Ours" is `local_regression` with no options. The other columns follow
the paper: the product kernel, a named selector, and its kernel estimate of the covariance.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import pdist, squareform

import gisspatialstats as gss
from gisspatialstats.pairs.tree import padded
from gisspatialstats.regression.bandwidth import Selector
from gisspatialstats.regression.calibration import kernel_estimate
from gisspatialstats.regression.trend import Sample, fit_trend
from harness import print_table

N, VARIANCE = 500, 0.1
SELECTORS = {
    "Epsilon": Selector(2, kernel="product", name="epsilon"),
    "Exp": Selector(2, kernel="product", name="exponential"),
    **{f"ZA({c})": Selector(2, kernel="product", inner_radius=c) for c in (1, 2, 3)},
}
ROWS = [
    *[("SP", c) for c in (1, 2, 3, 4)],
    *[("EXP", c) for c in (2.5, 2, 1.5, 1)],
    *[("INVQ", c) for c in (10, 7, 3, 1)],
]
# The paper's tables, with a column for each selector. Table 1 starts with the least possible MSE.
TABLES = (
    """
    """,
    """
    """,
    """
    """,
)


def correlation(model: str, c: float, distance: np.ndarray) -> np.ndarray:
    t = distance * np.sqrt(N)
    if model == "SP":
        u = np.minimum(t / c, 1)
        return 1 - 1.5 * u + 0.5 * u**3
    return np.exp(-c * t) if model == "EXP" else 1 / (1 + c * t**2)


def trial(model: str, c: float, rng: np.random.Generator, rivals: bool) -> dict[str, list[float]]:
    """Return the MSE, the squared error of the variance and SSE_cor of each method."""
    xy = rng.random((N, 2))
    distance = pdist(xy)
    true = correlation(model, c, distance)
    mean = 2 * xy[:, 0] ** 2 + 2 * np.cos(np.pi * xy[:, 1])
    factor = np.linalg.cholesky(VARIANCE * (squareform(true) + (1 + 1e-10) * np.eye(N)))
    values = mean + factor @ rng.standard_normal(N)
    sample = Sample(padded(xy), values, np.ones(N), np.empty((N, 0)))
    distance, true = distance[true >= 0.02], true[true >= 0.02]

    def mse(residuals: np.ndarray) -> float:
        return 100 * float(np.mean((values - residuals - mean) ** 2))

    def scores(residuals: np.ndarray, variance: float, estimate: np.ndarray) -> list[float]:
        return [mse(residuals), 1e5 * (variance - VARIANCE) ** 2, np.sum((estimate - true) ** 2)]

    fit = gss.local_regression(xy, values)
    table, covariance = fit.table, fit.covariance
    best = minimize_scalar(
        lambda bandwidth: mse(fit_trend(sample, Selector(2), bandwidth).residuals),
        bounds=(0.1, 0.8),
        options={"xatol": 0.01},
    )
    found = {
        "Ours": scores(table["residual"], covariance.variance, covariance.correlation(distance)),
        "best": [min(best.fun, mse(table["residual"]))],
        "coverage": [100 * np.mean((table["lower"] <= mean) & (mean <= table["upper"]))],
    }
    for name, selector in SELECTORS.items() if rivals else ():
        trend = fit_trend(sample, selector)
        kernel = kernel_estimate(trend, selector)
        known = np.isfinite(kernel.covariance)
        curve = np.interp(distance, kernel.lags[known], kernel.covariance[known], right=0.0)
        found[name] = scores(trend.residuals, kernel.variance, curve / kernel.covariance[0])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="trials in each row")
    parser.add_argument("--rival-runs", type=int, default=25, help="trials with the other columns")
    options = parser.parse_args()
    warnings.simplefilter("ignore", gss.SpatialWarning)

    rows = []
    for number, (model, c) in enumerate(ROWS):
        rng, found = np.random.default_rng([2024, number]), defaultdict(list)
        for run in range(options.runs):
            for name, scores in trial(model, c, rng, run < options.rival_runs).items():
                found[name].append(scores)
        paper = [np.loadtxt(table.splitlines())[number] for table in TABLES]
        rows.append((f"{model} {c:g}", {k: np.mean(v, axis=0) for k, v in found.items()}, paper))

    ratios = [ours["Ours"][0] / ours["best"][0] for _, ours, _ in rows]
    print_table(
        ["errors", "best MSE (paper)", "our MSE", "ratio", "SSE_cor (best ZA)", "coverage, %"],
        (
            [
                name,
                f"{ours['best'][0]:.2f} ({paper[0][0]:.2f})",
                f"{ours['Ours'][0]:.2f}",
                f"{ratio:.2f}",
                f"{ours['Ours'][2]:.1f} ({min(paper[2][2:]):.1f})",
                f"{ours['coverage'][0]:.1f}",
            ]
            for (name, ours, paper), ratio in zip(rows, ratios, strict=True)
        ),
    )
    wins = sum(ours["Ours"][2] <= min(paper[2][2:]) for _, ours, paper in rows)
    print(
        f"\nMSE ratio: mean {np.mean(ratios):.3f}, worst {max(ratios):.3f}. SSE_cor wins: {wins}."
    )
    titles = ("Table 1: MSE x 100", "Table 2: MSE of the variance x 100,000", "Table 3: SSE_cor")
    for k, title in enumerate(titles if options.rival_runs else ()):
        print(f"\n{title}, with the paper's in brackets\n")
        digits = 1 if k else 2
        print_table(
            ["errors", "ours", *SELECTORS],
            (
                [name, f"{ours['Ours'][k]:.{digits}f}"]
                + [
                    f"{ours[selector][k]:.{digits}f} ({theirs:.{digits}f})"
                    for selector, theirs in zip(SELECTORS, paper[k][-5:], strict=True)
                ]
                for name, ours, paper in rows
            ),
        )


if __name__ == "__main__":
    main()
