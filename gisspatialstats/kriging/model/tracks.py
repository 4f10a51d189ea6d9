"""Data on tracks, whose finest detail may be the instrument's own.

A yield monitor lags, surges and starts each pass at zero. Such errors last for several readings,
and they have heavy tails and gather at the field's edges, which leads a Gaussian likelihood to far
too large a sill. The field is then better told by mean squared differences between the tracks.
The constants were set on the yield map of benchmarks/kriging_real.py, and on simulated tracks over
lognormal fields, whose detail is real.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from gisspatialstats.covariance.models import CovarianceModel, NestedModel
from gisspatialstats.kriging.model.search import COSINE, SINE, Candidate, Search, ramp, sum_of
from gisspatialstats.kriging.system.places import Places
from gisspatialstats.kriging.system.predictor import Predictor
from gisspatialstats.kriging.system.trials import buffered_trials
from gisspatialstats.pairs.differences import difference_sums

RESOLVED = 4.0  # the shortest range that tracks can map, in their spacings
_MOST_PLACES = 10_000


def heavy_tails(search: Search, fit: Candidate) -> float:
    """Score, from 0 to 1, how far the trials' errors have the heavy tails of an instrument's.

    The score rises as the kurtosis of the standardised errors goes from 5 to 9; a normal's is 3. It
    falls to 0 if the bulk of the values is skewed upwards, as concentrations are by nature.
    """
    squares, weights = fit.score.squares, search.likelihood.trials.weights
    low, middle, high = np.quantile(search.places.columns[:, 0], [0.05, 0.5, 0.95])
    skew = (high + low - 2 * middle) / (high - low or 1.0)
    return ramp(np.average(squares**2, weights=weights), 5, 9) * (1 - ramp(skew, 0.2, 0.35))


def along_tracks(search: Search, turned: Candidate) -> float:
    """Score, from 0 to 1, how closely the major axis of the fit ``turned`` follows the tracks.

    The tracks' heading is the mean axial direction from a place to its nearest neighbour. Values
    that are most alike along that heading probably share an instrument's errors.
    """
    east, north = search.likelihood.lags[0][:2, 0]
    heading = np.exp(2j * np.arctan2(east, north)).mean()
    azimuth = np.exp(1j * np.arctan2(turned.parameters[SINE], turned.parameters[COSINE]))
    return ramp((heading / azimuth).real, 0.5, 0.75)


def unresolved(search: Search, model: NestedModel) -> float:
    """Score, from 0 to 1, how far the short structure is too short to map from the tracks.

    A range under about four times the tracks' spacing would draw stripes. The score is 0 if the
    targets lie along the tracks themselves, since they need that detail whatever its source.
    """
    tracks = search.places.between_tracks
    is_short = 1 - ramp(model.structures[0].range / tracks, RESOLVED - 1, RESOLVED + 2)
    return is_short * ramp(np.median(search.gaps) / tracks, 0.08, 0.16)


def resolved_model(search: Search, model: NestedModel) -> CovarianceModel:
    """Refit with smooth structures that the tracks resolve, and all finer detail as a nugget.

    Correlated errors average out along a track more slowly than independent ones. To mimic that,
    the nugget is multiplied by (n + S) / (n + s), where n is the ``model``'s nugget, s its short
    structure's sill, and S the sum of that structure's covariances at every step along a track.
    That fixes the kriging weights. The whole is then scaled so that the variances match the errors
    of buffered trials, and any sill that this removes is given to the longest structure.
    """
    places, (short, long) = search.places, model.structures
    # Tracks that lie far apart, or a single one, must not cost the long structure its detail.
    nugget, structures = _between_tracks(places, min(places.between_tracks, long.range / RESOLVED))
    along = short._structure(places.spacing * np.abs(np.arange(-999, 1000))).sum()
    nugget = max(nugget, model.nugget) * (model.nugget + along) / (model.nugget + short.sill)
    weighted = sum_of(structures, structures[0], nugget)
    trials = buffered_trials(places, search.gaps, 1.0, for_validation=True)
    predicted, variance = Predictor(places, weighted, None).run(trials)
    scale = np.sum((places.singles[trials.places, 0] - predicted) ** 2) / variance.sum()
    sills = scale * np.array([each.sill for each in structures])
    sills[-1] += max(1 - scale, 0) * weighted.sill
    scaled = [replace(each, sill=sill) for each, sill in zip(structures, sills)]
    return sum_of(scaled, weighted, scale * nugget)


def _between_tracks(places: Places, tracks: float) -> tuple[float, list[CovarianceModel]]:
    """Fit a nugget and five Matérn sills to the semivariogram, by non-negative least squares.

    ``tracks`` is the distance between tracks, and only lags that reach another track are used.
    Those under twice the sites' spacing are left out too: many span a skipped reading, where the
    instrument's errors are largest.

    The five structures have the smoothness 10, and ranges from `RESOLVED` times ``tracks`` up to
    the data's extent or more. Each lag's error is multiplied by sqrt(pairs) / distance. Returns the
    nugget, and the structures with their fitted sills.
    """
    own = places.sample(min(len(places), _MOST_PLACES))
    longest = max(places.extent, 2 * RESOLVED * tracks)
    shortest = max(0.75 * tracks, 2 * places.spacing)
    edges = np.geomspace(0.9 * shortest, longest / 3, 400)
    table = difference_sums(places.points[own], places.residuals(places.singles)[own], edges)
    pairs, distances, squares, _ = table[1:, 0][table[1:, 0, 2] > 0].T
    distance, gamma = distances / pairs, squares / pairs
    ranges = np.geomspace(RESOLVED * tracks, longest, 5)
    units = [CovarianceModel("matern", 1.0, each, smoothness=10) for each in ranges]
    basis = np.column_stack([np.ones(len(gamma)), *(each.variogram(distance) for each in units)])
    # The weights rise gradually from zero, or a change of CRS could let in an outlying pair.
    weights = np.sqrt(pairs) / distance * np.interp(distance / shortest, [0.9, 1.1], [0, 1])
    nugget, *sills = nnls(basis * weights[:, None], gamma * weights)[0]
    sills[-1] += 1e-6 * nugget  # a model needs a structure, even if the variogram is flat
    return nugget, [replace(each, sill=sill) for each, sill in zip(units, sills)]
