"""The tools that estimate a covariance or a correlation with no assumed model."""

from dataclasses import replace

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.spec import Number, Output, Tool

_ACCEPTS = ("points", "polygons", "raster", "table")
_BASIC_OPTIONS = (
    option.COORDINATES,
    option.distance("bandwidth", "Bandwidth", default="auto"),
    option.distance("max_distance", "Longest lag"),
    option.integer("bootstrap", "Bootstrap replicates", default=0, minimum=0),
)
_ADVANCED_OPTIONS = (
    option.WINDOW,
    option.flag("valid", "Make the estimate valid", default=True),
    option.choice("repair", "Repair", ("nearest", "clip", "truncate")),
    option.distance("taper", "Taper", default="auto", many=True),
    option.choice("kernel", "Kernel", ("epanechnikov", "quartic", "triweight", "uniform")),
    option.distance("block", "Block side", default="auto"),
    option.SEED,
)
_NUMBERS = (Number("range", "Range"), Number("nugget", "Nugget"), Number("bandwidth", "Bandwidth"))

ESTIMATE_COVARIANCE = Tool(
    name="estimate_covariance",
    title="Estimate covariance",
    group="Covariance and kriging",
    tags=("autocorrelation", "correlogram", "covariogram", "geostatistics"),
    needs=(("value",),),
    help=(
        "Shows how far apart two sites, or two dates, can be and still have similar values. "
        "The curve can take any shape, such as the waves of a cycle, and is made a valid "
        "covariance. The nugget is the variance that even the closest sites do not share.\n\n"
        "It can also depend on direction, as across crop rows. Give the saved result to Krige as "
        "its model. For a time series, or for sites with a depth, name the coordinate columns."
    ),
    accepts=_ACCEPTS,
    parameters=(
        option.VALUE,
        option.flag("anisotropic", "Let the covariance depend on direction"),
        *_BASIC_OPTIONS,
    ),
    advanced=(
        option.DETREND,
        option.COVARIATES,
        option.OUTLIERS,
        *_ADVANCED_OPTIONS,
        option.choice("method", "Method", ("adjusted", "published")),
        option.flag("diagonal", "Pair each site with itself"),
    ),
    outputs=(
        Output("covariance", "table", "Covariance by distance"),
        Output("ranges", "table", "Ranges by direction", optional=True),
        option.OUTLIER_LIST,
    ),
    numbers=(
        *_NUMBERS,
        Number("sill", "Partial sill"),
        Number("variance", "Variance"),
        Number("azimuth", "Azimuth of the longest range"),
        Number("ratio", "Longest range over the shortest"),
    ),
)

FUNCTIONAL_CORRELATION = Tool(
    name="functional_correlation",
    title="Functional correlation",
    group="Covariance and kriging",
    tags=("autocorrelation", "correlogram", "curves", "multivariate"),
    help=(
        "For sites measured at several depths, in several years or in several bands. It pools "
        "the measurements into one curve of correlation by distance, and checks whether one "
        "curve suits them all. The measurements should share a unit.\n\n"
        "Sites can belong to independent subjects, such as fields, transects or animals. Each "
        "subject has its own mean, and sites are paired only within it."
    ),
    accepts=_ACCEPTS,
    parameters=(
        option.column("values", "Measurements", required=True, many=True),
        option.label("subject", "Subject"),
        option.column("depths", "Top and bottom", many=True),
        option.OUTLIERS,
        *_BASIC_OPTIONS,
    ),
    advanced=(
        *(
            replace(each, default="clip") if each.name == "repair" else each
            for each in _ADVANCED_OPTIONS
        ),
        option.label("measurement", "Measurement names"),
        option.distance("split", "Split"),
        option.distance("far_bandwidth", "Far bandwidth", default="auto"),
        option.choice("criterion", "Criterion", ("separable", "general")),
        option.choice("leave_out", "Leave out", ("auto", "subjects", "blocks")),
        option.distance("cv_distance", "Longest lag cross-validated"),
    ),
    outputs=(
        Output("correlation", "table", "Correlation by distance"),
        Output("cross_covariance", "table", "Cross-covariances by distance"),
        option.OUTLIER_LIST,
    ),
    numbers=(*_NUMBERS, Number("separability_pvalue", "Separability p-value")),
)
