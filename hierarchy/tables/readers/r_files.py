"""R's `.rds` and `.RData` files. `rdata` parses them, and nothing in them is ever run."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.common.wording import quoted
from hierarchy.tables.base.chunks import Chunk, Piece, Raw, Selection, frame_row, reading
from hierarchy.tables.base.limits import MAX_UNPACKED_BYTES
from hierarchy.tables.columns.headers import find_header
from hierarchy.tables.columns.value_labels import tidy_labels
from hierarchy.tables.readers.encodings import decode, read_blocks
from hierarchy.tables.readers.labelled_files import declared_note
from hierarchy.tables.readers.workbook import best_table, named_tables

_MAGIC = re.compile(
    rb"(RD[ABX][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)"
)
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
_MARKED = 0b1100  # the flags of a string in UTF-8 or in Latin-1


def is_r_file(path: Path, name: str) -> bool:
    with closing(read_blocks(path, name, None, 32)) as blocks:
        return bool(_MAGIC.match(next(blocks, (b"", 1.0))[0]))


class RFile(Piece):
    """A data frame: that named by `sheet`, or else the only one that has the most of `names`."""

    def __init__(
        self, path: Path, name: str, names: Collection[str], sheet: str | None, encoding: str | None
    ) -> None:
        with reading(name, "an R file"):
            parsed = _parse(path, name)
            self._encoding = encoding or parsed.extra.encoding or "utf-8"
            frames = self._frames(parsed.object)
            if not frames:
                raise InputError(
                    f"{name} holds no data frame. Save one with saveRDS(as.data.frame(x), file)."
                )
            headers = {title: self._attribute(frame, "names") for title, frame in frames.items()}
            titles = frames if sheet is None else named_tables(frames, sheet, name, "data frame")
            found = {title: find_header([headers[title]], names)[1] for title in titles}
            title = best_table(found, name, "data frames")
            self.name = f"{quoted(title)} in {name}" if len(frames) > 1 else name
            self.notes = (f"Read {self.name}.",) if len(frames) > 1 else ()
            self.headers, self._columns = tuple(headers[title]), frames[title].value
            self.categorical = frozenset(
                at for at, column in enumerate(self._columns) if self._is(column, "factor")
            )
            self.labels = {
                at: tidy_labels(
                    dict(zip(self._values(codes), self._attribute(codes, "names"), strict=True))
                )
                for at, column in enumerate(self._columns)
                if (codes := _tagged(column.attributes).get("labels")) and codes.attributes
            }

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        with reading(self.name, "an R file"):
            read = {position: self._column(position) for position in selection.positions}
        columns = {position: raw for position, (raw, _) in read.items()}
        notes = tuple(
            declared_note(self.name, self.headers[position], declared)
            for position, (_, declared) in read.items()
            if declared
        )
        if len(columns[selection.positions[0]]):
            where = partial(frame_row, self.name, 0)
            yield Chunk(columns, where, 1.0, notes=notes, labels=self.labels)

    def _frames(self, top: Any) -> dict[str, Any]:
        """The data frames of a workspace, or of a named list, or the one that is the file."""
        objects = _tagged(top)
        if self._is(top, "data.frame"):
            objects = {"": top}
        elif top.info.type.name == "VEC":
            objects = dict(zip(self._attribute(top, "names"), top.value, strict=False))
        return {title: one for title, one in objects.items() if self._is(one, "data.frame")}

    def _column(self, position: int) -> tuple[Raw, list[tuple[Any, Any]]]:
        """A column, without the values that it declares to be missing, and those as ranges."""
        column = self._columns[position]
        attribute = partial(self._attribute, column)
        if column.info.type.name not in ("LGL", "INT", "REAL", "STR") or attribute("dim")[1:] > [1]:
            raise InputError(
                f"Column {quoted(self.headers[position])} of {self.name} is a list or a matrix, or "
                "is neither numbers nor text. Make it a plain vector."
            )
        declared = [(value, value) for value in attribute("na_values")]
        if column.info.type.name == "STR":
            texts = [None if (x, x) in declared else x for x in self._values(column)]
            return pa.array(texts, pa.large_string()), declared
        values, absent = np.ma.getdata(column.value), np.ma.getmaskarray(column.value)
        if self._is(column, "integer64"):
            values = values.astype(float).view(np.int64)
            absent = values == np.iinfo(np.int64).min
        declared += [tuple(ends) for ends in [attribute("na_range")] if ends]
        for low, high in declared:
            absent = absent | ((values >= low) & (values <= high))
        values, absent = values.astype(values.dtype.newbyteorder("=")), absent | np.isnan(values)
        if self._is(column, "factor"):
            codes = pa.array(values - 1, mask=absent | (values == 0))  # some writers have 0 for NA
            levels, ordered = (
                pa.array(attribute("levels"), pa.string()),
                self._is(column, "ordered"),
            )
            return pa.DictionaryArray.from_arrays(codes, levels, ordered=ordered), []
        for kind, seconds, stored in (
            ("Date", _SECONDS["days"], pa.timestamp("us")),
            ("POSIXct", 1, pa.timestamp("us", "UTC")),
            ("difftime", _SECONDS.get(next(iter(attribute("units")), ""), 1), pa.duration("us")),
        ):
            if self._is(column, kind):
                ticks = np.round(np.where(absent, 0.0, values) * seconds * 1e6).astype(np.int64)
                return pa.array(ticks, stored, mask=absent), declared
        return pa.array(values, mask=absent), declared

    def _is(self, thing: Any, kind: str) -> bool:
        return kind in self._attribute(thing, "class")

    def _attribute(self, thing: Any, name: str) -> list[Any]:
        found = _tagged(thing.attributes).get(name)
        return [] if found is None else self._values(found)

    def _values(self, vector: Any) -> list[Any]:
        if vector.info.type.name == "STR":
            return [self._text(string) for string in vector.value]
        return list(np.ma.filled(np.ma.asarray(vector.value, float), np.nan).tolist())

    def _text(self, string: Any) -> str | None:
        """Decode a string, which is in the encoding of its file unless it is marked."""
        if string.value is None:
            return None
        if not string.info.gp & _MARKED:
            with suppress(UnicodeError, LookupError):
                return str(string.value.decode(self._encoding))
        return decode(string.value)


def _parse(path: Path, name: str) -> Any:
    from rdata.parser import parse_data

    data = bytearray()
    for block, _ in read_blocks(path, name, None, 1 << 22):
        data += block
        if len(data) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to over {MAX_UNPACKED_BYTES >> 20:,} MB, the limit for an R file. "
                "Save only the columns that are needed, or save the table as CSV or Parquet."
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the file's extension
        try:
            return parse_data(data)  # type: ignore[arg-type]
        except NotImplementedError as error:
            raise InputError(
                f"{name} holds an object that cannot be read ({error}). Save the data frame alone, "
                "with saveRDS()."
            ) from error


def _tagged(pairs: Any) -> dict[str, Any]:
    """The items of a pairlist, which is how R stores attributes and workspaces."""
    items = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        if pairs.tag is not None:
            symbol = pairs.tag.referenced_object or pairs.tag
            items[decode(symbol.value.value)] = pairs.value[0]
        pairs = pairs.value[1]
    return items
