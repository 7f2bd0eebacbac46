"""Where batches wait between passes, so that a table is parsed only once."""

import pickle
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import IO, Generic, Protocol, TypeVar

from hierarchy.common.errors import InputError
from hierarchy.common.progress import progress_bar
from hierarchy.common.threads import in_threads
from hierarchy.tables.passes.batches import Batch

T = TypeVar("T")

SPILL_BYTES = 1 << 25
"""The batches of a file move from memory to a temporary file past this size."""


@dataclass(frozen=True)
class Pass(Generic[T]):
    """What to find in each batch, or None for nothing, and how to join two findings in order."""

    find: Callable[[Batch], T | None]
    join: Callable[[T, T], T]
    is_final: Callable[[T], bool] | None = None  # whether no further batch can change a finding

    def fold(self, findings: Iterable[T | None]) -> T | None:
        total = None
        for found in findings:
            if found is not None:
                total = found if total is None else self.join(total, found)
                if self.is_final is not None and self.is_final(total):
                    break
        return total

    def over(self, batches: Iterable[Batch]) -> T | None:
        return self.fold(map(self.find, batches))


class Store(Protocol):
    """Batches that can be passed over any number of times."""

    def reduce(self, one: Pass[T]) -> T | None: ...

    def close(self) -> None: ...


class LocalStore:
    """Batches on this machine. The first pass parses them, so a bad table is refused early."""

    def __init__(self, batches: Iterator[Batch], *, spill: bool, progress: bool) -> None:
        self._unread, self._progress = batches, progress
        self._held: list[Batch] = []
        self._offsets: list[int] = []
        self._file: IO[bytes] | None = None
        if spill:
            self._file = tempfile.SpooledTemporaryFile(SPILL_BYTES)  # noqa: SIM115

    def reduce(self, one: Pass[T]) -> T | None:
        with closing(self._batches()) as batches:
            if not self._is_long:
                return one.over(batches)
            with closing(in_threads(one.find, batches)) as findings:
                return one.fold(findings)

    @property
    def _is_long(self) -> bool:
        return self._file is not None and self._file.seek(0, 2) > SPILL_BYTES

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _batches(self) -> Generator[Batch, None, None]:
        yield from self._held
        if self._file is not None:
            long = self._progress and self._is_long
            with progress_bar("Summing over the rows", len(self._offsets), enabled=long) as advance:
                for offset in self._offsets:
                    self._file.seek(offset)
                    yield pickle.load(self._file)  # written by `_keep`, to a file with no name
                    advance()
        for batch in self._unread:
            self._keep(batch)
            yield batch

    def _keep(self, batch: Batch) -> None:
        if self._file is None:
            self._held.append(batch)
            return
        try:
            self._offsets.append(self._file.seek(0, 2))
            pickle.dump(batch.by_arm(), self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise no_room(error) from error


def no_room(error: OSError) -> InputError:
    return InputError(
        f"Cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror or error}. "
        "Set TMPDIR to a folder with room for the columns that are used."
    )
