"""The measurements of the `speed` suite. Each runs in a process of its own, and prints JSON."""

import json
import re
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hierarchy.api.analyzing import analyze
from hierarchy.api.result import Result
from hierarchy.benchmarks.suites.speed_workloads import WORKLOADS, three_traits
from hierarchy.common.errors import NotIdentifiable
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy.scenarios.realistic import many_items

_ROUNDS = 5
_WRITTEN_AT_ONCE = 250_000


def _scenario(data: str) -> Scenario:
    if data.startswith("items-"):
        return many_items(int(data.removeprefix("items-")))
    own = {"numeric": regression_model, "three-traits": three_traits}
    return own[data]() if data in own else get_scenario(data)


def _analyze(scenario: Scenario, table: Any, chooses_k: bool = False) -> Result:
    """Everything that a user waits for: the graph is read and checked afresh each time."""
    classes: int | Literal["auto"] = "auto" if chooses_k else len(scenario.effects) or "auto"
    return analyze(table, scenario.graph, classes=classes, bayes=False, rng=0)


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


def _stepmix(scenario: Scenario, frame: pd.DataFrame, rng: np.random.Generator, k: int = 0) -> None:
    """Yes/no columns as a user would fit them: every row, and an outcome for each arm."""
    from stepmix import StepMix

    outcomes = np.where(frame[["T"]].to_numpy() == (0, 1), frame[["Y"]].to_numpy(), np.nan)
    model = StepMix(
        n_components=k or len(scenario.effects),
        measurement="binary",
        structural="binary_nan",
        n_init=1,
        random_state=int(rng.integers(2**31)),
        progress_bar=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a start that stops unconverged only flatters it
        model.fit(frame.drop(columns="Y").to_numpy(), outcomes)


def _stepmix_sweep(scenario: Scenario, frame: pd.DataFrame, rng: np.random.Generator) -> None:
    for k in range(2, 6):
        _stepmix(scenario, frame, rng, k)


def _bincount(_: Scenario, frame: pd.DataFrame, __: np.random.Generator) -> object:
    z, x, arm, outcome = (frame[name].to_numpy() for name in "ZXTY")
    return np.bincount(((z * 2 + x) * 2 + arm) * 2 + outcome)


def _read_csv(_: Scenario, path: Path, __: np.random.Generator) -> object:
    return pyarrow.csv.read_csv(path)


def _tenth(scenario: Scenario, frame: pd.DataFrame, _: np.random.Generator) -> object:
    return _analyze(scenario, frame[: len(frame) // 10])


def _tenth_of_items(_: Scenario, frame: pd.DataFrame, __: np.random.Generator) -> object:
    items = list(frame.columns.drop(["T", "Y"]))
    fewer = items[: len(items) // 10]
    return _analyze(many_items(len(fewer)), frame[[*fewer, "T", "Y"]])


@dataclass(frozen=True)
class Competitor:
    """What `analyze` is timed against, on the same frame or the same file."""

    title: str
    run: Callable[[Scenario, Any, np.random.Generator], object]
    reads_file: bool = False
    chooses_k: bool = False


YARDSTICKS = {
    "stepmix": Competitor("one StepMix start", _stepmix),
    "stepmix-sweep": Competitor("StepMix for k = 2 to 5", _stepmix_sweep, chooses_k=True),
    "bincount": Competitor("coding the cells and np.bincount", _bincount),
    "read_csv": Competitor("pyarrow.csv.read_csv", _read_csv, reads_file=True),
    "tenth": Competitor("analyze on a tenth of the rows", _tenth),
    "tenth-of-items": Competitor("analyze on a tenth of the items", _tenth_of_items),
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
        works = (
            partial(_analyze, scenario, table, against.chooses_k),
            partial(against.run, scenario, table, rng),
        )
        rounds = [[_seconds(work) for work in works] for _ in range(1 + _ROUNDS)]
    ours, theirs = map(statistics.median, zip(*rounds[1:], strict=True))
    return {"n": n, "ours": ours, "theirs": theirs}


def workload(label: str, tables: int, seed: int) -> dict[str, Any]:
    """Time the work on each table, after a small analysis that does the imports."""
    small = get_scenario("profiles")
    _analyze(small, small.sample(300, 0))
    runs = []
    for table in range(tables):
        work = WORKLOADS[label].prepare(table, np.random.default_rng([seed, table]))
        start, used, found = time.perf_counter(), time.process_time(), None
        with suppress(NotIdentifiable):  # a user waits for a refusal too
            found = work()
        took = {"ours": time.perf_counter() - start, "cpu": time.process_time() - used}
        checks = found.checks if isinstance(found, Result) else ()
        warned = [one.name for one in checks if one.status in ("warn", "fail")]
        runs.append({"table": table, **took, "warned": " ".join(warned if found else ["refused"])})
    return {"runs": runs}


def peak(data: str, path: str) -> dict[str, Any]:
    """Analyse a file, and report this process's peak memory, imports included."""
    scenario, start, used = _scenario(data), time.perf_counter(), time.process_time()
    result = _analyze(scenario, path)
    took = {"ours": time.perf_counter() - start, "cpu": time.process_time() - used}
    return {"n": result.n, "method": result.method, "megabytes": _peak_bytes() / 1e6, **took}


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage would report the parent's peak, if higher
        status = Path("/proc/self/status").read_text()
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


PROBES: dict[str, Callable[..., dict[str, Any]]] = {
    "race": race,
    "workload": workload,
    "peak": peak,
}

if __name__ == "__main__":
    sys.stdout.write(json.dumps(PROBES[sys.argv[1]](**json.loads(sys.argv[2]))) + "\n")
