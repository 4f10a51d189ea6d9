"""The gisspatialstats tools as a QGIS Processing provider. Licence: GPL-2.0-or-later.

The library's compiled dependencies clash with QGIS's own, so this package imports only QGIS
and the standard library, and runs the library as a separate process: the *engine*.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """Give QGIS the plugin. ``iface`` is None in qgis_process."""
    from gisspatialstats_qgis.plugin import Plugin

    return Plugin(iface)
