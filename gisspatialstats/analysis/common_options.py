"""The documentation of the options that mean the same in several tools.

A tool's docstring lists such options in one entry that ends "see `common_options.GROUP`".
`spelled_out` replaces that entry by theirs in the group, for `help`, the manual and the fronts.

As in any tool's docstring, an entry's first paragraph is for every reader, and is the option's help
on the command line, in QGIS and in the service. Later paragraphs are for Python alone.
"""

import re
import textwrap

GENERAL = """
coordinates
    One to three columns to use instead of the geometry: a time or date, or x, y and depth. Dates
    give distances in days.
outliers
    What to do with values that their neighbours make wildly unlikely: ``"keep"`` them with a
    warning, or ``"drop"`` them as if they were missing. Either way the result lists them.

    The list is the result's ``outliers``.
tolerance
    How many degrees on either side of a direction count for it. By default 90 over the number of
    directions, and 22.5 for a single one.
seed
    The same seed gives the same result. Outside Python it is 1 by default.

    In Python a call without one draws it, and records it as the result's ``seed``. It may also be a
    NumPy generator or seed sequence.
by
    Run once for each value of these columns. Give ``"band"`` to run each band of a raster, or
    ``"column"`` to run each of several value columns, named with commas between them or by a
    pattern such as rate*.

    In Python several value columns are a list. The result is a `GroupedResult`.
executor
    A Dask client, on whose workers the groups, replicates and tiles then run.
"""

# For the tools that make a raster from the sites.
SURFACE = """
window
    Polygons to which the raster is clipped. Sites outside them are still used. By default it is the
    outline of the data.

    It may also be a Shapely geometry, a ring of vertices, ``(west, south, east, north)`` or a
    raster's valid cells.
cell_size
    The side of the raster's cells, such as 25 m or 5 km. By default about 40,000 cells cover the
    study area.
"""

# For the tools that estimate a covariance or a variogram.
COVARIANCE = """
value
    The numeric column to analyse, or the band of a raster.

    It may also be an array with one value for each site.
window
    Polygons that bound the study area. Sites outside them are left out.

    It may also be a Shapely geometry, a ring of vertices, ``(west, south, east, north)`` or a
    raster's valid cells.
detrend
    Remove a trend first, and analyse what remains. The trend is a plane, or a polynomial of degree
    up to 4 if the data calls for one.

    The estimate is corrected for the variation that residuals lose.
covariates
    Columns or bands on which the mean depends linearly. Their effect is removed first. Text columns
    are categories.

    They may also be rasters, which are read at the sites.
kernel
    The shape of the weights within a bandwidth.

    It is ``"epanechnikov"``, ``"quartic"``, ``"triweight"`` or ``"uniform"``.
valid
    Repair the estimate so that no variance computed from it is negative, as kriging needs.

    All its covariance matrices are then positive semidefinite.
repair
    How the estimate is made valid: take the ``"nearest"`` valid curve, ``"clip"`` the negative
    lobes of its spectrum, or ``"truncate"`` the spectrum at the first of them.

    Clipping is the method of Li et al. (2007, Section 4.3), and truncation that of Hall, Fisher and
    Hoffmann (1994, eq. 3.5).
taper
    Two distances: where the estimate starts to be brought down before its repair, and where it
    reaches zero. One distance cuts it off there. ``"auto"`` starts where it is lost in noise.
bootstrap
    The number of bootstrap replicates for a pointwise 95% band. 0 gives no band, and 500 is plenty.

    This is the weighted block bootstrap of Li et al. (2007, Section 4.2).
block
    The side of the blocks that the bootstrap resamples. They should be at least twice as long as
    the correlation.
"""

# For the tools whose outcome is yes or no.
YES_NO = """
outcome
    The yes/no column, or the number positive if the number examined is given too. For a raster with
    several bands, the band.

    It may also be an array with one value for each site.
trials
    For counts: the column that says how many were examined in each row.

    It may also be an array, or one number for all rows.
positive
    The value that means yes. All others then mean no. It is needed unless the column holds 0/1,
    true/false, Y/N or yes/no.
"""

# An entry as numpydoc lays one out: a line of names, and then indented paragraphs.
_ENTRY = re.compile(r"^(\w+(?:, \w+)*)\n((?:\n?    .+\n)+)", re.M)
_REFERENCE = re.compile(r"`common_options\.(\w+)`")


def entries(docstring: str) -> dict[str, str]:
    """Return the text under each name in a docstring that has been stripped of its margin."""
    return {name: textwrap.dedent(text) for name, text in _ENTRY.findall(docstring)}


_GROUPS = {
    "GENERAL": entries(GENERAL),
    "SURFACE": entries(SURFACE),
    "COVARIANCE": entries(COVARIANCE),
    "YES_NO": entries(YES_NO),
}


def spelled_out(docstring: str) -> str:
    """Replace each entry that refers to a group above by the group's entries for its options."""

    def replacement(entry: re.Match[str]) -> str:
        if (reference := _REFERENCE.search(entry[2])) is None:
            return entry[0]
        group, names = _GROUPS[reference[1]], entry[1].split(", ")
        return "".join(f"{name}\n{textwrap.indent(group[name], '    ')}" for name in names)

    return _ENTRY.sub(replacement, docstring)
