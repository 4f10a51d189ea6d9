"""The catalogue of tools, from which the *fronts* are made: command line, QGIS and service."""
