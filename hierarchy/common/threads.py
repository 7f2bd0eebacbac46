"""Threads: one for BLAS during an analysis, and a few for the batches of a long pass.

BLAS's products are small and many. Handing each to several threads costs more than it saves, and
ten times more on a machine that is busy with something else.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from threading import Lock
from typing import Any, TypeVar

Item = TypeVar("Item")
Found = TypeVar("Found")

_MOST_THREADS = 2  # each holds a batch, and a third could take a wide table past a gigabyte


def in_threads(
    work: Callable[[Item], Found], items: Iterable[Item]
) -> Generator[Found, None, None]:
    """Like `map`, in the same order, and with few items in hand at once."""
    threads, running = min(os.cpu_count() or 1, _MOST_THREADS), deque[Future[Found]]()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            running.append(pool.submit(copy_context().run, work, item))  # with NumPy's settings
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class _Limit:
    """The setting is the whole process's, so the last analysis to end is the one to restore it."""

    def __init__(self) -> None:
        self._lock, self._users, self._restore = Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._restore.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


one_blas_thread = _Limit()
