"""The variogram and kriging tools."""

from dataclasses import replace

from gisspatialstats.tools.spec import COORDINATES, WINDOW, Number, Output, Parameter, Tool

_ACCEPTS = ("points", "polygons", "raster", "table")
_FAMILIES = ("exponential", "spherical", "gaussian", "matern", "inverse quadratic")
_VALUE = Parameter("value", "column", "Value", "The numeric column, or the band of a raster.")
_MODEL_NUMBERS = (
    Number("model", "Model", text=True),
    Number("nugget", "Nugget"),
    Number("sill", "Partial sill"),
)

_ESTIMATE = Tool(
    name="estimate_variogram",
    title="Estimate variogram",
    group="Covariance and kriging",
    summary="Show how differences between sites grow with distance and direction.",
    help=(
        "The variogram is half the mean squared difference between two sites, against the "
        "distance between them. It rises for as long as near sites are more alike than far ones."
        "\n\nPairs are pooled in distance bins, or smoothed with a kernel if you give a bandwidth. "
        "The report also maps the variogram by east and north lag, which shows any direction in "
        "which values change slowly. A raster need not fit in memory."
    ),
    accepts=_ACCEPTS,
    parameters=(
        _VALUE,
        Parameter(
            "max_distance",
            "distance",
            "Longest lag",
            "By default a third of the data's extent, but at most 500 cells of a raster.",
        ),
        Parameter(
            "directions",
            "number",
            "Directions",
            "Azimuths in degrees clockwise from north, such as 0, 45, 90 and 135. By default all "
            "directions are pooled.",
            many=True,
        ),
        Parameter(
            "bandwidth",
            "distance",
            "Kernel bandwidth",
            "Smooth with a kernel of this radius instead of using bins; auto cross-validates it.",
            choices=("auto",),
        ),
        Parameter(
            "bins",
            "number",
            "Bins",
            "One number is the count of distance bins, 15 by default. Several are their edges.",
            advanced=True,
            many=True,
            minimum=0,
        ),
        Parameter(
            "tolerance",
            "number",
            "Angle tolerance",
            "Degrees each way within which a pair counts for a direction. By default 90 over the "
            "number of directions.",
            advanced=True,
            minimum=0,
            maximum=90,
        ),
        Parameter(
            "kernel",
            "choice",
            "Kernel",
            "The shape of the weights, if there is a bandwidth.",
            default="epanechnikov",
            advanced=True,
            choices=("epanechnikov", "quartic", "triweight", "uniform"),
        ),
        Parameter(
            "edge_correction",
            "flag",
            "Correct for edges",
            "Weight pairs so that the shape of the study area favours no lag or direction.",
            default=False,
            advanced=True,
        ),
        replace(WINDOW, advanced=True),
        COORDINATES,
    ),
    outputs=(
        Output("variogram", "table", "Variogram"),
        Output("lag_map", "table", "Variogram map", optional=True),
    ),
    numbers=(Number("variance", "Variance"), Number("max_distance", "Longest lag")),
)

