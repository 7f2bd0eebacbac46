"""The parser of the whole command. A subcommand is a module of `commands`, named here."""

import argparse
import re
import sys
from importlib import import_module
from typing import Any, NoReturn

from hierarchy.cli.shared import flags, terminal

COMMANDS = (
    "demo",
    "check",
    "analyze",
    "sensitivity",
    "policy",
    "predict",
    "plan",
    "simulate",
    "benchmark",
)
_SIGNED_LISTS = (
    "--missing-values",
    "--effects",
    "--baselines",
    "--strengths",
    "--doses",
    "--contrast",
    "--cost",
)


class _CommandParser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, without a page of usage."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Join a list such as -99,-98 to its flag, since argparse would take it for another."""
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if words and words[-1] in _SIGNED_LISTS and re.match(r"-\.?\d", word):
                word = f"{words.pop()}={word}"
            words.append(word)
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        terminal.note(f"{self.prog}: error: {message}. See '{self.prog} --help'.")
        self.exit(terminal.BAD_INPUT)


class _Version(argparse.Action):
    """Looks the version up only when asked, which keeps every other start fast."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        terminal.say(f"hierarchy {version('mixture-hierarchy')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    parser = _CommandParser(
        prog="hierarchy",
        **flags.help_page(
            "Treatment effects of hidden classes, from a causal graph and a table.",
            "hierarchy demo",
            "hierarchy check study.dag",
            "hierarchy analyze study.csv --graph study.dag --report study.html",
        ),
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subcommands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"hierarchy.cli.commands.{name}_command").add(subcommands)
    return parser
