"""A tool's options and outputs as Processing parameters. Saved models rely on their ids."""

from __future__ import annotations

import json
import os
from typing import Any, Iterable, Iterator

from qgis.core import (
    Qgis,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsVectorLayer,
)
from qgis.core import QgsProcessingParameterDefinition as Definition

from gisspatialstats_qgis.catalogue import CATALOGUE, Option, Output, Tool

RASTER = "_RASTER"  # ends the id of the second box, where a layer or a raster will do
FILE = "_FILE"  # ends the id of the second box, where a word or a file will do
WIDGET = "gisspatialstats"
HAS_WIDGET_REGISTRY = Qgis.QGIS_VERSION_INT >= 40300

FOLDER_LABEL = "Folder to keep the results in"
FOLDER_HELP = (
    "All the layers, the report and the numbers go to a new folder inside this one, and are there "
    "when the project is opened again. Otherwise only those that you save one by one are kept."
)

_FIGURES = "PDF files (*.pdf);;SVG files (*.svg);;PNG files (*.png)"
_TABLE_HELP = "A CSV, text or Excel file with the areas' values, or a layer of the project."
_JOIN = ("table", "on", "table_on")
# Options whose columns come from one place only, and whether they must be numeric.
_OWN_COLUMNS = {
    "on": ("input", False),
    "table_on": ("table", False),
    "table_2_on": ("table_2", False),
    "sum": ("table", True),
    "x": ("input", True),
    "y": ("input", True),
}
_GEOMETRY = {
    "points": QgsProcessing.SourceType.TypeVectorPoint,
    "lines": QgsProcessing.SourceType.TypeVectorLine,
    "polygons": QgsProcessing.SourceType.TypeVectorPolygon,
    "table": QgsProcessing.SourceType.TypeVector,
}
_GROUPS = Output(
    name="groups",
    kind="table",
    label="Results by group",
    column=None,
    ramp="plain",
    optional=False,
    unit="",
)


class _Layer(QgsProcessingParameterFeatureSource):
    """A feature source that lets scripts give a raster, or a file that only the library reads."""

    def checkValueIsAcceptable(
        self, value: Any, context: QgsProcessingContext | None = None
    ) -> bool:
        if isinstance(value, str) and os.path.isfile(value):
            return True
        if super().checkValueIsAcceptable(value, context):
            return True
        raster = QgsProcessingParameterRasterLayer(self.name())
        return bool(self.metadata().get("raster")) and raster.checkValueIsAcceptable(value, context)


class _Table(QgsProcessingParameterFile):
    """A file, or in its place a layer or the name of a built-in table."""

    def checkValueIsAcceptable(
        self, value: Any, context: QgsProcessingContext | None = None
    ) -> bool:
        is_layer = isinstance(value, QgsVectorLayer) or (isinstance(value, str) and bool(value))
        return is_layer or super().checkValueIsAcceptable(value, context)


class _Word(QgsProcessingParameterEnum):
    """A choice among words, that lets scripts give a file or a result's folder in their place."""

    def checkValueIsAcceptable(
        self, value: Any, context: QgsProcessingContext | None = None
    ) -> bool:
        is_path = isinstance(value, str) and os.path.exists(value)
        return is_path or super().checkValueIsAcceptable(value, context)


def maps_areas(tool: Tool) -> bool:
    """Tell whether a tool is for areas, whose values usually come in a table of their own."""
    return tool.accepts[0] == "polygons"


def options_of(tool: Tool) -> list[Option]:
    """List the input and the options in the dialog's order.

    QGIS itself chooses a file's layer, and the figure's format follows from its destination.
    """
    built_in = " Leave it empty to put a table on the built-in US counties."
    source = Option(
        name="input",
        kind="layer",
        label="Input layer",
        help=f"The data: {' or '.join(tool.accepts)}, in any CRS.{built_in * maps_areas(tool)}",
        required=not maps_areas(tool),
        advanced=False,
        accepts=tool.accepts,
    )
    apart = ("layer", "figure", *_JOIN)
    shared = [each for each in CATALOGUE.shared_options if each.name not in apart]
    shared.sort(key=lambda each: each.name != "by")
    join = [each for each in CATALOGUE.shared_options if each.name in _JOIN]
    join[0] = Option(**{**vars(join[0]), "help": _TABLE_HELP})
    second = [
        _like(join[0], "table_2", "Second table to join", "Such as the populations, beside cases."),
        _like(join[2], "table_2_on", "Key column of the second table", join[2].help),
    ]
    order = {name: place for place, name in enumerate(tool.first)}
    own = sorted(tool.parameters, key=lambda each: order.get(each.name, len(order)))
    if maps_areas(tool):
        return [source, *join, *own[: len(order)], *second, *own[len(order) :], *shared]
    folded = [
        Option(**{**vars(each), "advanced": True})
        for each in (shared[0], *join, *second, *shared[1:])
    ]
    return [source, *own, *folded]