_FIT = Tool(
    name="fit_variogram",
    title="Fit variogram model",
    group="Covariance and kriging",
    summary="Find the nugget, sill, range and direction of spatial correlation.",
    help=(
        "Fits a model to the variogram by weighted least squares, with no starting values needed. "
        "The range is the distance beyond which sites are unrelated, the sill is the variance "
        "that is spatial, and the nugget is the rest.\n\nAn anisotropic model also gives the "
        "direction of the longest range, and its ratio to the shortest. You are warned if the "
        "data cannot determine the parameters."
    ),
    accepts=_ACCEPTS,
    parameters=(
        _VALUE,
        Parameter(
            "model",
            "choice",
            "Model",
            "The family of curves; auto takes the one that fits best.",
            default="auto",
            choices=("auto", *_FAMILIES),
        ),
        Parameter(
            "anisotropic",
            "flag",
            "Let the range depend on direction",
            "Fit the azimuth of the longest range, and its ratio to the shortest.",
            default=False,
        ),
        Parameter(
            "criterion",
            "choice",
            "Fit to",
            "Binned semivariances, kernel estimates, or the pairs of sites one by one. "
            "Balanced is binned, with more say for short lags.",
            default="balanced",
            advanced=True,
            choices=("balanced", "binned", "kernel", "pairs"),
        ),
        Parameter(
            "max_distance",
            "distance",
            "Longest lag",
            "By default a third of the data's extent, or less if the range is much shorter.",
            advanced=True,
        ),
        Parameter(
            "smoothness",
            "number",
            "Matern smoothness",
            "Fixes the smoothness of the matern model, which is otherwise fitted.",
            advanced=True,
            minimum=0.05,
            maximum=20,
        ),
        Parameter(
            "bandwidth",
            "distance",
            "Kernel bandwidth",
            "For a fit to kernel estimates; auto cross-validates it.",
            default="auto",
            advanced=True,
            choices=("auto",),
        ),
        Parameter(
            "fourth_moment",
            "choice",
            "Variance of squared differences",
            "Weight lags as for a gaussian field, or by a variance estimated from the data.",
            default="gaussian",
            advanced=True,
            choices=("gaussian", "estimated"),
        ),
        COORDINATES,
    ),
    outputs=(
        Output("variogram", "table", "Variogram and fitted model"),
        Output("models", "table", "Models tried"),
    ),
    numbers=(
        *_MODEL_NUMBERS,
        Number("range", "Practical range"),
        Number("azimuth", "Azimuth of the longest range"),
        Number("ratio", "Longest range over shortest"),
    ),
)

_KRIGE = Tool(
    name="krige",
    title="Krige",
    group="Covariance and kriging",
    summary="Predict a value between the sites, with the variance of each prediction.",
    help=(
        "Ordinary kriging weights the nearest sites by how they are correlated. By default it "
        "fits several models, takes the one that best predicts each site from the others, and "
        "makes a raster clipped to the study area. Band 1 is the prediction and band 2 its "
        "variance.\n\nGive a layer to predict at its points, at the centroids of its polygons, "
        "or on the cells of a raster instead. The report shows how well the data predicts itself."
    ),
    accepts=_ACCEPTS,
    parameters=(
        _VALUE,
        replace(WINDOW, label="Boundary of the raster"),
        Parameter(
            "cell_size",
            "distance",
            "Cell size",
            "The side of the raster's cells. By default there are about 40,000.",
        ),
        Parameter(
            "at",
            "layer",
            "Predict at",
            "Points, polygons or a raster to predict on, instead of a new raster. A single "
            "polygon is taken as the boundary.",
            accepts=_ACCEPTS,
        ),
        Parameter(
            "model",
            "choice",
            "Model",
            "A family to fit, or a nonparametric covariance. By default, the family that "
            "predicts best.",
            choices=("auto", *_FAMILIES, "nonparametric"),
        ),
        Parameter(
            "neighbours",
            "integer",
            "Neighbours",
            "How many of the nearest sites each prediction uses.",
            default=32,
            advanced=True,
            minimum=1,
        ),
        Parameter(
            "anisotropic",
            "choice",
            "Let the range depend on direction",
            "With auto, only if that clearly predicts better.",
            default="auto",
            advanced=True,
            choices=("auto", "yes", "no"),
        ),
        COORDINATES,
    ),
    outputs=(
        Output("surface", "raster", "Kriged surface", "prediction", optional=True),
        Output("predictions", "vector", "Predictions", "prediction", optional=True),
        Output("cross_validation", "vector", "Leave-one-out errors", "residual", "diverging"),
    ),
    numbers=(
        Number("rmse", "Leave-one-out RMSE"),
        Number("coverage", "Share inside the 95% intervals"),
        *_MODEL_NUMBERS,
    ),
)

TOOLS = (_ESTIMATE, _FIT, _KRIGE)
