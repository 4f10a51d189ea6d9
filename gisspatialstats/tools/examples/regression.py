"""Small calls of the regression tools, on North Carolina's sudden infant deaths."""

from typing import Any

from gisspatialstats.datasets import nc_sids


def disease_map() -> dict[str, Any]:
    counts = {"cases": "SID74", "population": "BIR74", "per": 1000}
    return {"data": nc_sids(), **counts, "cell_size": "8 km"}


def local_regression() -> dict[str, Any]:
    counties = nc_sids()
    counties["non_white"] = counties["NWBIR74"] / counties["BIR74"]
    return {"data": counties, "value": "non_white", "covariates": ["BIR74"], "cell_size": "8 km"}
