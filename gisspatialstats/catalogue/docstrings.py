"""A tool's summary and its options' help, taken from the docstring of its function.

The source is read as text, because importing the function would make ``--help`` slow.
"""

import inspect
import re
from dataclasses import replace
from pathlib import Path

from gisspatialstats.analysis.common_options import entries, spelled_out
from gisspatialstats.catalogue.spec import Tool

_PACKAGE = Path(__file__).parents[1]
_CODE = re.compile(r'`+"?(.*?)"?`+')


def documented(tool: Tool) -> Tool:
    """Fill in a declared tool's summary, and the help of each of its options."""
    docstring = spelled_out(_docstring_of(tool.name))
    described = entries(docstring)
    if missing := [each.name for each in tool.parameters if each.name not in described]:
        raise LookupError(f"The docstring of {tool.name} has no entry for {', '.join(missing)}.")
    parameters = tuple(
        replace(each, help=first_paragraph(described[each.name])) for each in tool.parameters
    )
    return replace(tool, summary=first_paragraph(docstring), parameters=parameters)


def first_paragraph(text: str) -> str:
    """Return the first paragraph on one line, with quotes in place of the markup for code."""
    return _CODE.sub(r"'\1'", " ".join(text.partition("\n\n")[0].split()))


def _docstring_of(function: str) -> str:
    """Read a public function's docstring. The package's stub says which file defines it."""
    stub = (_PACKAGE / "__init__.pyi").read_text(encoding="utf-8")
    (module,) = re.findall(rf"^from \.(\S+) import {function} as", stub, re.M)
    source = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_text(encoding="utf-8")
    return inspect.cleandoc(source.partition(f"\ndef {function}(")[2].split('"""')[1])
