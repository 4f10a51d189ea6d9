"""Example data."""

from pathlib import Path

import geopandas as gpd

__all__ = ["nc_sids"]


def nc_sids() -> gpd.GeoDataFrame:
    """Return sudden infant deaths in the 100 counties of North Carolina.

    ``SID74``, ``BIR74`` and ``NWBIR74`` are the deaths, births and non-white births of
    1974-78, and the columns that end in 79 those of 1979-84. ``NAME`` and ``FIPS`` identify
    the county. The data is Cressie's (1991), from the R package spData (CC0).
    """
    package = Path(__file__).parent
    in_wheel = package / "data"
    return gpd.read_file(
        (in_wheel if in_wheel.is_dir() else package.parent / "data") / "nc_sids.gpkg"
    )
