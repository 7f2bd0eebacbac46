"""What the first lines of a text file say about the rest: separator, header and column types."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.tables.columns.fields import MISSING_MARKS
from hierarchy.tables.columns.headers import (
    HEADER_SEARCH_ROWS,
    find_header,
    label_notes,
    label_rows,
    title_notes,
)
from hierarchy.tables.readers.encodings import decode

_SEPARATORS = ",;\t| "
_MARKUP = re.compile(rb'\s*(\[\s*)?\{\s*"|\s*<(\?xml|!doctype|html|table)\b', re.IGNORECASE)
_WHOLE = re.compile(r"-?\d{1,15}")
_POINTED = re.compile(r"-?\d*\.?\d+([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d?\d?\.\d\d\d")


@dataclass(frozen=True)
class Dialect:
    """How a text file is laid out."""

    separator: str
    headers: tuple[str, ...]  # one for each field of a row, "" where a column has no name
    header_row: int  # counting from 1
    first_row: int  # of data
    offset: int  # the bytes before the first row of data
    sample: list[list[str]]  # the first rows of data
    notes: tuple[str, ...]

    def likely_type(self, position: int) -> Any:
        """The Arrow type to try for a column, or None for text.

        Arrow would read `1.234` without doubt, so it gets only columns with a sure decimal point.
        """
        cells = {record[position].strip() for record in self.sample}
        cells = {cell for cell in cells if cell.casefold() not in MISSING_MARKS}
        if all(map(_WHOLE.fullmatch, cells)):
            return pa.int64() if cells else None
        sure = any("." in cell and not _MAYBE_THOUSANDS.fullmatch(cell) for cell in cells)
        return pa.float64() if sure and all(map(_POINTED.fullmatch, cells)) else None


def split_records(block: bytes, separator: str) -> Iterator[tuple[list[str], int]]:
    """Yield each record's fields, with a character for each byte, and the offset of its end."""
    text = block.decode("latin-1")
    lines, end = io.StringIO(text, newline=""), 0
    while end < len(text):
        try:
            for record in csv.reader(lines, delimiter=separator, skipinitialspace=True):
                end = lines.tell()
                yield record, end
            return
        except csv.Error:  # its limit on a field can be raised only for the whole process
            record, end = _long_record(text, end, separator)
            lines.seek(end)
            yield record, end


def _long_record(text: str, start: int, separator: str) -> tuple[list[str], int]:
    """Split the record at `start` as the `csv` module would."""
    mark = re.escape(separator)
    field = re.compile(rf' *+(?:"((?:[^"]++|"")*+)"?)?([^{mark}\r\n]*+)({mark}|\r\n?|\n|\Z)')
    record = []
    for found in field.finditer(text, start):
        record.append((found[1] or "").replace('""', '"') + found[2])
        if found[3] != separator:
            break
    return record, found.end()


def is_blank(record: list[str]) -> bool:
    return not "".join(record).strip(" \t\x1a")


def sniff(head: bytes, name: str, names: Collection[str]) -> Dialect:
    """Choose the separator and the header row that show the most of `names`."""
    mark = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    head = head[mark:]
    if not head.strip():
        raise InputError(f"{name} is empty: it has no header and no rows.")
    if _MARKUP.match(head):
        raise InputError(
            f"{name} holds JSON, HTML or XML, whatever its name says. Save the table as CSV."
        )
    candidates: list[tuple[tuple[int, int], str, list[list[str]], list[int], int]] = []
    for separator in _SEPARATORS:
        records, ends = _first_records(head, separator)
        if records:
            at, found = find_header(records[:HEADER_SEARCH_ROWS], names)
            # Titles and names have spaces too, so a space must find more than any other does.
            if separator == " " and found <= max([1, *(other[0][0] for other in candidates)]):
                break
            candidates.append(((found, len(records[at])), separator, records, ends, at))
            if found == len(names) and len(records[at]) > 1:
                break
    best = max(candidates, key=lambda candidate: candidate[0], default=None)
    if best is None or (b"\0" in head[:1024] and not best[0][0]):
        raise InputError(
            f"{name} is not a table that can be read. Save it as CSV, Excel, Parquet, SPSS, Stata, "
            "SAS or R data."
        )
    _, separator, records, ends, at = best
    labels = label_rows(records[at + 1 :])
    end = ends[at + labels]
    body = [record for record in records[at + 1 + labels :] if not is_blank(record)]
    headers = _fit_headers(records[at], body, head[end:].startswith(b'"'))
    sample = [record for record in body if len(record) == len(headers)]
    notes = title_notes(records[:at], name) + label_notes(labels, name)
    return Dialect(separator, headers, at + 1, at + 2 + labels, mark + end, sample, notes)


def _first_records(head: bytes, separator: str) -> tuple[list[list[str]], list[int]]:
    records: list[list[str]] = []
    ends = []
    for record, end in islice(split_records(head, separator), HEADER_SEARCH_ROWS + 1):
        records.append(
            [cell if cell.isascii() else decode(cell.encode("latin-1")) for cell in record]
        )
        ends.append(end)
    return records, ends


def _fit_headers(header: list[str], body: list[list[str]], quoted_start: bool) -> tuple[str, ...]:
    """Give the header as many fields as most rows have, where the difference is harmless."""
    if not body:
        return tuple(header)
    width = Counter(map(len, body)).most_common(1)[0][0]
    usual = [record for record in body if len(record) == width]
    if is_blank(header[width:]) and all(is_blank(record[len(header) :]) for record in usual):
        return (*header[:width], *[""] * (width - len(header)))  # separators at the ends of lines
    row_names = quoted_start and len({record[0] for record in body}) == len(body) == len(usual)
    if width == len(header) + 1 and row_names:  # as R's write.table saves them
        return ("", *header)
    return tuple(header)
