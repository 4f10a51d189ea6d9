"""Example data."""

from pathlib import Path

import geopandas as gpd

__all__ = ["nc_sids"]

_IN_WHEEL = Path(__file__).parent / "data"
NC_SIDS = (_IN_WHEEL if _IN_WHEEL.is_dir() else _IN_WHEEL.parents[1] / "data") / "nc_sids.gpkg"


def nc_sids() -> gpd.GeoDataFrame:
    """Return sudden infant deaths in the 100 counties of North Carolina.

    ``SID74``, ``BIR74`` and ``NWBIR74`` are the deaths, births and non-white births of
    1974-78, and the columns that end in 79 those of 1979-84. ``NAME`` and ``FIPS`` identify
    the county. The data is Cressie's (1991), from the R package spData (CC0).
    """
    return gpd.read_file(NC_SIDS)
