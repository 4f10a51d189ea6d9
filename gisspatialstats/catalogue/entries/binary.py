"""The yes/no correlation test's entry in the catalogue, and what the probit shares with it."""

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.spec import Number, Output, Tool

INPUTS = ("points", "polygons", "raster")
OUTCOME = option.label("outcome", "Outcome")
TRIALS = option.column("trials", "Number examined")
SUBJECT = option.label("subject", "Subject")


BINARY_CORRELATION_TEST = Tool(
    name="binary_correlation_test",
    title="Test yes/no data for spatial correlation",
    group="Presence and absence",
    tags=("autocorrelation", "join count", "cluster", "presence"),
    needs=(("outcome",),),
    help=(
        "Fits a probit regression, then tests whether the residuals of neighbouring sites are "
        "correlated. Use it for diseased plants in field rows, a presence raster, or a yes/no "
        "value for each area. It also takes counts and repeat visits, and then tests likeness "
        "within a site apart.\n\n"
        "A small p-value with a positive statistic means clustering. A broad trend causes that "
        "too, so add one if only local spread is of interest. The map shows the pairs of "
        "neighbours that drive the result."
    ),
    accepts=INPUTS,
    parameters=(
        OUTCOME,
        TRIALS,
        option.POSITIVE,
        option.COVARIATES,
        option.COVARIATE_RASTER,
        option.choice("trend", "Trend", ("none", "linear", "quadratic", "cubic", "smooth")),
        SUBJECT,
    ),
    advanced=(
        option.choice("neighbours", "Neighbours", ("auto", "rook", "queen", "distance")),
        option.distance("distance", "Neighbour distance"),
        option.choice(
            "statistic",
            "Statistic",
            ("score", "carroll-pederson", "simpson", "unweighted", "moran"),
        ),
        option.choice("alternative", "Alternative", ("two-sided", "greater", "less")),
        option.integer("simulations", "Simulations", default="auto", minimum=0),
        option.number("bound", "Robust bound", minimum=0),
        option.number("exponent", "Robust exponent", default=1.0, minimum=0),
        option.SEED,
    ),
    outputs=(
        Output("pairs", "vector", "Pairs that drive the result", "outcomes", "categories"),
        Output("residuals", "vector", "Residuals", "residual", "diverging", optional=True),
        Output("residual_raster", "raster", "Residual raster", ramp="diverging", optional=True),
        Output("tests", "table", "Test of each subject"),
    ),
    numbers=(
        Number("statistic", "Statistic"),
        Number("pvalue", "P-value"),
        Number("within_pvalue", "P-value of likeness within a site"),
        Number("moran", "Moran's I"),
        Number("islands", "Sites without neighbours"),
    ),
)
