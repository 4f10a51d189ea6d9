"""Local regression's entry in the catalogue, and what the disease map shares with it."""

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.spec import Number, Output, Tool

BANDWIDTH = option.distance(
    "bandwidth",
    "Bandwidth",
    default="auto",
    choices=("auto", "gcv", "cp", "epsilon", "exponential"),
)
SURFACE_OPTIONS = (
    option.WINDOW,
    option.distance("cell_size", "Cell size of the surface"),
)
SURFACE = Output("surface", "raster", "Trend surface", optional=True)
CONTOURS = Output("contours", "vector", "Contours of the trend", ramp="plain", optional=True)
TABLES = (
    Output("covariance", "table", "Error covariance by distance"),
    Output("coefficients", "table", "Effects of the covariates", optional=True),
)
NUMBERS = (
    Number("bandwidth", "Bandwidth"),
    Number("pvalue", "p-value for a level trend"),
    Number("correlation_range", "Range of the errors' correlation"),
)

LOCAL_REGRESSION = Tool(
    name="local_regression",
    title="Local regression",
    group="Trends and maps",
    tags=("smoothing", "interpolation", "trend surface", "hot spot", "hotspot", "loess"),
    needs=(("value",),),
    help=(
        "Separates a smooth trend from patchy local variation, on a map, along a line or in "
        "time, or in three dimensions. The bandwidth, the standard errors and the 95% intervals "
        "all allow for correlation between nearby errors.\n\n"
        "Rows with a missing value get a prediction. For rates and counts, use the disease map."
    ),
    accepts=("points", "polygons", "raster", "table"),
    parameters=(
        option.VALUE,
        option.column("weights", "Weights"),
        option.COVARIATES,
    ),
    advanced=(
        option.OUTLIERS,
        BANDWIDTH,
        option.choice("kernel", "Kernel", ("radial", "product")),
        option.number("inner_radius", "Inner radius of the ring", minimum=0.1, maximum=10),
        option.COORDINATES,
        *SURFACE_OPTIONS,
    ),
    outputs=(
        Output("sites", "vector", "Fitted trend", column="fitted"),
        SURFACE,
        CONTOURS,
        *TABLES,
        option.OUTLIER_LIST,
    ),
    numbers=NUMBERS,
)
