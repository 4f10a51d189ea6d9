"""Showing a run's conclusion and warnings when it ends.

After an algorithm has finished, QGIS fills the log with its raw results, so whatever the algorithm
said has scrolled away.
"""

from __future__ import annotations

from html import escape
from typing import Any

from qgis import utils
from qgis.core import Qgis, QgsProcessingUtils
from qgis.PyQt.QtCore import QObject, Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QImage, QTextDocument
from qgis.PyQt.QtWidgets import QTextBrowser

from gisspatialstats_qgis.base import Values
from gisspatialstats_qgis.parameters import FOLDER_LABEL

_WARNING_COLOUR = "#b85a20"  # that of warnings in QGIS's log
_PLOT_WIDTH = 520


class Conclusion(QObject):
    """Adds the tab "Result" to a tool's dialog, and turns to it after each good run."""

    def __init__(self, dialog: Any) -> None:
        super().__init__(dialog)
        self.dialog, self.html = dialog, ""
        self.page = QTextBrowser(dialog)
        self.page.hide()
        self.page.setOpenLinks(False)
        self.page.anchorClicked.connect(self._follow)
        self.later = QTimer(self, singleShot=True, timeout=self._show)  # after QGIS's last lines
        dialog.algorithmFinished.connect(self._finished)

    def _finished(self, is_ok: bool, results: Values) -> None:
        tabs = self.dialog.tabWidget()
        tabs.removeTab(tabs.indexOf(self.page))  # it would speak of an earlier run
        if not is_ok or not results.get("SUMMARY"):
            return
        self.html = _words(results)
        notes = _paragraphs(results.get("NOTES"), "Note: ")
        plot = self._plot(results.get("PLOT"))
        self.page.setHtml(_links(results) + self.html + _temporary_notice(results) + plot + notes)
        if self.dialog.isVisible() and _stays_open():
            self.later.start(0)
        elif utils.iface is not None:
            level = Qgis.MessageLevel.Warning if results.get("WARNINGS") else Qgis.MessageLevel.Info
            headline = escape(results["SUMMARY"].partition("\n")[0])
            title = self.dialog.algorithm().displayName()
            utils.iface.messageBar().pushMessage(title, headline, self.html, level, 0)

    def _plot(self, path: str | None) -> str:
        """Scale the picture here, since the page's own scaling would blur its text."""
        if not path or (picture := QImage(path)).isNull():
            return ""
        width = min(_PLOT_WIDTH, self.dialog.tabWidget().width() - 50)
        pixels = round(width * self.dialog.devicePixelRatioF())
        picture = picture.scaledToWidth(pixels, Qt.TransformationMode.SmoothTransformation)
        address = QUrl.fromLocalFile(path)
        self.page.document().addResource(QTextDocument.ResourceType.ImageResource, address, picture)
        return f'<p><img src="{escape(address.toString())}" width="{width}"></p>'

    def _follow(self, address: QUrl) -> None:
        if address.isLocalFile():
            QDesktopServices.openUrl(address)
        else:
            self.page.scrollToAnchor(address.fragment())

    def _show(self) -> None:
        self.dialog.setInfo(self.html, escapeHtml=False)
        tabs = self.dialog.tabWidget()
        tabs.setCurrentIndex(tabs.addTab(self.page, "Result"))


def _links(results: Values) -> str:
    """Lead to the report, and to the warnings, which a long conclusion pushes out of view."""
    links = []
    if results.get("REPORT"):
        address = escape(QUrl.fromLocalFile(results["REPORT"]).toString())
        links.append(f'<a href="{address}">Open the report</a>')
    if count := len((results.get("WARNINGS") or "").splitlines()):
        words = f"<b>{count} warning{'s' * (count > 1)}</b>"
        links.append(f'<a href="#warnings" style="color: {_WARNING_COLOUR}">{words}</a>')
    return f"<p>{' &nbsp; '.join(links)}</p>"


def _temporary_notice(results: Values) -> str:
    """Say so if the report, and with it the run, will be gone when QGIS closes."""
    if not (results.get("REPORT") or "").startswith(QgsProcessingUtils.tempFolder()):
        return ""
    return f"<p><i>Temporary outputs are lost when QGIS closes. Choose a '{FOLDER_LABEL}'.</i></p>"


def _words(results: Values) -> str:
    lead = '<a name="warnings"><b>Warning:</b></a> '
    warnings = _paragraphs(results.get("WARNINGS"), lead, _WARNING_COLOUR)
    return _paragraphs(results["SUMMARY"]) + warnings


def _paragraphs(text: str | None, lead: str = "", colour: str = "") -> str:
    style = f' style="color: {colour}"' if colour else ""
    return "".join(f"<p{style}>{lead}{escape(line)}</p>" for line in (text or "").splitlines())


def _stays_open() -> bool:
    from processing.core.ProcessingConfig import ProcessingConfig

    return bool(ProcessingConfig.getSetting(ProcessingConfig.KEEP_DIALOG_OPEN))
