"""KML's placemarks. GDAL never sees the file, which may link to others and to their styles."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder  # nosec B405
from xml.parsers import expat

import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError

from gisspatialstats.core.errors import InputError
from gisspatialstats.core.memory import require
from gisspatialstats.core.notes import warn
from gisspatialstats.io.layers.content import Layer, named_layer
from gisspatialstats.io.layers.coordinates import WGS84

_NUMERIC = ("int", "uint", "short", "ushort", "float", "double")
_MALFORMED = (expat.ExpatError, ShapelyError, ValueError, LookupError, RecursionError)


def read_kml(path: Path, layer: str | None) -> Layer:
    """Read the placemarks of all folders, or of the folder called ``layer``."""
    require(20 * path.stat().st_size, f"Reading {path.name}", "Save it as a GeoPackage.")
    try:
        root = _parsed(path)
        if root.find(".//NetworkLink") is not None:
            warn(f"{path.name} links to other files, which were not opened.")
        numeric = [f.get("name") for f in root.iter("SimpleField") if f.get("type") in _NUMERIC]
        if layer is not None:
            groups = (each for each in root.iter() if each.tag in ("Folder", "Document"))
            folders = {name: each for each in groups if (name := _text(each, "name"))}
            root = folders[named_layer(list(folders), layer, path.name)]
        placemarks = list(root.iter("Placemark"))
        shapes = np.array([_shape(placemark) for placemark in placemarks], object)
    except InputError:
        raise
    except _MALFORMED as error:
        raise InputError(f"{path.name} is not valid KML: {error}.") from None
    table = pd.DataFrame(map(_fields, placemarks), range(len(placemarks)), dtype=object)
    for name in table.columns.intersection(numeric):
        with suppress(ValueError):  # then it is read like any text
            table[name] = pd.to_numeric(table[name])
    return Layer(table, shapes, WGS84)


def _parsed(path: Path) -> Element:
    """Build the tree of elements, without their namespaces."""

    def refuse(*_: object) -> None:
        raise ValueError("it declares entities, which may stand for other files")

    parser, tree = expat.ParserCreate(), TreeBuilder()
    parser.StartElementHandler = lambda tag, fields: tree.start(tag.rpartition(":")[2], fields)
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler, parser.EntityDeclHandler = tree.data, refuse
    with path.open("rb") as file:
        parser.ParseFile(file)
    return tree.close()


def _text(element: Element, path: str) -> str | None:
    text = element.findtext(path)
    return text and text.strip()


def _fields(placemark: Element) -> dict[str, str | None]:
    """Return a placemark's attributes by name: its extended data, name and description."""
    items = (each for each in placemark.iter() if each.tag in ("Data", "SimpleData"))
    data = {e.get("name", ""): _text(e, "value" if e.tag == "Data" else ".") for e in items}
    for tag in ("name", "description"):
        if (text := _text(placemark, tag)) and tag not in map(str.casefold, data):
            data[tag] = text
    return data


def _shape(placemark: Element) -> shapely.Geometry | None:
    """Return a placemark's polygons, or else its lines, or else its points.

    An area often comes with a point as well, which only places its label.
    """
    if polygons := [_polygon(part) for part in placemark.iter("Polygon")]:
        return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    if lines := [line for part in placemark.iter("LineString") for line in _vertices(part)]:
        return shapely.LineString(lines[0]) if len(lines) == 1 else shapely.MultiLineString(lines)
    points = [point for part in placemark.iter("Point") for xy in _vertices(part) for point in xy]
    return shapely.MultiPoint(points) if len(points) > 1 else shapely.Point(*points)


def _polygon(element: Element) -> shapely.Polygon:
    outer, inner = (
        [ring for boundary in element.iter(tag) for ring in _vertices(boundary)]
        for tag in ("outerBoundaryIs", "innerBoundaryIs")
    )
    return shapely.Polygon(outer[0], inner)


def _vertices(element: Element) -> Iterator[list[tuple[float, float]]]:
    """Yield each list of ``longitude,latitude,height``, without the heights."""
    for found in element.iter("coordinates"):
        tuples = ",".join(map(str.strip, (found.text or "").split(","))).split()
        yield [(float(x), float(y)) for x, y, *_ in (text.split(",") for text in tuples)]
