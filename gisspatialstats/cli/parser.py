"""The command line's arguments, made from the catalogue."""

import argparse
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from gisspatialstats.catalogue.inputs import FORMAT_OPTIONS, INPUT_OPTIONS, LAYER, ONE_OR_MORE
from gisspatialstats.catalogue.spec import Parameter, Tool
from gisspatialstats.catalogue.tools import BY, FIGURE, TOOLS
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.version import __version__
from gisspatialstats.service.settings import add_serve_options

_PLACEHOLDERS = {"layer": "FILE", "table": "FILE", "label": "COLUMN", "integer": "N"}


class _StoreOnce(argparse.Action):
    """Store a flag's value, and refuse a second, different one: argparse would keep the last."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        # A switch takes no word, so its value is in its spelling: --valid or --no-valid.
        value = value if self.nargs != 0 else not str(flag).startswith("--no-")
        given = vars(namespace).setdefault("given", {})
        if given.setdefault(self.dest, value) != value:
            parser.error(
                f"{flag} takes one value, but was given both {given[self.dest]} and {value}"
            )
        setattr(namespace, self.dest, value)


class _Switch(_StoreOnce, argparse.BooleanOptionalAction):
    """``--valid`` or ``--no-valid``, but not both."""


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` for a bad command, where argparse would exit."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        self.register("action", None, _StoreOnce)
        # Otherwise argparse takes a value such as -45,45 or -1e30 for an unknown flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: INPUT"):
            message += ". Put the input file before the options"
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(argv: list[str]) -> argparse.Namespace:
    """Parse a command, pointing to its own help if a word is unknown."""
    arguments, unknown = build_parser().parse_known_args(argv)
    # --on, --table-on and --table first take one word each, so that the input may follow them. If
    # that leaves words over, they take several.
    if unknown:
        arguments, unknown = build_parser(lists=ONE_OR_MORE).parse_known_args(argv)
    if unknown:
        command = f"gisspatialstats {arguments.command or ''}".strip()
        raise InputError(f"unrecognized arguments: {' '.join(unknown)}. See '{command} --help'.")
    return arguments


def build_parser(lists: Sequence[str] = ()) -> argparse.ArgumentParser:
    """Make a subcommand for each tool, and the few that are not tools.

    The options named in ``lists`` take several words, besides those that always do.
    """
    parser = _Parser(prog="gisspatialstats", description="Nonparametric spatial statistics.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for tool in TOOLS.values():
        _add_tool(commands, tool, lists)
    demo = commands.add_parser("demo", help="Map sudden infant deaths in North Carolina.")
    _add_reporting(demo, output="gisspatialstats-demo")
    tools = commands.add_parser("tools", help="List the tools.")
    tools.add_argument("--json", action="store_true", help="print the whole catalogue as JSON")
    columns = commands.add_parser("columns", help="List a file's columns as the tools see them.")
    columns.add_argument("input", metavar="FILE")
    columns.add_argument("--events", action="store_true", help=argparse.SUPPRESS)
    for parameter in (LAYER, *FORMAT_OPTIONS):
        _add_option(columns, parameter)
    compiling = commands.add_parser("compile", help="Compile every tool now, not on first use.")
    compiling.add_argument("--events", action="store_true", help=argparse.SUPPRESS)
    add_serve_options(commands.add_parser("serve", help="Offer the tools as a web service."))
    return parser


def _add_tool(commands: argparse._SubParsersAction, tool: Tool, lists: Sequence[str]) -> None:
    """Add a tool's subcommand, with its options in the sections that its help shows."""
    paragraphs = [tool.summary, *tool.help.split("\n\n")]
    command = commands.add_parser(
        tool.name.replace("_", "-"),
        help=tool.summary.replace("%", "%%"),
        usage="%(prog)s INPUT [options] --output FOLDER",
        description="\n\n".join(textwrap.fill(text, 79) for text in paragraphs),
    )
    counties = " Or a table of US counties." if "polygons" in tool.accepts else ""
    command.add_argument("input", metavar="INPUT", help=tool.input_help + counties)
    _add_reporting(command, output=None)
    sections = {
        "analysis": [each for each in tool.parameters if not each.advanced],
        "tuning": [each for each in tool.parameters if each.advanced],
        "reading and joining": INPUT_OPTIONS,
        "printing": [FIGURE],
        "many runs": [BY],
    }
    for title, parameters in sections.items():
        section = command.add_argument_group(title)
        for parameter in parameters:
            _add_option(section, parameter, lists)
    section.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")


def _add_option(
    section: argparse._ActionsContainer, parameter: Parameter, lists: Sequence[str] = ()
) -> None:
    """Add an option's flag. Its help gains the default, and the choices unless it names them."""
    words = parameter.help
    settings: dict[str, Any] = {"dest": parameter.name, "required": parameter.required}
    if any(f"'{word}'" not in words and word != parameter.default for word in parameter.choices):
        lead = "One of" if parameter.kind == "choice" else "Or"
        words += f" {lead}: {', '.join(parameter.choices)}."
    if parameter.default is not None and parameter.default is not False:
        words += f" Default: {'on' if parameter.default is True else parameter.default}."
    if parameter.kind == "flag":
        settings["action"] = _Switch
    else:
        settings["metavar"] = _PLACEHOLDERS.get(parameter.kind, parameter.kind.upper())
    if parameter.name in ONE_OR_MORE:
        settings |= {"action": "extend", "nargs": "+" if parameter.name in lists else 1}
    elif parameter.many:
        settings |= {"action": "extend", "nargs": "+"}
    flag = "--" + parameter.name.replace("_", "-")
    section.add_argument(flag, help=words.replace("%", "%%"), **settings)
    if "_" in parameter.name:  # the Python spelling works too
        settings["required"] = False
        section.add_argument(f"--{parameter.name}", help=argparse.SUPPRESS, **settings)


def _add_reporting(command: argparse.ArgumentParser, output: str | None) -> None:
    """Add the flags that say where results go and what is printed. ``output`` is the default."""
    command.add_argument(
        "--output",
        "-o",
        metavar="FOLDER",
        default=output,
        help="save report.html, result.json and the data outputs here"
        + (f" (default: {output})" if output else ""),
    )
    command.add_argument("--json", action="store_true", help="print result.json, not the summary")
    command.add_argument("--quiet", action="store_true", help="show no progress")
    command.add_argument("--events", action="store_true", help=argparse.SUPPRESS)
