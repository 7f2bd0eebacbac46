"""A progress bar on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from hierarchy.common.printable import printable


class Advance(Protocol):
    """Moves a bar on by `steps`. `total`, if given, replaces the bar's total."""

    def __call__(self, steps: float = 1, *, total: float | None = None) -> None: ...


def meanwhile(text: str) -> None:
    """Tell whoever is waiting at a terminal. A file or a pipe gets nothing."""
    if sys.stderr is not None and sys.stderr.isatty():
        sys.stderr.write(f"{printable(text)}\n")


@contextmanager
def progress_bar(
    description: str, total: float | None = None, *, enabled: bool = True
) -> Iterator[Advance]:
    """Show a bar for the length of the block, and yield the function that moves it.

    Without a `total` it only shows that work goes on. A file or a pipe gets nothing.
    """
    if not enabled or sys.stderr is None:
        yield lambda steps=1, *, total=None: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:
        task = bar.add_task(printable(description), total=total)
        yield lambda steps=1, *, total=None: bar.update(task, advance=steps, total=total)
