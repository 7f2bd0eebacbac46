"""`hierarchy demo`."""

from argparse import BooleanOptionalAction, Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs
from hierarchy.cli.shared.delivery import analyze_and_deliver
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.keywords import whole


def add(subcommands: Any) -> None:
    parser = flags.command(
        subcommands,
        run,
        "demo [SCENARIO] [options]",
        "hierarchy demo",
        "hierarchy demo questionnaire-blanks --no-bayes --report demo.html",
    )
    parser.add_argument(
        "scenario", metavar="SCENARIO", nargs="?", default="model-b",
        help="any that `hierarchy simulate` offers (default %(default)s)",
    )  # fmt: skip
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
    """Analyse simulated data whose truth is known, by default the paper's Model B."""
    from hierarchy.display.prose.demo_sections import demo_sections
    from hierarchy.scenarios import get_scenario

    outputs.check_result_files(arguments)
    scenario = get_scenario(arguments.scenario)
    own = {"bayes": arguments.bayes, "rng": arguments.rng, "progress": not arguments.quiet}
    return analyze_and_deliver(
        scenario.sample(arguments.n, arguments.rng),
        scenario.graph,
        Options(**scenario.options, **own),
        arguments,
        source=f"a simulation of {arguments.scenario}",
        closing=lambda result: demo_sections(result, scenario),
    )
