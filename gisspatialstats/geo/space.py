"""How coordinates become distances on the ground."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from gisspatialstats.core.arrays import Array
from gisspatialstats.core.checks import is_auto
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import note, warn
from gisspatialstats.core.types import CRSLike
from gisspatialstats.geo import sphere
from gisspatialstats.geo.units import parse_length, readable

LENGTH_TOLERANCE = 0.01
# Grid north stays within this of true north in UTM zones and most national grids.
NORTH_TOLERANCE = 3.0


@dataclass(frozen=True)
class Space:
    """How distances are measured: on a line, in a plane, in a volume or on the sphere.

    A position has three forms. The user's is *in the CRS*. The methods work with *coordinates*,
    between which Euclidean distance is distance on the ground: they have ``dim`` columns, or on the
    sphere are three Cartesian metres, so that the distance is the chord. Directions and areas are
    measured *in the plane* of (east, north), which on the sphere is the azimuthal equidistant
    projection about ``centre``, and otherwise is the coordinates themselves.
    """

    dim: int = 2
    crs: CRS | None = None
    unit: str = ""  # "m", "days", or "" for the coordinates' own
    centre: tuple[float, float] | None = None  # longitude and latitude, on the sphere only
    to_ground: tuple[float, ...] = (1.0, 0.0, 0.0, 1.0)  # 2 x 2, from the axes of a planar CRS

    @property
    def sphere(self) -> bool:
        return self.centre is not None

    def length(self, value: object, name: str, *, signed: bool = False) -> float:
        """Read the user's distance option called ``name``."""
        return parse_length(value, name, self.unit, signed=signed)

    def length_or_auto(self, value: object, name: str) -> float | None:
        """Like `length`, with None for an option that is left to be chosen from the data."""
        return None if is_auto(value) else self.length(value, name)

    def axis(self, largest: float) -> tuple[float, str]:
        """Choose the divisor and unit in which to show distances up to ``largest``."""
        return (1000.0, "km") if self.unit == "m" and largest >= 2000 else (1.0, self.unit)

    def describe(self, distance: float) -> str:
        """Write a distance for a sentence."""
        divisor, unit = self.axis(distance)
        number, unit = readable(distance / divisor), unit or "units"
        return f"{number} {unit.removesuffix('s') if number == '1' else unit}"

    def arc(self, chord: Any) -> Any:
        """Convert Euclidean distance between coordinates to distance on the ground."""
        return sphere.arc(chord) if self.sphere else chord

    def chord(self, arc: Any) -> Any:
        """Convert distance on the ground to Euclidean distance between coordinates."""
        return sphere.chord(arc) if self.sphere else arc

    def embed(self, xy: Array) -> Array:
        """Convert (n, 2) positions in the CRS to coordinates: (n, 3) on the sphere."""
        if self.crs is None:
            return xy
        if self.sphere:
            return sphere.cartesian(to_degrees(xy, self.crs))
        return xy @ np.reshape(self.to_ground, (2, 2)).T

    def to_crs(self, coords: Array) -> Array:
        """Undo `embed`. Longitudes run on through the antimeridian rather than jump."""
        if self.crs is None:
            return coords
        if self.centre is None:
            return coords @ np.linalg.inv(np.reshape(self.to_ground, (2, 2))).T
        lon, lat = sphere.degrees(coords, around=self.centre[0]).T
        if (transformer := _degree_transformer(self.crs.to_wkt())) is not None:
            lon, lat = transformer.transform(lon, lat, direction="INVERSE")
        return np.column_stack([lon, lat])

    def to_plane(self, coords: Array) -> Array:
        """Flatten coordinates to (east, north)."""
        return coords if self.centre is None else sphere.flatten(coords, self.centre)

    def from_plane(self, xy: Array) -> Array:
        """Undo `to_plane`."""
        return xy if self.centre is None else sphere.unflatten(xy, self.centre)

    def centred_on(self, coords: Array) -> "Space":
        """Move the sphere's plane to the middle of these coordinates."""
        if not self.sphere or len(coords) == 0:
            return self
        lon, lat = sphere.degrees(coords.mean(axis=0, keepdims=True))[0]
        return replace(self, centre=(float(lon), float(lat)))

    def warn_unless_flat(self, plane: Array) -> None:
        """Warn if these (n, 2) points of the plane reach so far that it distorts lengths.

        At the angle a from its centre, the projection stretches lengths by up to a / sin(a).
        """
        if self.sphere and len(plane):
            reach = float(np.hypot(*plane.T).max())
            stretch = 1 / np.sinc(min(reach / sphere.RADIUS, 3.0) / np.pi) - 1
            if stretch > LENGTH_TOLERANCE:
                warn(
                    f"The study area reaches {self.describe(reach)} from its centre, which is too "
                    f"large for one plane: lengths are stretched by up to {stretch:.1%}, and north "
                    "is the centre's. Analyse smaller regions separately."
                )


def as_crs(crs: CRSLike | None) -> CRS | None:
    """Read a CRS in any form that pyproj or rasterio knows."""
    if crs is None or isinstance(crs, CRS):
        return crs
    try:
        return CRS.from_user_input(crs)
    except ProjError:
        raise InputError(f"{crs!r} is not a known CRS. Give one such as 'EPSG:4326'.") from None


