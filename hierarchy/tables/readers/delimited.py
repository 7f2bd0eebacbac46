"""CSV and TSV files, read a block at a time.

Arrow parses each block. One that it cannot take as it stands, for a ragged or blank row or a
space before a quote, goes to Python's slower `csv` module, which mends it or names the row.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from hierarchy.common.errors import InputError
from hierarchy.tables.base.chunks import Chunk, ColumnSelection, Piece, Raw, sheet_row
from hierarchy.tables.base.limits import MAX_RECORD_BYTES
from hierarchy.tables.readers.dialect import is_blank, sniff, split_records
from hierarchy.tables.readers.encodings import decode_values, detect_encoding, read_blocks
from hierarchy.tables.readers.quotes import QuoteCheck, count_lines

BLOCK_BYTES = 1 << 21
_HEAD_BYTES = 1 << 20
_TEXT = pa.dictionary(pa.int32(), pa.binary())
_END = ["\x1a"]  # the last line of a file from DOS
_NULLS = ["", "NA", "N/A", "n/a", "NULL", "null", "."]  # in numbers; text is kept as written


def _bytes(text: bytes) -> NDArray[np.uint8]:
    """A view of text that NumPy scans several times faster than `bytes.count` or `in` would."""
    return np.frombuffer(text, np.uint8)


def _has_pair(text: bytes, pair: bytes) -> bool:
    if pair[0] not in text or pair[1] not in text:
        return False
    return bool(((_bytes(text)[:-1] == pair[0]) & (_bytes(text)[1:] == pair[1])).any())


def _has_blank_cell(column: Raw) -> bool:
    if column.null_count or column.type != _TEXT:
        return bool(column.null_count)
    values = pa.chunked_array([part.dictionary for part in column.chunks], pa.binary())
    return bool(pc.any(pc.match_substring_regex(values, r"^[ \t\x1a]*$")).as_py())


class TextFile(Piece):
    """A text file. `names` are the columns sought, which show where its header is."""

    def __init__(
        self,
        path: Path,
        name: str,
        names: Collection[str],
        encoding: str | None,
        usual: str | None = None,
    ) -> None:
        self._path, self.name = path, name
        head = self._head(encoding)
        self._encoding = encoding or detect_encoding(head, names, usual)
        if self._encoding != encoding:
            head = self._head(self._encoding)
        self._dialect = sniff(head, name, names)
        self.headers, self.notes = self._dialect.headers, self._dialect.notes
        self.semicolons = self._dialect.separator == ";"
        self._separator = self._dialect.separator.encode()
        if b'"' in (top := head[: self._dialect.offset]):
            self._refuse_swallowed_rows(QuoteCheck(self._dialect), top, 1)

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        types = {
            position: None
            if position in selection.verbatim
            else self._dialect.likely_type(position)
            for position in selection.positions
        }
        row = self._dialect.first_row
        check = QuoteCheck(self._dialect)
        for block, done in self._whole_records():
            columns = self._parse_quickly(block, types)
            if b'"' in block and (
                columns is None or len(columns[selection.positions[0]]) != count_lines(block)
            ):
                self._refuse_swallowed_rows(check, block, row)
            if columns is None:
                columns, numbers, following = self._parse_carefully(block, selection, row)
            else:
                following = row + len(columns[selection.positions[0]])
                numbers = range(row, following)
            row = following
            if numbers:
                yield self._chunk(columns, numbers, done)

    def _head(self, encoding: str | None) -> bytes:
        with closing(read_blocks(self._path, self.name, encoding, _HEAD_BYTES)) as blocks:
            return next(blocks, (b"", 1.0))[0]

    def _whole_records(self) -> Iterator[tuple[bytes, float]]:
        """Yield the rows of data in blocks that end where a row does."""
        rest, skip = b"", self._dialect.offset
        size = BLOCK_BYTES * (2 if len(self.headers) > 32 else 1)  # each column has a fixed cost
        for block, done in read_blocks(self._path, self.name, self._encoding, size):
            text, skip = rest + block[skip:], max(0, skip - len(block))
            end = self._last_record_end(text)
            rest = text[end:]
            if end:
                yield text[:end], done
            if len(rest) > MAX_RECORD_BYTES:
                raise self._unclosed(rest, f"runs past the limit of {MAX_RECORD_BYTES >> 20} MB")
        if rest:
            if self._last_record_end(rest + b"\n") <= len(rest):
                raise self._unclosed(rest, "opens a quote that is never closed")
            yield rest + b"\n", 1.0

    def _last_record_end(self, text: bytes) -> int:
        # A carriage return at the very end may be half of a Windows line end.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        if b'"' not in text or np.count_nonzero(_bytes(text)[:end] == ord('"')) % 2 == 0:
            return end
        # The line end is inside quotes, or a quote is part of a value, as in 5'10".
        plain = rb"[^%b\r\n]*+" % self._separator
        field = rb' *+(?:"(?:[^"]++|"")*+"|(?!"))' + plain
        record = rb"%b(?:[%b]%b)*+(?:\r\n|\r|\n)" % (field, self._separator, field)
        records = re.match(rb"(?:%b)*+" % record, text[:end])
        return records.end() if records else 0

    def _unclosed(self, text: bytes, fault: str) -> InputError:
        start = text[:60].decode(errors="replace").splitlines()[0]
        return InputError(
            f"The row of {self.name} that begins {start!r} {fault}. Check its quotation marks."
        )

    def _refuse_swallowed_rows(self, check: QuoteCheck, block: bytes, row: int) -> None:
        if (found := check.first_swallower(block)) is not None:
            index, lines = found
            start = lines[0][:60].decode(errors="replace")
            raise InputError(
                f"Row {row + index} of {self.name}, which begins {start!r}, opens a quote that "
                f"joins {len(lines):,} lines into one row, though they look like rows of the "
                'table. Remove the stray quotation mark, or write a ditto mark as """". If the '
                "lines are one value, remove its line breaks."
            )

    def _parse_quickly(self, block: bytes, types: dict[int, Any]) -> dict[int, Raw] | None:
        quotes = b'"' in block
        if quotes and self._has_space_before_quote(block):
            return None
        floats = {at: kind if kind == pa.float64() else None for at, kind in types.items()}
        attempts = [floats, dict.fromkeys(types)]  # floats are by far the slowest to read as text
        if not _has_pair(block, b"0x"):  # which Arrow would take for an integer
            attempts.insert(0, types)
        # Arrow's threads may let go of their input late. If Python owned it, that would need the
        # interpreter, and abort a process that is exiting.
        owned = pa.allocate_buffer(len(block))
        memoryview(owned).cast("B")[:] = block
        for attempt, _ in groupby(attempts):
            try:
                table = self._read_csv(owned, attempt, quotes)
            except pa.ArrowInvalid:
                continue
            if all(map(_has_blank_cell, table.columns)) and self._has_blank_row(block):
                return None
            return dict(zip(types, table.columns, strict=True))
        return None

    def _read_csv(self, block: Any, types: dict[int, Any], quotes: bool) -> Any:
        return pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=[str(position) for position in range(len(self.headers))],
                block_size=1 << 18,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._dialect.separator,
                newlines_in_values=quotes,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=[str(position) for position in types],
                column_types={
                    str(at): _TEXT if kind is None else kind for at, kind in types.items()
                },
                null_values=_NULLS,
            ),
        )

    def _has_space_before_quote(self, block: bytes) -> bool:
        opening = rb'(?:^|[\r\n%b]) +"' % self._separator
        return _has_pair(block, b' "') and re.search(opening, block) is not None

    def _has_blank_row(self, block: bytes) -> bool:
        lines = b"\n" + block.translate(None, b' \t"\x1a' + self._separator)
        return any(ends in lines for ends in (b"\n\n", b"\n\r", b"\r\r"))

    def _parse_carefully(
        self, block: bytes, selection: ColumnSelection, row: int
    ) -> tuple[dict[int, Raw], Sequence[int], int]:
        """Return the columns, the number of each row, and the number of the next block's first."""
        cells: dict[int, list[bytes]] = {position: [] for position in selection.positions}
        numbers, width = [], len(self.headers)
        for record, _ in split_records(block, self._dialect.separator):
            filled = not is_blank(record)
            # An empty line has no cells, unless the table has a single column.
            if filled or (selection.blank_rows and (record[1:] or width == 1) and record != _END):
                if not filled:
                    record = [""] * width
                elif len(record) != width:
                    raise self._ragged(record, row)
                numbers.append(row)
                for position, column in cells.items():
                    column.append(record[position].encode("latin-1"))
            row += 1
        columns = {at: pa.chunked_array([pa.array(column, _TEXT)]) for at, column in cells.items()}
        return columns, numbers, row

    def _ragged(self, record: list[str], row: int) -> InputError:
        advice = "Complete it, or remove it if it is a note and not data."
        if len(record) > len(self.headers):
            advice = f"Put quotes round any value that contains {self._dialect.separator!r}."
        if len(record) == len(self.headers) + 1 and row == self._dialect.first_row:
            advice += " If each row starts with a row name, add a name for those to the header."
        start = self._dialect.separator.join(record)[:40].encode("latin-1").decode(errors="replace")
        return InputError(
            f"The header of {self.name} has {len(self.headers)} fields, but row {row}, which "
            f"begins {start!r}, has {len(record)}. {advice}"
        )

    def _chunk(self, columns: dict[int, Raw], numbers: Sequence[int], done: float) -> Chunk:
        notes: tuple[str, ...] = ()
        for position, column in columns.items():
            if column.type == _TEXT:
                coded = column.combine_chunks()
                texts, assumed = decode_values(coded.dictionary, self.name, self.headers[position])
                columns[position] = pa.DictionaryArray.from_arrays(coded.indices, texts, safe=False)
                notes += assumed
        pointed = frozenset(at for at, column in columns.items() if column.type == pa.float64())
        where = partial(sheet_row, self.name, self._dialect.header_row, numbers)
        return Chunk(columns, where, done, pointed, notes)
