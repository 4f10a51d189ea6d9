"""Where a raster's cells lie: after cropping or turning it, and within an outline."""

from collections.abc import Sequence

import numpy as np
import shapely
from affine import Affine

from gisspatialstats.core.arrays import Array


def placed(transform: Affine, cells: Affine) -> Affine:
    """Compose two affine maps: new (column, row) to old by ``cells``, then old to the CRS."""
    return Affine(*(np.reshape(transform[:], (3, 3)) @ np.reshape(cells[:], (3, 3)))[:2].flat)


def read_mask(
    outline: shapely.Geometry, transform: Affine, bands: Sequence[int], rows: slice, cols: slice
) -> Array:
    """Return (1, rows, columns) cells: 0 where the centre is inside ``outline``, and else NaN.

    With its first two arguments bound, this is a reader for `Grid.computed`.
    """
    from rasterio import features

    corner = placed(transform, Affine.translation(cols.start, rows.start))
    shape = (rows.stop - rows.start, cols.stop - cols.start)
    return np.where(features.geometry_mask([outline], shape, corner), np.nan, 0.0)[None]
