"""The precision of rates, from their standard errors, their limits or their margins of error."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import real_number
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.core.types import Column
from gisspatialstats.geo.sites import Sites
from gisspatialstats.geo.units import readable
from gisspatialstats.regression.inputs import refuse_negative

# The last two are the American Community Survey's codes, and the Social Vulnerability Index's.
_MARGIN = re.compile(r"(?i:(?<![a-z])moe(?![a-z])|margin)|_\d{3,4}P?M$|^MP_")
_LEVEL = re.compile(r"(?<![\d.])(68|80|90|95|99(?:\.[89])?)(?!\d)")
_SURVEY_LEVEL = 0.9  # of the US Census Bureau's margins of error


def root_precision(
    rows: Sites,
    se: Column | None,
    limits: Sequence[Column] | None,
    margin: Column | None,
    level: float | None,
) -> Array:
    """Return one over the variance of each rate's square root, or 0 where that is not known.

    The rates are ``rows.values``. At most one of ``se``, ``limits`` and ``margin`` is given, and
    ``level`` is the confidence level of the last two, whose two-sided normal quantile is z.

    By the delta method, the root of a rate r with the standard error s has an SD of
    ``s / (2 sqrt(r))``, where r is taken as at least s. A margin is z s. The roots of two limits
    are 2 z such SDs apart. If the lower limit is 0 or less, the roots of the upper one and the rate
    are z SDs apart. If the rate is 0, the SD is half the root of the rate that one case would give.
    """
    rate = rows.values
    if limits is None and margin is None:
        if level is not None:
            raise InputError("limits_level is the level of limits or margin. Give one of those.")
        if se is None:
            return np.zeros(len(rows))
    if limits is None:
        error, name = _standard_errors(rows, se, margin, level)
        sd = error / (2 * np.sqrt(np.maximum(rate, error) + 1e-300))
    else:
        lower, upper, names = _limits(rows, limits)
        level, name = _level(level, names) or 0.95, " and ".join(map(repr, names))
        above = np.sqrt(upper) - np.sqrt(rate)  # a lower limit of zero has been cut off
        half_width = np.where(lower > 0, (np.sqrt(upper) - np.sqrt(np.abs(lower))) / 2, above)
        # With no case, the upper limit is -log(1 - level) cases: about three at 95%.
        one_case = upper / -np.log1p(-level)
        sd = np.where(rate == 0, np.sqrt(one_case) / 2, half_width / ndtri((1 + level) / 2))
    if not (sd > 0).any():
        raise InputError(f"{name} gives no rate any uncertainty: it is zero or missing throughout.")
    return np.where(sd > 0, sd, np.inf) ** -2.0


def _standard_errors(
    rows: Sites, se: Column | None, margin: Column | None, level: float | None
) -> tuple[Array, str]:
    """Return the standard errors, from ``se`` or as a ``margin`` over its level's normal quantile,
    and their column's name.
    """
    column = se if margin is None else margin
    values, name = rows.numbers(column), str(rows.labels(column).name)
    refuse_negative(
        rows, values, name, "a standard error" if margin is None else "a margin of error"
    )
    if margin is None:
        if _MARGIN.search(name):
            raise InputError(
                f"Is {name!r} a margin of error? Then give it as margin, with limits_level (0.9 "
                "for the US Census Bureau's). If it is a standard error, rename it."
            )
        return values, repr(name)
    if (level := _level(level, [name])) is None:
        level = _SURVEY_LEVEL
        warn(
            f"{name!r} is taken as a 90% margin of error, as the US Census Bureau's are. Give "
            "limits_level to confirm that, or to change it."
        )
    return values / ndtri((1 + level) / 2), repr(name)


def _level(given: float | None, names: list[str]) -> float | None:
    """Return the confidence level as a fraction: the one ``given``, such as 0.9 or 90, or else one
    that all the columns' ``names`` state, as in "lower_90". Return None if there is neither.
    """
    if given is not None:
        level = real_number(given, "limits_level", 0)
        level = level / 100 if level >= 50 else level
        if not 0.5 <= level < 1:
            raise InputError(f"limits_level must be a level such as 0.9 or 90, not {given!r}.")
        return level
    # In SID90_low and SID90_high the number is a year, so it must stand by a word for limits.
    beside = r"(?i)(?:ci|cl|moe|margin|low|lower|high|upper|lo|hi|up)[\W_]*{0}|{0}\W*(?:%|ci|pct)"
    stated = [
        {found for found in _LEVEL.findall(name) if re.search(beside.format(found), name)}
        for name in names
    ]
    if len(common := set.intersection(*stated)) != 1:
        return None
    percent = float(common.pop())
    if percent != 95:
        note(f"The level of {' and '.join(map(repr, names))} is taken as {percent:g}%, as named.")
    return percent / 100


def _limits(rows: Sites, limits: Sequence[Column]) -> tuple[Array, Array, list[str]]:
    """Return the lower limits, the upper limits and their columns' names. The rates must lie
    between them.
    """
    if isinstance(limits, pd.DataFrame):
        limits = [column for _, column in limits.items()]
    elif isinstance(limits, np.ndarray) and limits.ndim == 2 and limits.shape[1] == 2:
        limits = list(limits.T)
    if isinstance(limits, str) or not hasattr(limits, "__len__") or len(limits) != 2:
        raise InputError("limits names two columns: the lower and the upper limit.")
    lower, upper = map(rows.numbers, limits)
    if np.nansum(upper - lower) < 0:
        lower, upper = upper, lower
    names = [str(rows.labels(column).name) for column in limits]
    slack = 0.1 * np.abs(upper - lower)  # for rounding
    if (outside := (rows.values < lower - slack) | (rows.values > upper + slack)).any():
        row = int(np.argmax(outside))
        raise InputError(
            f"{rows.name!r} is {readable(rows.values[row], 4)} in {rows.row_name(row)}, outside "
            f"its limits {readable(lower[row], 4)} to {readable(upper[row], 4)}. That happens in "
            f"{counted(int(outside.sum()), 'row')}. Check that {' and '.join(map(repr, names))} "
            "are this rate's."
        )
    return lower, np.maximum(upper, 0.0), names
