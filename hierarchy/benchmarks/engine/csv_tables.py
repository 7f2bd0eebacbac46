"""A benchmark's tables, as CSV files and as text."""

import math
from pathlib import Path

import pandas as pd

from hierarchy.common.files import replacing
from hierarchy.common.printable import printable
from hierarchy.display.layout.numbers import show
from hierarchy.records.estimates import Estimate

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table whole or not at all, with no text that a spreadsheet would run."""
    safe = table.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(_inert)
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8", lineterminator="\n")


def text_table(table: pd.DataFrame) -> str:
    """Lay a table out in columns: text to the left, numbers to the right, gaps as dashes."""
    columns = []
    for name, values in table.items():
        cells = [printable(str(name)), *map(_cell, values)]
        width = max(map(len, cells))
        numeric = pd.api.types.is_numeric_dtype(values) and values.dtype != bool
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def with_error(value: float, error: float) -> str:
    """Write a figure as "0.123 ± 0.045", to the second digit of its Monte Carlo error."""
    if math.isnan(value):
        return "-"
    if not 0 < error < math.inf:
        return f"{value:.3g}"
    shown = show(Estimate(value, error, math.nan, math.nan))
    return f"{shown.estimate} ± {shown.se}"


def failure_note(runs: pd.DataFrame) -> str:
    """Name the commonest errors in a table of runs, or return "" if it has none."""
    errors = runs["error"].dropna()
    if errors.empty:
        return ""
    kinds = errors.groupby(errors.str.replace(r"[\d.]+", "", regex=True).str[:60])
    commonest = kinds.agg(["size", "first"]).nlargest(5, "size")
    lines = [f"{size:>7,}  {printable(text)[:200]}" for size, text in commonest.to_numpy()]
    heading = (
        f"{len(errors):,} runs failed or were refused, and are counted. The commonest reasons:"
    )
    return "\n".join([heading, *lines])


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _cell(value: object) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.3g}"
    return printable(str(value))
