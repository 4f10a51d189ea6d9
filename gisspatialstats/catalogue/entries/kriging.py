"""Kriging's entry in the catalogue."""

from dataclasses import replace

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.entries.variogram import ACCEPTS, FAMILIES, MODEL_NUMBERS
from gisspatialstats.catalogue.spec import Number, Output, Tool

KRIGE = Tool(
    name="krige",
    title="Krige",
    group="Covariance and kriging",
    tags=("interpolation", "interpolate", "kriging", "surface", "geostatistics"),
    needs=(("value",),),
    help=(
        "Kriging weights the sites by how they are correlated. By default it fits the model that "
        "predicts best at the map's own distances from the data, and makes a raster clipped to "
        "the study area. Band 1 is the prediction and band 2 its variance; with a transform, "
        "bands 3 and 4 are the 95% limits. Values such as <0.5 are used as bounds."
        "\n\nGive a layer to predict at its points, for its "
        "polygons, or on the cells of a raster instead. The summary starts with the error to "
        "expect there."
    ),
    accepts=ACCEPTS,
    parameters=(
        option.VALUE,
        replace(option.WINDOW, label="Boundary of the raster"),
        option.distance("cell_size", "Cell size"),
        option.layer("at", "Predict at", accepts=ACCEPTS),
        option.flag("block", "Predict each polygon's mean"),
        option.choice("transform", "Transform", ("none", "log", "box-cox"), default=None),
        option.COVARIATES,
        option.COVARIATE_RASTER,
        option.file(
            "model",
            "Model",
            choices=("auto", *FAMILIES, "nonparametric"),
            accepts=(".json",),
            made_by=("fit_variogram", "estimate_covariance"),
        ),
        option.number("threshold", "Threshold"),
    ),
    advanced=(
        option.number("nugget", "Nugget", minimum=0),
        option.number("sill", "Partial sill", minimum=0),
        option.distance("range", "Practical range"),
        option.number("azimuth", "Azimuth"),
        option.number("ratio", "Ratio", minimum=1),
        option.number("smoothness", "Smoothness", minimum=0.05),
        replace(option.DETREND, label="Fit a trend"),
        option.OUTLIERS,
        option.integer("neighbours", "Neighbours", default="auto", minimum=1),
        option.choice("anisotropic", "Let the range depend on direction", ("auto", "yes", "no")),
        option.COORDINATES,
    ),
    outputs=(
        Output("surface", "raster", "Kriged surface", "prediction", optional=True),
        Output("predictions", "vector", "Predictions", "prediction", optional=True),
        Output("cross_validation", "vector", "Leave-one-out errors", "residual", "diverging"),
        Output(
            "exceedance", "raster", "Chance of exceeding", "exceedance", "chance", optional=True
        ),
        option.OUTLIER_LIST,
    ),
    numbers=(
        Number("target_rmse", "RMSE to expect at the targets"),
        Number("rmse", "Leave-one-out RMSE"),
        Number("coverage", "Share inside the 95% intervals"),
        *MODEL_NUMBERS,
    ),
)
