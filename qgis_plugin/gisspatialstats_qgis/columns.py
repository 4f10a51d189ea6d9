"""Which columns or bands a picker offers, given the rest of its dialog."""

from __future__ import annotations

import os
import re
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple

from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
)

from gisspatialstats_qgis import engine, inputs
from gisspatialstats_qgis.base import Values

_FORMAT_OPTIONS = ("SHEET", "ENCODING", "SEPARATOR", "DECIMAL", "HEADER_ROW", "MISSING")
_NUMBER = re.compile(r"\s*[-+]?\d[\d., ]*")
_readers = ThreadPoolExecutor(2)


class Column(NamedTuple):
    name: str
    is_numeric: bool
    label: str = ""  # where the name alone says too little


class StillReading(Exception):
    """The engine has been asked for a file's columns, and has not answered yet."""


def offered(values: Values, origin: str, context: QgsProcessingContext) -> list[Column]:
    """List the columns of the "input", the "table", "table_2", or "both" joined. It never waits."""
    source = values.get("INPUT_RASTER") or values.get("INPUT")
    tables = [key for key in ("TABLE", "TABLE_2") if not inputs.is_empty(values.get(key))]
    layout = {key: values[key] for key in _FORMAT_OPTIONS if values.get(key)}
    found = []
    if origin in ("input", "both") or not tables:  # the input may itself be the table
        found = _of(source, inputs.table_file(source, context), {} if tables else layout, context)
    for key in tables:
        if origin in ("both", key.lower()):
            joined = _of(values[key], inputs.joined_file(values[key], context), layout, context)
            keys = values.get(f"{key}_ON") or values.get("TABLE_ON") or values.get("ON")
            found = _renamed(joined, found, str(keys).casefold().split(",")) + found
    return found


def _renamed(joined: list[Column], earlier: list[Column], keys: list[str]) -> list[Column]:
    """Name a joined table's columns as the library's join will.

    One whose name is among the ``earlier`` columns gains "_table", or is dropped if it is a key.
    """
    taken = {each.name.casefold() for each in earlier}
    return [
        each._replace(name=f"{each.name}_table") if each.name.casefold() in taken else each
        for each in joined
        if each.name.casefold() not in taken.intersection(keys)
    ]


def _of(
    value: Any, file: inputs.Location | None, layout: Values, context: QgsProcessingContext
) -> list[Column]:
    """List the columns of a table ``file`` if there is one, and else of the layer ``value``."""
    if file is not None:
        return _of_file(file.path, {"SHEET": file.layer, **layout})
    layer = inputs.find_layer(value, context)
    if isinstance(layer, QgsVectorLayer):
        return _of_layer(layer)
    if isinstance(layer, QgsRasterLayer):
        return [Column(str(k), True, layer.bandName(k)) for k in range(1, layer.bandCount() + 1)]
    return []


def _of_layer(layer: QgsVectorLayer) -> list[Column]:
    """List a layer's fields. In a table, one of text counts as numeric if it holds any number.

    QGIS reads a column as text if one cell says "Suppressed", but the library can use it.
    """
    rows = [] if layer.isSpatial() else list(layer.getFeatures(QgsFeatureRequest().setLimit(200)))
    return [
        Column(
            field.name(), field.isNumeric() or any(_NUMBER.fullmatch(str(row[k])) for row in rows)
        )
        for k, field in enumerate(layer.fields())
    ]


def _of_file(path: str, layout: Values) -> list[Column]:
    """Ask the engine for a file's columns, and raise `StillReading` until it has answered."""
    flags = tuple(
        f"--{key.lower().replace('_', '-')}={item}"
        for key, text in layout.items()
        for item in (text.split(";") if key == "MISSING" else [text])
        if item
    )
    answer = _asked(os.path.abspath(path), flags, os.path.getmtime(path))
    if not answer.done():
        raise StillReading
    if answer.exception():
        _asked.cache_clear()  # the user may mend the cause, and look again
    return answer.result()


@lru_cache(maxsize=32)
def _asked(path: str, flags: tuple[str, ...], modified: float) -> Future[list[Column]]:
    """Start reading a file's columns in the background. ``modified`` only keys the cache."""
    return _readers.submit(_ask_engine, ["columns", path, *flags])


def _ask_engine(words: list[str]) -> list[Column]:
    with engine.scratch_folder() as folder:
        event = engine.run(engine.find(), words, folder, QgsProcessingFeedback())
    return [Column(each["name"], each["numeric"]) for each in event["result"]["columns"]]
