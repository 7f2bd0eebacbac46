"""Writing a table that comes in parts, to a file or to standard output."""

import gzip
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hierarchy.cli.shared import terminal
from hierarchy.common.errors import InputError
from hierarchy.common.files import replacing

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 100_000
_FORMULA = r"\s*[=+\-@]|[\t\r]"  # how text starts that a spreadsheet would run


def table_format(path: str | None) -> str:
    """Return the ending that says how to write `path`, or refuse it."""
    name = Path(path or "").name.lower()
    kind = Path(name.removesuffix(".gz")).suffix
    if kind not in ("", ".csv", ".tsv", ".txt") and not name.endswith(".parquet"):
        raise InputError(f"Cannot write {path}. End its name in .csv, .csv.gz, .tsv or .parquet.")
    return kind


def write_table(parts: Iterable["pd.DataFrame"], path: str | None) -> None:
    """Write one or more frames with the same columns. A file is written whole or not at all."""
    kind = table_format(path)
    if path is None:
        _write_text(parts, terminal.write, ",")
        return
    with replacing(path) as scratch:
        if kind == ".parquet":
            _write_parquet(parts, scratch)
            return
        opener: Any = gzip.open if path.lower().endswith(".gz") else open
        with opener(scratch, "wt", encoding="utf-8", newline="") as file:
            _write_text(parts, file.write, "\t" if kind == ".tsv" else ",")


def _write_text(parts: Iterable["pd.DataFrame"], write: Callable[[str], Any], gap: str) -> None:
    for place, part in enumerate(parts):
        texts = {name: _inert(part[name]) for name in part.select_dtypes("string")}
        safe = part.assign(**texts).set_axis(_inert(part.columns.to_series()), axis=1)
        for start in range(0, max(len(part), 1), _ROWS_AT_ONCE):
            rows, first = safe.iloc[start : start + _ROWS_AT_ONCE], not (place or start)
            write(rows.to_csv(sep=gap, index=False, header=first, lineterminator="\n"))


def _inert(texts: "pd.Series") -> "pd.Series":
    """Put an apostrophe before a formula, but not before a plain number. A lone CR ends a row."""
    risky = texts.str.match(_FORMULA, na=False) & ~texts.str.fullmatch(
        r"[+-]\d+(?:\.\d+)?", na=False
    )
    return texts.mask(risky, "'" + texts).str.replace(r"\r\n?", "\n", regex=True)


def _write_parquet(parts: Iterable["pd.DataFrame"], path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
