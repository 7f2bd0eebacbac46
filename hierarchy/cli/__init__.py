"""The `hierarchy` command. Each subcommand imports what it needs when it runs."""

import signal
import sys
import warnings
from collections.abc import Sequence

from hierarchy.cli.parser import build_parser
from hierarchy.cli.shared import terminal
from hierarchy.cli.shared.termination import Terminated, unwinding_on_signals
from hierarchy.common.errors import HierarchyError, NotIdentifiable

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, by default the process's own, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings(), unwinding_on_signals():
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
    except Terminated as stop:
        number = stop.number
    # Out here the traceback is gone, and with it any reader that had a temporary file open.
    signal.raise_signal(number)
    return 128 + number


def _run(words: list[str]) -> int:
    try:
        arguments = build_parser().parse_args(words)
    except SystemExit as stop:  # argparse has shown the help or the mistake
        terminal.write("")  # which flushes it, while a failure can still be handled
        return int(stop.code or 0)
    arguments.words = words
    code: int = arguments.run(arguments)
    return code
