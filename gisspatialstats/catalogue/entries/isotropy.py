"""The isotropy test's entry in the catalogue."""

from gisspatialstats.catalogue import option
from gisspatialstats.catalogue.spec import Number, Output, Tool

ISOTROPY_TEST = Tool(
    name="isotropy_test",
    title="Isotropy test",
    group="Direction and pattern",
    tags=("anisotropy", "direction", "autocorrelation"),
    help=(
        "Tells whether direction matters, along which azimuth and how strongly. It works on "
        "rasters and field plots, on values at scattered or clustered sites, and on point "
        "patterns: for those, leave the value empty and give the study area.\n\n"
        "Lags, bandwidth and blocks are chosen from the data. A trend looks like anisotropy, "
        "so the tool warns of one and can remove it."
    ),
    accepts=("points", "polygons", "raster"),
    parameters=(
        option.VALUE,
        option.WINDOW,
        option.DETREND,
        option.OUTLIERS,
        option.distance("distances", "Lag lengths", many=True),
        option.number("directions", "Directions", many=True),
    ),
    advanced=(
        option.json("lags", "Lag vectors"),
        option.json("contrasts", "Contrasts"),
        option.distance("bandwidth", "Bandwidth", default="auto"),
        option.distance("block", "Block side", default="auto"),
        option.choice("method", "Method", ("calibrated", "published")),
        option.choice("design", "Design", ("auto", "lattice", "irregular", "clustered", "pattern")),
        option.integer("simulations", "Simulations", default=999, minimum=19),
        option.SEED,
    ),
    outputs=(
        Output("table", "table", "Estimates by direction"),
        Output("blocks", "vector", "Subsampling blocks", ramp="plain"),
        option.OUTLIER_LIST,
    ),
    numbers=(
        Number("statistic", "Test statistic"),
        Number("df", "Degrees of freedom"),
        Number("pvalue", "P-value"),
        Number("azimuth", "Main azimuth"),
        Number("ratio", "Largest over smallest estimate"),
        Number("design", "Design", text=True),
    ),
)
