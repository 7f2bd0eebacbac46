"""`hierarchy analyze`."""

from argparse import Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs
from hierarchy.cli.shared.delivery import analyze_and_deliver
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.keywords import given
from hierarchy.records.options.role_options import RoleOptions


def add(subcommands: Any) -> None:
    parser = flags.command(
        subcommands,
        run,
        "analyze DATA [DATA ...] (--graph GRAPH | --assume LEVEL) [options]",
        "hierarchy analyze study.csv --graph study.dag --report study.html",
        "hierarchy analyze study.xlsx --graph study.dag --treated drug --classes 2 --json",
        "hierarchy analyze study.csv --assume 3 --treatment T --outcome Y --z Z --x X",
        "gunzip -c study.csv.gz | hierarchy analyze - --graph study.dag --no-bayes",
    )
    flags.add_study(parser)
    flags.add_output(parser, "--out", "--row-effects").add_argument(
        "--part",
        choices=("subgroups", "balance", "propensities"),
        help="have --plot draw only this",
    )


def run(arguments: Namespace) -> int:
    """Estimate the effects that a graph permits from a table, and cross-check them."""
    outputs.check_result_files(arguments)
    if arguments.part and arguments.plot is None:
        raise InputError("--part says what --plot draws. Give --plot a file too.")
    graph = flags.graph(arguments)
    if arguments.row_effects is not None:
        _require_classes(graph, arguments)
    options = Options(progress=not arguments.quiet, **given(arguments, Options))
    return analyze_and_deliver(arguments.data, graph, options, arguments)


def _require_classes(graph: str | bytes | None, arguments: Namespace) -> None:
    """Refuse `--row-effects` before the work, and not after a long cross-check."""
    from hierarchy.api.verdict import check

    verdict = check(graph, **given(arguments, RoleOptions))
    if verdict.level in (4, None):
        raise NotIdentifiable(
            "--row-effects needs level 1, 2 or 3, and the graph permits none of them. Leave it "
            "out, or see `hierarchy check`."
        )
    if arguments.level == 4:
        raise InputError("--row-effects needs level 1, 2 or 3. Leave out --level 4.")
