"""Parquet and Stata files, whose columns have names and types."""

import warnings
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hierarchy.common.wording import option
from hierarchy.tables.base.chunks import Chunk, Piece, Selection, frame_row, reading
from hierarchy.tables.readers.frames import dictionary_columns, from_series


class ParquetFile(Piece):
    """A Parquet file, streamed a batch at a time."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self.name = path, name
        with reading(name, "Parquet"), self._open() as file:
            schema = file.schema_arrow
            # Arrow restores only the categoricals of text. pandas records the others.
            described = (schema.pandas_metadata or {}).get("columns", [])
            named = {item["name"] for item in described if item["pandas_type"] == "categorical"}
        self.headers = tuple(schema.names)
        self.categorical = dictionary_columns(schema).union(
            position for position, header in enumerate(self.headers) if header in named
        )

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        wanted = {position: self.headers[position] for position in selection.positions}
        start = 0
        with reading(self.name, "Parquet"), self._open() as file:
            for batch in file.iter_batches(selection.chunk_rows, columns=list(wanted.values())):
                columns = {position: batch.column(header) for position, header in wanted.items()}
                done = (start + len(batch)) / max(file.metadata.num_rows, 1)
                yield Chunk(columns, partial(frame_row, self.name, start), done)
                start += len(batch)

    def _open(self) -> Any:
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(self._path, buffer_size=1 << 20, pre_buffer=False)


class StataFile(Piece):
    """A Stata file. Values are read by their labels, since codes 0 and 1 may be in any order."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self.name = path, name
        with reading(name, "a Stata file"), pd.read_stata(path, iterator=True) as reader:
            self.headers = tuple(reader.variable_labels())

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        frames = [
            self._read(set(selection.positions) - selection.numeric, labels=True),
            self._read(selection.numeric, labels=False),
        ]
        columns = {self.headers.index(name): from_series(f[name]) for f in frames for name in f}
        hint = ""
        if any(isinstance(kind, pd.CategoricalDtype) for kind in frames[0].dtypes):
            hint = f", where labels stand for values unless a column is {option('numeric')}"
        yield Chunk(columns, lambda row: frame_row(self.name, 0, row) + hint, 1.0)

    def _read(self, positions: Collection[int], *, labels: bool) -> Any:
        if not positions:
            return pd.DataFrame()
        with reading(self.name, "a Stata file"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UnicodeWarning)  # pandas falls back to Latin-1
            names = [self.headers[position] for position in positions]
            return pd.read_stata(self._path, columns=names, convert_categoricals=labels)
