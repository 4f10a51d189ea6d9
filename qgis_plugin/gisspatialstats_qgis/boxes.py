"""The column picker and the distance box.

QGIS's field picker knows one vector layer, whereas a column here may be in a joined table or be
a raster's band. Its distances are in the layer's units, degrees included, and cannot be "auto".
"""

from __future__ import annotations

import re
from typing import Callable, Sequence

from qgis.core import QgsApplication
from qgis.PyQt.QtGui import QWheelEvent
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLineEdit, QWidget

from gisspatialstats_qgis.columns import Column

_UNITS = {
    "": "metres",
    "km": "kilometres",
    "ft": "feet",
    "yd": "yards",
    "mi": "miles",
    "hours": "hours",
    "days": "days",
    "years": "years",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


class ColumnBox(QComboBox):
    """A list that is filled as it opens, and takes any typed name as well."""

    def __init__(self, offer: Callable[[], Sequence[Column]], many: bool) -> None:
        super().__init__()
        self.offer, self.many, self.before = offer, many, ""
        self.setEditable(True)
        self.setCompleter(None)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMaxVisibleItems(20)
        self.lineEdit().setClearButtonEnabled(True)
        if many:
            self.lineEdit().setPlaceholderText("Pick one after another")
        self.activated.connect(self.pick)

    def showPopup(self) -> None:
        self.before, offered = self.currentText(), self.offer()
        self.clear()
        for column in offered:
            icon = "/mIconFieldFloat.svg" if column.is_numeric else "/mIconFieldText.svg"
            self.addItem(
                QgsApplication.getThemeIcon(icon), column.label or column.name, column.name
            )
        self.setCurrentIndex(-1)
        self.setEditText(self.before)
        super().showPopup()

    def pick(self, index: int) -> None:
        """Take a name. Where several are allowed, picking one again removes it."""
        name = self.itemData(index)
        names = [each for each in self.before.split(";") if each] if self.many else []
        names = [each for each in names if each != name] if name in names else [*names, name]
        self.clear()  # or the keyboard would step through a stale list
        self.setEditText(";".join(names))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scroll the dialog, and leave the choice alone

    def text(self) -> str:
        return self.currentText()

    def setText(self, text: str) -> None:
        self.setEditText(text)


class DistanceBox(QWidget):
    """Numbers with a choice of unit, or a word such as "auto"."""

    def __init__(self) -> None:
        super().__init__()
        self.amount, self.unit = QLineEdit(), QComboBox()
        for symbol, name in _UNITS.items():
            self.unit.addItem(name, symbol)
        self.unit.setToolTip("For data without a CRS, 'metres' stands for its own unit.")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.amount, 1)
        layout.addWidget(self.unit)

    def text(self) -> str:
        def with_unit(item: str) -> str:
            return f"{item} {self.unit.currentData()}".strip() if _NUMBER.fullmatch(item) else item

        return re.sub(r"[^,;]+", lambda item: with_unit(item[0].strip()), self.amount.text())

    def setText(self, text: str) -> None:
        amount, _, unit = text.partition(" ")
        is_split = bool(_NUMBER.fullmatch(amount)) and unit in _UNITS
        self.amount.setText(amount if is_split else text)
        self.unit.setCurrentIndex(self.unit.findData(unit if is_split else ""))
