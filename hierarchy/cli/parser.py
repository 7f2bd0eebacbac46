"""The subcommands and their flags. A flag's destination is the keyword that it sets."""

import argparse
import csv
import textwrap
from collections.abc import Callable
from typing import Any, NoReturn

import hierarchy
from hierarchy.benchmarks import SUITES
from hierarchy.cli import commands, terminal

_EXIT_CODES = "exit codes: 0 answered, 2 bad input or usage, 3 not identifiable"


class _Parser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, without a page of usage."""

    def error(self, message: str) -> NoReturn:
        terminal.note(f"{self.prog}: error: {message}. See '{self.prog} --help'.")
        self.exit(terminal.BAD_INPUT)


class _Version(argparse.Action):
    """Looks the version up only when asked, which keeps every other start fast."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        terminal.say(f"hierarchy {hierarchy.__version__}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    parser = _Parser(
        prog="hierarchy",
        **_page(
            "Treatment effects of hidden classes, from a causal graph and a table.",
            "hierarchy demo",
            "hierarchy check study.dag",
            "hierarchy analyze study.csv --graph study.dag --report study.html",
        ),
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subcommands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_add_demo, _add_check, _add_analyze, _add_simulate, _add_benchmark):
        add(subcommands)
    return parser


def _page(description: str, *examples: str) -> dict[str, Any]:
    lines = "\n".join(f"  {example}" for example in examples)
    return {
        "description": textwrap.fill(description, 78),
        "epilog": f"examples:\n{lines}\n\n{_EXIT_CODES}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def _command(
    subcommands: Any, run: Callable[[argparse.Namespace], int], usage: str, *examples: str
) -> argparse.ArgumentParser:
    """Add the subcommand that has the name and the description of `run`."""
    description = run.__doc__ or ""
    parser: argparse.ArgumentParser = subcommands.add_parser(
        run.__name__,
        help=description[:1].lower() + description[1:].removesuffix("."),
        usage=f"%(prog)s {usage}",
        **_page(description, *examples),
    )
    parser.set_defaults(run=run)
    return parser


def _add_demo(subcommands: Any) -> None:
    parser = _command(
        subcommands,
        commands.demo,
        "[options]",
        "hierarchy demo",
        "hierarchy demo --no-bayes --report demo.html",
    )
    parser.add_argument("-n", type=_whole(1), default=5000, help="rows (default %(default)s)")
    parser.add_argument(
        "--seed", dest="rng", metavar="N", type=_whole(0), default=0, help="the seed (default 0)"
    )
    parser.add_argument(
        "--bayes",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="run the Bayesian cross-check, which is the default, or skip it",
    )
    _add_result_output(parser)
    parser.set_defaults(row_effects=None)


def _add_check(subcommands: Any) -> None:
    parser = _command(
        subcommands,
        commands.check,
        "GRAPH [options]",
        "hierarchy check study.dag --plot study.png",
        "hierarchy check edges.csv --treatment drug --outcome cured --latent frailty",
        "echo 'T [exposure] Y [outcome] U [latent] U -> {Z X T Y} T -> Y' | hierarchy check -",
    )
    parser.add_argument("graph", metavar="GRAPH", nargs="?", help=_GRAPH)
    _add_roles(parser).add_argument(
        "--classes",
        metavar="K",
        type=_classes,
        help="warn if proxies with two categories could not support K classes",
    )
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the verdict as JSON, and nothing else")
    add("--plot", metavar="FILE", help="draw the graph to a .png, .svg or .pdf file")


def _add_analyze(subcommands: Any) -> None:
    parser = _command(
        subcommands,
        commands.analyze,
        "DATA [DATA ...] (--graph GRAPH | --assume LEVEL) [options]",
        "hierarchy analyze study.csv --graph study.dag --report study.html",
        "hierarchy analyze study.xlsx --graph study.dag --treated drug --classes 2 --json",
        "hierarchy analyze study.csv --assume 3 --treatment T --outcome Y --z Z --x X",
        "gunzip -c study.csv.gz | hierarchy analyze - --graph study.dag --no-bayes",
    )
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="+",
        help="CSV, TSV, Excel, Parquet or Stata files with the same columns; - is standard input",
    )
    parser.add_argument("--graph", help=_GRAPH)
    _add_roles(parser)
    _add_method(parser)
    _add_reading(parser)
    _add_result_output(parser).add_argument(
        "--row-effects", metavar="FILE", help="level 1: write each row's effect to a CSV file"
    )


def _add_simulate(subcommands: Any) -> None:
    add = _command(
        subcommands,
        commands.simulate,
        "SCENARIO [options]",
        "hierarchy simulate model-b -n 1000 --seed 0 --out data.csv --graph-out data.dag",
        "hierarchy simulate paper --zt 0.5 --xy 0 > data.csv",
    ).add_argument
    add(
        "scenario",
        metavar="SCENARIO",
        help="model-a, model-b, model-c, appendix, three-classes, or paper with --zt and --xy",
    )
    add("-n", type=_whole(1), default=1000, help="rows (default %(default)s)")
    add("--zt", metavar="MU", type=float, help="paper: the strength of Z -> T, from 0 to 1")
    add("--xy", metavar="MU", type=float, help="paper: the strength of X -> Y, from 0 to 1")
    add("--seed", dest="rng", metavar="N", type=_whole(0), help="the same seed gives the same rows")
    add(
        "--out",
        metavar="FILE",
        default="-",
        help="a .csv, .csv.gz, .tsv or .parquet file (default: CSV on standard output)",
    )
    add("--graph-out", metavar="FILE", help="also write the scenario's graph, as dagitty text")


