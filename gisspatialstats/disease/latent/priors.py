"""Hyperparameters and their priors.

Each is searched for on an unbounded scale x: its logarithm, or for a share its logit. Densities
are those of x, up to a constant.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit


@dataclass(frozen=True, eq=False)
class Hyperparameter:
    """A positive number, whose prior is lognormal with this ``median`` and the log SD ``spread``.

    The search starts at the median, or at a larger ``guess``: the evidence is flat where an SD is
    far too small, so a search from there can miss its peak.
    """

    name: str
    median: float
    spread: float = 0.8
    guess: float = 0.0

    @property
    def start(self) -> float:
        return float(np.log(max(self.median, self.guess)))

    def value(self, x: float) -> float:
        return float(np.exp(x))

    def log_prior(self, x: float) -> float:
        return -float(((x - np.log(self.median)) / self.spread) ** 2) / 2


@dataclass(frozen=True, eq=False)
class Share(Hyperparameter):
    """A hyperparameter between 0 and 1. Its logit has a logistic prior, with the SD ``spread``
    about the logit of the ``median``. The defaults make the share uniform.
    """

    median: float = 0.5
    spread: float = float(np.pi / np.sqrt(3))

    @property
    def start(self) -> float:
        return float(logit(self.median))

    def value(self, x: float) -> float:
        return float(expit(x))

    def log_prior(self, x: float) -> float:
        score = (x - self.start) / self.spread * np.pi / np.sqrt(3)
        return float(log_expit(score) + log_expit(-score))


@dataclass(frozen=True, eq=False)
class ExponentialSD(Hyperparameter):
    """The penalised-complexity prior of an SD (Simpson et al. 2017), which is exponential."""

    def log_prior(self, x: float) -> float:
        return float(x - np.log(2) * np.exp(x) / self.median)


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedShare(Share):
    """A share whose logit has this log density."""

    density: Callable[[float], float]

    def log_prior(self, x: float) -> float:
        return float(self.density(x))


Setting = Hyperparameter | float  # learnt from the data, or fixed
Values = Mapping[Hyperparameter, float]


def value_of(setting: Setting, values: Values) -> float:
    return values[setting] if isinstance(setting, Hyperparameter) else setting
