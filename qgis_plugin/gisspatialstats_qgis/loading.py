"""What happens to the outputs as they are added to the project."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QTimer

from gisspatialstats_qgis import projections, styles
from gisspatialstats_qgis.catalogue import Output


class Arrivals:
    """The layers that one run will load."""

    def __init__(self, context: QgsProcessingContext) -> None:
        self.context = context
        self.loaded: list[str] = []

    def expect(self, destination: str, output: Output | None) -> None:
        """Have an output styled and stacked, if it is going to be loaded."""
        if self.context.willLoadLayerOnCompletion(destination):
            _receivers.append(receiver := _Receiver(output, self.loaded))
            self.context.layerToLoadOnCompletionDetails(destination).setPostProcessor(receiver)


class _Receiver(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, output: Output | None, loaded: list[str]) -> None:
        super().__init__()
        self.output, self.loaded = output, loaded

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: Any
    ) -> None:
        if layer.providerType() in ("ogr", "gdal"):
            layer.reload()  # QGIS reuses a layer that was open on the file that we replaced
        projections.adopt(layer)
        if self.output is not None:
            styles.apply(layer, self.output)
        self.loaded.append(layer.id())
        # Some versions add the layer to the legend only after this call.
        QTimer.singleShot(0, partial(_stack, context.project(), self.loaded))


# QGIS owns a post-processor, but does not keep its Python half alive.
_receivers: list[_Receiver] = []


def _stack(project: QgsProject, layer_ids: list[str]) -> None:
    """Open the legends of a run, and keep its areas and rasters below its points and lines."""
    nodes = list(filter(None, map(project.layerTreeRoot().findLayer, layer_ids)))
    for node in nodes:
        node.setExpanded(True)
    if len(nodes) < 2 or any(node.parent() != nodes[0].parent() for node in nodes):
        return
    group = nodes[0].parent()
    nodes.sort(key=group.children().index)
    wanted = sorted(nodes, key=lambda node: _depth(node.layer()))
    if wanted != nodes:
        group.insertChildNodes(group.children().index(nodes[0]), [n.clone() for n in wanted])
        for node in nodes:
            group.removeChildNode(node)


def _depth(layer: QgsMapLayer) -> int:
    kinds = QgsWkbTypes.GeometryType
    order = [kinds.PointGeometry, kinds.LineGeometry, kinds.PolygonGeometry, "raster"]
    kind = layer.geometryType() if isinstance(layer, QgsVectorLayer) else "raster"
    return order.index(kind) if kind in order else len(order)
