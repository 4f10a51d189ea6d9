"""Which data krige each target: its nearest places, all of them, or a tile's groups."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy.linalg import block_diag

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.memory import require
from gisspatialstats.core.threads import one_blas_thread, over_chunks
from gisspatialstats.covariance.lookup import Covariance, Lookup, spherical
from gisspatialstats.covariance.mixture import SpectralMixture
from gisspatialstats.covariance.models import CovarianceModel, NestedModel, stretch
from gisspatialstats.kriging.system.nearest import Neighbourhoods
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.solver import (
    Drift,
    Estimates,
    Observations,
    SharedSystem,
    krige_columns,
    krige_locally,
)
from gisspatialstats.kriging.system.tiles import WIDEST_TILE, Tiles
from gisspatialstats.kriging.system.trials import Trials, thinned_trials
from gisspatialstats.pairs.tree import padded

Model = CovarianceModel | SpectralMixture

EXACT_PLACES = 600  # Up to here one system of all places is about as quick as tiles.
CHECKED_FROM = 32  # neighbours, when leaving one out of more places than that
# An isotropic kernel estimate is smooth at zero, so with no nugget it would magnify any noise.
LEAST_NUGGET = 1e-3


class Predictor:
    """Predicts a new observation, so its variances include the nugget.

    With a number of ``neighbours``, each target has its own drift from its nearest places, as in
    gstat, unless all are to share ``one_drift``. With None, all the places inform every target.
    ``unresolved`` is added to every variance.
    """

    def __init__(
        self,
        places: Places,
        model: Model,
        neighbours: int | None,
        unresolved: float = 0.0,
        one_drift: bool = False,
    ) -> None:
        self.places, self.neighbours = places, neighbours and min(neighbours, len(places))
        self.nugget, self.vertical_ratio, matrix = model.nugget, 1.0, np.eye(2)
        self.unresolved, mixture = unresolved, None
        self._has_local_drift = bool(neighbours) and not one_drift
        if isinstance(model, SpectralMixture):
            mixture = model if len(model.components) else None
            self.nugget = max(model.nugget, 0.0 if mixture else LEAST_NUGGET * model.variance)
        else:
            matrix = stretch(model.azimuth, model.ratio) if model.ratio > 1 else matrix
            self.vertical_ratio = model.vertical_ratio if places.dim == 3 else 1.0
        # A scale mixture of Gaussian covariances, as `Tiles` asks; not the spectral `mixture`.
        self._is_mixture = isinstance(model, CovarianceModel) and model.name != "spherical"
        self._has_one_term = places.columns.shape[1] == 2
        covariance = _structure(model)
        self.data = Observations(
            places.points,
            places.columns,
            self.nugget / places.counts + places.noise,
            covariance,
            float(covariance(np.zeros(1))[0]),
            block_diag(matrix, self.vertical_ratio),
            places.sphere and is_directional(model),
            mixture=mixture,
        )
        if count := self.neighbours:
            require(128 * count**2, f"Kriging from {count:,} sites", "Use fewer neighbours.")

    def predict(self, targets: Array, design: Array, label: str | None = None) -> Estimates:
        """Return the (2, targets) predictions and variances at the coordinates ``targets``.

        ``design`` holds their rows of the drift's design, and ``label`` names the work in a
        progress bar.
        """
        targets = padded(targets)
        if system := self._whole:
            found = _in_parts(lambda k: system.predict(targets[k], design[k]), len(targets), label)
        elif count := self.neighbours:
            drift = self._shared_drift

            def krige(part: slice) -> Estimates:
                near = self._neighbourhoods(targets[part], count)
                return krige_locally(self.data, near, targets[part], design[part], drift)

            found = _in_parts(krige, len(targets), label)
        else:
            found = self._tiles.predict(targets, design, label)
        return self._with_nugget(found)

    def predict_jointly(self, targets: Array, design: Array) -> tuple[Array, Array]:
        """Predict the field at the points of one block, with the covariance matrix of the errors.

        The nugget is left out of that matrix.
        """
        targets, system = padded(targets), self._whole
        if system is None and self.neighbours:
            centre = targets.mean(axis=0)
            near = self._neighbourhoods(centre[None], self.neighbours)[0]
            system = SharedSystem(self.data.take(near), centre, self._shared_drift)
        system = system or self._tiles.system_for(targets, EXACT_PLACES // 2)
        return system.predict_jointly(targets, design)

    def leave_one_out(self, own: Array, design: Array) -> Estimates:
        """Predict at the places numbered ``own``, each without the observations made there.

        ``design`` holds a row of the drift's design for each. Unless one system holds all the
        places, each is kriged from its nearest ``neighbours``, or `CHECKED_FROM` if that is None.
        """
        if self._whole:
            return self._with_nugget(self._whole.leave_one_out(own, design))
        drift = self._shared_drift

        def krige(part: slice) -> Estimates:
            near = self.others(own[part], self.neighbours or CHECKED_FROM)
            return krige_locally(self.data, near, self.data.points[own[part]], design[part], drift)

        return self._with_nugget(_in_parts(krige, len(own), None))

    def others(self, own: Array, count: int) -> Array:
        """Return the ``count`` nearest other places to each of the places numbered ``own``."""
        return self._neighbourhoods(self.data.points[own], min(count + 1, len(self.places)))[:, 1:]

    def run(self, trials: Trials) -> Estimates:
        """Predict each trial's place. One with no neighbours gets the drift of all the data."""
        targets, design = self.data.points[trials.places], self.places.singles[trials.places, 1:]
        drift = self.drift

        def krige(part: slice) -> Estimates:
            return krige_locally(self.data, trials.near[part], targets[part], design[part], drift)

        return self._with_nugget(_in_parts(krige, len(targets), None))

    @cached_property
    def drift(self) -> Drift:
        """The drift's coefficients by generalised least squares, from all the data.

        They are exact for small data. Otherwise a constant mean comes from the means of groups of
        places, and a longer design from Vecchia's approximation.
        """
        if self._whole:
            return self._whole.drift
        if self._has_one_term:
            return cast(Drift, self._tiles.drift)
        own, near, weights = thinned_trials(self.places, self.vertical_ratio)
        kriged, variance, _ = krige_columns(self.data, near, self.data.points[own])
        variance = np.maximum(variance + self.data.noise[own], 1e-9 * self.data.sill)
        errors = self.data.columns[own] - kriged
        return Drift.of(np.einsum("t,ti,tj->ij", weights / variance, errors, errors))

    @property
    def _shared_drift(self) -> Drift | None:
        return None if self._has_local_drift else self.drift

    @cached_property
    def _whole(self) -> SharedSystem | None:
        """One system of all the places, or None if they are too many or too widely spread."""
        if len(self.places) > (self.neighbours or EXACT_PLACES):
            return None
        if self.data.turning and self.places.extent > WIDEST_TILE:
            return None
        return SharedSystem(self.data, self.data.points.mean(axis=0))

    @cached_property
    def _tiles(self) -> Tiles:
        drift = None if self._has_one_term else self.drift  # groups would blur a covariate
        return Tiles(self.places, self.data, drift, self._is_mixture)

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self.places, self.vertical_ratio)

    def _with_nugget(self, estimates: Estimates) -> Estimates:
        estimates[1] += self.nugget + self.unresolved
        return estimates


def is_directional(model: Model) -> bool:
    return model.is_directional if isinstance(model, SpectralMixture) else model.ratio > 1


def _structure(model: Model) -> Covariance:
    """Return the quickest function of distance that gives the covariance, without its nugget.

    Models that are slow to evaluate are tabulated. A spectral mixture is averaged over directions.
    """
    if isinstance(model, SpectralMixture):
        return model.mean if len(model.components) else cast(Covariance, model.radial)
    if isinstance(model, NestedModel) or model.smoothness not in (None, 0.5, 1.5, 2.5):
        longest = getattr(model, "structures", [model])[-1].range
        return Lookup.of(model._structure, 1e-16 * longest, 20 * longest).__call__
    if model.name == "spherical":
        return partial(spherical, model.sill, model.range)
    return model._structure


def _in_parts(krige: Callable[[slice], Estimates], count: int, label: str | None) -> Estimates:
    def work(start: int, stop: int) -> Estimates:
        return krige(slice(start, stop))

    with one_blas_thread():
        return np.hstack(over_chunks(work, count, label, smallest=512, most=count))
