"""The `speed` suite: `analyze` against yardsticks, the slowest work, and memory on large files."""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.csv_tables import text_table, write_csv
from hierarchy.benchmarks.suites import speed_measurements
from hierarchy.benchmarks.suites.speed_workloads import WORKLOADS

_MEMORY_ROWS = (5_000_000, 50_000_000)
_MEMORY_FILES = (("model-a", "csv"), ("model-a", "parquet"), ("numeric", "csv"))
_MOST_MEGABYTES = 600
_WIDE_ROWS, _WIDE_MEGABYTES = 1_000_000, 1000
_WIDE = {"items-100": math.inf, "three-traits": 30}  # and the seconds that each may take
_MOST_GROWTH = 1.1  # the allocator's own slack moves a peak by several per cent


@dataclass(frozen=True)
class _Race:
    """`analyze` on `n` rows should take at most `most` times as long as the yardstick."""

    yardstick: str  # a key of `speed_measurements.YARDSTICKS`
    data: str
    n: int
    most: float
    tables: int = 1

    @property
    def name(self) -> str:
        return f"{self.yardstick}-{self.n}"


_RACES = (
    _Race("stepmix", "model-a", 1_000, 1 / 20, tables=15),  # StepMix's time varies with the table
    _Race("stepmix", "model-a", 100_000, 1 / 100),
    _Race("stepmix", "items-30", 20_000, 1 / 4, tables=3),
    _Race("stepmix", "items-30", 200_000, 1 / 3),
    _Race("stepmix-sweep", "items-30", 20_000, 1 / 3),
    _Race("bincount", "model-a", 10_000_000, 4),
    _Race("read_csv", "model-a", 10_000_000, 3),
    _Race("read_csv", "numeric", 5_000_000, 5),
    _Race("tenth", "numeric", 10_000_000, 12),
    _Race("tenth", "items-30", 200_000, 12),
    _Race("tenth-of-items", "items-300", 20_000, 100),  # every pair of items is tested
)


def in_fresh_process(probe: str, **arguments: Any) -> dict[str, Any]:
    """Take a measurement where no earlier work has warmed a cache or raised the peak."""
    command = [
        sys.executable,
        "-P",
        "-m",
        speed_measurements.__name__,
        probe,
        json.dumps(arguments),
    ]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        lines = finished.stderr.strip().splitlines()
        raise RuntimeError(lines[-1] if lines else f"the process ended with {finished.returncode}")
    return dict(json.loads(finished.stdout.splitlines()[-1]))


def _time(race: _Race, rng: np.random.Generator) -> Row:
    seed = int(rng.integers(2**31))
    return in_fresh_process("race", yardstick=race.yardstick, data=race.data, n=race.n, seed=seed)


def _work(label: str, tables: int, rng: np.random.Generator) -> list[Row]:
    seed = int(rng.integers(2**31))
    return list(in_fresh_process("workload", label=label, tables=tables, seed=seed)["runs"])


def _weigh(data: str, suffix: str, sizes: Sequence[int], rng: np.random.Generator) -> Iterator[Row]:
    for n in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"table.{suffix}"
            speed_measurements.write_table(data, n, rng, path)
            yield in_fresh_process("peak", data=data, path=str(path))


def _cases(runs: int | None) -> list[Case]:
    times = [
        Case(
            {"part": "time", "work": race.name, "data": race.data},
            partial(_time, race),
            runs or race.tables,
            serial=True,
        )
        for race in _RACES
    ]
    slowest = [
        Case(
            {"part": "slowest", "work": label},
            partial(_work, label, runs or one.tables),
            serial=True,
        )
        for label, one in WORKLOADS.items()
    ]
    files = [("memory", data, suffix, list(_MEMORY_ROWS)) for data, suffix in _MEMORY_FILES]
    files += [("wide", data, "csv", [_WIDE_ROWS]) for data in _WIDE]
    peaks = [
        Case(
            {"part": part, "work": suffix, "data": data},
            partial(_weigh, data, suffix, sizes),
            runs or 1,
            serial=True,
        )
        for part, data, suffix, sizes in files
    ]
    return times + slowest + peaks


