"""What a tool's dialog does as a whole: its boxes follow each other, and the first ones fit."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Mapping

from qgis.core import QgsProcessingException, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, QPoint, QTimer
from qgis.PyQt.QtWidgets import QCheckBox, QDialog, QScrollArea, QWidget

from gisspatialstats_qgis import columns
from gisspatialstats_qgis.base import project_context
from gisspatialstats_qgis.catalogue import Tool
from gisspatialstats_qgis.inputs import is_empty
from gisspatialstats_qgis.loading import IS_RESULT
from gisspatialstats_qgis.parameters import maps_areas

_INPUTS = ("INPUT", "INPUT_RASTER")
_KINDS = ("points", "lines", "polygons")  # in the order of QGIS's geometry types


class Form(QObject):
    """Works on the ``boxes`` of a dialog, by parameter id, for as long as the dialog lives."""

    def __init__(self, dialog: QWidget, tool: Tool, boxes: Mapping[str, Any]) -> None:
        super().__init__(dialog)
        self.dialog, self.tool, self.boxes = dialog, tool, boxes
        self.inputs = [key for key in _INPUTS if key in boxes]
        self.counties = QCheckBox("Use the built-in US counties as its areas")
        self.fitter = QTimer(self, singleShot=True, timeout=self._fit)  # once Qt has laid it out
        self._relabel()
        for key in (*self.inputs, "TABLE", "TABLE_2"):
            boxes[key].widgetValueHasChanged.connect(self._source_changed)
        if maps_areas(tool):
            self.counties.setToolTip("For a table with county codes, such as a CDC WONDER export.")
            boxes["TABLE"].box.layout().addWidget(self.counties, 1, 0)
            self.counties.clicked.connect(self._choose_counties)
            for key in ("ON", "TABLE_ON"):
                boxes[key].widgetValueHasChanged.connect(self._follow)
        self._start_with_a_layer()
        self._follow()

    def _has(self, key: str) -> bool:
        return not is_empty(self.boxes[key].parameterValue())

    def _set(self, key: str, value: Any) -> None:
        self.boxes[key].setParameterValue(value, project_context())

    def _relabel(self) -> None:
        """Drop QGIS's "[optional]" from a box if it, or its alternative, must be filled."""
        usual = self.tool.needs[0] if self.tool.needs else ()
        for key in (*self.inputs, *map(str.upper, (*usual, *self.tool.first))):
            self._label(key, is_alternative=[key.lower()] in self.tool.needs[1:])

    def _label(self, key: str, is_optional: bool = False, is_alternative: bool = False) -> None:
        label = self.boxes[key].parameterDefinition().description()
        label = f"Or {label[0].lower()}{label[1:]}" if is_alternative else label
        self.boxes[key].wrappedLabel().setText(label + " [optional]" * is_optional)

    def _start_with_a_layer(self) -> None:
        """Take the active layer, or else the top one that suits, as a required box would."""
        active = self.boxes["TABLE"].widgetContext().activeLayer()
        if isinstance(active, QgsRasterLayer) and "INPUT_RASTER" in self.boxes:
            self._set("INPUT_RASTER", active.id())
            return
        layers = [active, *QgsProject.instance().layerTreeRoot().layerOrder()]
        if maps_areas(self.tool):  # an earlier map is neither the next one's areas nor its table
            layers = [each for each in layers if _kind(each) and not each.customProperty(IS_RESULT)]
            if _kind(active) == "table" and active in layers and not self._has("TABLE"):
                self._set("TABLE", active.id())
        if layer := next((each.id() for each in layers if _kind(each) in self.tool.accepts), None):
            self._set("INPUT", layer)

    def _choose_counties(self, is_ticked: bool) -> None:
        if is_ticked:
            self._set("INPUT", None)
            self._set("ON", None)
        else:
            self._start_with_a_layer()

    def _source_changed(self, changed: Any) -> None:
        """Keep either the input layer or raster, and start reading the new source's columns."""
        key = changed.parameterDefinition().name()
        if key in self.inputs and self._has(key):
            for other in filter(self._has, set(self.inputs) - {key}):
                self._set(other, None)
        self._follow()
        values = {key: box.parameterValue() for key, box in self.boxes.items()}
        with suppress(columns.StillReading, QgsProcessingException, OSError):
            columns.offered(values, "both", project_context())  # so the lists are ready in time

    def _follow(self, *_: Any) -> None:
        """Show a key's box only once there is something to join."""
        if not maps_areas(self.tool):
            return
        self.counties.setChecked(is_built_in := not self._has("INPUT"))
        self._label("INPUT", is_optional=is_built_in)
        self._label("TABLE", is_optional=not is_built_in)
        self._label("ON")
        joins = {"ON": self._has("TABLE") and self._has("INPUT"), "TABLE_ON": self._has("TABLE")}
        joins.update(TABLE_2=self._has("TABLE"), TABLE_2_ON=self._has("TABLE_2"))
        for key, is_needed in joins.items():
            for widget in (self.boxes[key].wrappedLabel(), self.boxes[key].wrappedWidget()):
                widget.setVisible(is_needed or self._has(key))
        self.fitter.start(50)

    def _fit(self) -> None:
        """Lengthen the dialog, if the screen allows, until the first boxes need no scrolling."""
        area = last = self.boxes["FOLDER"].wrappedWidget()
        while area is not None and not isinstance(area, QScrollArea):
            area = area.parentWidget()
        window = self.dialog.window()  # QGIS's own, if the algorithm is docked
        if area is None or not window.isVisible() or not isinstance(window, QDialog):
            return
        bottom = last.mapTo(area.widget(), QPoint(0, last.height() + 4)).y()
        screen, frame = window.screen().availableGeometry(), window.frameGeometry()
        lack = min(bottom - area.viewport().height(), screen.height() - frame.height())
        if lack > 0:
            window.resize(window.width(), window.height() + lack)
            window.move(frame.x(), min(frame.y(), screen.bottom() - frame.height() - lack + 1))


def _kind(layer: Any) -> str | None:
    """Return "points", "lines", "polygons" or "table" for a vector layer, and otherwise None."""
    if not isinstance(layer, QgsVectorLayer):
        return None
    return dict(enumerate(_KINDS)).get(int(layer.geometryType()), "table")
