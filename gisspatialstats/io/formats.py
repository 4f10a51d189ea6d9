"""The file extensions that can be read. Standard library only."""

TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat")
SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
JSON = (".geojson", ".topojson", ".json")
PARQUET = (".parquet", ".geoparquet")
LAYERS = (".gpkg", ".shp", ".fgb", *JSON, *PARQUET)
RASTERS = (".tif", ".tiff")
TABLES = TEXT + SPREADSHEETS
SUFFIXES = (*TABLES, *LAYERS, ".zip", *RASTERS)
