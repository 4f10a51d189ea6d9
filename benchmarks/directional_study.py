"""Kriging with the directional and the nonparametric covariance, beside a Matern fit and gstat."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

import gisspatialstats as gss
import harness

SITES, TARGETS = 600, 600
Covariance = Callable[[Any, Any], Any]  # of the east and north lags, with the nugget


def elliptical(*arguments: Any, **options: Any) -> Covariance:
    model = gss.CovarianceModel(*arguments, **options)
    return lambda east, north: model(np.hypot(east, north), np.degrees(np.arctan2(east, north)))


def rows(east: Any, north: Any) -> Any:
    """Rows 0.12 apart that run along 30 degrees, over an isotropic field."""
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    across, along = east * cos - north * sin, east * sin + north * cos
    waves = np.exp(-(np.abs(across) + np.abs(along)) / 0.3) * np.cos(2 * np.pi * across / 0.12)
    return 0.6 * waves + elliptical("exponential", 0.4, 0.3, nugget=0.05)(east, north)


def crossed(east: Any, north: Any) -> Any:
    """Streaks in two directions, as from ploughing one way and spreading another."""
    parts = (elliptical("matern", 0.5, 0.6, nugget=0.02, azimuth=a, ratio=8) for a in (10, 100))
    return sum(part(east, north) for part in parts)


FIELDS = {
    "exponential, ratio 4": elliptical("exponential", 1, 0.4, nugget=0.1, azimuth=50, ratio=4),
    "Matern 1.5, ratio 4": elliptical("matern", 1, 0.4, nugget=0.01, azimuth=120, ratio=4),
    "rows with a hole effect": rows,
    "crossed streaks": crossed,
    "isotropic exponential": elliptical("exponential", 1, 0.25, nugget=0.1),
    "isotropic spherical": elliptical("spherical", 1, 0.15, nugget=0.02),
    "isotropic Matern 2.5": elliptical("matern", 1, 0.2, nugget=0.01, smoothness=2.5),
}


def draw(covariance: Covariance, n: int, rng: np.random.Generator) -> tuple[Any, Any]:
    xy = rng.random((n, 2))
    return xy, np.linalg.cholesky(covariance(*(xy[:, None] - xy).T)) @ rng.normal(size=n)


def with_true_model(covariance: Covariance, xy: Any, values: Any) -> Any:
    known = covariance(*(xy[:, None] - xy[:SITES]).T)
    return cho_solve(cho_factor(known[:, :SITES]), values[:SITES]) @ known[:, SITES:]


def gstat_errors(fields: list[tuple[Any, Any]]) -> float:
    """The mean squared error of gstat's best fit to the variogram in six directions.

    gstat fits no anisotropy, so each family gets the best fitting of a grid of ellipses. In each
    run, the family that then predicts best is counted, which favours gstat.
    """
    tables = [pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z}) for xy, z in fields]
    data = pd.concat(tables, keys=range(len(fields)), names=["run", "row"]).reset_index()
    code = f"""mean(unlist(lapply(split(data, data$run), function(all) {{
        coordinates(all) <- ~x + y; a <- all[all$row < {SITES}, ]; b <- all[all$row >= {SITES}, ]
        v <- variogram(z ~ 1, a, alpha = seq(0, 150, 30), cutoff = 0.25)
        min(sapply(c('Exp', 'Sph', 'Gau', 'Wav'), function(family) {{
            best <- NULL
            for (ratio in c(1, 2, 4, 8)) for (angle in if (ratio == 1) 0 else seq(0, 165, 15)) {{
                start <- vgm(1, family, 0.05 * sqrt(ratio), 0.1, anis = c(angle, 1 / ratio))
                fit <- suppressWarnings(try(fit.variogram(v, start, debug.level = 0), TRUE))
                if (inherits(fit, 'try-error') || any(fit$range < 0)) next
                if (is.null(best) || attr(fit, 'SSErr') < attr(best, 'SSErr')) best <- fit
            }}
            if (is.null(best)) return(NA)
            mean((krige(z ~ 1, a, b, best, debug.level = 0)[[1]] - b$z)^2)
        }}), na.rm = TRUE)
    }})))"""
    return harness.rscript(code, ["sp", "gstat"], data=data)


def study(names: list[str], runs: int, seed: int) -> Iterator[list[Any]]:
    for name in names:
        rng = np.random.default_rng([seed, list(FIELDS).index(name)])
        fields, errors, covered = (
            [draw(FIELDS[name], SITES + TARGETS, rng) for _ in range(runs)],
            [],
            [],
        )
        for xy, values in fields:
            data, truth = (xy[:SITES], values[:SITES]), values[SITES:]
            models = "matern", gss.estimate_covariance(*data, anisotropic=True), "nonparametric"
            tables = [gss.krige(*data, xy[SITES:], model=model).table for model in models]
            found = [each.prediction for each in tables] + [
                with_true_model(FIELDS[name], xy, values)
            ]
            errors.append(np.mean((np.array(found) - truth) ** 2, axis=1))
            covered.append(np.mean((tables[2].lower < truth) & (truth < tables[2].upper)))
        matern, *others = np.mean(errors, axis=0)
        theirs = np.nan if "ratio" in name or "isotropic" in name else gstat_errors(fields)
        ratios = np.sqrt(np.array([*others, theirs]) / matern)
        yield [name, *(f"{ratio:.3f}".replace("nan", "") for ratio in ratios), np.mean(covered)]


def ranges(runs: int, seed: int) -> Iterator[list[Any]]:
    """The directional estimate's range over the true one, as a geometric mean of the two axes."""
    lags = np.linspace(1e-6, 1, 2000)
    for family in "exponential", "matern", "spherical", "gaussian":
        model = gss.CovarianceModel(family, 1, 0.3, nugget=0.1, azimuth=40, ratio=2)
        true, rng, ratios = lags[np.argmax(model(lags) < 0.05)], np.random.default_rng(seed), []
        for _ in range(runs):
            xy = rng.random((SITES, 2))
            values = gss.simulate.gaussian_field(xy, model, seed=rng)
            found = gss.estimate_covariance(xy, values, anisotropic=True).ranges
            along, across = found.set_index("azimuth")["range"][[40, 130]]
            ratios.append(np.sqrt(along * across * model.ratio) / true)
        yield [family, np.median(ratios), min(ratios), max(ratios)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fields", nargs="*", default=list(FIELDS))
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gss.SpatialWarning)
    header = ["family", "range over the truth: median", "least", "most"]
    harness.print_table(header, ranges(2 * options.runs, options.seed))
    print(
        "\nRMSE over that of the fitted Matern model, and the coverage of the nonparametric limits"
    )
    header = ["field", "directional estimate", "nonparametric", "true model", "gstat", "coverage"]
    harness.print_table(header, study(options.fields, options.runs, options.seed))
