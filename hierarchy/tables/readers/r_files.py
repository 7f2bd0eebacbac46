"""The data frame in one of R's `.rds` and `.RData` files."""

from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.common.wording import quoted
from hierarchy.tables.base.chunks import (
    Chunk,
    ColumnSelection,
    Piece,
    Ranges,
    Raw,
    frame_row,
    reading,
)
from hierarchy.tables.base.limits import MAX_UNPACKED_BYTES
from hierarchy.tables.columns.headers import find_header
from hierarchy.tables.columns.times import DURATION, from_seconds
from hierarchy.tables.columns.value_labels import Declared, distinct_codes, tidy_labels
from hierarchy.tables.readers.encodings import decode, read_blocks
from hierarchy.tables.readers.labelled_files import declared_note
from hierarchy.tables.readers.r_objects import (
    INTEGER,
    LIST,
    LOGICAL,
    MAGIC,
    REAL,
    STRINGS,
    MarkedString,
    RObject,
    unserialise,
)
from hierarchy.tables.readers.workbook import best_table, named_tables

_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


def is_r_file(path: Path, name: str) -> bool:
    with closing(read_blocks(path, name, None, 32)) as blocks:
        return bool(MAGIC.match(next(blocks, (b"", 1.0))[0]))


class RFile(Piece):
    """A data frame: that named by `sheet`, or else the only one that has the most of `names`."""

    def __init__(
        self, path: Path, name: str, names: Collection[str], sheet: str | None, encoding: str | None
    ) -> None:
        with reading(name, "an R file"):
            top, declared = unserialise(_unpacked(path, name))
            self._encoding = encoding or declared or "utf-8"
            frames = self._frames(top)
            if not frames:
                raise InputError(
                    f"{name} holds no data frame. Save one with saveRDS(as.data.frame(x), file)."
                )
            headers = {
                title: [header or "" for header in self._attribute(frame, "names")]
                for title, frame in frames.items()
            }
            titles = frames if sheet is None else named_tables(frames, sheet, name, "data frame")
            found = {title: find_header([headers[title]], names)[1] for title in titles}
            title = best_table(found, name, "data frames")
            self.name = f"{quoted(title)} in {name}" if len(frames) > 1 else name
            self.notes = (f"Read {self.name}.",) if len(frames) > 1 else ()
            self.headers = tuple(headers[title])
            self._columns: list[RObject] = frames[title].expanded().value
            self.categorical = frozenset(
                at for at, column in enumerate(self._columns) if self._is(column, "factor")
            )
            described = (self._attribute(column, "label") for column in self._columns)
            self.titles = {at: str(own[0]) for at, own in enumerate(described) if len(own) == 1}
            self.declared = {
                at: self._declared(column)
                for at, column in enumerate(self._columns)
                if not (self._is(column, "factor") or self._is(column, "difftime"))
            }
            self.labels = {
                at: tidy_labels(labels)
                for at, column in enumerate(self._columns)
                if (labels := self._labels(column))
            }

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        with reading(self.name, "an R file"):
            read = {position: self._column(position) for position in selection.positions}
        columns = {position: raw for position, (raw, _) in read.items()}
        notes = tuple(
            declared_note(self.name, self.headers[position], declared)
            for position, (_, declared) in read.items()
            if declared
        )
        if any(map(len, columns.values())):
            where = partial(frame_row, self.name, 0)
            yield Chunk(columns, where, 1.0, notes=notes, labels=self.labels)

    def _frames(self, top: RObject) -> dict[str, RObject]:
        """The data frames of a workspace, or of a named list, or the one that is the file."""
        objects = {decode(title): one for title, one in top.tagged().items()}
        if self._is(top, "data.frame"):
            objects = {"": top}
        elif top.kind == LIST:
            titles = self._attribute(top, "names") or [""] * len(top.value)
            objects = {title or str(at + 1): top.value[at] for at, title in enumerate(titles)}
        return {title: one for title, one in objects.items() if self._is(one, "data.frame")}

    def _column(self, position: int) -> tuple[Raw, Ranges]:
        """A column, without the values that it declares to be missing, and those as ranges."""
        column, header = self._vector(position), self.headers[position]
        attribute, declared = partial(self._attribute, column), self._declared(column)
        if column.kind == STRINGS:
            texts = self._values(column)
            gone = {x for x in set(texts) - {None} for low, high in declared if low <= x <= high}
            kept = pa.array([None if text in gone else text for text in texts], pa.large_string())
            return distinct_codes(kept, self._labels(column)), declared
        values: Any = column.numbers()
        absent = np.isnan(values)
        if self._is(column, "integer64"):
            values = values.view(np.int64)
            absent = values == np.iinfo(np.int64).min
        elif column.kind != REAL:
            values = column.value.astype(bool if column.kind == LOGICAL else np.int32)
        for low, high in declared:
            absent |= (values >= low) & (values <= high)
        if self._is(column, "factor"):
            absent |= values == 0  # some writers have 0 for NA
            codes = pa.array(np.where(absent, 1, values).astype(np.int32) - 1, mask=absent)
            levels = pa.array(attribute("levels"), pa.string())
            ordered = self._is(column, "ordered")
            return pa.DictionaryArray.from_arrays(codes, levels, ordered=ordered), []
        for kind, seconds, stored in (
            ("Date", _SECONDS["days"], pa.timestamp("us")),
            ("POSIXct", 1, pa.timestamp("us", "UTC")),
            ("difftime", _SECONDS.get(next(iter(attribute("units")), ""), 1), DURATION),
        ):
            if self._is(column, kind):
                elapsed = np.where(absent, np.nan, values) * seconds
                return from_seconds(elapsed, stored, header), declared
        return pa.array(values, mask=absent), declared

    def _vector(self, position: int) -> RObject:
        named = f"Column {quoted(self.headers[position])} of {self.name}"
        try:
            column = self._columns[position].expanded()
        except NotImplementedError as form:
            raise InputError(
                f"{named} is stored as {quoted(str(form))}, which only its R package can read. "
                "Save the data frame with saveRDS(x, file, version = 2)."
            ) from None
        wide = any(size > 1 for size in self._attribute(column, "dim")[1:])
        if wide or column.kind not in (LOGICAL, INTEGER, REAL, STRINGS):
            raise InputError(
                f"{named} is a list or a matrix, or is neither numbers nor text. Make it a plain "
                "vector."
            )
        return column

    def _declared(self, column: RObject) -> Ranges:
        singles = [(x, x) for x in self._attribute(column, "na_values") if x is not None and x == x]
        return singles + [tuple(ends) for ends in [self._attribute(column, "na_range")] if ends]

    def _labels(self, column: RObject) -> Declared:
        if (codes := column.attributes.get(b"labels")) is None:
            return {}
        return dict(zip(self._values(codes), self._attribute(codes, "names"), strict=False))

    def _is(self, thing: RObject, kind: str) -> bool:
        return kind in self._attribute(thing, "class")

    def _attribute(self, thing: RObject, name: str) -> list[Any]:
        found = thing.attributes.get(name.encode())
        return [] if found is None else self._values(found)

    def _values(self, vector: RObject) -> list[Any]:
        """The values of a vector of text or numbers. Any other object has none."""
        vector = vector.expanded()
        if vector.kind == STRINGS:
            return [None if string is None else self._text(string) for string in vector.value]
        return vector.numbers().tolist() if vector.kind in (LOGICAL, INTEGER, REAL) else []

    def _text(self, string: bytes) -> str:
        if not isinstance(string, MarkedString):
            with suppress(UnicodeError, LookupError):
                return string.decode(self._encoding)
        return decode(string)


def _unpacked(path: Path, name: str) -> bytes:
    data = bytearray()
    for block, _ in read_blocks(path, name, None, 1 << 22):
        data += block
        if len(data) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to over {MAX_UNPACKED_BYTES >> 20:,} MB, the limit for an R file. "
                "Save only the columns that are needed, or save the table as CSV or Parquet."
            )
    return bytes(data)
