"""One way to declare each kind of option, and the options that several tools have.

A declaration has no help: `docstrings.documented` takes that from the tool's function.
"""

from functools import partial
from typing import Any

from gisspatialstats.catalogue.spec import Kind, Output, Parameter


def _declare(kind: Kind, name: str, label: str, **details: Any) -> Parameter:
    """Declare an option. One whose default is "auto" accepts that word besides a value."""
    if details.get("default") == "auto" and kind != "text":
        details.setdefault("choices", ("auto",))
    return Parameter(name, kind, label, "", **details)


layer = partial(_declare, "layer")
table = partial(_declare, "table")
file = partial(_declare, "file")
column = partial(_declare, "column")
label = partial(_declare, "label")
distance = partial(_declare, "distance")
number = partial(_declare, "number")
integer = partial(_declare, "integer")
flag = partial(_declare, "flag", default=False)
text = partial(_declare, "text")
json = partial(_declare, "json")


def choice(name: str, label: str, choices: tuple[str, ...], **details: Any) -> Parameter:
    """Declare a choice, whose default is its first value unless another is given."""
    details.setdefault("default", choices[0])
    return Parameter(name, "choice", label, "", choices=choices, **details)


VALUE = column("value", "Value")
SEED = integer("seed", "Random seed", minimum=0)
WINDOW = layer("window", "Study area")
COORDINATES = label("coordinates", "Coordinate columns", many=True)
COVARIATE_RASTER = layer("covariate_raster", "Covariate raster", accepts=("raster",))
OUTLIERS = choice("outliers", "Outliers", ("keep", "drop"))
DETREND = flag("detrend", "Remove the trend first")
COVARIATES = label("covariates", "Covariates", many=True)
OUTLIER_LIST = Output("outliers", "vector", "Outliers", ramp="plain", optional=True)
POSITIVE = text("positive", "Value that means yes")
