"""Figures with a target, and the report that says which are met."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hierarchy.benchmarks.engine.case import Row
from hierarchy.benchmarks.engine.csv_tables import text_table, with_error, write_csv
from hierarchy.benchmarks.engine.scoring import mean_and_error
from hierarchy.records.estimates import Estimate


@dataclass(frozen=True)
class Measurement:
    """A figure, its Monte Carlo error and the range that it should lie in, if it has one."""

    figure: str
    value: float
    se: float
    missing: int  # runs that failed, were refused, or lacked this figure
    lower: float = -math.inf
    upper: float = math.inf
    needs_every_run: bool = False

    @property
    def target(self) -> str:
        if math.isinf(self.lower):
            return "" if math.isinf(self.upper) else f"at most {self.upper:g}"
        if math.isinf(self.upper):
            return f"at least {self.lower:g}"
        return f"{self.lower:g} to {self.upper:g}"

    @property
    def met(self) -> bool | None:
        if not self.target:
            return None
        within = bool(self.lower <= self.value <= self.upper)  # `verdict` can't take NumPy's False
        return within and not (self.needs_every_run and self.missing)

    @property
    def verdict(self) -> str:
        """Whether the target is met, and whether a miss is small enough to be chance."""
        if self.met is not False:
            return "met" if self.met else ""
        distance = max(self.lower - self.value, self.value - self.upper)
        return "MISSED, by under 2 errors" if 0 < distance < 2 * self.se else "MISSED"


def share(
    figure: str, values: pd.Series, lower: float = -math.inf, upper: float = math.inf
) -> Measurement:
    """The share of runs in which something held. A run with no value counts as one where not."""
    missing = int(values.isna().sum())
    return Measurement(
        figure, *mean_and_error(values.astype(float).fillna(0)), missing, lower, upper
    )


def against(name: str, found: Estimate, truth: float) -> dict[str, float]:
    """An estimate's error, its standard error, and whether its interval covers the truth."""
    has_interval = not (math.isnan(found.lower) or math.isnan(found.upper))
    return {
        f"{name}_error": found.estimate - truth,
        f"{name}_se": found.se,
        f"{name}_covered": float(found.lower <= truth <= found.upper) if has_interval else math.nan,
    }


def report_findings(
    findings: Iterable[tuple[Row, Measurement]], titles: Mapping[str, str], folder: Path
) -> str:
    """Write `results.csv`, and return a table for each `part` of the labels, and the tally."""
    fields = ("figure", "value", "se", "missing", "target", "met", "verdict")
    table = pd.DataFrame(
        {**labels, **{name: getattr(found, name) for name in fields}} for labels, found in findings
    )
    write_csv(table, folder / "results.csv")
    shown = table.assign(value=list(map(with_error, table["value"], table["se"])))
    sections = [
        f"{titles[part]}\n\n{text_table(rows.drop(columns=['part', 'se', 'met']))}"
        for part, rows in shown.groupby("part", sort=False)
    ]
    judged = table["met"].dropna()
    tally = f"{int(judged.sum())} of {len(judged)} targets met. ± is a Monte Carlo standard error."
    return "\n\n".join([*sections, tally])
