"""`hierarchy plan`."""

from argparse import Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs
from hierarchy.cli.shared.delivery import show
from hierarchy.records.options.keywords import numbers, split_names, whole

_LISTS = {
    "shares": "each class's share",
    "effects": "each class's effect, in the outcome's units",
    "accuracy": "the chance that a proxy names the right class",
    "treatment_rates": "each class's chance of treatment (default 0.5)",
    "baselines": "each class's mean outcome without treatment (default 0)",
}


def add(subcommands: Any) -> None:
    parser = flags.command(
        subcommands,
        run,
        "plan [RESULT | SCENARIO] [options]",
        "hierarchy plan pilot.json --plot power.png",
        "hierarchy plan three-classes -n 500,1000,2000",
        "hierarchy plan --shares 0.6,0.4 --effects 0.1,0.4 --proxies 4 --accuracy 0.8",
    )
    flag = parser.add_argument
    flag(
        "source",
        nargs="?",
        metavar="RESULT | SCENARIO",
        help="a file from analyze --out, or a scenario's name",
    )
    flag("-n", metavar="ROWS", type=numbers, action="extend", help="sizes to show, as in 500,2000")
    flag("--power", metavar="P", type=float, default=0.8, help="from 0.5 to 0.95 (default 0.8)")
    flag(
        "--runs", metavar="N", type=whole(0), help="simulated analyses for every figure; 0 for none"
    )
    flag("--contrast", metavar="A,B", type=split_names, help="the two arms or doses to plan for")
    flag("--seed", dest="rng", metavar="N", type=whole(0), default=0, help="the seed (default 0)")
    advice = "A LIST has commas, or is one number for all. The first four are needed."
    flag = parser.add_argument_group("with no data yet", advice).add_argument
    flag("--proxies", metavar="N", type=whole(0), help="how many proxies there are")
    for name, text in _LISTS.items():
        flag(f"--{name.replace('_', '-')}", metavar="LIST", type=numbers, help=text)
    flag("--outcome-sd", metavar="SD", type=float, help="within a class and arm (default 1)")
    flag("--binary", action="store_true", help="a yes/no outcome, whose baselines are risks")
    flags.add_output(parser, details=False)


def run(arguments: Namespace) -> int:
    """Say how many rows a study needs, from a pilot, a scenario or a few numbers."""
    from hierarchy.api.planning import plan

    outputs.check_result_files(arguments)
    names = ("n", "power", "rng", "runs", "proxies", "outcome_sd", "binary", "contrast", *_LISTS)
    keywords = {name: getattr(arguments, name) for name in names}
    return show(plan(arguments.source, **keywords, progress=not arguments.quiet), arguments)
