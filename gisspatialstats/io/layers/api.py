"""Reading a vector layer of any format into a clean frame."""

from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.geo.table.rows import area_label
from gisspatialstats.io import formats
from gisspatialstats.io.cells import as_cells
from gisspatialstats.io.layers.content import Layer
from gisspatialstats.io.layers.geojson import read_json
from gisspatialstats.io.layers.kml import read_kml
from gisspatialstats.io.layers.ogr import read_ogr
from gisspatialstats.io.tables.api import TableOptions
from gisspatialstats.io.values.api import screen_codes, typed_frame
from gisspatialstats.io.values.column import TextColumn
from gisspatialstats.io.values.source import Source

_REMEDY = "Clip the layer, or remove fields."


def read_layer(path: Path, layer: str | None, has_crs: bool, options: TableOptions) -> Layer:
    """Read a vector layer in the format that its extension names, and convert text to numbers.

    ``layer`` names one of several in the file. ``has_crs`` says that the caller needs no CRS from
    the file, so that a GeoJSON file's is neither assumed nor required to be a code.
    """
    if path.suffix.lower() in formats.JSON:
        found = read_json(path, layer, options.encoding, has_crs)
    elif path.suffix.lower() in formats.PARQUET:
        found = _read_parquet(path)
    elif path.suffix.lower() == ".kml":
        found = read_kml(path, layer)
    else:
        found = read_ogr(path, layer, options.encoding)
    if not len(found.table):
        raise InputError(f"{path.name} has no features.")
    return found._replace(table=_typed(found.table, path.name, options))


def _read_parquet(path: Path) -> Layer:
    """Read GeoParquet as a layer, or plain Parquet as a table. A named index becomes columns."""
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            details = parquet.read_metadata(file)
            require(16 * details.num_rows * details.num_columns, f"Reading {path.name}", _REMEDY)
            is_spatial = b"geo" in (details.metadata or {})
            frame = gpd.read_parquet(file) if is_spatial else pd.read_parquet(file)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, RuntimeError, LookupError) as error:
        raise InputError(f"{path.name} cannot be read as Parquet: {error}") from None
    frame = frame.reset_index(drop=not any(frame.index.names))
    if not is_spatial:
        return Layer(frame, None, None)
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    return Layer(table, np.asarray(frame.geometry), frame.crs)


def _typed(table: pd.DataFrame, name: str, options: TableOptions) -> pd.DataFrame:
    """Convert the text fields as a CSV file's columns are, and screen all for no-data codes.

    So numbers stored as text become numbers, and ``Suppressed`` is missing in every format.
    """
    columns = {label: _as_column(field, options) for label, field in table.items()}
    source = Source(name, np.arange(1, len(table) + 1), partial(area_label, table))
    typed = typed_frame({n: c for n, c in columns.items() if c}, source, options.decimal)
    fields = {label: field.infer_objects() for label, field in table.items()}
    fields |= {
        label: field for label, field in typed.items() if columns.get(label) or label not in fields
    }
    frame = pd.DataFrame(fields, index=table.index)
    frame.attrs = typed.attrs
    screen_codes(frame, source, options.real)
    return frame


def _as_column(field: pd.Series, options: TableOptions) -> TextColumn | None:
    """Return a field as a column of text to be converted, or None if it is to stay as it is.

    A numeric field is converted only to apply the option ``missing``. A field stays if it has
    values other than text and numbers, such as dates, or if it is text made of digits of one
    length, none of which ``missing`` names.
    """
    is_text = field.dtype == object or isinstance(field.dtype, pd.StringDtype)
    if not is_text and not (options.missing and field.dtype.kind in "iuf"):
        return None
    values = field.to_numpy(object, na_value=None)
    if not all(value is None or isinstance(value, str | int | float) for value in values):
        return None
    stored = np.array([type(value) in (int, float) for value in values])
    column = TextColumn(as_cells(values), stored, options.missing)
    # Digits of one length that a file chose to keep as text are codes, such as 13007.
    digits = column.matches("[0-9]+")
    if column.stored is None and not column.declared and (digits | column.blank).all():
        lengths = {len(each) for each in pc.filter(column.formats, digits).to_pylist()}
        return None if len(lengths) == 1 else column
    return column
