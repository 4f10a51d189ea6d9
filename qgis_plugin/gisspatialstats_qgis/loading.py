"""What happens to the outputs as they are added to the project."""

from __future__ import annotations

from functools import partial
from typing import Any, Sequence

from qgis import utils
from qgis.core import (
    Qgis,
    QgsAbstractMetadataBase,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QTimer, QUrl

from gisspatialstats_qgis import groups, projections, styles, timeline
from gisspatialstats_qgis.catalogue import Output
from gisspatialstats_qgis.legends import Variable

IS_RESULT = "gisspatialstats/is_result"
_COPY_OF = "gisspatialstats/verdicts_of"


class Arrivals:
    """The layers that one run will load."""

    def __init__(self, context: QgsProcessingContext, variable: Variable) -> None:
        self.context, self.variable = context, variable
        self.abstract, self.report = "", ""
        self.expected = 0
        self.loaded: dict[str, int] = {}  # each layer's id, and its output's place in the tool
        self.unarranged: dict[str, Output | None] = {}

    def expect(self, destination: str, output: Output | None, is_named: bool) -> None:
        """Have an output styled and stacked, if it is going to be loaded.

        Unless the user has named the layer, its name will end in the variable and its unit.
        """
        if self.context.willLoadLayerOnCompletion(destination):
            self.expected += 1
            _receivers.append(receiver := _Receiver(self, output, is_named))
            self.context.layerToLoadOnCompletionDetails(destination).setPostProcessor(receiver)

    def describe(self, summary: str, warnings: Sequence[str], report: str | None) -> None:
        """Set what each layer's metadata will say, which outlives the dialog's Result tab."""
        self.abstract = "\n".join([summary, *(f"Warning: {text}" for text in warnings)])
        self.report = report or ""

    def ending(self, output: Output | None) -> str:
        """Return the end of a layer's name, such as ": pH": its unit, or else the variable."""
        label = (output and output.unit) or self.variable.label
        return f": {label}" if label else ""

    def arrange(self, project: QgsProject) -> None:
        """Add the map of verdicts, order the layers, and show one group and period at a time."""
        new = {key: output for key, output in self.unarranged.items() if project.mapLayer(key)}
        self.unarranged = {}
        if not new:
            return
        for key, output in list(new.items()):
            if output is not None and output.name == "areas":
                if verdicts := _verdicts(project, project.mapLayer(key), self.ending(output)):
                    self.loaded[verdicts.id()], new[verdicts.id()] = 0, output
                if self.variable.has_periods:
                    timeline.play(project.mapLayer(key))
                if project.mapLayers().keys() <= self.loaded.keys():
                    _frame(project.mapLayer(key))
        _stack(project, self.loaded)
        _unfold(project, self.loaded)
        if self.variable.groups:
            nodes = [each for each in project.layerTreeRoot().findLayers() if each.layerId() in new]
            groups.split(project, nodes, self.variable.groups)


class _Receiver(QgsProcessingLayerPostProcessorInterface):
    """Names, describes and styles one output when QGIS has loaded it."""

    def __init__(self, run: Arrivals, output: Output | None, is_named: bool) -> None:
        super().__init__()
        self.run, self.output, self.is_named, self.place = run, output, is_named, run.expected

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: Any
    ) -> None:
        run, ending = self.run, self.run.ending(self.output)
        if layer.providerType() in ("ogr", "gdal"):
            layer.reload()  # QGIS reuses a layer that was open on the file that we replaced
        projections.adopt(layer)
        if not self.is_named and not layer.name().endswith(ending):
            layer.setName(layer.name() + ending)
        if self.output is not None:
            # Each named style takes a copy of the properties that the layer has by then.
            layer.setCustomProperty(IS_RESULT, True)
            _describe(layer, run.abstract, run.report)
            if run.variable.has_periods and isinstance(layer, QgsVectorLayer):
                timeline.follow_periods(layer)
            styles.apply(layer, self.output, run.variable)
        run.loaded[layer.id()], run.unarranged[layer.id()] = self.place, self.output
        # Some versions add the layer to the legend only after this call.
        QTimer.singleShot(0, partial(run.arrange, context.project()))


