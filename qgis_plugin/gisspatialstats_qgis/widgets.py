"""Putting our boxes into Processing's dialogs."""

from __future__ import annotations

import html
from typing import Any, Sequence

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingParameterDefinition,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import (
    QgsAbstractProcessingParameterWidgetWrapper,
    QgsProcessingGui,
    QgsProcessingParameterWidgetFactoryInterface,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QApplication, QHBoxLayout, QWidget

from gisspatialstats_qgis import columns
from gisspatialstats_qgis.boxes import ColumnBox, DistanceBox
from gisspatialstats_qgis.inputs import is_empty
from gisspatialstats_qgis.parameters import WIDGET

_INPUTS = ("INPUT", "INPUT_RASTER")


class Wrapper(QgsAbstractProcessingParameterWidgetWrapper):
    """Ties a box to a parameter, whose metadata says which box."""

    box: ColumnBox | DistanceBox

    def createWidget(self) -> QWidget:
        self.settings = self.parameterDefinition().metadata()[WIDGET]
        self.others: dict[str, Any] = {}
        if self.settings["box"] == "distance":
            self.box = DistanceBox()
            signals = [self.box.amount.textChanged, self.box.unit.currentIndexChanged]
        else:
            self.box = ColumnBox(self._offered, self.settings["many"])
            signals = [self.box.editTextChanged]
        for signal in signals:
            signal.connect(self._changed)
        # QGIS strips the widget that it is given of its Python half, so give it a plain one.
        self.frame = QWidget()
        layout = QHBoxLayout(self.frame)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.box)
        return self.frame

    def setWidgetValue(self, value: Any, context: QgsProcessingContext) -> None:
        items = [] if is_empty(value) else value if isinstance(value, list) else [value]
        self.box.setText(";".join(map(str, items)))

    def widgetValue(self) -> str | None:
        return self.box.text().strip() or None

    def postInitialize(self, wrappers: Sequence[Any]) -> None:
        super().postInitialize(wrappers)
        self.others = {each.parameterDefinition().name(): each for each in wrappers}
        if self.type() == QgsProcessingGui.WidgetType.Standard and _INPUTS[1] in self.others:
            self._pair_inputs()

    def _changed(self, *_: Any) -> None:
        self.widgetValueHasChanged.emit(self)

    def _offered(self) -> list[columns.Column]:
        values = {key: wrapper.parameterValue() for key, wrapper in self.others.items()}
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            found = columns.offered(values, self.settings["origin"], _context())
        except QgsProcessingException as error:
            found = []
            if (bar := self.widgetContext().messageBar()) is not None:
                bar.pushWarning("", html.escape(str(error)))
        finally:
            QApplication.restoreOverrideCursor()
        return [each for each in found if each.is_numeric or not self.settings["numeric"]]

    def _pair_inputs(self) -> None:
        """Start with the active layer, as QGIS would for a required box, and keep only one."""
        for key in _INPUTS:
            self.others[key].widgetValueHasChanged.connect(self._clear_other_input)
        layer = self.widgetContext().activeLayer()
        if layer is not None and all(is_empty(self.others[k].parameterValue()) for k in _INPUTS):
            key = _INPUTS[isinstance(layer, QgsRasterLayer)]
            self.others[key].setParameterValue(layer.id(), _context())

    def _clear_other_input(self, changed: Any) -> None:
        other = self.others[_INPUTS[changed.parameterDefinition().name() == _INPUTS[0]]]
        if not is_empty(changed.parameterValue()) and not is_empty(other.parameterValue()):
            other.setParameterValue(None, _context())


class Factory(QgsProcessingParameterWidgetFactoryInterface):
    """How QGIS 4.4 and later ask for a wrapper."""

    def parameterType(self) -> str:
        return WIDGET

    def createWidgetWrapper(
        self, parameter: QgsProcessingParameterDefinition, dialog_type: Any
    ) -> Wrapper:
        return Wrapper(parameter, dialog_type)


class OlderFactory:
    """How earlier versions ask, by calling a class. They crash on a `Factory`'s wrappers."""

    def __new__(cls, parameter: QgsProcessingParameterDefinition, dialog: Any, *cell: int) -> Any:
        place, types = type(dialog).__name__, QgsProcessingGui.WidgetType
        if "Modeler" not in place:
            return Wrapper(parameter, types.Batch if "Batch" in place else types.Standard)
        # A model has no data to list yet, and QGIS's own box can take the model's inputs.
        from processing.gui.wrappers import WidgetWrapperFactory

        plain = parameter.clone()
        plain.setMetadata({})
        widget = WidgetWrapperFactory.create_wrapper(plain, dialog)
        widget.kept_alive = plain
        return widget


def _context() -> QgsProcessingContext:
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return context
