"""The variogram cloud of a raster, which is read a tile at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note
from gisspatialstats.core.progress import track
from gisspatialstats.field_data.residual_model import Losses
from gisspatialstats.geo.raster.grid import Grid
from gisspatialstats.geo.space import Space
from gisspatialstats.geo.sphere import RADIUS
from gisspatialstats.pairs.lags import LagSums, lag_limits, lag_sums
from gisspatialstats.variogram.cloud import ON_EDGE, Cloud, polar
from gisspatialstats.variogram.site_pairs import LISTED

USUAL_CELLS = 500  # The default reach stops here, because the cost grows with its square.
_HELD_LAGS = 500_000
_ZONE_LAGS = 6e6  # On the sphere, the lags that may be measured over all zones.

Zone = tuple[range, range]  # the rows and the columns of a part of the raster


@dataclass(frozen=True, eq=False)
class CellPairs:
    """The pairs of one band's valid cells.

    If ``corrected`` for edges, each lag vector weighs the same, however many pairs it has.
    """

    grid: Grid
    space: Space
    n: int
    variance: float
    extent: float  # the diagonal of the box around the valid cells
    corrected: bool = False
    losses: Losses | None = None  # the bias to correct, if the values are residuals

    needs_bearings = True  # they come free with the sums, and spare the map a second pass
    dispersion = 1.0  # cells have equally many partners, so an outlier lifts all lags alike

    @classmethod
    def of(cls, grid: Grid, corrected: bool = False, losses: Losses | None = None) -> "CellPairs":
        if len(grid.tiles()) == 1:  # reopening a small file for each zone would dominate
            grid = Grid(grid.read(), grid.transform, grid.crs, bands=grid.bands)
        n, variance, used = _survey(grid)
        rows, cols = (np.flatnonzero(flags)[[0, -1]] for flags in used)
        extent = np.hypot(*(np.array([cols[1] - cols[0], rows[1] - rows[0]]) @ np.abs(grid.basis)))
        variance += losses.variance if losses else 0.0
        return cls(grid, grid.space, n, variance, float(extent), corrected, losses)

    @property
    def name(self) -> str:
        return self.grid.value_name

    @cached_property
    def step(self) -> float:
        """The longer side of a cell, on the ground."""
        return float(np.hypot(*self.grid.basis.T).max())

    def usual_reach(self) -> float:
        """Return the default longest lag: a third of the extent, up to `USUAL_CELLS` cells."""
        limit = USUAL_CELLS * float(np.sqrt(abs(np.linalg.det(self.grid.basis))))
        if limit < self.extent / 3:
            note(
                f"On a raster this large, lags stop at {USUAL_CELLS} cells "
                f"({self.space.describe(limit)}). Set max_distance to go farther."
            )
        return min(self.extent / 3, limit)

    def uncorrected(self) -> "CellPairs":
        return replace(self, corrected=False)

    def thinned(self, reach: float, most: float) -> "CellPairs":
        return self  # transforms cost the same for any number of pairs

    def cloud(self, edges: Array, bearings: Array, *, second: bool = True) -> Cloud:
        """Sum the pairs up to the last of the distances ``edges``.

        Where entries are pooled, none straddles one of the ``edges`` or ``bearings``. Without
        ``second``, `Cloud.second` is left at zero, which saves half the work.
        """
        reach = edges[-1] * ON_EDGE
        names = ["pairs", "squares", "fourths"][: 2 + second]
        zones = self._zones(reach)
        spans = [self._span(zone, reach) for zone in zones]
        counts = None
        if self.corrected and len(zones) > 1:
            rows, cols = np.max(spans, axis=0)
            counts = lag_sums(self.grid, rows, cols, ["pairs"])
        parts: list[Cloud] = []
        jobs, held = list(zip(zones, spans, strict=True)), 0
        for zone, span in track(jobs, "Summing pairs of cells") if len(jobs) > 1 else jobs:
            sums = lag_sums(self.grid, *span, names, within=zone)
            for cloud in self._entries(zone, sums, counts or sums, reach):
                parts.append(cloud)
                if (held := held + len(cloud)) > _HELD_LAGS:
                    parts, held = [Cloud.joined(parts).in_cells(edges, bearings)], 0
        whole = Cloud.joined(parts)
        whole = whole.in_cells(edges, bearings) if len(whole) > LISTED else whole
        return whole.raised(self.losses.semivariance(whole.distance)) if self.losses else whole

    def _entries(
        self, zone: Zone, found: LagSums, counts: LagSums, reach: float
    ) -> Iterator[Cloud]:
        """Yield a zone's sums ``found`` as clouds, with one entry for each lag within ``reach``.

        ``counts`` holds the whole raster's pairs at each lag, for the edge correction.

        `Cloud.second` is zero if ``found`` has no fourth powers. The correction gives each pair the
        weight n / (the pairs at its lag), for n valid cells.
        """
        for strip in np.array_split(found.rows, 1 + found.sums["pairs"].size // _HELD_LAGS):
            i, j = np.nonzero(found.sums["pairs"][strip])
            down, right = strip[i], found.cols[j]
            pairs, squares, *fourths = (table[down, j] for table in found.sums.values())
            first = np.maximum(squares, 0.0) / 2  # rounding can leave a zero slightly negative
            second = fourths[0] / 4 if fourths else np.zeros(len(pairs))
            cloud = Cloud(*self._polar(zone, down, right), pairs, pairs, first, second)
            if self.corrected:
                cloud = cloud.weighted(self.n / counts.sums["pairs"][down, right - counts.cols[0]])
            yield cloud.take(((down != 0) | (right != 0)) & (cloud.distance <= reach))

    def _polar(self, zone: Zone, down: Array, right: Array) -> tuple[Array, Array]:
        """Return the ground distance and bearing of lags of ``down`` rows and ``right`` columns.

        On the sphere, each is measured from the middle of the zone's cells that have such a
        partner.
        """
        if not self.space.sphere:
            return polar(np.zeros(2), np.column_stack([right, down]) @ self.grid.basis, 0.0)
        row, col = (
            (np.maximum(cells[0], -lag) + np.minimum(cells[-1], size - 1 - lag)) / 2
            for cells, lag, size in zip(zone, (down, right), self.grid.shape, strict=True)
        )
        heads, tails = self.grid.xy(row, col), self.grid.xy(row + down, col + right)
        return polar(self.space.embed(heads), self.space.embed(tails), RADIUS)

    def _zones(self, reach: float) -> list[Zone]:
        """Cut the raster into zones within which a lag has nearly one length on the ground.

        In a plane there is one zone. On the sphere there is about one cut for each 2% by which a
        cell's sides change, up to 8 zones each way. In degrees the zones are instead up to 512
        bands of latitude, as many as lags up to ``reach`` can afford. Single rows are exact.
        """
        height, width = self.grid.shape
        whole = (range(height), range(width))
        if not self.space.sphere:
            return [whole]
        steps = self._steps(whole).reshape(9, 9, 4)
        change = [np.ptp(steps, axis=axis).max() / self.step for axis in (0, 1)]
        counts = [int(np.clip(np.ceil(c / 0.02), 1, 32)) for c in change]
        rows, cols = self._span(whole, reach)
        affordable = int(_ZONE_LAGS / ((rows + 1) * (width + cols) * counts[1]))
        if change[1] < 1e-6:
            counts[0] = max(counts[0], min(affordable, 512))
        else:
            counts = [min(count, 8) for count in counts]
        cuts = (
            np.unique(np.linspace(0, size, count + 1).astype(int))
            for size, count in zip((height, width), counts, strict=True)
        )
        down, across = ([range(*ends) for ends in pairwise(cut)] for cut in cuts)
        return list(product(down, across))

    def _steps(self, zone: Zone) -> Array:
        """Return the ground lengths of a column step and a row step, at 9 x 9 places in a zone.

        The result is (81 places, column or row, east or north), without signs.
        """
        places = (np.linspace(cells[0], cells[-1], 9) for cells in zone)
        row, col = np.meshgrid(*places, indexing="ij")
        steps = []
        for down, right in ((0.0, 0.25), (0.25, 0.0)):
            ends = (self.grid.xy(row + s * down, col + s * right) for s in (-1, 1))
            heads, tails = map(self.space.embed, ends)
            length, bearing = polar(heads, tails, RADIUS)
            angle = np.radians(bearing)
            steps.append(2 * length[:, None] * np.abs(np.c_[np.sin(angle), np.cos(angle)]))
        return np.stack(steps, axis=1)

    def _span(self, zone: Zone, reach: float) -> tuple[int, int]:
        """Return a bound on how many rows and columns a zone's cell is from one within reach."""
        height, width = self.grid.shape
        if not self.space.sphere:
            return lag_limits(self.grid.shape, self.grid.basis[::-1], reach)
        # Degrees shrink polewards and wrap round, so try lags all over the raster.
        down, right = (np.unique(np.geomspace(1, n, 64).astype(int)) - 1 for n in (height, width))
        rows = cols = 0
        for row in {zone[0][0], zone[0][-1]}:
            i, j = np.meshgrid(np.flatnonzero(down < height - row), np.arange(len(right)))
            for side in (-1, 1):
                lags = down[i.ravel()], side * right[j.ravel()]
                near = self._polar((range(row, row + 1), zone[1]), *lags)[0] <= 1.05 * reach
                rows, cols = max(rows, i.ravel()[near].max()), max(cols, j.ravel()[near].max())
        return int(down[min(rows + 1, len(down) - 1)]), int(right[min(cols + 1, len(right) - 1)])


def _survey(grid: Grid) -> tuple[int, float, list[Array]]:
    """The count and variance of the valid cells, and which rows and columns have any."""
    used, moments = [np.zeros(size, bool) for size in grid.shape], []
    tiles = grid.tiles()
    for rows, cols in track(tiles, "Reading the raster") if len(tiles) > 1 else tiles:
        cells = grid.read(rows, cols)
        valid = ~np.isnan(cells)
        used[0][rows] |= valid.any(axis=1)
        used[1][cols] |= valid.any(axis=0)
        if len(values := cells[valid]):
            moments.append((len(values), values.mean(), values.var(), values.min(), values.max()))
    if not moments:
        raise InputError("Every cell of the raster is nodata, or outside the window.")
    counts, means, variances, lows, highs = np.transpose(moments)
    if lows.min() == highs.max():
        raise InputError(
            f"The raster is constant ({lows[0]:g} in every valid cell), so there is no variation "
            "to analyse."
        )
    between = (means - np.average(means, weights=counts)) ** 2
    return int(counts.sum()), float(counts @ (variances + between) / (counts.sum() - 1)), used