# QGIS owns a post-processor, but does not keep its Python half alive.
_receivers: list[_Receiver] = []


def _describe(layer: QgsMapLayer, abstract: str, report: str) -> None:
    metadata = layer.metadata()
    metadata.setAbstract(abstract)
    if report:
        address = QUrl.fromLocalFile(report).toString()
        metadata.setLinks([QgsAbstractMetadataBase.Link("Report", "file", address)])
    layer.setMetadata(metadata)
    # A second abstract, for the legend's tooltip and for QGIS Server. It moved in 3.38.
    (layer.serverProperties() if Qgis.QGIS_VERSION_INT >= 33800 else layer).setAbstract(abstract)


def _verdicts(project: QgsProject, rates: QgsVectorLayer, ending: str) -> QgsVectorLayer | None:
    """Lay a map of the verdicts over the rates, if any area has one."""
    for each in list(project.mapLayers().values()):
        if each.customProperty(_COPY_OF) == rates.source():  # of a file that we have replaced
            project.removeMapLayer(each)
    node, column = project.layerTreeRoot().findLayer(rates.id()), rates.fields().indexOf("verdict")
    if node is None or column < 0 or {"high", "low"}.isdisjoint(rates.uniqueValues(column)):
        return None
    layer = rates.clone()
    layer.setName(f"Verdicts{ending}")
    layer.setCustomProperty(_COPY_OF, rates.source())
    layer.styleManager().setCurrentStyle("verdict")
    project.addMapLayer(layer, False)
    node.parent().insertLayer(node.parent().children().index(node), layer)
    return layer


def _stack(project: QgsProject, places: dict[str, int]) -> None:
    """Put a run's layers at the top of their group: points, lines, areas and then rasters.

    QGIS adds them above the selected layer, where a filled boundary could hide them. Layers of one
    kind follow ``places``, which gives each layer's id the rank of its output in the tool.
    """
    nodes = list(filter(None, map(project.layerTreeRoot().findLayer, places)))
    if not nodes or any(node.parent() != nodes[0].parent() for node in nodes):
        return
    group = nodes[0].parent()
    wanted = sorted(nodes, key=lambda node: (_depth(node.layer()), places[node.layerId()]))
    if wanted != group.children()[: len(wanted)]:
        group.insertChildNodes(0, [node.clone() for node in wanted])
        for node in nodes:
            group.removeChildNode(node)


def _unfold(project: QgsProject, places: dict[str, int]) -> None:
    """Open the legends of a run, and select its top layer."""
    nodes = [each for each in project.layerTreeRoot().findLayers() if each.layerId() in places]
    for node in nodes:
        node.setExpanded(False)  # the panel may have folded it without the node's knowing
        node.setExpanded(True)
    if nodes and utils.iface is not None:
        utils.iface.setActiveLayer(nodes[0].layer())


def _frame(layer: QgsVectorLayer) -> None:
    """Zoom to most of the areas if a few, like the Aleutians, stretch the map round the world."""
    if utils.iface is None or not layer.crs().isGeographic() or layer.extent().width() < 350:
        return
    features = layer.getFeatures(QgsFeatureRequest().setNoAttributes())
    centres = [each.geometry().boundingBox().center() for each in features if each.hasGeometry()]
    xs, ys = sorted(each.x() for each in centres), sorted(each.y() for each in centres)
    few = len(centres) // 50
    bulk, canvas = (
        QgsRectangle(xs[few], ys[few], xs[-1 - few], ys[-1 - few]),
        utils.iface.mapCanvas(),
    )
    bulk.scale(1.3)
    canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(layer, bulk))
    canvas.refresh()


def _depth(layer: QgsMapLayer) -> int:
    """Rank a layer for stacking: points, lines, polygons, rasters, and then tables."""
    kinds = QgsWkbTypes.GeometryType
    order = [kinds.PointGeometry, kinds.LineGeometry, kinds.PolygonGeometry, "raster"]
    kind = layer.geometryType() if isinstance(layer, QgsVectorLayer) else "raster"
    return order.index(kind) if kind in order else len(order)
