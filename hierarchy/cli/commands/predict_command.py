"""`hierarchy predict`."""

from argparse import Namespace
from typing import Any

from hierarchy.cli.shared import flags, outputs, terminal


def add(subcommands: Any) -> None:
    flag = flags.command(
        subcommands,
        run,
        "predict RESULT DATA [DATA ...] [--out FILE] [options]",
        "hierarchy predict study.json patients.csv --id patient --out effects.csv",
        "hierarchy predict policy.json patients.parquet --out whom.parquet",
    ).add_argument
    flag("result", metavar="RESULT", help="the file that analyze or policy wrote with --out")
    flag("data", metavar="DATA", nargs="+", help=flags.DATA)
    flag("--out", metavar="FILE", help=".csv, .csv.gz, .tsv or .parquet (default: standard output)")
    flag("--id", metavar="NAME", help="a column to carry along, as text")
    flag("--sheet", metavar="NAME", help="the sheet of a workbook")
    flag("--encoding", metavar="NAME", help="the file's encoding, if it is not the study's")
    flag("--decimal", metavar="MARK", help="the decimal mark, . or , if it is not the study's")
    for name, metavar, what in (
        ("--missing-values", "CODES", "codes that mean missing"),
        ("--not-missing", "VALUES", "spellings such as NA that are values"),
    ):
        flag(name, metavar=metavar, action="append", help=f"{what}, besides the study's")
    flag("--quiet", action="store_true", help="show no notes but on rows that were not placed")


def run(arguments: Namespace) -> int:
    """Write each row's memberships and effect from a saved result, and a policy's choice."""
    from hierarchy.api.loading import load

    outputs.check_files({"--out": arguments.out}, [arguments.result, *arguments.data])
    result = load(arguments.result, posterior=False)
    rows = outputs.write_predictions(result, arguments, arguments.out, arguments.id, whole=True)
    if arguments.out is not None and not arguments.quiet:
        terminal.note(f"Wrote {rows} to {arguments.out}.")
    return terminal.ANSWERED
