"""`hierarchy benchmark`."""

from argparse import Namespace
from typing import Any

from hierarchy.benchmarks import SUITES, run_suite
from hierarchy.cli.shared import flags, terminal
from hierarchy.records.options.keywords import whole


def add(subcommands: Any) -> None:
    flag = flags.command(
        subcommands,
        run,
        "benchmark SUITE --out FOLDER [options]",
        "hierarchy benchmark paper --out figures",
        "hierarchy benchmark limit --out limit --runs 100 --workers 2",
    ).add_argument
    flag(
        "suite",
        metavar="SUITE",
        help=f"{', '.join(SUITES)}; SUITE:LABEL keeps only the cases with that label",
    )
    flag("--out", metavar="FOLDER", required=True, help="where to write; an earlier run is resumed")
    flag("--runs", metavar="N", type=whole(1), help="runs of each case (default: the suite's own)")
    flag("--seed", metavar="N", type=whole(0), default=0, help="the seed (default 0)")
    flag("--workers", metavar="N", type=whole(1), help="processes (default: one for each core)")
    flag("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    flag("--quiet", action="store_true", help="show no progress")


def run(arguments: Namespace) -> int:
    """Run a suite of simulations, and write its tables and figures."""
    summary = run_suite(
        arguments.suite,
        arguments.out,
        runs=arguments.runs,
        seed=arguments.seed,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        progress=not arguments.quiet,
    )
    terminal.say(summary)
    return terminal.ANSWERED
