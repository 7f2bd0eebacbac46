"""`hierarchy simulate`."""

from argparse import Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs, terminal
from hierarchy.cli.shared.table_writing import table_format, write_table
from hierarchy.common.files import write_text
from hierarchy.records.options.keywords import whole


def add(subcommands: Any) -> None:
    flag = flags.command(
        subcommands,
        run,
        "simulate SCENARIO [options]",
        "hierarchy simulate model-b -n 1000 --seed 0 --out data.csv --graph-out data.dag",
        "hierarchy simulate paper --zt 0.5 --xy 0 > data.csv",
    ).add_argument
    flag(
        "scenario",
        metavar="SCENARIO",
        help="two sides: model-a, model-b, model-c, appendix, three-classes, or paper with --zt "
        "and --xy; many proxies: profiles, markers, questionnaire, questionnaire-blanks, "
        "mixed-items, symptoms; a trait: trait, trait-binary, trait-ratings, trait-scores; other "
        "treatments and outcomes: three-arms, dose, survival",
    )
    flag("-n", type=whole(1), default=1000, help="rows (default %(default)s)")
    flag("--zt", metavar="MU", type=float, help="paper: the strength of Z -> T, from 0 to 1")
    flag("--xy", metavar="MU", type=float, help="paper: the strength of X -> Y, from 0 to 1")
    flag("--seed", dest="rng", metavar="N", type=whole(0), help="the same seed gives the same rows")
    flag(
        "--out",
        metavar="FILE",
        default="-",
        help="a .csv, .csv.gz, .tsv or .parquet file (default: CSV on standard output)",
    )
    flag("--graph-out", metavar="FILE", help="also write the scenario's graph, as dagitty text")


def run(arguments: Namespace) -> int:
    """Write a table drawn from a scenario whose truth is known."""
    from hierarchy.scenarios import get_scenario

    path = None if arguments.out == "-" else arguments.out
    outputs.check_files({"--out": path, "--graph-out": arguments.graph_out}, inputs=[])
    table_format(path)
    scenario = get_scenario(arguments.scenario, zt=arguments.zt, xy=arguments.xy)
    table = scenario.sample(arguments.n, arguments.rng)
    if arguments.graph_out is not None:
        write_text(scenario.graph or "", arguments.graph_out)
    write_table([table], path)
    if path is not None:
        terminal.note(f"Wrote {len(table):,} rows of {scenario.name} to {path}.")
    if needed := [
        f"--{name} {','.join(value) if isinstance(value, tuple) else value}"
        for name, value in scenario.options.items()
    ]:
        terminal.note(f"Analyse this table with {' '.join(needed)}.")
    return terminal.ANSWERED