def _like(option: Option, name: str, label: str, help: str) -> Option:
    return Option(**{**vars(option), "name": name, "label": label, "help": help})


def labels_of(tool: Tool) -> dict[str, str]:
    """Return what the user sees for each name that the library's messages may use."""
    titles = {each.name: each.title for each in CATALOGUE.tools if "_" in each.name}
    return {**titles, **{each.name: each.label for each in options_of(tool)[1:]}}


def outputs_of(tool: Tool) -> dict[str, Output]:
    """Give each of the tool's outputs its id."""
    others = {f"OUTPUT_{each.name.upper()}": each for each in [*tool.outputs[1:], _GROUPS]}
    return {"OUTPUT": tool.outputs[0], **others}


def definitions(tool: Tool) -> Iterator[Definition]:
    """Make all of a tool's parameters."""
    options = options_of(tool)
    last_first = (tool.first or [each.name for each in options if not each.advanced])[-1]
    for option in options:
        for definition in _boxes(option):
            definition.setHelp(explanation(option))
            if option.kind == "table":
                owner = {"tool": tool.name} if option.name == "table" else {}
                _with_box(definition, box="table", words=option.choices, **owner)
            yield advanced(definition) if option.advanced else definition
        if option.name == last_first:
            yield _folder()
    for key, output in outputs_of(tool).items():
        yield _destination(key, output)
    yield QgsProcessingParameterFileDestination(
        "REPORT", f"Report: {tool.title}", "HTML files (*.html)", optional=True
    )
    yield QgsProcessingParameterFileDestination(
        "FIGURE", "Figure to print", _FIGURES, optional=True, createByDefault=False
    )
    yield QgsProcessingParameterFileDestination(
        "RESULT", "All numbers", "JSON files (*.json)", optional=True, createByDefault=False
    )


def advanced(definition: Definition) -> Definition:
    definition.setFlags(definition.flags() | Definition.Flag.FlagAdvanced)
    return definition


def explanation(option: Option) -> str:
    """Return an option's help, with how to type it where the widget does not show that."""
    if _is_typed(option) and option.many:
        return f"{option.help} Separate several with semicolons."
    return option.help


def default_text(option: Option) -> str:
    """Write an option's default as it would be typed."""
    if option.default is None:
        return ""
    if isinstance(option.default, list):
        is_nested = option.kind == "json"
        return json.dumps(option.default) if is_nested else ";".join(map(str, option.default))
    return str(option.default)


def _is_typed(option: Option) -> bool:
    return option.kind in ("text", "json", "distance", "number", "integer")


def _folder() -> Definition:
    """Make FOLDER as an input, since QGIS lays destinations out beyond the first screen."""
    kind = QgsProcessingParameterFile.Behavior.Folder
    folder = QgsProcessingParameterFile("FOLDER", FOLDER_LABEL, kind, optional=True)
    folder.setHelp(FOLDER_HELP)
    return folder


def _boxes(option: Option) -> Iterable[Definition]:
    if option.kind == "layer":
        return _layers(option)
    return _word_or_file(option) if option.kind == "file" else [_plain(option)]


def _word_or_file(option: Option) -> Iterator[Definition]:
    """Offer two boxes: a model can feed an earlier step's file only to a file parameter."""
    key, (suffix, *_) = option.name.upper(), option.accepts
    is_optional = option.default is None
    yield _Word(key, option.label, option.choices, False, option.default, is_optional, True)
    origin = "an earlier tool's result" if option.made_by else f"a {suffix} file"
    label, formats = f"Or {option.label.lower()} from {origin}", f"{suffix} files (*{suffix})"
    yield QgsProcessingParameterFile(key + FILE, label, optional=True, fileFilter=formats)


