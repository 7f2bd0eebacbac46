"""`hierarchy check`."""

from argparse import Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs, terminal
from hierarchy.cli.shared.delivery import show
from hierarchy.common.errors import NotIdentifiable
from hierarchy.records.options.keywords import given
from hierarchy.records.options.method_options import parse_classes
from hierarchy.records.options.role_options import RoleOptions


def add(subcommands: Any) -> None:
    parser = flags.command(
        subcommands,
        run,
        "check GRAPH [options]",
        "hierarchy check study.dag --plot study.png",
        "hierarchy check edges.csv --treatment drug --outcome cured --latent frailty",
        "echo 'T [exposure] Y [outcome] U [latent] U -> {Z X T Y} T -> Y' | hierarchy check -",
    )
    parser.add_argument("graph", metavar="GRAPH", nargs="?", help=flags.GRAPH)
    flags.add_roles(parser).add_argument(
        "--classes",
        metavar="K",
        type=parse_classes,
        help="warn if proxies with two categories could not support K classes",
    )
    flag = parser.add_argument_group("output").add_argument
    flag("--json", action="store_true", help="print the verdict as JSON, and nothing else")
    flag("--plot", metavar="FILE", help="draw the graph to a .png, .svg or .pdf file")
    parser.set_defaults(quiet=True)


def run(arguments: Namespace) -> int:
    """Say which level a graph permits, with which variables, and why."""
    from hierarchy.api.verdict import check

    outputs.check_result_files(arguments)
    verdict = check(
        flags.graph(arguments), classes=arguments.classes, **given(arguments, RoleOptions)
    )
    show(verdict, arguments)
    for note in verdict.notes * arguments.json:
        terminal.note(f"hierarchy: warning: graph: {note}")
    if verdict.level is not None:
        return terminal.ANSWERED
    if arguments.json:  # the summary has already said so
        raise NotIdentifiable(verdict.reason)
    return terminal.NOT_IDENTIFIABLE
