"""The variogram tools."""

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.spec import Number, Output, Tool

ACCEPTS = ("points", "polygons", "raster", "table")
FAMILIES = ("exponential", "spherical", "gaussian", "matern", "inverse quadratic")
MODEL_NUMBERS = (
    Number("model", "Model", text=True),
    Number("nugget", "Nugget"),
    Number("sill", "Partial sill"),
)

ESTIMATE_VARIOGRAM = Tool(
    name="estimate_variogram",
    title="Estimate variogram",
    group="Covariance and kriging",
    tags=("autocorrelation", "anisotropy", "semivariogram", "geostatistics"),
    needs=(("value",),),
    help=(
        "The variogram is half the mean squared difference between two sites, against the "
        "distance between them. It rises for as long as near sites are more alike than far ones."
        "\n\nPairs are pooled in distance bins, or smoothed with a kernel if you give a bandwidth. "
        "The report also maps the variogram by east and north lag, which shows any direction in "
        "which values change slowly. A raster need not fit in memory."
    ),
    accepts=ACCEPTS,
    parameters=(
        option.VALUE,
        option.distance("max_distance", "Longest lag"),
        option.number("directions", "Directions", many=True),
        option.distance("bandwidth", "Kernel bandwidth", choices=("auto",)),
        option.DETREND,
        option.OUTLIERS,
    ),
    advanced=(
        option.COVARIATES,
        option.number("bins", "Bins", many=True, minimum=0),
        option.number("tolerance", "Angle tolerance", minimum=0, maximum=90),
        option.choice("kernel", "Kernel", ("epanechnikov", "quartic", "triweight", "uniform")),
        option.flag("edge_correction", "Correct for edges"),
        option.WINDOW,
        option.COORDINATES,
    ),
    outputs=(
        Output("variogram", "table", "Variogram"),
        Output("lag_map", "table", "Variogram map", optional=True),
        option.OUTLIER_LIST,
    ),
    numbers=(Number("variance", "Variance"), Number("max_distance", "Longest lag")),
)

FIT_VARIOGRAM = Tool(
    name="fit_variogram",
    title="Fit variogram model",
    group="Covariance and kriging",
    tags=("autocorrelation", "anisotropy", "semivariogram", "nugget", "sill", "range"),
    needs=(("value",),),
    help=(
        "Fits a model to the variogram by weighted least squares, with no starting values needed. "
        "The range is the distance beyond which sites are unrelated, the sill is the variance "
        "that is spatial, and the nugget is the rest.\n\nAn anisotropic model also gives the "
        "direction of the longest range, and its ratio to the shortest. You are warned if the "
        "data cannot determine the parameters."
    ),
    accepts=ACCEPTS,
    parameters=(
        option.VALUE,
        option.choice("model", "Model", ("auto", *FAMILIES)),
        option.flag("anisotropic", "Let the range depend on direction"),
        option.DETREND,
        option.OUTLIERS,
    ),
    advanced=(
        option.COVARIATES,
        option.choice("criterion", "Fit to", ("balanced", "binned", "kernel", "pairs")),
        option.distance("max_distance", "Longest lag"),
        option.number("smoothness", "Matern smoothness", minimum=0.05, maximum=20),
        option.distance("bandwidth", "Kernel bandwidth", default="auto"),
        option.choice(
            "fourth_moment", "Variance of squared differences", ("gaussian", "estimated")
        ),
        option.COORDINATES,
    ),
    outputs=(
        Output("variogram", "table", "Variogram and fitted model"),
        Output("models", "table", "Models tried"),
        option.OUTLIER_LIST,
    ),
    numbers=(
        *MODEL_NUMBERS,
        Number("range", "Practical range"),
        Number("azimuth", "Azimuth of the longest range"),
        Number("ratio", "Longest range over shortest"),
    ),
)
