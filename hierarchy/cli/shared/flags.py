"""Declaring a subcommand and its flags. A flag's destination is the keyword that it sets."""

import sys
import textwrap
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from typing import Any

from hierarchy.cli.shared.outputs import RESULT_FILES
from hierarchy.common.errors import InputError
from hierarchy.records.diagram import MAX_BYTES
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.role_options import RoleOptions
from hierarchy.records.options.table_options import ColumnOptions, SourceOptions

DATA = "CSV, Excel, Parquet, SPSS, Stata, SAS or R files; - is standard input"
GRAPH = "a dagitty, DOT, GML, GraphML or edge-list file; - is standard input"
_EXIT_CODES = "exit codes: 0 answered, 2 bad input or usage, 3 not identifiable"
_FILES = {
    "--report": "write a self-contained HTML page",
    "--plot": "draw it to a .png, .svg or .pdf file",
    "--out": "save the result and its posterior for hierarchy.load",
    "--row-effects": "levels 1 to 3: write each row's effect to a CSV file",
}


def help_page(description: str, *examples: str) -> dict[str, Any]:
    lines = "\n".join(f"  {example}" for example in examples)
    return {
        "description": textwrap.fill(description, 78),
        "epilog": f"examples:\n{lines}\n\n{_EXIT_CODES}",
        "formatter_class": RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def command(
    subcommands: Any, run: Callable[[Namespace], int], usage: str, *examples: str
) -> ArgumentParser:
    """Add the subcommand that `usage` starts with. The docstring of `run` is its help."""
    description, (name, rest) = run.__doc__ or "", usage.split(maxsplit=1)
    parser: ArgumentParser = subcommands.add_parser(
        name,
        help=_phrase(description),
        usage=f"%(prog)s {rest}",
        **help_page(description, *examples),
    )
    parser.set_defaults(run=run, **dict.fromkeys(RESULT_FILES))
    return parser


def add_roles(parser: ArgumentParser) -> Any:
    """Add the flags of `RoleOptions`, and return their group."""
    advice = "For NAMES, repeat the flag or separate the names by commas. '' is an empty list."
    return _add(parser.add_argument_group("roles", advice), fields(RoleOptions))


def add_study(parser: ArgumentParser, options: type[Options] = Options) -> None:
    """Add the table, the graph, and a flag for each keyword of `analyze` or of a subclass."""
    parser.add_argument("data", metavar="DATA", nargs="+", help=DATA)
    parser.add_argument("--graph", help=GRAPH)
    table = fields(ColumnOptions) + fields(SourceOptions)
    parser.set_defaults(**{one.name: None for one in fields(options)})  # the options have their own
    add_roles(parser)
    method = (one for one in fields(options) if one not in fields(RoleOptions) + table)
    _add(parser.add_argument_group("method"), method)
    _add(parser.add_argument_group("reading the table"), table)


def add_output(parser: ArgumentParser, *files: str, details: bool = True) -> Any:
    """Add --json, --quiet, --report, --plot and the flags of any further `files`, as a group."""
    add = (group := parser.add_argument_group("output")).add_argument
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    if details:
        add("--details", action="store_true", help="also print every table, check and assumption")
    for flag in ("--report", "--plot", *files):
        add(flag, metavar="FILE", help=_FILES[flag])
    add("--quiet", action="store_true", help="show no progress, and no notes on standard error")
    return group


def graph(arguments: Namespace) -> str | bytes | None:
    """Return the graph's path or, from standard input, its bytes."""
    source: str | None = arguments.graph
    if source != "-":
        return source
    if "-" in getattr(arguments, "data", ()):
        raise InputError("Only one of the table and the graph can come from standard input.")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a graph in, or name a file.")
    return sys.stdin.buffer.read(MAX_BYTES + 1)  # enough to tell that it is too large


def _add(group: Any, declared: Iterable[Field[Any]]) -> Any:
    for one in declared:
        if flag := one.metadata["flag"]:
            text = _phrase(one.metadata["help"]).replace("%", "%%")
            if not isinstance(one.default, bool | None):
                text += f" (default {one.default})"
            flag = f"--{one.name.replace('_', '-')}" if flag is True else flag
            group.add_argument(flag, dest=one.name, help=text, **one.metadata["parsing"])
    return group


def _phrase(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:].removesuffix(".")
