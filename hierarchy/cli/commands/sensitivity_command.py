"""`hierarchy sensitivity`."""

from argparse import Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs
from hierarchy.cli.shared.delivery import show
from hierarchy.records.options.keywords import given
from hierarchy.records.options.sensitivity_options import SensitivityOptions


def add(subcommands: Any) -> None:
    parser = flags.command(
        subcommands,
        run,
        "sensitivity DATA [DATA ...] (--graph GRAPH | --assume LEVEL) [options]",
        "hierarchy sensitivity study.csv --graph study.dag --plot sensitivity.png",
        "hierarchy sensitivity study.csv --graph study.dag --strengths -0.1,0,0.1 --json",
    )
    flags.add_study(parser, SensitivityOptions)
    flags.add_output(parser)


def run(arguments: Namespace) -> int:
    """Say how wrong the graph may be before the answer falls."""
    from hierarchy.api.sensitivity_analysis import sensitivity

    outputs.check_result_files(arguments)
    keywords = given(arguments, SensitivityOptions)
    graph = flags.graph(arguments)
    found = sensitivity(arguments.data, graph, progress=not arguments.quiet, **keywords)
    return show(found, arguments)
