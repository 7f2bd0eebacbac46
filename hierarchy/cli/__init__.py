"""The `hierarchy` command. Each subcommand imports what it needs when it runs."""

import _thread
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hierarchy.cli.parser import build_parser
from hierarchy.cli.shared import terminal
from hierarchy.common.errors import HierarchyError, NotIdentifiable

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, by default the process's own, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings(), _keeping_interrupts():
            warnings.showwarning = terminal.show_warning
            return _run(words)
    except NotIdentifiable as error:
        terminal.note(f"hierarchy: not identifiable: {error}")
        return terminal.NOT_IDENTIFIABLE
    except HierarchyError as error:
        terminal.note(f"hierarchy: error: {error}")
        return terminal.BAD_INPUT
    except MemoryError:
        terminal.note("hierarchy: error: Out of memory. Use fewer rows, columns or classes.")
        return terminal.BAD_INPUT
    except KeyboardInterrupt:
        terminal.note("hierarchy: interrupted")
        return terminal.INTERRUPTED
    except BrokenPipeError:
        return terminal.CLOSED_PIPE


@contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """Repeat a Ctrl-C that lands in a finaliser or a callback, as it often does in a compiler.

    Python cannot raise it there, and would print a traceback and carry on.
    """
    previous, repeats = sys.unraisablehook, []

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is KeyboardInterrupt:
            repeats.append(threading.Timer(0.05, _thread.interrupt_main))
            repeats[-1].start()
        else:
            previous(lost)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous
        for repeat in repeats:
            repeat.cancel()


def _run(words: list[str]) -> int:
    try:
        arguments = build_parser().parse_args(words)
    except SystemExit as stop:  # argparse has shown the help or the mistake
        terminal.write("")  # which flushes it, while a failure can still be handled
        return int(stop.code or 0)
    arguments.words = words
    code: int = arguments.run(arguments)
    return code
