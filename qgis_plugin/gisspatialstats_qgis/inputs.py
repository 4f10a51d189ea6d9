"""Any layer as a file that the library reads.

A layer is written out as QGIS shows it, with its filter, joins, edits and CRS. A table file is
passed untouched, since QGIS's reader would take a title for the header and "01001" for 1001.
"""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any, NamedTuple, Union

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsFields,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)

from gisspatialstats_qgis.catalogue import CATALOGUE
from gisspatialstats_qgis.process import stop_if_cancelled
from gisspatialstats_qgis.projections import crs_of
from gisspatialstats_qgis.writing import write_features, write_raster


class Location(NamedTuple):
    """A file, and the layer or sheet in it. Both are empty for data that is held elsewhere."""

    path: str = ""
    layer: str = ""


class Untouched(NamedTuple):
    """A file that the library reads for itself."""

    source: Location

    def file(self, folder: Path, feedback: QgsProcessingFeedback) -> Location:
        return self.source


class Features(NamedTuple):
    """A snapshot of a vector layer, which any thread can read."""

    source: Location
    name: str
    features: QgsProcessingFeatureSource
    fields: QgsFields
    crs: QgsCoordinateReferenceSystem
    is_spatial: bool

    def file(self, folder: Path, feedback: QgsProcessingFeedback) -> Location:
        path = folder / f"{self.name}.gpkg"
        request = QgsFeatureRequest()
        request.setFeedback(feedback)
        # The library repairs invalid polygons, and says so.
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        kind = QgsWkbTypes.Type.Unknown if self.is_spatial else QgsWkbTypes.Type.NoGeometry
        features = self.features.getFeatures(request, unchecked)
        write_features(path, self.fields, kind, self.crs, features, ["SPATIAL_INDEX=NO"])
        stop_if_cancelled(feedback)
        return Location(str(path))


class Cells(NamedTuple):
    """A copy of a raster's provider, which any thread can read."""

    source: Location
    name: str
    provider: Any
    crs: QgsCoordinateReferenceSystem

    def file(self, folder: Path, feedback: QgsProcessingFeedback) -> Location:
        path = folder / f"{self.name}.tif"
        write_raster(path, self.provider, self.crs, feedback)
        return Location(str(path))


Input = Union[Untouched, Features, Cells]


def resolve(value: Any, context: QgsProcessingContext, is_raster: bool = False) -> Input:
    """Take hold of a parameter's value: a layer, its id or name, a selection, or a path."""
    if (file := table_file(value, context)) is not None:
        return Untouched(file)
    layer = find_layer(value, context, is_raster)
    if isinstance(layer, QgsRasterLayer):
        return _raster(layer)
    if isinstance(layer, QgsVectorLayer):
        is_subset = isinstance(value, QgsProcessingFeatureSourceDefinition)
        if is_subset and value.selectedFeaturesOnly and not layer.selectedFeatureCount():
            raise QgsProcessingException(f"No features of {layer.name()} are selected.")
        features = QgsProcessingUtils.variantToSource(value if is_subset else layer, context)
        return Features(
            _source(layer), _stem(layer), features, layer.fields(), crs_of(layer), layer.isSpatial()
        )
    if isinstance(value, str) and os.path.isfile(value):
        return Untouched(Location(os.path.abspath(value)))
    raise QgsProcessingException(f"There is no layer or file {_named(value, context)}.")


def table(value: Any, context: QgsProcessingContext) -> Input:
    """Take a table to join: a file, a layer of the project, or one that a model has made."""
    file = joined_file(value, context)
    return resolve(value, context) if file is None else Untouched(file)


def joined_file(value: Any, context: QgsProcessingContext) -> Location | None:
    """Return the file behind a table to join, also if it was added as delimited text."""
    if isinstance(value, str) and os.path.isfile(value):
        return Location(os.path.abspath(value))
    return table_file(value, context, ("ogr", "delimitedtext"))


def table_file(
    value: Any, context: QgsProcessingContext, providers: tuple[str, ...] = ("ogr",)
) -> Location | None:
    """Return the text file or workbook behind a value, unless QGIS has changed its content."""
    if isinstance(value, str) and os.path.isfile(value) and _is_table(value):
        return Location(os.path.abspath(value))
    layer = find_layer(value, context)
    if not isinstance(layer, QgsVectorLayer) or isinstance(
        value, QgsProcessingFeatureSourceDefinition
    ):
        return None
    is_plain = layer.providerType() in providers and not layer.isSpatial()
    is_changed = (
        layer.subsetString()
        or layer.isModified()
        or layer.fields().names() != layer.dataProvider().fields().names()
    )
    path, sheet = _source(layer)
    if not is_plain or is_changed or not _is_table(path):
        return None
    return Location(path, sheet if Path(path).suffix.lower() in CATALOGUE.workbook_suffixes else "")


def find_layer(value: Any, context: QgsProcessingContext, is_raster: bool = False) -> Any:
    """Return the layer that a value refers to, or None."""
    value = _named(value, context)
    if isinstance(value, QgsMapLayer) or is_empty(value):
        return value if isinstance(value, QgsMapLayer) and value.isValid() else None
    hints = QgsProcessingUtils.LayerHint
    for hint in (hints.Raster,) if is_raster else (hints.Vector, hints.Raster):
        layer = QgsProcessingUtils.mapLayerFromString(str(value), context, True, hint)
        if layer is not None and layer.isValid():
            return layer
    return None


def is_empty(value: Any) -> bool:
    if isinstance(value, (str, list, tuple)):
        return not value
    return value is None or (isinstance(value, type(NULL)) and value.isNull())


def _named(value: Any, context: QgsProcessingContext) -> Any:
    """Unwrap a selection, or the output of a model's earlier step."""
    for wrapped in ("source", "sink"):
        if isinstance(inner := getattr(value, wrapped, None), QgsProperty):
            return inner.value(context.expressionContext())[0]
    return value


def _raster(layer: QgsRasterLayer) -> Input:
    """Pass a GeoTIFF untouched, unless QGIS overrides its CRS or nodata. Copy any other raster."""
    provider, source = layer.dataProvider(), _source(layer)
    if not layer.width():
        raise QgsProcessingException(f"{layer.name()} has no cells. Export it as a GeoTIFF first.")
    is_changed = layer.crs() != provider.crs() or any(
        provider.userNoDataValues(band)
        or provider.sourceHasNoDataValue(band) != provider.useSourceNoDataValue(band)
        for band in range(1, layer.bandCount() + 1)
    )
    is_geotiff = Path(source.path).suffix.lower() in CATALOGUE.raster_suffixes
    if is_geotiff and os.path.isfile(layer.source()) and not is_changed:
        return Untouched(source)
    return Cells(source, _stem(layer), provider.clone(), crs_of(layer))


def _source(layer: QgsMapLayer) -> Location:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = str(parts.get("path") or "")
    return Location(os.path.abspath(path), parts.get("layerName") or "") if path else Location()


def _stem(layer: QgsMapLayer) -> str:
    """Name the file after the layer, since the library's messages name the file."""
    return re.sub(r"[^\w -]+", "_", layer.name()).strip(" _")[:40] or "layer"


def _is_table(path: str) -> bool:
    return Path(path).suffix.lower() in CATALOGUE.table_suffixes
