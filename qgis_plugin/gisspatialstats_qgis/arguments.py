"""Processing's parameter values as arguments of the library's command line."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any, Sequence

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProperty,
    QgsVectorLayer,
)

from gisspatialstats_qgis import inputs, projections
from gisspatialstats_qgis.base import Values
from gisspatialstats_qgis.catalogue import CATALOGUE, Option, Tool
from gisspatialstats_qgis.parameters import (
    FILE,
    RASTER,
    default_text,
    labels_of,
    maps_areas,
    options_of,
)


class Arguments:
    """The options of one run. Making it needs the main thread; `words` does not."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        options: Sequence[Option],
        parameters: Values,
        context: QgsProcessingContext,
    ) -> None:
        self.files: dict[str, inputs.Input] = {}
        self.flags: list[str] = []
        self.second_key: str | None = None
        reader = _Reader(algorithm, parameters, context)
        for option in options:
            is_word = option.kind == "table" and reader.value(option.name.upper()) in option.choices
            if option.name == "table_2_on":
                self.second_key = reader.value("TABLE_2_ON")
            elif option.kind == "file" and (path := reader.path(option)):
                self.files[option.name] = inputs.Untouched(inputs.Location(path))
            elif is_word or option.kind not in ("layer", "table"):
                self.flags += reader.flags(option)
            elif (found := reader.file(option)) is not None:
                self.files[option.name] = found
        if "input" not in self.files and "table" in self.files:  # the library finds its counties
            self.files["input"] = self.files.pop("table")

    def sources(self) -> list[inputs.Location]:
        """Say where the inputs are stored."""
        return [each.source for each in self.files.values()]

    def words(self, folder: Path, feedback: QgsProcessingFeedback) -> list[str]:
        """Write the inputs to ``folder`` where need be, and return the arguments."""
        words: list[str] = []
        for name, each in self.files.items():
            (folder / name).mkdir()
            path, layer = each.file(folder / name, feedback)
            if name == "input":
                words = [str(path), *([f"--layer={layer}"] if layer else []), *words]
            elif name == "table":
                words.append(f"--table={path}" + (f"|sheet={layer}" if layer else ""))
            elif name == "table_2":  # its options follow its path, and so are its own
                own = {"layername": layer, "key": self.second_key}
                words.append(f"--table={path}" + "".join(f"|{k}={v}" for k, v in own.items() if v))
            else:
                words.append(f"--{_flag(name)}={path}{f'|layername={layer}' if layer else ''}")
        return words + self.flags


def missing(tool: Tool, parameters: Values, context: QgsProcessingContext) -> str:
    """Say what must be filled in, or cleared, before the engine is worth starting."""
    given = {key.lower() for key, value in parameters.items() if not inputs.is_empty(value)}
    labels = {name: f"'{label}'" for name, label in labels_of(tool).items()}
    for option in options_of(tool):
        if {option.name, option.name + RASTER.lower()} <= given:
            return f"{option.label}: give a layer or a raster, not both."
    if given.isdisjoint(("input", "input_raster")) and not (maps_areas(tool) and "table" in given):
        counties = f", or a {labels['table']} of US counties" if maps_areas(tool) else ""
        return f"Choose an 'Input layer'{counties}."
    if {"input", "table"} <= given and "on" not in given:
        return f"Choose the {labels['on']}, whose codes or names the table's rows refer to."
    for option in tool.parameters:
        if option.required and option.name not in given:
            return f"Choose the {labels[option.name]}. {option.help}"
    if not tool.needs or any(given.issuperset(names) for names in tool.needs):
        return ""
    if "input_raster" in given or ("input" in given and _is_raster(parameters["INPUT"], context)):
        return ""
    started = [names for names in tool.needs if names[0] in given]
    ways = [[labels[name] for name in names if name not in given] for names in started]
    ways = ways or [[labels[name] for name in names] for names in tool.needs]
    lead = f"With {labels[started[0][0]]}, choose" if started else "Choose"
    return f"{lead} {', or '.join(' and '.join(way) for way in ways)}."


def _is_raster(value: Any, context: QgsProcessingContext) -> bool:
    """Tell whether an input may be a raster. A file that QGIS cannot open counts as one.

    The library then decides what it is.
    """
    if isinstance(value, str) and value.lower().endswith(tuple(CATALOGUE.table_suffixes)):
        return False
    return not isinstance(inputs.find_layer(value, context), QgsVectorLayer)


class _Reader:
    """Reads Processing's value for each option, as a file or as flags of the command line."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, parameters: Values, context: QgsProcessingContext
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context

    def value(self, key: str) -> Any:
        """Return what was given, with any expression evaluated; None if it is empty."""
        value = self.parameters.get(key)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        return None if inputs.is_empty(value) else value

    def file(self, option: Option) -> inputs.Input | None:
        """Return the layer, raster or table given for an option, or None."""
        key = option.name.upper()
        for name in (key, key + RASTER):
            if (value := self.value(name)) is not None:
                if option.kind == "table":
                    return inputs.table(value, self.context)
                return inputs.resolve(value, self.context, is_raster=name != key)
        return None

    def path(self, option: Option) -> str | None:
        """Return the file that stands in place of one of the option's words, if any does."""
        word, file = self.value(key := option.name.upper()), self.value(key + FILE)
        if file is not None and word not in (None, option.default, "auto"):
            raise QgsProcessingException(f"{option.label}: choose {word} or a file, not both.")
        is_path = word not in option.choices and os.path.exists(str(word))
        path = word if file is None and is_path else file
        return path and os.path.abspath(path)

    def flags(self, option: Option) -> list[str]:
        """Return the option's flags, such as ``--bandwidth=5 km``; none if it has its default."""
        key, flag = option.name.upper(), _flag(option.name)
        if (value := self.value(key)) is None:
            return []
        if option.kind == "flag":
            is_on = self.algorithm.parameterAsBoolean(self.parameters, key, self.context)
            return [] if is_on == bool(option.default) else [f"--{'' if is_on else 'no-'}{flag}"]
        if option.kind == "crs":
            crs = self.algorithm.parameterAsCrs(self.parameters, key, self.context)
            if crs.isValid():
                return [f"--{flag}={projections.text_of(crs)}"]
            return [f"--{flag}={value}"] if isinstance(value, str) else []
        items = _items(option, value)
        if value == option.default or ";".join(items) == default_text(option):
            return []
        return [f"--{flag}={item}" for item in items]  # with "=", a leading "-" is safe


def _items(option: Option, value: Any) -> list[str]:
    """Write a value as text: one item, or several for an option that takes many."""
    if option.kind == "json":
        return [value if isinstance(value, str) else json.dumps(value)]
    if isinstance(value, (list, tuple)):
        items = [_text(item) for item in value]
        return items if option.many else [",".join(items)]
    if not option.many:
        return [_text(value)]
    text = _text(value).replace(",", ";") if option.kind == "choice" else _text(value)
    return [item.strip() for item in text.split(";") if item.strip()]


def _text(value: Any) -> str:
    """Write a value as text. Models pass whole numbers, such as a band's, as floats."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _flag(name: str) -> str:
    return name.replace("_", "-")
