"""Which columns or bands a picker offers, given the rest of its dialog."""

from __future__ import annotations

import os
from functools import lru_cache
from typing import NamedTuple

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
)

from gisspatialstats_qgis import engine, inputs
from gisspatialstats_qgis.base import Values

_FORMAT_OPTIONS = ("SHEET", "ENCODING", "SEPARATOR", "DECIMAL", "HEADER_ROW", "MISSING")


class Column(NamedTuple):
    name: str
    is_numeric: bool
    label: str = ""  # where the name alone says too little


def offered(values: Values, origin: str, context: QgsProcessingContext) -> list[Column]:
    """List the columns of the "input", the joined "table", or "both"."""
    table = values.get("TABLE")
    has_table = isinstance(table, str) and os.path.isfile(table)
    layout = {key: values[key] for key in _FORMAT_OPTIONS if values.get(key)}
    own = _of_input(values, {} if has_table else layout, context) if origin != "table" else []
    joined = _of_file(str(table), layout) if has_table and origin != "input" else []
    # The join gives a new name to a column that the layer also has.
    taken, key = {each.name.casefold() for each in own}, values.get("TABLE_ON") or values.get("ON")
    return [
        each._replace(name=f"{each.name}_table") if each.name.casefold() in taken else each
        for each in joined
        if each.name.casefold() not in taken & {str(key).casefold()}
    ] + own


def _of_input(values: Values, layout: Values, context: QgsProcessingContext) -> list[Column]:
    value = values.get("INPUT_RASTER") or values.get("INPUT")
    if (file := inputs.table_file(value, context)) is not None:
        return _of_file(file.path, {"SHEET": file.layer, **layout})
    layer = inputs.find_layer(value, context)
    if isinstance(layer, QgsVectorLayer):
        return [Column(field.name(), field.isNumeric()) for field in layer.fields()]
    if isinstance(layer, QgsRasterLayer):
        return [Column(str(k), True, layer.bandName(k)) for k in range(1, layer.bandCount() + 1)]
    return []


def _of_file(path: str, layout: Values) -> list[Column]:
    flags = tuple(
        f"--{key.lower().replace('_', '-')}={item}"
        for key, text in layout.items()
        for item in (text.split(";") if key == "MISSING" else [text])
        if item
    )
    return _ask_engine(os.path.abspath(path), flags, os.path.getmtime(path))


@lru_cache(maxsize=32)
def _ask_engine(path: str, flags: tuple[str, ...], modified: float) -> list[Column]:
    with engine.scratch_folder() as folder:
        event = engine.run(
            engine.find(), ["columns", path, *flags], folder, QgsProcessingFeedback()
        )
    return [Column(each["name"], each["numeric"]) for each in event["result"]["columns"]]
