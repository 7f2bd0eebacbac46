"""The files that a command writes. Each is checked before the work starts."""

import glob
import os
from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hierarchy.cli.shared import terminal
from hierarchy.cli.shared.table_writing import table_format, write_table
from hierarchy.common.errors import InputError
from hierarchy.common.files import check_destination
from hierarchy.common.wording import first_few, rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FILES = ("out", "report", "plot", "row_effects")

_KNOWN_ENDINGS = {
    "csv", "tsv", "xlsx", "parquet", "dta", "json", "html", "md", "pdf", "docx", "png", "svg",
}  # fmt: skip


def check_files(paths: Mapping[str, str | None], inputs: Iterable[str | None]) -> None:
    """Refuse a path that cannot be written, is an input, or is given to two flags."""
    given = {flag: path for flag, path in paths.items() if path is not None}
    if not given:
        return
    sources = [path for source in inputs if source is not None for path in _files_read(source)]
    flags: dict[Path, str] = {}
    for flag, path in given.items():
        target = _writable(flag, path, sources)
        if (other := flags.setdefault(target, flag)) != flag:
            raise InputError(f"{other} and {flag} are both {path}. Give each its own file.")
        if flag == "--plot":
            from hierarchy.display.plots.style import figure_format

            figure_format(path)


def check_result_files(arguments: Namespace) -> None:
    """Check the flags in `RESULT_FILES`, against the files that the command reads."""
    given = vars(arguments)
    inputs = [*given.get("data", ()), given.get("graph"), given.get("source")]
    paths = {f"--{name.replace('_', '-')}": getattr(arguments, name) for name in RESULT_FILES}
    check_files(paths, inputs)
    if arguments.out is not None:
        from hierarchy.storage.result_files import check_target

        check_target(arguments.out)
        _refuse_other_format("--out", arguments.out, "json")
    if arguments.report is not None:
        _refuse_other_format("--report", arguments.report, "html")
    if arguments.row_effects is not None:
        table_format(arguments.row_effects)
        if any(source == "-" or Path(source).is_fifo() for source in arguments.data):
            raise InputError(
                "--row-effects reads the table twice, which a pipe does not allow. Save the table "
                "to a file, and name that."
            )


def write_result_files(result: Any, arguments: Namespace) -> list[str]:
    """Write the files that were asked for of any record, and return their paths."""
    if arguments.out is not None:
        result.save(arguments.out)
    if arguments.report is not None:
        result.report(arguments.report)
    if arguments.plot is not None:
        part = getattr(arguments, "part", None)
        _write_plot(result.plot(part) if part else result.plot(), arguments.plot)
    if arguments.row_effects is not None:
        write_predictions(result, arguments, arguments.row_effects, None, whole=False)
    return [path for name in RESULT_FILES if (path := getattr(arguments, name)) is not None]


def _write_plot(figure: "Figure", path: str) -> None:
    """Write a figure in the format that `path` ends in."""
    from hierarchy.display.plots.style import save_figure

    if undrawn := save_figure(figure, path):
        terminal.note(
            f"hierarchy: warning: No installed font has letters such as {undrawn[:8]}, so {path} "
            "shows boxes for them. Install a font that has them, or plot to an .svg file."
        )


def write_predictions(
    result: Any, arguments: Namespace, path: str | None, carry: str | None, *, whole: bool
) -> str:
    """Stream the table through a result, warn of rows that were not placed, and count the rows."""
    from hierarchy.analysis.row_prediction import Predictor

    predictor = Predictor(result)
    names = ["sheet", "encoding", "decimal"]
    names += ["missing_values", "not_missing"] * whole  # the study's own are in the result
    reading = {name: getattr(arguments, name) for name in names}
    write_table(predictor.listing(arguments.data, reading, carry, whole=whole), path)
    for doubt in predictor.doubts:
        terminal.note(f"hierarchy: warning: {doubt}")
    if predictor.unplaced > (0 if whole else result.dropped):  # which the result has counted
        terminal.note(
            f"hierarchy: warning: {predictor.unplaced:,} of {rows(predictor.seen)} could not be "
            f"placed, and got empty cells: {first_few(predictor.notes)}."
        )
    return rows(predictor.seen)


def _refuse_other_format(flag: str, path: str, kind: str) -> None:
    """Refuse a name that promises a format which the file would not have."""
    if Path(path).suffix.lower().removeprefix(".") in _KNOWN_ENDINGS - {kind}:
        raise InputError(f"{flag} writes {kind.upper()}, so {path} must end in .{kind} instead.")


def _files_read(source: str) -> list[str]:
    """Return the files that an argument stands for: itself, a pattern's, or a redirected one."""
    path = "/dev/stdin" if source == "-" else os.path.expanduser(source)  # noqa: PTH111
    if os.path.exists(path):  # noqa: PTH110 (unlike Path's, this is False for a graph's text)
        return [path]
    return glob.glob(path, recursive=True)  # noqa: PTH207


def _writable(flag: str, path: str, sources: list[str]) -> Path:
    if path in ("", "-"):
        raise InputError(f"{flag} needs a file's name, not {path!r}.")
    try:
        target = check_destination(path, sources)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot write {path}: {getattr(error, 'strerror', error)}.") from error
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another place.")
    return target.resolve()
