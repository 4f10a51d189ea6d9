"""The graph of an intrinsic conditional autoregression (ICAR)."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.latent.priors import TabulatedShare
from gisspatialstats.disease.latent.sparse import CholeskyPattern


class Graph:
    """A connected graph of areas, with symmetric ``weights``."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.degrees = weights.sum(axis=1)

    def __len__(self) -> int:
        return len(self.degrees)

    @cached_property
    def pattern(self) -> CholeskyPattern:
        """The sparsity of the Cholesky factor of the graph's Laplacian, which is the ICAR's
        precision.
        """
        return CholeskyPattern(sparse.csc_array(sparse.diags(self.degrees) - self.weights))

    @cached_property
    def variances(self) -> Array:
        """Each area's variance under the unscaled ICAR, constrained to sum to zero.

        The Laplacian is singular, so 1 is added to its first diagonal element. If S is the inverse
        of the result, the variances are the diagonal of ``H S H``, where H subtracts the mean.
        """
        n = len(self)
        pinned = self.pattern.factor(np.ones(1), np.eye(1, n))
        with_mean = pinned.solve(np.full((1, 1, n), 1 / n)).ravel()
        return pinned.variances()[0] - 2 * with_mean + with_mean.mean()

    @cached_property
    def typical_variance(self) -> float:
        """The geometric mean of the `variances`. A scaled ICAR is divided by its root (Sørbye and
        Rue 2014).
        """
        return float(np.exp(np.log(self.variances).mean()))

    def share_prior(self, name: str) -> TabulatedShare:
        """Return Riebler et al.'s (2016) penalised-complexity prior for the spatial share, as a
        hyperparameter of this ``name``, with P(share < 1/2) = 2/3.

        For n areas, let K be the covariance of the scaled ICAR, and
        ``C = (1 - share) I + share K``. The distance of C from independence,
        ``sqrt(trace(C) - n - log det(C))``, has an exponential prior. The log density of the
        share's logit is tabulated from -8 to 8.
        """
        from scipy.interpolate import CubicSpline  # slow to import, and needed only here

        n, logits = len(self), np.linspace(-8, 8, 17)
        shares, odds = expit(logits), np.exp(logits)
        scale = np.array([self.typical_variance])
        # Q is the scaled ICAR's precision, pdet the product of its non-zero eigenvalues, and
        # "pinned" means that 1 is added to its first diagonal element. Then
        # det(I + odds K) = det(Q + odds I) / (odds pdet(Q)), and pdet(Q) = n det(Q, pinned) / scale
        pinned = self.pattern.factor(scale, np.eye(1, n)).log_determinant[0] + np.log(n)
        shifted = [self.pattern.factor(scale, np.full((1, n), k)).log_determinant[0] for k in odds]
        log_determinant = n * np.log1p(-shares) + shifted - logits - pinned
        trace = shares * (self.variances.sum() / self.typical_variance - n)
        log_distance = CubicSpline(logits, np.log(trace - log_determinant) / 2)
        fine = np.linspace(-8, 8, 65)
        rate = np.log(3) / np.exp(log_distance(0.0))
        slope = np.maximum(log_distance(fine, 1), 1e-9)
        density = log_distance(fine) + np.log(slope) - rate * np.exp(log_distance(fine))
        median = expit(np.interp(np.log(np.log(2) / rate), log_distance(fine), fine))
        return TabulatedShare(
            name, float(median), density=CubicSpline(fine, density, bc_type="natural")
        )
