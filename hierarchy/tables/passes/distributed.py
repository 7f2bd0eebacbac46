"""Dask frames, and files read by the workers of a Dask cluster.

Each partition or file is parsed where it lies, and only sums travel. Dask makes a lost worker's
partitions again from their source.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar, cast

from hierarchy.common.errors import InputError
from hierarchy.common.progress import progress_bar
from hierarchy.common.wording import option
from hierarchy.tables.base.chunks import Chunk, ColumnSelection, Piece
from hierarchy.tables.passes.batches import Batch, Parser
from hierarchy.tables.passes.spill import Pass
from hierarchy.tables.readers.frames import FRAME, PandasFrame

try:
    import dask
    import distributed
except ImportError as error:
    raise InputError(
        "Reading on a cluster needs Dask. Install the extra: pip install '.[distributed]' in the "
        "project's folder."
    ) from error

T = TypeVar("T")

_FAN_IN = 8
_CONNECT_SECONDS = 10


class DaskFrame(Piece):
    """A Dask frame. A named index counts as its last column."""

    name = FRAME
    partitioned = True

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        index = frame.index.name
        named = [] if index is None or index in frame.columns else [index]
        self.headers = tuple(map(str, [*frame.columns, *named]))
        self.categorical = frozenset(
            position for position, kind in enumerate(frame.dtypes) if kind.name == "category"
        )

    def partitions(self, positions: Sequence[int]) -> tuple[list[Any], tuple[int, ...]]:
        """Delayed pieces that have only these columns, and the columns' positions in them."""
        used = sorted(set(positions))
        columns = self._frame.columns
        parts = self._frame[[columns[at] for at in used if at < len(columns)]].to_delayed()
        pieces = [
            dask.delayed(PandasFrame)(part, f"partition {index}")
            for index, part in enumerate(parts)
        ]
        return pieces, tuple(used.index(position) for position in positions)

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        """Fetch one partition at a time, for row effects or to find a bad value's row."""
        pieces, inner = self.partitions(selection.positions)
        for index, piece in enumerate(pieces):
            for chunk in piece.compute().chunks(ColumnSelection(inner)):
                pairs = zip(selection.positions, inner, strict=True)
                columns = {position: chunk.columns[at] for position, at in pairs}
                yield Chunk(columns, chunk.where, (index + chunk.done) / len(pieces))


def connect(scheduler: Any, stack: ExitStack) -> Any:
    """Return a client for an address, a cluster or a client. Given None, the current one if any."""
    if scheduler is None:
        try:
            return distributed.default_client()
        except ValueError:
            return None
    if isinstance(scheduler, distributed.Client):
        return scheduler
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r}: {error}. Check {option('scheduler')}."
        ) from error
    return stack.enter_context(client)


class DaskStore:
    """Batches kept by a cluster's workers. With no cluster, each pass computes them afresh."""

    def __init__(
        self,
        parts: Sequence[tuple[Piece, tuple[int, ...]]],
        parser: Parser,
        client: Any,
        progress: bool,
    ) -> None:
        self._client, self._progress = client, progress
        self._parts = []
        for piece, positions in parts:
            pieces = [piece]
            if isinstance(piece, DaskFrame):
                pieces, positions = piece.partitions(positions)
            parse = dask.delayed(_Call(_parse, parser, positions), name="parse")
            self._parts += [parse(each) for each in pieces]
        if client is not None:
            self._parts = client.persist(self._parts)

    def reduce(self, one: Pass[T]) -> T | None:
        apply = dask.delayed(_Call(one.over), name="sum")
        join = dask.delayed(_Call(one.fold), name="join")
        level = [apply(part) for part in self._parts]
        while len(level) > 1:
            level = [join(level[at : at + _FAN_IN]) for at in range(0, len(level), _FAN_IN)]
        with progress_bar(f"Summing {len(self._parts):,} partitions", enabled=self._progress):
            return cast("T | None", self._compute(level[0]))

    def _compute(self, task: Any) -> Any:
        if self._client is None:
            return task.compute()
        try:
            return self._client.compute(task).result()
        except distributed.KilledWorker as error:
            raise InputError(
                "Dask workers died repeatedly on one partition, perhaps for lack of memory. Use "
                "smaller files or partitions, or larger workers."
            ) from error

    def close(self) -> None:
        self._parts = []


class _Call:
    """A function with its first arguments, which Dask passes on without looking inside."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self, last: Any) -> Any:
        return self._function(*self._arguments, last)


def _parse(parser: Parser, positions: tuple[int, ...], piece: Piece) -> list[Batch]:
    return list(parser.batches(piece.chunks(parser.select(positions)), positions))
