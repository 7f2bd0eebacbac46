"""What every reader provides: a piece of a table, which yields chunks of raw columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hierarchy.common.errors import InputError

Raw = Any
"""A column as it was stored: a NumPy array of numbers, or an Arrow array."""

Labels = Mapping[str, str]
"""A column's value labels, by their codes as text."""

Ranges = Sequence[tuple[Any, Any]]
"""The ends of ranges of numbers or of text. A single value is a range of its own."""


@dataclass(frozen=True)
class ColumnSelection:
    """The columns to read, by position."""

    positions: tuple[int, ...]
    verbatim: frozenset[int] = frozenset()  # a text file leaves these as text
    blank_rows: bool = False  # whether a row of empty cells is somebody who answered nothing

    @property
    def chunk_rows(self) -> int:
        """Rows to read at once, so that a chunk of a wide table is no larger than any other."""
        return max(1 << 10, min(1 << 18, (1 << 22) // len(self.positions)))


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of the selected columns."""

    columns: dict[int, Raw]  # by position
    where: Callable[[int], str]  # tells a user where to find the chunk's i-th row
    done: float  # the share of the piece that has been read
    pointed: frozenset[int] = frozenset()  # columns that were text with decimal points
    notes: tuple[str, ...] = ()
    labels: Mapping[int, Labels] = field(default_factory=dict)  # by position

    def __post_init__(self) -> None:
        if len(lengths := sorted(set(map(len, self.columns.values())))) > 1:
            raise InputError(
                f"The columns that start at {self.where(0)} are of unequal length, from "
                f"{lengths[0]:,} to {lengths[-1]:,} values. Make the table again."
            )


class Piece:
    """One file, sheet or frame."""

    name: str
    headers: tuple[str, ...]
    categorical: frozenset[int] = frozenset()  # columns whose type says that they are
    notes: tuple[str, ...] = ()
    labels: Mapping[int, Labels] = {}  # by position
    titles: Mapping[int, str] = {}  # variable labels, likewise
    declared: Mapping[int, Ranges] = {}  # the codes that the file says are missing, likewise
    partitioned: bool = False  # a Dask frame
    semicolons: bool = False  # the separator of those who write a thousand as 1.000

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        raise NotImplementedError


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Report a damaged file. The libraries that read binary formats raise errors of any type."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is no `Exception`
        raise InputError(
            f"Cannot read {name} as {kind}: {str(error)[:200]!r}. It may be damaged or cut short. "
            "Save it again, or as CSV."
        ) from error


def sheet_row(name: str, header_row: int, numbers: Sequence[int], row: int) -> str:
    """A row's place as a spreadsheet would number it."""
    return f"row {numbers[row]} of {name} (the header is row {header_row})"


def frame_row(name: str, start: int, row: int) -> str:
    """A row's place in a table whose header is not one of its rows."""
    return f"row {start + row + 1} of {name} (position {start + row}, counting from 0)"


def from_cells(cells: Iterable[object]) -> Raw:
    """Make one column of Python objects of any types."""
    values = list(cells)
    types = set(map(type, values)) - {type(None)}
    if types <= {int, float} and not any(type(v) is int and abs(v) > 2**53 for v in values):
        return pa.array(values, pa.float64())
    spans = (timedelta, np.timedelta64)
    if all(issubclass(kind, spans) or kind is type(pd.NaT) for kind in types):
        return pa.array(pd.to_timedelta(values))
    if types == {time}:
        return pa.array(values, pa.time64("us"))
    return pa.array([_as_text(value) for value in values], pa.string())


def _as_text(cell: object) -> str | None:
    if cell is None or pd.isna(cell) is True:
        return None
    if isinstance(cell, datetime | time):
        return _moment_text(cell)
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        number = float(cell)
        # The exponent keeps 1.234 from being taken for a thousand and more.
        return str(int(number)) if number.is_integer() else f"{number:.16e}"
    return str(cell).encode(errors="backslashreplace").decode()


def _moment_text(moment: datetime | time) -> str:
    """Spell a moment as `hierarchy.tables.columns.times` spells a column of them."""
    zone = ""
    if isinstance(moment, datetime) and moment.tzinfo is not None:
        moment, zone = moment.astimezone(UTC).replace(tzinfo=None), "Z"
    text = str(moment)
    return ((text.rstrip("0") if "." in text else text) + zone).removesuffix(" 00:00:00")
