"""Keeping hold of a CRS.

In QGIS, a CRS that was first made in a background thread loses its definition when that thread
ends, half a minute after an algorithm has run. It still shows its name, but is written as none.
"""

from qgis.core import QgsCoordinateReferenceSystem, QgsMapLayer, QgsProcessingException


def text_of(crs: QgsCoordinateReferenceSystem) -> str:
    """Name a CRS so that another program knows it."""
    return crs.authid() if crs.authid().startswith("EPSG:") else _definition(crs)


def crs_of(layer: QgsMapLayer) -> QgsCoordinateReferenceSystem:
    """Return a layer's CRS, with its definition."""
    crs = layer.crs()
    if not crs.isValid() or _definition(crs):
        return crs
    restored = QgsCoordinateReferenceSystem(crs.authid() or f"PROJ:{crs.toProj()}")
    if not _definition(restored):
        raise QgsProcessingException(
            f"QGIS has lost the definition of the CRS of {layer.name()}. Set the layer's CRS again."
        )
    return restored


def adopt(layer: QgsMapLayer) -> None:
    """Remake an output's CRS in the main thread, where it lasts."""
    if definition := _definition(layer.crs()):
        code = layer.crs().authid()
        QgsCoordinateReferenceSystem.invalidateCache()
        layer.setCrs(QgsCoordinateReferenceSystem(code or f"WKT:{definition}"))


def _definition(crs: QgsCoordinateReferenceSystem) -> str:
    """Ask in the dialect of the file writers, since QGIS may remember the text of another."""
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL, True)
