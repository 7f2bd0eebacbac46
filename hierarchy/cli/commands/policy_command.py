"""`hierarchy policy`."""

from argparse import Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs
from hierarchy.cli.shared.delivery import deliver
from hierarchy.records.options.keywords import given
from hierarchy.records.options.policy_options import PolicyOptions


def add(subcommands: Any) -> None:
    parser = flags.command(
        subcommands,
        run,
        "policy DATA [DATA ...] (--graph GRAPH | --assume LEVEL) [options]",
        "hierarchy policy study.csv --graph study.dag --cost 0.05 --out policy.json",
        "hierarchy policy study.csv --graph study.dag --better lower --plot gain.png",
    )
    flags.add_study(parser, PolicyOptions)
    flags.add_output(parser, "--out")


def run(arguments: Namespace) -> int:
    """Find whom to treat, and what that gains over treating nobody or everybody."""
    from hierarchy.api.deciding import policy

    outputs.check_result_files(arguments)
    keywords = given(arguments, PolicyOptions)
    found = policy(arguments.data, flags.graph(arguments), progress=not arguments.quiet, **keywords)
    return deliver(found, arguments)
