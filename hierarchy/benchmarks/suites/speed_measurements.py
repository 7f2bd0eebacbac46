"""The measurements of the `speed` suite. Each runs in a process of its own, and prints JSON."""

import json
import re
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hierarchy.api.analyzing import analyze
from hierarchy.api.result import Result
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.numeric import regression_model

_ROUNDS = 5
_WRITTEN_AT_ONCE = 1_000_000


def _scenario(data: str) -> Scenario:
    return regression_model() if data == "numeric" else get_scenario(data)


def _analyze(scenario: Scenario, table: Any) -> Result:
    """Everything that a user waits for: the graph is read and checked afresh each time."""
    return analyze(table, scenario.graph, classes=2, bayes=False, rng=0)


def write_table(data: str, n: int, rng: np.random.Generator, path: Path) -> None:
    """Write `n` rows as CSV or Parquet, without holding them all."""
    scenario = _scenario(data)
    kind = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with ExitStack() as stack:
        writer = None
        for start in range(0, n, _WRITTEN_AT_ONCE):
            rows = pa.table(scenario.sample(min(_WRITTEN_AT_ONCE, n - start), rng).round(5))
            writer = writer or stack.enter_context(kind(path, rows.schema))
            writer.write_table(rows)


def _stepmix(_: Scenario, frame: pd.DataFrame, rng: np.random.Generator) -> None:
    """Model A as a user would fit it: every row, with the outcome as one indicator in each arm."""
    from stepmix import StepMix

    outcomes = np.where(frame[["T"]].to_numpy() == (0, 1), frame[["Y"]].to_numpy(), np.nan)
    model = StepMix(
        n_components=2,
        measurement="binary",
        structural="binary_nan",
        n_init=1,
        random_state=int(rng.integers(2**31)),
        progress_bar=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a start that stops unconverged only flatters it
        model.fit(frame[["Z", "X", "T"]].to_numpy(), outcomes)


def _bincount(_: Scenario, frame: pd.DataFrame, __: np.random.Generator) -> object:
    z, x, arm, outcome = (frame[name].to_numpy() for name in "ZXTY")
    return np.bincount(((z * 2 + x) * 2 + arm) * 2 + outcome)


def _read_csv(_: Scenario, path: Path, __: np.random.Generator) -> object:
    return pyarrow.csv.read_csv(path)


def _tenth(scenario: Scenario, frame: pd.DataFrame, _: np.random.Generator) -> object:
    return _analyze(scenario, frame[: len(frame) // 10])


@dataclass(frozen=True)
class Yardstick:
    """What `analyze` is timed against, on the same frame or the same file."""

    title: str
    run: Callable[[Scenario, Any, np.random.Generator], object]
    reads_file: bool = False


YARDSTICKS = {
    "stepmix": Yardstick("one StepMix start", _stepmix),
    "bincount": Yardstick("coding the cells and np.bincount", _bincount),
    "read_csv": Yardstick("pyarrow.csv.read_csv", _read_csv, reads_file=True),
    "tenth": Yardstick("analyze on a tenth of the rows", _tenth),
}


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(yardstick: str, data: str, n: int, seed: int) -> dict[str, float]:
    """Time `analyze` and a yardstick by turns. The first round, with its imports, is left out."""
    scenario, against, rng = _scenario(data), YARDSTICKS[yardstick], np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        table: Any = Path(folder) / "table.csv"
        if against.reads_file:
            write_table(data, n, rng, table)
        else:
            table = scenario.sample(n, rng)
        works = partial(_analyze, scenario, table), partial(against.run, scenario, table, rng)
        rounds = [[_seconds(work) for work in works] for _ in range(1 + _ROUNDS)]
    ours, theirs = map(statistics.median, zip(*rounds[1:], strict=True))
    return {"n": n, "ours": ours, "theirs": theirs}


def peak(data: str, path: str) -> dict[str, float]:
    """Analyse a file, and report this process's peak memory, imports included."""
    scenario, start = _scenario(data), time.perf_counter()
    result = _analyze(scenario, path)
    return {"n": result.n, "ours": time.perf_counter() - start, "megabytes": _peak_bytes() / 1e6}


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage would report the parent's peak, if higher
        status = Path("/proc/self/status").read_text()
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


PROBES: dict[str, Callable[..., dict[str, float]]] = {"race": race, "peak": peak}

if __name__ == "__main__":
    sys.stdout.write(json.dumps(PROBES[sys.argv[1]](**json.loads(sys.argv[2]))) + "\n")
