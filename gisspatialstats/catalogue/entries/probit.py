"""The spatial probit's entry in the catalogue."""

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.entries.binary import INPUTS, OUTCOME, SUBJECT, TRIALS
from gisspatialstats.catalogue.spec import Number, Output, Tool

SPATIAL_PROBIT = Tool(
    name="spatial_probit",
    title="Spatial probit",
    group="Presence and absence",
    tags=("prevalence", "logistic", "regression", "interpolation", "presence"),
    needs=(("outcome",),),
    help=(
        "Models the probability by linear terms, smooth curves, a single index and a smooth of "
        "location. With no covariates it draws a smooth probability map.\n\n"
        "Nearby outcomes are often alike for reasons that no covariate records. The tool "
        "estimates that correlation, so its curves do not chase chance clusters and its "
        "intervals are wide enough.\n\n"
        "For a prevalence survey, give the number examined. Each village then has an effect of its "
        "own, and the maps show the local prevalence and the chance that it is above a threshold."
    ),
    accepts=INPUTS,
    parameters=(
        OUTCOME,
        TRIALS,
        option.POSITIVE,
        option.label("linear", "Linear covariates", many=True),
        option.column("smooth", "Smooth covariates", many=True),
        option.COVARIATE_RASTER,
        option.number("threshold", "Prevalence threshold", minimum=0, maximum=1),
        option.choice("location", "Smooth of location", ("auto", "yes", "no")),
        SUBJECT,
        option.layer("at", "Sites to predict at", accepts=INPUTS),
    ),
    advanced=(
        option.column("index", "Single-index covariates", many=True),
        option.choice("method", "Estimator", ("two-stage", "first-order", "pairwise")),
        option.choice("correlation", "Correlation", ("matern", "mixture")),
        option.number("smoothness", "Matern smoothness", default=2.5, minimum=0.1, maximum=10),
        option.integer("centres", "Mixture centres", minimum=2, maximum=200),
        option.column("range_by", "Range varies with"),
        option.choice("smoothing", "Smoothing rule", ("maskl", "cv")),
        option.number("penalty", "Fixed penalty", minimum=0),
        option.integer("knots", "Knots of each curve", default=14, minimum=1, maximum=200),
        option.integer(
            "location_knots", "Knots of the surface", default=50, minimum=5, maximum=1000
        ),
        option.distance("max_distance", "Longest pair"),
        option.number("level", "Confidence level", default=0.95, minimum=0, maximum=1),
        option.choice("standard_errors", "Standard errors", ("guarded", "bartlett", "model")),
        option.distance("bandwidth", "Bartlett bandwidth"),
        option.choice("nearby", "Use nearby outcomes", ("auto", "yes", "no")),
        option.WINDOW,
        option.distance("cell_size", "Cell size"),
    ),
    outputs=(
        Output("probability", "vector", "Probability", "probability", optional=True),
        Output("surface", "raster", "Probability surface", optional=True),
        Output("predictions", "vector", "Predictions", "probability", optional=True),
        Output("prediction_raster", "raster", "Prediction raster", optional=True),
        Output("coefficients", "table", "Coefficients"),
        Output("smooths", "table", "Smooth curves", optional=True),
        Output("centres", "table", "Mixture centres", optional=True),
    ),
    numbers=(
        Number("share", "Spatial share of the latent variance"),
        Number("site_share", "Site effect's share of the latent variance"),
        Number("range", "Range of the correlation"),
        Number("neighbour_correlation", "Latent correlation of neighbours"),
    ),
)
