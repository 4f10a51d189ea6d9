"""Turning options that arrive as text or JSON into a tool's arguments."""

import json
import os
import re
from collections.abc import Mapping
from typing import Any

from gisspatialstats.catalogue.inputs import ONE_OR_MORE
from gisspatialstats.catalogue.spec import Parameter, Tool
from gisspatialstats.catalogue.tools import SHARED_OPTIONS
from gisspatialstats.core.checks import one_of, real_number, whole_number, yes_or_no
from gisspatialstats.core.errors import InputError

_NUMERIC = ("distance", "number", "integer")


def checked_options(tool: Tool, options: Mapping[str, Any]) -> dict[str, Any]:
    """Check a tool's options and convert them to their types, without opening any file.

    An option that is None or [] counts as not given, and is left out of the result. An unknown
    option, or a required one that is not given, is an error.
    """
    parameters = {each.name: each for each in (*tool.parameters, *SHARED_OPTIONS)}
    given = {name: value for name, value in options.items() if value not in (None, [])}
    if unknown := [name for name in given if name not in parameters]:
        raise InputError(
            f"{tool.name} has no option {unknown[0]!r}. It has {', '.join(parameters)}."
        )
    for parameter in tool.parameters:
        if parameter.required and parameter.name not in given:
            raise InputError(f"The option {parameter.name} is required. {parameter.help}")
    return {name: _converted(parameters[name], value) for name, value in given.items()}


def _converted(parameter: Parameter, value: Any) -> Any:
    """Turn one option's text or JSON into the value, or list of values, that the function takes."""
    if parameter.kind == "json":
        return _json(parameter, value)
    is_list = parameter.name in ONE_OR_MORE and isinstance(value, list | tuple)
    if not (parameter.many or is_list):
        return _single(parameter, value)
    if parameter.name == "where" and isinstance(value, Mapping):  # as JSON can give it
        return value
    items = list(value) if isinstance(value, list | tuple) else [value]
    if parameter.kind in _NUMERIC:
        items = [
            part
            for item in items
            for part in (item.split(",") if isinstance(item, str) else [item])
        ]
    elif parameter.name in ("missing", "real"):  # -9999,-999 is a list, but -99,9 is one number
        items = [part for item in items for part in re.split(r",(?=[^\d ])", str(item))]
    items = [_single(parameter, item) for item in items]
    # A list option that is given as a word such as "auto" takes the word itself.
    is_keyword = parameter.kind != "choice" and len(items) == 1 and items[0] in parameter.choices
    return items[0] if is_keyword else items


def _single(parameter: Parameter, value: Any) -> Any:
    """Convert one value to the option's kind, and check it against its choices and bounds."""
    name, kind = parameter.name, parameter.kind
    if not isinstance(value, str | int | float | os.PathLike):
        raise InputError(f"{name} takes one value, not {value!r}.")
    if kind == "choice" or str(value).strip().casefold() in parameter.choices:
        return one_of(str(value), name, parameter.choices)
    if kind == "flag":
        return yes_or_no(value, name)
    if kind not in _NUMERIC:
        return value if isinstance(value, os.PathLike) else str(value)
    value = _number_or_text(value)
    if kind == "distance":
        return value  # text such as "5 km" is read later, when the data's CRS is known
    low = float("-inf") if parameter.minimum is None else parameter.minimum
    high = float("inf") if parameter.maximum is None else parameter.maximum
    return (whole_number if kind == "integer" else real_number)(value, name, low, high)


def _number_or_text(value: Any) -> Any:
    if isinstance(value, str):
        for convert in (int, float):
            try:
                return convert(value)
            except ValueError:
                continue
    return value


def _json(parameter: Parameter, value: Any) -> Any:
    if not isinstance(value, str) or value in parameter.choices:
        return value
    try:
        return json.loads(value)
    except ValueError:
        raise InputError(
            f"{parameter.name} is not valid JSON: {value!r}. {parameter.help}"
        ) from None
