"""Running cases: in parallel, with the same numbers however the work is split, and resumably."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import pandas as pd

from hierarchy.benchmarks.engine import workers
from hierarchy.benchmarks.engine.case import Case, Record, Suite
from hierarchy.benchmarks.engine.csv_tables import failure_note, write_csv
from hierarchy.benchmarks.engine.fingerprint import library_settings
from hierarchy.benchmarks.engine.run_store import RunStore
from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.files import PathLike, write_text
from hierarchy.common.progress import progress_bar
from hierarchy.scenarios.scenario import whole_number

MAX_RUNS = 1_000_000

_BATCHES_PER_CASE = 20
_MAX_BATCH = 50
_LAST_COLUMNS = ["seconds", "error", "refused", "warning"]


@dataclass(frozen=True)
class Execution:
    """How to run cases. Only the seed affects the numbers."""

    seed: int = 0
    workers: int | None = None
    scheduler: Any = None
    progress: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number(self.seed, "The seed", least=0))
        if self.workers is not None:
            object.__setattr__(self, "workers", whole_number(self.workers, "The number of workers"))

    def open_store(self, out: PathLike, settings: Mapping[str, str]) -> RunStore:
        """Open the folder for runs that depend on `settings`, the seed and this library."""
        return RunStore(out, {**settings, "the seed": str(self.seed), **library_settings()})


def run_cases(
    cases: Sequence[Case], execution: Execution, store: RunStore | None = None
) -> pd.DataFrame:
    """Do every run that `store` lacks, and return the table of runs in the order of the cases.

    The table's `attrs["resumed"]` counts the runs that were read from the store.
    """
    if len({case.key for case in cases}) < len(cases):
        raise ValueError("Two cases have the same labels.")
    done = {(run["case"], run["run"]): run["rows"] for run in (store.read() if store else [])}
    batches = [batch for case in cases for batch in _batches(case, done)]
    total = sum(case.runs for case in cases)
    resumed = total - sum(len(runs) for _, runs in batches)
    with progress_bar("Benchmark", total, enabled=execution.progress) as advance:
        advance(resumed)
        for records in _execute(batches, execution):
            if store:
                store.add(records)
            done.update({(run["case"], run["run"]): run["rows"] for run in records})
            advance(len(records))
    table = _table(cases, done)
    table.attrs["resumed"] = resumed
    return table


def stored_table(cases: Sequence[Case], store: RunStore) -> pd.DataFrame:
    """Return the table of each case's runs in `store`, up to the first that it lacks."""
    done = {(run["case"], run["run"]): run["rows"] for run in store.read()}
    if unknown := {key for key, _ in done} - {case.key for case in cases}:
        raise InputError(f"{store.folder} has runs of a case that the suite lacks: {min(unknown)}.")
    held = [
        replace(case, runs=next(run for run in count() if (case.key, run) not in done))
        for case in cases
        if (case.key, 0) in done
    ]
    if not held:
        raise InputError(f"{store.folder} holds no finished run.")
    return _table(held, done)


def run_and_report(
    name: str,
    suite: Suite,
    out: PathLike,
    runs: int | None,
    selection: Sequence[str],
    execution: Execution,
) -> str:
    """Run the selected cases of a suite, and write `runs.csv`, its report and `summary.txt`."""
    if runs is not None:
        runs = whole_number(runs, "The number of runs", most=MAX_RUNS)
    cases = _select(suite.cases(runs), selection)
    store = execution.open_store(out, {"the benchmark": name})
    table = run_cases(cases, execution, store)
    write_csv(table, store.folder / "runs.csv")
    paragraphs = [suite.report(table, store.folder).rstrip(), failure_note(table)]
    if resumed := table.attrs["resumed"]:
        paragraphs.append(f"{resumed:,} runs were already in the folder and were not run again.")
    summary = "\n\n".join(filter(None, paragraphs))
    write_text(summary + "\n", store.folder / "summary.txt")
    return summary


def _select(cases: Sequence[Case], words: Sequence[str]) -> Sequence[Case]:
    for word in words:
        known = dict.fromkeys(str(label) for case in cases for label in case.labels.values())
        if word not in known:
            hint = did_you_mean(word, known) or f" Some labels are {', '.join(list(known)[:8])}."
            raise InputError(f"No case is labelled {word!r}.{hint}")
        cases = [case for case in cases if word in map(str, case.labels.values())]
    return cases


def _batches(case: Case, done: Mapping[tuple[str, int], object]) -> Iterator[workers.Batch]:
    key = case.key
    left = [run for run in range(case.runs) if (key, run) not in done]
    size = min(max(case.runs // _BATCHES_PER_CASE, 1), _MAX_BATCH)
    for start in range(0, len(left), size):
        yield case, left[start : start + size]


def _execute(batches: Sequence[workers.Batch], execution: Execution) -> Iterator[list[Record]]:
    """Do the timed runs first, while nothing else is running, and then the rest."""
    yield from workers.in_process([batch for batch in batches if batch[0].serial], execution.seed)
    shared = [batch for batch in batches if not batch[0].serial]
    if shared and execution.scheduler is not None:
        yield from workers.on_cluster(shared, execution.seed, execution.scheduler)
    else:
        yield from workers.in_pool(shared, execution.seed, execution.workers)


def _table(cases: Sequence[Case], done: Mapping[tuple[str, int], Any]) -> pd.DataFrame:
    table = pd.DataFrame(
        {**case.labels, "run": run, **row}
        for case, key in [(case, case.key) for case in cases]
        for run in range(case.runs)
        for row in done[key, run]
    )
    labels = [*dict.fromkeys(name for case in cases for name in case.labels), "run"]
    measured = [name for name in table if name not in labels + _LAST_COLUMNS]
    return table[labels + measured + _LAST_COLUMNS]
