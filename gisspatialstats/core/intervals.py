"""The 97.5% quantiles by which a standard error is multiplied for a 95% interval."""

from typing import Any

from scipy import special

NORMAL_95 = float(special.ndtri(0.975))


def student_95(freedom: Any) -> Any:
    """Return the 97.5% point of Student's t, for a number or an array of degrees of freedom."""
    return special.stdtrit(freedom, 0.975)