def _layers(option: Option) -> Iterator[Definition]:
    """Offer two boxes for a layer or a raster: only a feature source has "selected features"."""
    key = option.name.upper()
    types = [_GEOMETRY[kind] for kind in option.accepts if kind != "raster"]
    takes_both = bool(types) and "raster" in option.accepts
    optional = takes_both or not option.required
    if not types:
        yield QgsProcessingParameterRasterLayer(key, option.label, optional=optional)
        return
    layer = _Layer(key, option.label, types, optional=optional)
    layer.setMetadata({"raster": takes_both})
    yield layer
    if takes_both:
        label = "Or input raster" if key == "INPUT" else f"{option.label}, as a raster"
        yield QgsProcessingParameterRasterLayer(key + RASTER, label, optional=True)


def _plain(option: Option) -> Definition:
    """Make the parameter of an option that needs only one box."""
    key, label, kind = option.name.upper(), option.label, option.kind
    optional = not option.required
    if kind == "table":
        patterns = " ".join(f"*{suffix}" for suffix in CATALOGUE.table_suffixes)
        formats = f"Tables ({patterns});;All files (*.*)"
        return _Table(key, label, optional=optional, fileFilter=formats)
    if kind == "crs":
        return QgsProcessingParameterCrs(key, label, optional=optional)
    if kind == "flag":
        return QgsProcessingParameterBoolean(key, label, bool(option.default))
    if kind == "choice":
        optional = optional and option.default is None
        return QgsProcessingParameterEnum(
            key, label, option.choices, option.many, option.default, optional, True
        )
    if kind in ("number", "integer") and not option.many and not option.choices:
        return _number(option)
    return _text(option)


def _number(option: Option) -> Definition:
    types = QgsProcessingParameterNumber.Type
    number = QgsProcessingParameterNumber(
        option.name.upper(),
        option.label,
        types.Integer if option.kind == "integer" else types.Double,
        option.default,
        optional=not option.required and option.default is None,
    )
    if option.minimum is not None:
        number.setMinimum(option.minimum)
    if option.maximum is not None:
        number.setMaximum(option.maximum)
    return number


def _text(option: Option) -> Definition:
    """Make a parameter that is typed or picked as text: a distance, a column or anything else."""
    key, label, default = option.name.upper(), option.label, default_text(option) or None
    optional = not option.required
    text = QgsProcessingParameterString(key, label, default, optional=optional)
    if option.kind == "distance":
        return _with_box(text, box="distance")
    if option.kind not in ("column", "label") and option.name not in _OWN_COLUMNS:
        return text
    origin, numeric = _OWN_COLUMNS.get(option.name, ("both", option.kind == "column"))
    types = QgsProcessingParameterField.DataType
    field = QgsProcessingParameterField(
        key, label, default, "INPUT", types.Numeric if numeric else types.Any, option.many, optional
    )
    chosen = text if origin.startswith("table") else field
    return _with_box(chosen, box="column", origin=origin, numeric=numeric, many=option.many)


def _with_box(definition: Definition, **settings: Any) -> Definition:
    """Have dialogs show one of our boxes. Scripts and models see an ordinary parameter."""
    older = {"class": "gisspatialstats_qgis.widgets.OlderFactory"}
    request = {"widget_type": WIDGET} if HAS_WIDGET_REGISTRY else older
    definition.setMetadata({"widget_wrapper": request, WIDGET: settings})
    return definition


def _destination(key: str, output: Output) -> Definition:
    """Make an output's parameter. Further tables and outlines are not made by default."""
    # Left out at first are further tables, and outlines such as contours and blocks.
    is_outline = output.ramp == "plain" and output.name != "outliers"
    is_extra = output.optional if output.kind == "table" else is_outline
    settings = {"optional": True, "createByDefault": key == "OUTPUT" or not is_extra}
    if output.kind == "raster":
        return QgsProcessingParameterRasterDestination(key, output.label, **settings)
    types = QgsProcessing.SourceType
    kind = types.TypeVector if output.kind == "table" else types.TypeVectorAnyGeometry
    return QgsProcessingParameterFeatureSink(key, output.label, kind, **settings)
