"""Nonparametric spatial statistics for GeoPandas and QGIS."""
