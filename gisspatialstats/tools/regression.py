"""The trend and disease-mapping tools."""

from dataclasses import replace

from gisspatialstats.tools.spec import COORDINATES, WINDOW, Number, Output, Parameter, Tool

_COVARIATES = Parameter(
    "covariates",
    "label",
    "Covariates",
    "Columns that explain part of the values, and enter linearly. Text columns are categories.",
    many=True,
)
_BANDWIDTH = Parameter(
    "bandwidth",
    "distance",
    "Bandwidth",
    "The radius over which the trend is fitted, such as 150 km. 'auto' allows for correlated "
    "errors; gcv, cp, epsilon and exponential are its rivals, for comparison.",
    default="auto",
    choices=("auto", "gcv", "cp", "epsilon", "exponential"),
    advanced=True,
)
_SURFACE_OPTIONS = (
    replace(WINDOW, advanced=True),
    Parameter(
        "cell_size",
        "distance",
        "Cell size of the surface",
        "By default about 40,000 cells cover the study area.",
        advanced=True,
    ),
)
_SURFACE = Output("surface", "raster", "Trend surface", optional=True)
_CONTOURS = Output("contours", "vector", "Contours of the trend", ramp="plain", optional=True)
_TABLES = (
    Output("covariance", "table", "Error covariance by distance"),
    Output("coefficients", "table", "Effects of the covariates", optional=True),
)
_NUMBERS = (
    Number("bandwidth", "Bandwidth"),
    Number("pvalue", "p-value for a level trend"),
    Number("correlation_range", "Range of the errors' correlation"),
)

DISEASE_MAP = Tool(
    name="disease_map",
    title="Disease map",
    group="Trends and maps",
    summary="Smooth the rates of areas, and find where they are high.",
    help=(
        "Give a rate, cases and population, or cases and expected counts. With a rate, add the "
        "population if you have it, so that small populations count for less.\n\n"
        "'smoothed' is the best estimate of each area's own rate. 'fitted' is the regional "
        "trend, with its standard error and 95% interval, and 'exceedance' is the probability "
        "that the trend is above the overall rate. Areas with a missing or suppressed value get "
        "a prediction."
    ),
    accepts=("polygons", "points"),
    parameters=(
        Parameter("value", "column", "Rate", "A rate, such as an age-adjusted one. Or give cases."),
        Parameter("cases", "column", "Cases", "Counts of cases or deaths."),
        Parameter("population", "column", "Population", "People or person-years at risk."),
        Parameter(
            "expected",
            "column",
            "Expected cases",
            "In place of the population, for a map of relative risk.",
        ),
        Parameter(
            "per",
            "number",
            "Rate per",
            "Give rates from cases and population per this many people, such as 100000.",
            default=1,
            minimum=0,
        ),
        _COVARIATES,
        Parameter(
            "threshold",
            "number",
            "Threshold",
            "The rate that the trend is compared with. By default, the overall rate.",
            advanced=True,
            minimum=0,
        ),
        _BANDWIDTH,
        Parameter(
            "names",
            "label",
            "Names of the areas",
            "For the summary. By default a column called name or county.",
            advanced=True,
        ),
        *_SURFACE_OPTIONS,
    ),
    outputs=(
        Output("areas", "vector", "Smoothed rates", column="smoothed"),
        _SURFACE,
        _CONTOURS,
        *_TABLES,
    ),
    numbers=(
        Number("overall", "Overall rate"),
        Number("areas_above", "Areas surely above the threshold"),
        Number("areas_below", "Areas surely below the threshold"),
        *_NUMBERS,
    ),
)

LOCAL_REGRESSION = Tool(
    name="local_regression",
    title="Local regression",
    group="Trends and maps",
    summary="Fit a smooth trend to values whose errors may be correlated.",
    help=(
        "Separates a smooth trend from patchy local variation, on a map, along a line or in "
        "time, or in three dimensions. The bandwidth, the standard errors and the 95% intervals "
        "all allow for correlation between nearby errors.\n\n"
        "Rows with a missing value get a prediction. For rates and counts, use the disease map."
    ),
    accepts=("points", "polygons", "raster", "table"),
    parameters=(
        Parameter("value", "column", "Value", "The column or band to smooth."),
        Parameter(
            "weights",
            "column",
            "Weights",
            "Precisions, such as the number of readings behind each value.",
        ),
        _COVARIATES,
        _BANDWIDTH,
        Parameter(
            "kernel",
            "choice",
            "Kernel",
            "The radial Epanechnikov kernel does not depend on the axes; the product one does.",
            default="radial",
            choices=("radial", "product"),
            advanced=True,
        ),
        Parameter(
            "inner_radius",
            "number",
            "Inner radius of the ring",
            "Choose the bandwidth with this one ring (c1), in place of the automatic elbow.",
            advanced=True,
            minimum=0.1,
            maximum=10,
        ),
        COORDINATES,
        *_SURFACE_OPTIONS,
    ),
    outputs=(
        Output("sites", "vector", "Fitted trend", column="fitted"),
        _SURFACE,
        _CONTOURS,
        *_TABLES,
    ),
    numbers=_NUMBERS,
)

TOOLS = (DISEASE_MAP, LOCAL_REGRESSION)