def _ratio_in_words(ratio: float) -> str:
    if math.isnan(ratio):
        return "failed"
    return f"{ratio:.3g} times slower" if ratio >= 1 else f"{1 / ratio:.3g} times faster"


def _times(table: pd.DataFrame) -> Iterator[Row]:
    for race in _RACES:
        chosen = (table["work"] == race.name) & (table["data"] == race.data)
        runs = table[chosen].reindex(columns=["ours", "theirs"])
        if len(runs):
            ours, theirs = runs.median(skipna=False)
            yield {
                "data": race.data,
                "rows": race.n,
                "against": speed_measurements.YARDSTICKS[race.yardstick].title,
                "analyze, ms": 1000 * ours,
                "yardstick, ms": 1000 * theirs,
                "ratio": _ratio_in_words(ours / theirs),
                "target": _ratio_in_words(race.most),
                "met": bool(ours / theirs <= race.most),
            }


def _slowest(table: pd.DataFrame) -> Iterator[Row]:
    for label, own in table[table["part"] == "slowest"].groupby("work", sort=False):
        one, runs = WORKLOADS[str(label)], own.reindex(columns=["cpu", "warned"])
        median, slowest = runs["cpu"].median(skipna=False), runs["cpu"].max(skipna=False)
        warned = int((runs["warned"].fillna("") != "").sum())
        targets = [f"a median of {one.median:g}"] * math.isfinite(one.median)
        yield {
            "label": label,
            "work": one.title,
            "tables": len(runs),
            "median": median,
            "slowest": slowest,
            "with a warning": warned,
            "target": ", ".join(
                [*targets, f"at most {one.slowest:g}", *["no warning"] * one.is_sound]
            ),
            "met": bool(
                median <= one.median and slowest <= one.slowest and not (one.is_sound and warned)
            ),
        }


def _peaks(table: pd.DataFrame) -> Iterator[Row]:
    weighed = table[table["part"] == "memory"]
    for (data, suffix), runs in weighed.groupby(["data", "work"], sort=False):
        by_size = runs.reindex(columns=["n", "megabytes", "ours"]).groupby("n").max()
        small, large = by_size.reindex(_MEMORY_ROWS).itertuples()
        limit = min(_MOST_MEGABYTES, _MOST_GROWTH * small.megabytes)
        yield {
            "data": data,
            "file": suffix,
            **{f"MB at {size.Index:,} rows": size.megabytes for size in (small, large)},
            f"seconds at {large.Index:,}": large.ours,
            "target": f"under {_MOST_MEGABYTES} MB, at most {_MOST_GROWTH} times the smaller",
            "met": bool(large.megabytes <= limit and runs["error"].isna().all()),
        }


def _wide_peaks(table: pd.DataFrame) -> Iterator[Row]:
    runs = table[table["part"] == "wide"].reindex(
        columns=["data", "method", "megabytes", "ours", "cpu"]
    )
    for run in runs.to_dict("records"):
        most = _WIDE[run["data"]]
        yield {
            "data": run["data"],
            "rows": _WIDE_ROWS,
            "method": run["method"],
            "MB": run["megabytes"],
            "seconds": run["ours"],
            "on the processor": run["cpu"],
            "target": f"under {_WIDE_MEGABYTES} MB"
            + f" and {most:g} seconds" * math.isfinite(most),
            "met": bool(run["megabytes"] < _WIDE_MEGABYTES and run["ours"] <= most),
        }


def _report(table: pd.DataFrame, folder: Path) -> str:
    paragraphs, table = [], table.assign(data=table.get("data"))
    for name, title, rows in (
        ("time", "A whole analyze with no cross-check; medians after a warm-up", _times(table)),
        ("slowest", "Seconds on the processor for the slowest kinds of work", _slowest(table)),
        ("memory", "Peak resident memory of a process that analyses one file", _peaks(table)),
        ("wide", "The same for a CSV file of many columns", _wide_peaks(table)),
    ):
        if len(figures := pd.DataFrame(rows)):
            write_csv(figures, folder / f"{name}.csv")
            paragraphs.append(f"{title}\n{text_table(figures)}")
    return "\n\n".join(paragraphs)


SUITE = Suite(_cases, _report)
