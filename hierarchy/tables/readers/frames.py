"""Frames that are already in memory: pandas, Polars and Arrow. None is ever changed."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.tables.base.chunks import Chunk, ColumnSelection, Piece, Raw, frame_row, from_cells
from hierarchy.tables.columns.fields import as_text
from hierarchy.tables.columns.headers import label_notes, label_rows

FRAME = "the data frame"


def from_series(series: Any) -> Raw:
    """A pandas column, without a copy where it holds plain numbers."""
    kind = series.dtype
    if isinstance(kind, np.dtype) and kind.kind in "iuf":
        return series.to_numpy()
    if isinstance(kind, pd.CategoricalDtype):
        codes = pa.array(series.array.codes, mask=series.array.codes < 0)
        levels = from_series(kind.categories)
        levels = levels.combine_chunks() if isinstance(levels, pa.ChunkedArray) else levels
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=bool(kind.ordered))
    if kind.kind == "c":
        raise InputError(f"Column {series.name!r} holds complex numbers. Convert it to real ones.")
    try:
        array = pa.array(series, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):  # objects of several types
        return from_cells(series)
    return from_cells(series) if isinstance(array.type, pa.BaseExtensionType) else array


def dictionary_columns(schema: Any) -> frozenset[int]:
    return frozenset(at for at, kind in enumerate(schema.types) if pa.types.is_dictionary(kind))


def _slices(
    name: str, rows: int, selection: ColumnSelection, column: Callable[[int], Raw]
) -> Iterator[Chunk]:
    whole = {position: column(position) for position in selection.positions}
    texts = [raw[:2] for raw in whole.values() if _may_be_text(raw)]
    labels = label_rows(list(zip(*(as_text(raw, name) for raw in texts), strict=True)))
    for start in range(labels, rows, selection.chunk_rows):
        stop = min(start + selection.chunk_rows, rows)
        columns = {position: raw[start:stop] for position, raw in whole.items()}
        where = partial(frame_row, name, start)
        yield Chunk(columns, where, stop / rows, notes=label_notes(labels, FRAME))


def _may_be_text(raw: Raw) -> bool:
    return not isinstance(raw, np.ndarray) and str(raw.type).endswith(("string", "string_view"))


class PandasFrame(Piece):
    """A pandas frame. A named level of its index counts as a column."""

    def __init__(self, frame: Any, name: str = FRAME) -> None:
        if frame.columns.nlevels > 1:
            raise InputError("The data frame has several rows of headers. Flatten them into one.")
        self._frame, self.name, self._labels = frame, name, frame.columns.tolist()
        self._levels = [
            level for level in frame.index.names if level is not None and level not in frame.columns
        ]
        self.headers = tuple(map(str, self._labels + self._levels))
        self.categorical = frozenset(
            position
            for position, kind in enumerate(frame.dtypes)
            if isinstance(kind, pd.CategoricalDtype)
            or (isinstance(kind, pd.ArrowDtype) and pa.types.is_dictionary(kind.pyarrow_dtype))
        )

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        return _slices(self.name, len(self._frame), selection, self._column)

    def _column(self, position: int) -> Raw:
        width = self._frame.shape[1]
        if position >= width:
            return from_series(self._frame.index.get_level_values(self._levels[position - width]))
        if self._frame.columns.is_unique and isinstance(label := self._labels[position], str):
            return from_series(self._frame[label])  # in half the time of `iloc`
        return from_series(self._frame.iloc[:, position])


class ArrowFrame(Piece):
    """An Arrow table."""

    name = FRAME

    def __init__(self, table: Any) -> None:
        self._table = table
        self.headers = tuple(table.schema.names)
        self.categorical = dictionary_columns(table.schema)

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        return _slices(self.name, len(self._table), selection, self._table.column)


class PolarsFrame(Piece):
    """A Polars frame, eager or lazy. Only the columns that are used are collected."""

    name = FRAME

    def __init__(self, frame: Any) -> None:
        import polars

        self._frame = frame.lazy()
        schema = self._frame.collect_schema()
        self.headers = tuple(schema.names())
        self.categorical = frozenset(
            position
            for position, kind in enumerate(schema.dtypes())
            if isinstance(kind, polars.Categorical | polars.Enum)
        )

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        import polars

        frame = self._frame.select(polars.nth(sorted(set(selection.positions)))).collect()

        def column(position: int) -> Raw:
            series = frame[self.headers[position]]
            if series.dtype == polars.Object or str(series.dtype).endswith("Int128"):
                return from_cells(series)  # Arrow has no such types
            if isinstance(series.dtype, polars.Enum):  # not every version marks it as ordered
                codes, levels = series.to_physical(), series.dtype.categories.to_list()
                return pa.DictionaryArray.from_arrays(codes.to_arrow(), levels, ordered=True)
            return series.to_arrow()

        return _slices(self.name, len(frame), selection, column)
