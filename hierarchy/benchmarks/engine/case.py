"""The unit of work of every benchmark: a seeded measurement, repeated."""

import hashlib
import json
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hierarchy.common.errors import HierarchyError

Row = Mapping[str, Any]
"""Named numbers, booleans, text or None."""

Record = dict[str, Any]
"""One finished run as it is stored: "case", "run" and "rows"."""

# Warning filters and BLAS limits belong to the process, so a Dask worker's threads take turns.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Case:
    """One thing to measure, `runs` times.

    Attributes
    ----------
    labels
        What tells this case from the others. They become columns of the table of runs.
    measure
        ``measure(rng)`` does one run and returns a row of named values, or several rows. If it
        raises, the run is kept as one row with an `error`.
    runs
        How many times.
    serial
        For timings: run in the calling process, alone, and with no limit on threads.
    stream
        Cases that name the same stream get the same `rng` in each run, and so the same data.
    """

    labels: Row
    measure: Callable[[np.random.Generator], Row | Iterable[Row]]
    runs: int = 1
    serial: bool = False
    stream: str | None = None

    @property
    def key(self) -> str:
        return json.dumps(_plain(self.labels), sort_keys=True)

    def rng(self, seed: int, run: int) -> np.random.Generator:
        """A run's generator, which depends on nothing but the seed, the stream and the run."""
        digest = hashlib.sha256(f"{seed} {run} {self.stream or self.key}".encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))


@dataclass(frozen=True)
class Suite:
    """A built-in benchmark.

    Attributes
    ----------
    cases
        ``cases(runs)`` lists the work. `runs` is None unless the user gave a number.
    report
        ``report(table, folder)`` writes figures and tables, and returns a text summary. The table
        has the labels, `run`, the measured values, and `seconds`, `error`, `refused` and
        `warning`. It holds only the cases that the user selected, and a value has no column if
        no run returned it.
    """

    cases: Callable[[int | None], Sequence[Case]]
    report: Callable[[pd.DataFrame, Path], str]


def shared_folder(name: str) -> Path:
    """Where reference files of one kind are looked for. They are not part of the project."""
    return Path(os.environ.get("HIERARCHY_SHARED", "../shared")).resolve() / name


def run_batch(case: Case, runs: Sequence[int], seed: int) -> list[Record]:
    """Do some runs of a case. This is what a worker executes."""
    with ExitStack() as stack:
        if not case.serial:
            stack.enter_context(_ONE_AT_A_TIME)
            stack.enter_context(threadpool_limits(1))
        return [
            {"case": case.key, "run": run, "rows": _run_once(case, case.rng(seed, run))}
            for run in runs
        ]


def _run_once(case: Case, rng: np.random.Generator) -> list[dict[str, Any]]:
    outcome: dict[str, Any] = {"error": None, "refused": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        try:
            measured = case.measure(rng)
            rows = [
                _plain(row) for row in ([measured] if isinstance(measured, Mapping) else measured)
            ]
        except Exception as error:  # whatever went wrong, the run is counted
            rows = []
            outcome = {
                "error": f"{type(error).__name__}: {error}",
                "refused": isinstance(error, HierarchyError),
            }
        outcome["seconds"] = time.perf_counter() - start
    outcome["warning"] = f"{caught[0].category.__name__}: {caught[0].message}" if caught else None
    return [{**outcome, **row} for row in rows or [{}]]


def _plain(row: Row) -> dict[str, Any]:
    """Return `row` with Python's own scalars, which read back from the store unchanged."""
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in row.items()}
    for name, value in plain.items():
        if not isinstance(value, bool | int | float | str | None):
            raise TypeError(f"{name} must be a number or text, not {type(value).__name__}")
    return plain
