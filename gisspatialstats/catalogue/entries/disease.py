"""The disease map's entry in the catalogue."""

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.entries.regression import (
    BANDWIDTH,
    CONTOURS,
    NUMBERS,
    SURFACE,
    SURFACE_OPTIONS,
    TABLES,
)
from gisspatialstats.catalogue.spec import Number, Output, Tool

DISEASE_MAP = Tool(
    name="disease_map",
    title="Disease map",
    group="Trends and maps",
    tags=(
        "hot spot",
        "hotspot",
        "cluster",
        "smoothing",
        "epidemiology",
        "mortality",
        "incidence",
        "Bayes",
    ),
    first=("cases", "population", "value"),
    needs=(("cases", "population"), ("cases", "expected"), ("value",)),
    help=(
        "Give cases and population, or cases and expected counts, or a rate. With a rate, add its "
        "cases and population, or its standard error or limits. A table by age or by year needs "
        "those columns named too.\n\n"
        "'smoothed' is the best estimate of each area's own rate, between 'smoothed_lower' and "
        "'smoothed_upper'. 'verdict' says whether it is surely high or low, and 'reliable' whether "
        "it is precise enough to publish. 'fitted' is the broad regional trend. Hidden counts are "
        "used within their bounds, and areas with no data get a prediction."
    ),
    accepts=("polygons", "points"),
    parameters=(
        option.column("value", "Rate"),
        option.column("cases", "Cases"),
        option.column("population", "Population"),
        option.column("expected", "Expected cases"),
        option.number("per", "Rate per", default=1, minimum=0),
        option.label("strata", "Age group and other strata", many=True),
        option.table("standard", "Standard population", choices=("us2000", "europe2013", "who")),
        option.label("time", "Year or period"),
        option.label("groups", "Groups to compare"),
        option.COVARIATES,
    ),
    advanced=(
        option.text("reference", "Reference group"),
        option.label("regions", "Regions"),
        option.integer("forecast", "Periods to forecast", default=0, minimum=0),
        option.column("smooth", "Smooth covariates", many=True),
        option.choice("model", "Model", ("auto", "bym2"), default="auto"),
        option.file(
            "neighbours",
            "Neighbours",
            choices=("auto", "queen", "rook"),
            default="auto",
            accepts=(".gal",),
        ),
        option.column("se", "Standard error of the rate"),
        option.column("limits", "Limits of the rate", many=True),
        option.column("margin", "Margin of error of the rate"),
        option.number("limits_level", "Level of the limits or margin", minimum=0),
        option.text("suppressed", "Range of hidden counts", default="auto"),
        option.number("threshold", "Threshold", minimum=0),
        BANDWIDTH,
        option.label("names", "Names of the areas"),
        option.integer("hide_below", "Hide counts below", minimum=3),
        option.text("title", "Title"),
        option.text("source", "Source"),
        *SURFACE_OPTIONS,
    ),
    outputs=(
        Output("areas", "vector", "Smoothed rates", column="smoothed"),
        SURFACE,
        CONTOURS,
        *TABLES,
        Output(
            "changes",
            "vector",
            "Yearly changes",
            "change",
            "diverging",
            optional=True,
            unit="% a year",
        ),
        Output("rate_ratios", "table", "Rate ratios of the covariates", optional=True),
        Output(
            "disparities",
            "vector",
            "Gaps between groups",
            "ratio",
            "ratio",
            optional=True,
            unit="ratio to the reference group",
        ),
        Output("regions", "vector", "Rates of the regions", "smoothed", optional=True),
        Output("ranks", "table", "Ranks", optional=True),
        Output("excess", "table", "Excess cases", optional=True),
        Output("curves", "table", "Curves of the smooth covariates", optional=True),
        Output("hyperparameters", "table", "What the model learnt", optional=True),
        Output("checks", "table", "Checks of the model", optional=True),
        Output(
            "reconciliation", "table", "Cases and people, from the table to the map", optional=True
        ),
    ),
    numbers=(
        Number("overall", "Overall rate"),
        Number("areas_high", "Areas that are surely high"),
        Number("areas_low", "Areas that are surely low"),
        Number("areas_above", "Areas where the trend is surely above the threshold"),
        Number("areas_below", "Areas where the trend is surely below the threshold"),
        *NUMBERS,
    ),
)
