"""The point-pattern tools."""

from dataclasses import replace

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.spec import Number, Output, Tool

PAIR_CORRELATION = Tool(
    name="pair_correlation",
    title="Pair correlation and Ripley's K",
    group="Direction and pattern",
    tags=("cluster", "point pattern", "anisotropy", "Ripley"),
    help=(
        "Compares the number of pairs of points at each distance with that of random patterns in "
        "the same study area, and tests the difference. A pair correlation above 1 means "
        "clustering, and below 1 regular spacing.\n\n"
        "The layer should hold every point in the study area. An uneven density looks like "
        "clustering, so for disease cases use the case-control test instead."
    ),
    accepts=("points",),
    parameters=(
        option.WINDOW,
        option.distance("max_distance", "Longest distance"),
        option.number("directions", "Directions", many=True),
    ),
    advanced=(
        option.number("tolerance", "Angular tolerance", minimum=0, maximum=90),
        option.distance("bandwidth", "Bandwidth", default="auto"),
        option.integer("simulations", "Simulations", default="auto", minimum=0),
        option.SEED,
    ),
    outputs=(
        Output("pair_correlation", "table", "Pair correlation, K and L"),
        Output("window", "vector", "Study area", ramp="plain"),
    ),
    numbers=(
        Number("pvalue", "p-value"),
        Number("pattern", "Pattern", text=True),
        Number("intensity", "Intensity"),
        Number("bandwidth", "Bandwidth"),
    ),
)

CASE_CONTROL_TEST = Tool(
    name="case_control_test",
    title="Case-control test of clustering",
    group="Direction and pattern",
    tags=("hot spot", "hotspot", "cluster", "epidemiology", "Cuzick-Edwards"),
    help=(
        "Counts the cases among each case's nearest neighbours, and compares the total with "
        "random choices of the cases (Cuzick and Edwards's test).\n\n"
        "The controls stand for the population at risk, so its density may be as uneven as it "
        "likes, and no study area is needed. People may share an address."
    ),
    accepts=("points", "polygons"),
    parameters=(
        option.label("case", "Case column", required=True),
        replace(option.POSITIVE, label="Value that marks a case"),
        option.integer("neighbours", "Nearest neighbours", default=1, many=True, minimum=1),
    ),
    advanced=(
        option.integer("simulations", "Simulations", default=999, minimum=0),
        option.SEED,
    ),
    outputs=(
        Output("sites", "vector", "Cases among each site's neighbours", column="case_neighbours"),
        Output("tests", "table", "Test for each number of neighbours"),
    ),
    numbers=(
        Number("statistic", "Cases among the cases' neighbours"),
        Number("expected", "Expected by chance"),
        Number("z", "z"),
        Number("pvalue", "p-value"),
    ),
)
