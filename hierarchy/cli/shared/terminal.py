"""Writing to standard output and standard error, whatever they are attached to."""

import contextlib
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import TextIO

from hierarchy.common.errors import InputError
from hierarchy.common.printable import printable
from hierarchy.display.layout.blocks import Section
from hierarchy.display.layout.text import WIDTH, render

ANSWERED = 0
BAD_INPUT = 2
NOT_IDENTIFIABLE = 3
INTERRUPTED = 130  # as a shell reports SIGINT
CLOSED_PIPE = 141  # and SIGPIPE

_IN_ASCII = {
    "⊥": "_||_", "→": "->", "←": "<-", "↔": "<->", "−": "-", "–": "-", "—": "--", "…": "...",
    "≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "✓": "yes", "✗": "no", "μ": "mu", "χ": "chi",
    "²": "^2", "‘": "'", "’": "'", "“": '"', "”": '"',
}  # fmt: skip


def say(text: str) -> None:
    """Write plain text to standard output."""
    write(printable(text, keep="\n").rstrip("\n") + "\n")


def say_json(record: Mapping[str, object]) -> None:
    """Write strict JSON to standard output. It is ASCII, so no encoding can harm it."""
    write(json.dumps(record, indent=2, allow_nan=False) + "\n")


def say_sections(sections: Iterable[Section]) -> None:
    """Write sections to standard output, fitted to a terminal and in colour if it is one."""
    if not (sys.stdout and sys.stdout.isatty()):
        return write(render(sections) + "\n")
    from rich.console import Console
    from rich.text import Text

    console = Console(file=sys.stdout, soft_wrap=True)

    def paint(text: str, style: str) -> str:
        with console.capture() as captured:
            console.print(Text(text, style), end="")
        return captured.get()

    return write(render(sections, min(console.width, WIDTH), paint) + "\n")


def write(text: str) -> None:
    """Write `text` to standard output as it is, or as near as the encoding allows."""
    if sys.stdout is not None:
        with _guarding(sys.stdout):
            sys.stdout.write(_encodable(text, sys.stdout))
            sys.stdout.flush()


def note(text: str) -> None:
    """Write a message to standard error. If that is closed, there is nobody to tell."""
    if sys.stderr is not None:
        with contextlib.suppress(BrokenPipeError, InputError), _guarding(sys.stderr):
            sys.stderr.write(_encodable(printable(text, keep="\n"), sys.stderr) + "\n")
            sys.stderr.flush()


def show_warning(message: Warning | str, *where: object, **more: object) -> None:
    """Show a warning without the source line that Python would add."""
    note(f"hierarchy: warning: {message}")


@contextlib.contextmanager
def _guarding(stream: TextIO) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Python flushes again at exit, and would complain of the same fault.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"Cannot write the output: {error.strerror or error}.") from error


def _encodable(text: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    stand_ins = {
        ord(letter): _IN_ASCII.get(letter, ascii(letter)[1:-1])
        for letter in set(text)
        if not letter.encode(encoding, "ignore")
    }
    return text.translate(stand_ins) if stand_ins else text
