"""GeoJSON and TopoJSON. GDAL never sees the file itself, as it would fetch a linked CRS."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import warn
from gisspatialstats.io.layers.content import Layer, named_layer
from gisspatialstats.io.layers.coordinates import WGS84
from gisspatialstats.io.layers.ogr import read_source
from gisspatialstats.io.tables.decoding import read_text
from gisspatialstats.io.wording import names_of, quoted

_CRS_CODE = re.compile(r"(?i)\b(EPSG|ESRI|OGC)[:/](?:[0-9.]*[:/])?(\w+)$")
_MALFORMED = (ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError)


def read_json(path: Path, layer: str | None, encoding: str | None, has_crs: bool) -> Layer:
    """Read GeoJSON, TopoJSON, or a table written as a JSON list of rows under their names.

    ``layer`` names an object of a TopoJSON file. GeoJSON that declares no CRS gets `_default_crs`,
    unless ``has_crs`` says that the caller needs none from the file.
    """
    name = path.name
    require(12 * path.stat().st_size, f"Reading {name}", "Save it as a GeoPackage.")
    try:
        document = json.loads(b"".join(read_text(path, encoding)), strict=False)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None
    if isinstance(document, list) and _are_rows(document):  # as the US Census's API answers
        return Layer(pd.DataFrame(document[1:], columns=document[0], dtype=object), None, None)
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Topology":
        table, shapes = _topology(document, layer, name)
    elif kind == "FeatureCollection" and isinstance(document.get("features"), list):
        table, shapes = _features(document["features"], name)
    elif kind == "Feature":
        table, shapes = _features([document], name)
    elif kind and ("coordinates" in document or "geometries" in document):
        table, shapes = _features([{"geometry": document}], name)
    else:
        raise InputError(f"{name} is JSON, but neither GeoJSON nor TopoJSON: it has no features.")
    crs = _declared_crs(document.get("crs"), name, has_crs)
    if crs is None and kind != "Topology" and not has_crs:
        crs = _default_crs(shapes, name)
    return Layer(table, shapes, crs)


def _are_rows(rows: list[Any]) -> bool:
    """Tell whether lists of one length stand under a list of distinct names."""
    if not rows or not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
        return False
    return len({name for name in rows[0] if isinstance(name, str)}) == len(rows[0])


def _features(features: list[Any], name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the properties of GeoJSON features as a table, and their geometries."""
    records, shapes = [], np.full(len(features), None)
    for position, feature in enumerate(features):
        try:
            identifier = {"id": feature["id"]} if "id" in feature else {}
            records.append(identifier | (feature.get("properties") or {}))
            if (geometry := feature["geometry"]) is not None:
                shapes[position] = shape(geometry)
        except _MALFORMED as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"Feature {position + 1} of {name} is not valid GeoJSON ({cause}). "
                "Correct or remove it."
            ) from None
    return pd.DataFrame(records, index=range(len(records)), dtype=object), shapes


def _topology(document: Any, layer: str | None, name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Read the TopoJSON object ``layer``, or by default the one with the most geometries.

    The others are usually outlines of the same areas, such as the states beside the counties.
    """
    try:
        objects = document["objects"]
        sizes = {key: len(objects[key].get("geometries", [0])) for key in objects}
        chosen = max(sizes, key=sizes.__getitem__)
    except _MALFORMED:
        raise InputError(f"{name} is not valid TopoJSON: it has no objects.") from None
    if layer is not None:
        chosen = named_layer(list(objects), layer, name)
    elif others := [key for key in objects if key != chosen]:
        warn(
            f"Read {quoted(chosen)}, the largest layer of {name}. "
            f"Give layer for another: {names_of(others)}."
        )
    kept = {key: document[key] for key in ("type", "transform", "arcs") if key in document}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "layer.topojson")
        copy.write_text(json.dumps({"arcs": [], **kept, "objects": {"layer": objects[chosen]}}))
        table, shapes, _ = read_source(f"TopoJSON:{copy}", None, name)
    return table, np.full(len(table), None) if shapes is None else shapes


def _declared_crs(member: object, name: str, has_crs: bool) -> str | None:
    """Return the code, such as "EPSG:28992", in a document's ``crs`` member; None if it is absent.

    A member with no code, such as a link, is an error that names the file ``name``. It gives None
    instead if ``has_crs`` says that the caller needs no CRS from the file.
    """
    if not member:
        return None
    details = member.get("properties") if isinstance(member, dict) else None
    details = details if isinstance(details, dict) else {"name": member}
    if code := _CRS_CODE.search(str(details.get("name", f"EPSG:{details.get('code', '')}"))):
        return WGS84 if code[2].upper() == "CRS84" else f"{code[1]}:{code[2]}"
    if has_crs:
        return None
    raise InputError(
        f"The CRS of {name} is not given by a code, and links are not followed. Give crs."
    )


def _default_crs(shapes: np.ndarray, name: str) -> str | None:
    """Return WGS 84, as GeoJSON prescribes, or None if the coordinates cannot be degrees."""
    reach = np.nan_to_num(np.abs(shapely.bounds(shapes)))
    x, y = reach[:, ::2], reach[:, 1::2]
    # One position out of range, or all of them swapped, is a mistake that is reported later.
    is_off = ((x > 360) | (y > 90)).any(axis=1)
    if is_off.sum() > min(1, len(is_off) - 1) and ((x > 90).any() or (y > 180).any()):
        warn(f"The coordinates in {name} are not degrees, as GeoJSON's should be. Give crs.")
        return None
    return WGS84
