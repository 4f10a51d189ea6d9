"""Reading tables, layers and rasters; joins; writing outputs."""
