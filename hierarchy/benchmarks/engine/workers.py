"""Sharing batches of runs among this process, local processes or a Dask cluster."""

import os
import subprocess
import sys
from collections.abc import Container, Generator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from typing import Any

import cloudpickle
import joblib

from hierarchy.benchmarks.engine.case import Case, Record, run_batch
from hierarchy.common.errors import InputError

Batch = tuple[Case, Sequence[int]]
Finished = Generator[list[Record], None, None]

_DIED = (
    "A worker died, by running out of memory or by a crash in compiled code. "
    "Try fewer workers; with an output folder, the finished runs are kept."
)


def in_process(batches: Sequence[Batch], seed: int) -> Finished:
    """Run the batches here, in order, handing back each run as it ends."""
    for case, runs in batches:
        if case.serial:
            yield from (run_batch(case, [run], seed) for run in runs)
        else:
            yield run_batch(case, runs, seed)


def in_pool(batches: Sequence[Batch], seed: int, workers: int | None) -> Finished:
    """Run the batches in local processes, which do not import the caller's script."""
    workers = min(workers or joblib.cpu_count(), len(batches))
    if workers <= 1:
        yield from in_process(batches, seed)
        return
    _check_portable(batches)
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        pool = joblib.Parallel(
            workers, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
    try:
        yield from pool(joblib.delayed(run_batch)(case, runs, seed) for case, runs in batches)
    except BrokenProcessPool as error:
        raise InputError(_DIED) from error


def on_cluster(batches: Sequence[Batch], seed: int, scheduler: Any) -> Finished:
    """Run the batches on a Dask cluster, given by its address or by a client."""
    from hierarchy.tables.passes.distributed import connect

    # isort: split
    from distributed import KilledWorker, as_completed

    _check_portable(batches)
    with ExitStack() as stack:
        client = connect(scheduler, stack)
        futures = [client.submit(run_batch, case, runs, seed, pure=False) for case, runs in batches]
        stack.callback(client.cancel, futures)
        try:
            yield from (future.result() for future in as_completed(futures, loop=client.loop))
        except KilledWorker as error:
            raise InputError(_DIED) from error


def run_module(*words: str, answers: Container[int] = (0,), **environment: str) -> str:
    """Run a Python module in a new process, as timings need, and return what it prints."""
    command, variables = [sys.executable, "-P", "-m", *words], os.environ | environment
    finished = subprocess.run(command, capture_output=True, text=True, env=variables, check=False)
    if finished.returncode not in answers:
        last = finished.stderr.strip().rpartition("\n")[2]
        raise RuntimeError(last or f"the process ended with {finished.returncode}")
    return finished.stdout


def _check_portable(batches: Sequence[Batch]) -> None:
    for case in {case.key: case for case, _ in batches}.values():
        try:
            cloudpickle.dumps(case)
        except Exception as error:  # pickling runs the objects' own code, which may raise anything
            raise InputError(
                f"The case {case.key} cannot be sent to another process: {error}. "
                "Use workers=1, or open files and connections inside the function."
            ) from error
