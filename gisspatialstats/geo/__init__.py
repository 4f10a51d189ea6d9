"""Turns GeoPandas and rasterio objects into plain arrays measured on the ground."""
