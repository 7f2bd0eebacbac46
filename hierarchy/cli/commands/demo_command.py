"""`hierarchy demo`."""

from argparse import BooleanOptionalAction, Namespace
from dataclasses import replace
from typing import Any

from hierarchy.cli.shared import flags, outputs
from hierarchy.cli.shared.delivery import deliver
from hierarchy.records.options.keywords import whole


def add(subcommands: Any) -> None:
    parser = flags.command(
        subcommands,
        run,
        "demo [options]",
        "hierarchy demo",
        "hierarchy demo --no-bayes --report demo.html",
    )
    parser.add_argument("-n", type=whole(1), default=5000, help="rows (default %(default)s)")
    parser.add_argument(
        "--seed", dest="rng", metavar="N", type=whole(0), default=0, help="the seed (default 0)"
    )
    parser.add_argument(
        "--bayes",
        action=BooleanOptionalAction,
        default=True,
        help="run the Bayesian cross-check, which is the default, or skip it",
    )
    flags.add_output(parser, "--out")


def run(arguments: Namespace) -> int:
    """Analyse simulated data whose truth is known: the paper's Model B."""
    from hierarchy.api.analyzing import analyze
    from hierarchy.display.prose.demo_sections import demo_sections
    from hierarchy.scenarios import get_scenario

    outputs.check_result_files(arguments, inputs=[])
    scenario = get_scenario("model-b")
    result = analyze(
        scenario.sample(arguments.n, arguments.rng),
        scenario.graph,
        bayes=arguments.bayes,
        rng=arguments.rng,
        progress=not arguments.quiet,
    )
    result = replace(result, reading=replace(result.reading, source="a simulation of Model B"))
    return deliver(result, arguments, demo_sections(result, scenario))
