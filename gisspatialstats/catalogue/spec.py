"""How a tool is declared. Standard library only, so that ``--help`` is quick."""

from dataclasses import InitVar, dataclass, field, replace
from typing import Any, Literal

Kind = Literal[
    "layer",  # a further file: a boundary, or sites to predict at
    "table",  # a further file without geometry
    "file",  # a further file that the function opens itself: a saved result, a list of neighbours
    "column",  # a numeric column of the input, or a band of a raster
    "label",  # a column of any type
    "distance",  # a number or text such as "50 km"
    "number",
    "integer",
    "flag",
    "choice",
    "text",
    "crs",
    "json",  # nested lists or a mapping, written as JSON
]
FILE_KINDS = ("layer", "table", "file")
SUFFIXES = {"vector": ".gpkg", "table": ".csv", "raster": ".tif"}


@dataclass(frozen=True)
class Parameter:
    """One option, with the name and default that it has in Python."""

    name: str
    kind: Kind
    label: str  # its title in a dialog
    help: str  # for a tool's own option, from the docstring of the tool's function
    default: Any = None
    required: bool = False
    advanced: bool = False  # dialogs hide it until asked
    many: bool = False  # it takes a list
    # The values of a choice. For other kinds, words such as "auto" that may replace a value.
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    accepts: tuple[str, ...] = ("polygons",)  # a layer's kinds of input, or a file's extensions
    made_by: tuple[str, ...] = ()  # for a file that is a saved result, the tools that save one


def as_advanced(*options: Parameter) -> tuple[Parameter, ...]:
    """Return copies of the options that dialogs hide until asked."""
    return tuple(replace(each, advanced=True) for each in options)


@dataclass(frozen=True)
class Output:
    """One saved file, named as in the result's ``_outputs()``.

    QGIS colours it by ``column``, or by a raster's first band, with a colour ramp of the kind
    ``ramp``. ``unit`` labels the legend if the column is not in the unit of the analysed variable.
    An ``optional`` output is made by some runs only. A vector output of data without geometry is
    saved as a table.
    """

    name: str
    kind: Literal["vector", "table", "raster"]
    label: str
    column: str | None = None
    ramp: Literal["sequential", "diverging", "ratio", "chance", "categories", "plain"] = (
        "sequential"
    )
    optional: bool = False
    unit: str = ""


@dataclass(frozen=True)
class Number:
    """A key of the result's ``to_dict()``, which QGIS and the service offer as an output.

    Its value is a number, or with ``text`` a word such as the name of a model.
    """

    name: str
    label: str
    text: bool = False


@dataclass(frozen=True)
class Tool:
    """A public function as the fronts offer it.

    ``name`` is the function's, which takes the input first and ``parameters`` by keyword.
    ``summary`` is the first line of its docstring, and ``help`` a few plain paragraphs. The input
    is one of ``accepts``: points, polygons, raster, or table (no geometry). The first output is
    the main one. The ``advanced`` options join ``parameters``, and dialogs fold them away.

    ``tags`` are further words that find the tool in a search. ``first`` are the options that a
    first run takes, which a dialog shows before the others. ``needs`` lists sets of options:
    unless the input is a raster, every option of at least one set must be given.
    """

    name: str
    title: str
    group: Literal[
        "Trends and maps", "Covariance and kriging", "Direction and pattern", "Presence and absence"
    ]
    summary: str = field(default="", kw_only=True)
    help: str
    accepts: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    outputs: tuple[Output, ...]
    numbers: tuple[Number, ...] = ()
    tags: tuple[str, ...] = ()
    first: tuple[str, ...] = ()
    needs: tuple[tuple[str, ...], ...] = ()
    advanced: InitVar[tuple[Parameter, ...]] = ()

    def __post_init__(self, advanced: tuple[Parameter, ...]) -> None:
        object.__setattr__(self, "parameters", (*self.parameters, *as_advanced(*advanced)))

    @property
    def input_help(self) -> str:
        """The help of the input, such as "A file with points, polygons or a raster"."""
        *others, last = (f"a {kind}" if kind in SUFFIXES else kind for kind in self.accepts)
        return f"A file with {', '.join(others)}{' or ' if others else ''}{last}."
