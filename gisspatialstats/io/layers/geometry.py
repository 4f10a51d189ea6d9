"""Making a file's geometry valid and flat, without losing or splitting any row."""

import numpy as np
import pandas as pd
import shapely

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.notes import counted, note, warn
from gisspatialstats.geo.shapes import polygons_of
from gisspatialstats.geo.table.rows import rows_name


def cleaned(shapes: np.ndarray, table: pd.DataFrame, name: str) -> np.ndarray:
    """Return the geometries without Z values, and with invalid polygons repaired.

    One that is empty, or has a coordinate that is not finite, becomes None. It is an error if all
    do. ``table`` has a row for each geometry, and serves with the file's ``name`` for the messages.
    """
    shapes = np.array(shapes, dtype=object)
    if (has_z := shapely.has_z(shapes)).any():
        shapes[has_z] = shapely.force_2d(shapes[has_z])
        note(f"Ignored the Z values in {name}.")
    vertices, owner = shapely.get_coordinates(shapes, return_index=True)
    shapes[owner[~np.isfinite(vertices).all(axis=1)]] = None
    invalid = np.flatnonzero((shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes))
    if len(invalid):
        shapes[invalid] = [repaired(shape) for shape in shapes[invalid]]
        note(f"Repaired {counted(len(invalid), 'invalid polygon')} in {rows_name(table, invalid)}.")
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if absent.all():
        raise InputError(f"No feature of {name} has a geometry.")
    if absent.any():
        shapes[absent] = None
        warn(
            f"There is no usable geometry in {rows_name(table, np.flatnonzero(absent))}. "
            "Analyses leave such rows out."
        )
    return shapes


def repaired(shape: shapely.Geometry) -> shapely.Geometry | None:
    """Make a polygon valid, and drop the lines and points that the repair leaves behind."""
    parts, _ = polygons_of(np.array([shape]))
    # Repaired together, overlapping parts would cancel where they overlap.
    parts, _ = polygons_of(shapely.make_valid(parts))
    return shapely.union_all(parts) if len(parts) else None