def _add_benchmark(subcommands: Any) -> None:
    add = _command(
        subcommands,
        commands.benchmark,
        "SUITE --out FOLDER [options]",
        "hierarchy benchmark paper --out figures",
        "hierarchy benchmark limit --out limit --runs 100 --workers 2",
    ).add_argument
    add(
        "suite",
        metavar="SUITE",
        help=f"{', '.join(SUITES)}; SUITE:LABEL keeps only the cases with that label",
    )
    add("--out", metavar="FOLDER", required=True, help="where to write; an earlier run is resumed")
    add("--runs", metavar="N", type=_whole(1), help="runs of each case (default: the suite's own)")
    add("--seed", metavar="N", type=_whole(0), default=0, help="the seed (default 0)")
    add("--workers", metavar="N", type=_whole(1), help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--quiet", action="store_true", help="show no progress")


_GRAPH = "a dagitty, DOT, GML, GraphML or edge-list file; - is standard input"
_NAMES: dict[str, Any] = {"metavar": "NAMES", "action": "extend"}


def _add_roles(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group(
        "roles", "For NAMES, repeat the flag or separate the names by commas."
    )
    add = group.add_argument
    add("--treatment", metavar="NAME", help="the treatment, if the graph does not mark it")
    add("--outcome", metavar="NAME", help="the outcome, if the graph does not mark it")
    add("--latent", type=_names, help="the hidden class", **_NAMES)
    add("--z", type=_names, help="pin the proxies that may affect the treatment", **_NAMES)
    add("--x", type=_names, help="pin the proxies that may affect the outcome", **_NAMES)
    add("--covariates", type=_names, help="pin the covariates; '' pins none", **_NAMES)
    add("--by", type=_names, help="level 1: the observed classes to report effects by", **_NAMES)
    add(
        "--assume",
        metavar="LEVEL",
        type=int,
        choices=range(1, 5),
        help="instead of a graph, the paper's graph for this level on the roles given",
    )
    return group


def _add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("method").add_argument
    add("--classes", metavar="K", type=_classes, help="the number of classes, or auto (default)")
    add(
        "--level",
        metavar="LEVEL",
        type=int,
        choices=range(1, 5),
        help="pin a level that the graph permits; a failed test then only warns",
    )
    add(
        "--no-refine",
        dest="refine",
        action="store_false",
        help="the paper's estimator, without the efficient step",
    )
    add("--solver", choices=("pencil", "prony"), help="for level 3's moments (default pencil)")
    add(
        "--bayes",
        action=argparse.BooleanOptionalAction,
        help="force or skip the cross-check, which by default runs unless it would be slow",
    )
    add("--confidence", metavar="P", type=float, help="every interval's coverage (default 0.95)")
    add("--seed", dest="rng", metavar="N", type=_whole(0), help="the same seed, the same result")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table").add_argument
    add("--treated", metavar="VALUE", help="the value that means treated")
    add("--untreated", metavar="VALUE", help="the value to compare it with, given three arms")
    add("--event", metavar="VALUE", help="the value of a binary outcome that counts as 1")
    add("--categorical", type=_names, help="read these columns as categories", **_NAMES)
    add("--numeric", type=_names, help="read these columns as numbers", **_NAMES)
    add("--counts", metavar="NAME", help="the column that says how often each row occurs")
    add("--weights", metavar="NAME", help="the column of sampling weights")
    add("--cluster", metavar="NAME", help="the column of cluster ids")
    add(
        "--missing",
        choices=("drop", "category"),
        help="drop rows with a missing value (default), or keep missing as a category",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="a text file's encoding (default: detected)")
    add("--decimal", metavar="MARK", help="the decimal mark, . or , (default: detected)")
    add("--scheduler", metavar="ADDRESS", help="read the files on this Dask cluster")


def _add_result_output(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    add("--report", metavar="FILE", help="write a self-contained HTML page")
    add("--plot", metavar="FILE", help="draw the effects to a .png, .svg or .pdf file")
    add("--out", metavar="FILE", help="save the result and its posterior for hierarchy.load")
    add("--quiet", action="store_true", help="show no progress, and no notes on standard error")
    return group


def _names(text: str) -> list[str]:
    """Split at commas. As in CSV, double quotes protect a name that has one."""
    try:
        fields = next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of names") from None
    return [name for field in fields if (name := field.strip())]


def _whole(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return whole_number


def _classes(text: str) -> int | None:
    """Return the number of classes, or None to leave it to the data."""
    return None if text == "auto" else _whole(1)(text)
