"""The sentences about covariates."""

import numpy as np
import pandas as pd

from gisspatialstats.disease.inputs.study import Study
from gisspatialstats.geo.units import readable

_MOST_EFFECTS = 5


def effects(study: Study, ratios: pd.DataFrame, curves: pd.DataFrame) -> list[str]:
    """Write a sentence for each of the first five rate ``ratios``, and for each of the ``curves``.

    A category is compared with its baseline. A number's ratio is for a step of the power of ten
    that is nearest to its SD.
    """
    coded, baselines, lines = study.covariates, study.covariates.baselines, []
    for name, row in ratios.head(_MOST_EFFECTS).iterrows():
        spread = np.nanstd(coded.matrix[:, coded.names.index(name)])
        step = 1.0 if name in baselines else 10 ** np.round(np.log10(spread))
        logs = row[["log_estimate", "log_lower", "log_upper", "log_nonspatial"]].to_numpy(float)
        ratio, lower, upper, plain = (
            readable(each, _digits(step * logs)) for each in np.exp(step * logs)
        )
        subject = f"{readable(step)} more of {name}"
        if name in baselines:
            subject = f"{name}, against {baselines[name]},"
        chance = ", which may be chance" if logs[1] < 0 < logs[2] else ""
        lines.append(
            f"{subject} goes with {ratio} times the rate (95% limits {lower} to {upper}){chance}. "
            f"With no spatial terms it would be {plain}."
        )
    if len(ratios) > _MOST_EFFECTS:
        lines.append("The table of rate ratios has the other covariates.")
    return lines + [
        _curve(str(name), rows) for name, rows in curves.groupby("covariate", sort=False)
    ]


def _digits(logs: np.ndarray) -> int:
    """Return enough significant figures to tell two limits apart. ``logs`` starts with the log
    estimate and its lower and upper limits.
    """
    return 3 if logs[2] - logs[1] > 0.03 else 4


def _curve(name: str, curve: pd.DataFrame) -> str:
    """Give a covariate's lowest and highest rate ratio, or say that all its limits include 1."""
    if ((curve["lower"] <= 1) & (curve["upper"] >= 1)).all():
        return f"The curve of {name} stays within chance of no effect."
    low, high = (
        f"{readable(row['estimate'])} times at {readable(row['value'])} "
        f"({readable(row['lower'])} to {readable(row['upper'])})"
        for row in (curve.loc[curve["estimate"].idxmin()], curve.loc[curve["estimate"].idxmax()])
    )
    return f"Along {name}, the rate runs from {low} to {high}, against its average effect."