def space_of(xy: Array, crs: CRS | None) -> Space:
    """Choose the space for these (n, 2) positions in a CRS.

    Degrees go on the sphere, and so does a projection that distorts lengths at the data by more
    than `LENGTH_TOLERANCE`. Any other projection is a plane in metres, which is rotated to true
    north if grid north is over `NORTH_TOLERANCE` degrees from it. With no CRS, positions are used
    as they are.
    """
    if crs is None or crs.name.lower().startswith(("undefined", "unknown engineering")):
        return Space()
    crs = crs.to_2d()
    if crs.is_geocentric:
        raise InputError(f"{crs.name} is a geocentric CRS. Reproject to longitude and latitude.")
    on_sphere = Space(crs=crs, unit="m", centre=(0.0, 0.0))
    if crs.is_geographic:
        return on_sphere.centred_on(on_sphere.embed(_extreme_points(xy)))
    metres = crs.axis_info[0].unit_conversion_factor
    turn = np.eye(2)
    if crs.is_projected:
        sample = _extreme_points(xy)
        # The singular values are Tissot's scale factors, and left @ right is the rotation.
        left, scales, right = np.linalg.svd(_ground_jacobians(sample, crs, metres))
        if (distortion := np.abs(1 / scales - 1).max()) > LENGTH_TOLERANCE:
            note(
                f"{crs.name} distorts lengths here by up to {distortion:.1%}, so distances "
                "are measured through longitude and latitude."
            )
            return on_sphere.centred_on(on_sphere.embed(sample))
        if np.trace(left[0] @ right[0]) / 2 < np.cos(np.radians(NORTH_TOLERANCE)):
            note(f"Directions are from true north, which is not grid north here in {crs.name}.")
            turn = left[0] @ right[0]
    return Space(crs=crs, unit="m", to_ground=tuple((metres * turn).ravel().tolist()))


def warn_if_degrees(xy: Array) -> None:
    """Warn about positions with no CRS that are probably longitude and latitude.

    All of the (n, 2) ``xy`` must be within the range of degrees. They must then either span the
    globe, or be not all whole and lie away from 0 along some axis, by over 2 and over a quarter of
    their extent.
    """
    low, high = xy.min(axis=0), xy.max(axis=0)
    if low[0] < -180 or high[0] > 360 or low[1] < -90 or high[1] > 90:
        return
    gap = np.maximum(low, -high)  # local coordinates start near zero, and are often whole
    is_global = high[0] - low[0] > 300 and low[1] < -45
    if is_global or ((gap > np.maximum(2, (high - low) / 4)).any() and (xy % 1).any()):
        warn(
            "The data has no CRS, and its coordinates look like degrees. They are treated as "
            "flat. If they are longitude and latitude, set the CRS to EPSG:4326."
        )


def to_degrees(xy: Array, crs: CRS) -> Array:
    """Convert positions in a CRS to longitude and latitude."""
    if (transformer := _degree_transformer(crs.to_wkt())) is None:
        return xy
    lonlat = np.column_stack(transformer.transform(*xy.T))
    if len(bad := xy[np.isfinite(xy).all(axis=1) & ~np.isfinite(lonlat).all(axis=1)]):
        raise InputError(
            f"The position ({bad[0, 0]:,.10g}, {bad[0, 1]:,.10g}) is not on the Earth in "
            f"{crs.name}. Check that this is the data's CRS."
        )
    return lonlat


def reprojected(xy: Array, source: CRS | None, target: CRS | None) -> Array:
    """Move positions to another CRS, if both are known. They are infinite beyond its reach."""
    if not (source and target) or source == target:
        return xy
    return np.column_stack(Transformer.from_crs(source, target, always_xy=True).transform(*xy.T))


@lru_cache(maxsize=32)
def _degree_transformer(wkt: str) -> Transformer | None:
    """Return the transformer from the CRS ``wkt`` to degrees from Greenwich; None if it is that.

    The CRS's own datum is kept if it has such degrees, and otherwise WGS 84 is used.
    """
    crs = CRS.from_wkt(wkt)
    base = crs.geodetic_crs
    if (
        base is None
        or base.is_derived  # a rotated pole
        or (base.prime_meridian and base.prime_meridian.longitude != 0)
        or not np.isclose(base.axis_info[0].unit_conversion_factor, np.pi / 180)
    ):
        base = CRS.from_epsg(4326)
    elif crs.is_geographic:
        return None
    return Transformer.from_crs(crs, base, always_xy=True)


def _extreme_points(xy: Array) -> Array:
    """Pick the most central position, then those farthest out in eight directions."""
    x, y = xy.T
    picks = [np.argmin(np.abs(x - x.mean()) + np.abs(y - y.mean()))]
    for along in (x, y, x + y, x - y):
        picks += [np.argmin(along), np.argmax(along)]
    return xy[picks]


def _ground_jacobians(xy: Array, crs: CRS, metres: float) -> Array:
    """Return the projection's Jacobian at each position, from grid metres to ground metres.

    It is (n, 2, 2). Column k is the (east, north) on the WGS 84 ellipsoid of one grid metre along
    axis k. ``metres`` is the length of the CRS's unit.
    """
    start, steps = to_degrees(xy, crs), []
    for axis in np.eye(2):
        end = to_degrees(xy + axis / metres, crs)
        azimuth, _, length = Geod(ellps="WGS84").inv(*start.T, *end.T)
        steps.append(length * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]))
    return np.transpose(steps, (2, 1, 0))
