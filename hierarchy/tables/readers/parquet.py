"""Parquet files."""

from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.common.wording import quoted
from hierarchy.tables.base.chunks import Chunk, ColumnSelection, Piece, frame_row, reading
from hierarchy.tables.base.limits import MAX_MEAN_VALUE_BYTES
from hierarchy.tables.readers.frames import dictionary_columns

_SMALL_BYTES = 1 << 26
_FIRST_ROWS = 32


class ParquetFile(Piece):
    """A Parquet file, streamed a batch at a time."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self.name = path, name
        with reading(name, "Parquet"), self._open() as file:
            schema = file.schema_arrow
            # Arrow restores only the categoricals of text. pandas records the others.
            described = (schema.pandas_metadata or {}).get("columns", [])
            unordered = _without_order(file)
            named = {item["name"] for item in described if item["pandas_type"] == "categorical"}
        self.headers, self._unordered = tuple(schema.names), unordered
        self.categorical = dictionary_columns(schema).union(
            position for position, header in enumerate(self.headers) if header in named
        )

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        wanted = {position: self.headers[position] for position in selection.positions}
        lost = [position for position, header in wanted.items() if header in self._unordered]
        notes = tuple(
            f"{self.name} has lost the order of the categories of {quoted(wanted[position])}, "
            "since it was written without a dictionary. To keep the order, write it with one."
            for position in lost
        )
        start = 0
        with reading(self.name, "Parquet"), self._open(self._coded(wanted.values())) as file:
            for batch in file.iter_batches(selection.chunk_rows, columns=list(wanted.values())):
                for raw in batch.columns:  # Arrow does not check that text is UTF-8 as it reads
                    getattr(raw, "dictionary", raw).validate(full=True)
                columns = {position: batch.column(header) for position, header in wanted.items()}
                for position in lost:
                    coded = columns[position]
                    columns[position] = pa.DictionaryArray.from_arrays(
                        coded.indices, coded.dictionary
                    )
                done = (start + len(batch)) / max(file.metadata.num_rows, 1)
                yield Chunk(columns, partial(frame_row, self.name, start), done, notes=notes)
                start += len(batch)

    def _coded(self, headers: Collection[str]) -> list[str]:
        """The text columns that store each value once, and can be read without repeating it.

        Any other is refused if it would unpack to much text in long values.
        """
        coded = []
        with self._open() as file:
            described, schema = file.metadata, file.schema_arrow
            groups = [described.row_group(index) for index in range(described.num_row_groups)]
            for leaf in range(described.num_columns):
                header, stored = file.schema.column(leaf).path, file.schema.column(leaf)
                if header not in headers or stored.physical_type != "BYTE_ARRAY":
                    continue
                parts = [group.column(leaf) for group in groups]
                size = sum(part.total_uncompressed_size for part in parts)
                self._refuse_long_text(header, size, described.num_rows)
                if not any("DELTA" in encoding for part in parts for encoding in part.encodings):
                    coded += [] if pa.types.is_dictionary(schema.field(header).type) else [header]
                elif first := next(file.iter_batches(_FIRST_ROWS, columns=[header]), None):
                    size = first.nbytes * described.num_rows // len(first)  # it omits what repeats
                    self._refuse_long_text(header, size, described.num_rows)
        return coded

    def _refuse_long_text(self, header: str, size: int, rows: int) -> None:
        if size > max(_SMALL_BYTES, MAX_MEAN_VALUE_BYTES * rows):
            raise InputError(
                f"Column {quoted(header)} of {self.name} unpacks to {size >> 20:,} MB, with over "
                f"{MAX_MEAN_VALUE_BYTES >> 10} KB a value. If it is free text, leave it out. "
                "Otherwise shorten its labels."
            )

    def _open(self, coded: list[str] | None = None) -> Any:
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(
            self._path, read_dictionary=coded or None, buffer_size=1 << 20, pre_buffer=False
        )


def _without_order(file: Any) -> set[str]:
    """The ordered columns with no dictionary, for which Arrow makes one by first appearance."""
    described = file.metadata
    ordered = {one.name for one in file.schema_arrow if getattr(one.type, "ordered", False)}
    return {
        part.path_in_schema
        for leaf in range(described.num_columns)
        if file.schema.column(leaf).path in ordered
        for group in range(described.num_row_groups)
        if (part := described.row_group(group).column(leaf)).num_values
        and not any("DICTIONARY" in encoding for encoding in part.encodings)
    }
