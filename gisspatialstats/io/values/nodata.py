"""Numbers that stand for no value, such as -9999."""

import re
from collections.abc import Sequence

import numpy as np

_USUAL = re.compile(r"-99|-([6-9])\1{2,}(?:\.9+)?|-32768|9999|99999")
_HUGE = 1e30  # rasters use the ends of float32
# No measurement is minus nine equal digits, which the US Census writes for each kind of gap.
CERTAIN = tuple(-111_111_111.0 * digit for digit in range(1, 10))


def codes_among(words: Sequence[str]) -> list[float]:
    """Pick the numbers from the words of the option ``missing`` or ``real``."""
    codes = []
    for word in words:
        try:
            codes.append(float(word))
        except ValueError:
            continue
    return codes


def is_code(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Mark the values that equal a code, also once it is stored in single precision."""
    found = np.zeros(values.shape, bool)
    for code in codes:
        tolerance = 0 if code.is_integer() and abs(code) < _HUGE else 1e-7
        found |= np.isclose(values, code, rtol=tolerance, atol=0)
    return found


def suspected_codes(values: np.ndarray, real: Sequence[str]) -> list[float]:
    """List the extremes of ``values`` that look like no-data codes, such as -999 or 9999.

    From each end, the distinct values are taken for as long as they are usual codes. One is
    suspected only if no remaining value of its sign is over half its size, and it is not among the
    numbers ``real``, which the user declared to be true values.
    """
    found = []
    for extreme in (np.fmin, np.fmax):
        codes, rest = [], values.ravel()
        while len(rest) and _is_usual_code(end := float(extreme.reduce(rest))):
            codes.append(end)  # a file may have several, such as -999 and -888
            rest = rest[rest != end]
        found += [code for code in codes if not (rest / code > 0.5).any()]
    declared = codes_among(real)
    return [code for code in dict.fromkeys(found) if not is_code(np.array(code), declared)]


def warning(code: float, where: str) -> str:
    """Write the warning about a suspected code."""
    return (
        f"Some cells in {where} read as {code:.10g}. If that stands for no data, give missing as "
        f"'{code:.10g}'; if it is a true value, give it as real."
    )


def _is_usual_code(value: float) -> bool:
    return bool(_USUAL.fullmatch(f"{round(value, 3):.10g}")) or _HUGE < abs(value) < np.inf
