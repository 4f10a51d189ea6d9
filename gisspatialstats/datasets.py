"""Example data, and the boundaries of US counties."""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import pandas as pd

from gisspatialstats.core.checks import whole_number

__all__ = ["nc_sids", "us_counties", "wonder_example"]

_IN_WHEEL = Path(__file__).parent / "data"
_FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_WHEEL.parents[1] / "data"
NC_SIDS = _FOLDER / "nc_sids.gpkg"
# The first year of each set of counties, and the years that it holds for.
COUNTY_VINTAGES = {2015: "2015 to 2019", 2020: "2020 and 2021", 2022: "2022 onwards"}


def nc_sids() -> gpd.GeoDataFrame:
    """Return sudden infant deaths in the 100 counties of North Carolina.

    ``SID74``, ``BIR74`` and ``NWBIR74`` are the deaths, births and non-white births of
    1974-78, and the columns that end in 79 those of 1979-84. ``NAME`` and ``FIPS`` identify
    the county.

    Notes
    -----
    Many counties have only a few deaths, so their raw rates are mostly noise. That makes this the
    usual first example of a disease map.

    References
    ----------
    Cressie, N. (1991). *Statistics for Spatial Data*. Wiley. From the R package spData (CC0).

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> int(gss.datasets.nc_sids()["SID74"].sum())
    667
    """
    return gpd.read_file(NC_SIDS)


def us_counties(year: int | None = None) -> gpd.GeoDataFrame:
    """Return the counties of the United States and its territories.

    Parameters
    ----------
    year
        The year whose counties are wanted; by default the latest. Years before 2015 get
        those of 2015. Valdez-Cordova is split from 2020, and Connecticut has planning regions
        from 2022.

    Returns
    -------
    GeoDataFrame
        ``fips`` (the five-digit code, as text), ``name``, ``state`` (the postal abbreviation)
        and ``geometry``, in NAD83 degrees.

    Notes
    -----
    These are the Census Bureau's cartographic boundaries of 2017 and 2023, as simplified by
    the packages us-atlas and us-atlas-2023 (ISC licence). They suit maps of a state or more, and
    are too coarse to tell which county a point near a border is in.

    References
    ----------
    US Census Bureau. Cartographic Boundary Files, counties, 2017 and 2023.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> gss.datasets.us_counties().query("state == 'DE'")["name"].tolist()
    ['Kent', 'New Castle', 'Sussex']
    """
    year = max(COUNTY_VINTAGES) if year is None else whole_number(year, "year", 1900, 2999)
    year = max(year, min(COUNTY_VINTAGES))
    records = county_records(None)
    records = records[(records["first_year"] <= year) & (year <= records["last_year"])]
    shapes = gpd.GeoSeries.from_wkb(records["wkb"], crs="EPSG:4269")
    return gpd.GeoDataFrame(records[["fips", "name", "state"]], geometry=shapes).reset_index(
        drop=True
    )


def wonder_example() -> Path:
    """Return the path of a simulated export in CDC WONDER's layout.

    It has invented deaths and populations for Ohio's counties, by age group and year, with
    counts under 10 suppressed.

    Notes
    -----
    No number in it is real. It has a real export's tabs, ``Suppressed`` cells and footnotes, so a
    command that maps it will map your own download.

    References
    ----------
    Centers for Disease Control and Prevention. CDC WONDER: Underlying Cause of Death. Only the
    layout and the rule for suppression come from there.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> table = gss.read(gss.datasets.wonder_example(), where={"Year": 2020})
    >>> table["County Code"].nunique()
    88
    """
    return _FOLDER / "wonder_simulated.txt"


def county_records(columns: Sequence[str] | None) -> pd.DataFrame:
    """Read columns of the built-in table of US counties; None reads all. Internal.

    A row is one county's boundary, as ``wkb``, from its ``first_year`` to its ``last_year``.
    """
    from pyarrow import parquet

    with (_FOLDER / "us_counties.parquet").open("rb") as file:
        return parquet.ParquetFile(file).read(columns, use_threads=False).to_pandas()
