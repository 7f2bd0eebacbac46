"""Stray quotation marks that would swallow rows.

A ditto mark opens a quoted value, and the next one closes it, with the rows between inside. A true
comment may span lines too, but then at most one line of its record looks like a whole row.
"""

import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hierarchy.tables.columns.fields import MISSING_MARKS
from hierarchy.tables.readers.dialect import Dialect
from hierarchy.tables.readers.encodings import decode

_NUMERAL = re.compile(r"[+−-]?[.,]?\d[\d.,'’\s]*([eE][+-]?\d+)?")


def count_lines(block: bytes) -> int:
    return int(np.count_nonzero(_line_ends(block)))


def _line_ends(block: bytes) -> NDArray[np.bool_]:
    """Which bytes are the last of a line."""
    text = np.frombuffer(block, np.uint8)
    ends: NDArray[np.bool_] = text == ord("\n")
    if b"\r" in block:
        returns = text == ord("\r")
        returns[:-1] &= ~ends[1:]
        ends |= returns
    return ends


class QuoteCheck:
    """Tells records that hold several of a file's rows from those that hold a long comment."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect

    def first_swallower(self, block: bytes) -> tuple[int, list[bytes]] | None:
        """The index and the lines of the first record in which two lines look like whole rows."""
        for index, record in self._suspects(block):
            lines = record.splitlines()
            if sum(map(self._is_row, lines)) > 1:
                return index, lines
        return None

    def _suspects(self, block: bytes) -> Iterator[tuple[int, bytes]]:
        """Yield, with its index, each record in which two lines may be as wide as a row."""
        text, separator = np.frombuffer(block, np.uint8), self._dialect.separator
        quotes = np.flatnonzero(text == ord('"'))
        opening = quotes[::2]
        before = text[opening[opening > 0] - 1]
        if len(quotes) % 2 or not np.isin(before, list(f'{separator}"\r\n'.encode())).all():
            yield from self._long_records(block)  # some quotes are plain text, as in 5'10"
            return
        stops = np.flatnonzero(_line_ends(block)) + 1
        separators = np.searchsorted(np.flatnonzero(text == ord(separator)), stops)
        full = np.diff(separators, prepend=0) >= len(self._dialect.headers) - 1
        last = np.searchsorted(quotes, stops) % 2 == 0
        bounds = np.append(0, stops[last])
        full_lines = np.diff(np.cumsum(full)[last], prepend=0)
        for index in np.flatnonzero(full_lines > 1).tolist():
            yield index, block[bounds[index] : bounds[index + 1]]

    def _long_records(self, block: bytes) -> Iterator[tuple[int, bytes]]:
        separator = re.escape(self._dialect.separator.encode())
        field = rb' *+(?:"(?:[^"]++|"")*+"?)?[^%b\r\n]*+' % separator
        records = re.findall(rb"(%b(?:%b%b)*+)(?:\r\n|\r|\n|\Z)" % (field, separator, field), block)
        for index, record in enumerate(records):
            if b"\n" in record or b"\r" in record:
                yield index, record

    def _is_row(self, line: bytes) -> bool:
        """Whether a line has the header's width, and mostly values that suit their columns."""
        cells = self._cell.findall(self._dialect.separator + decode(line))
        if len(cells) != len(self._dialect.headers):
            return False
        votes = []
        for position, suits in self._tests.items():
            value = cells[position].strip().strip('"')
            if cells[position].count('"') % 2 == 0 and value.casefold() not in MISSING_MARKS:
                votes.append(bool(suits(value)))
        return not self._tests or 2 * sum(votes) > len(votes)

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        """A separator and its cell, where a quote counts only if it closes at the cell's end."""
        mark = re.escape(self._dialect.separator)
        return re.compile(rf'{mark} *+("(?:[^"]|"")*+"(?={mark}|$)|[^{mark}]*)')

    @cached_property
    def _tests(self) -> dict[int, Callable[[str], object]]:
        """What suits each column whose first rows hold numbers, or a few repeated words."""
        tests: dict[int, Callable[[str], object]] = {}
        for position, column in enumerate(zip(*self._dialect.sample, strict=True)):
            cells = [
                cell for cell in map(str.strip, column) if cell.casefold() not in MISSING_MARKS
            ]
            if cells and all(map(_NUMERAL.fullmatch, cells)):
                tests[position] = _NUMERAL.fullmatch
            elif cells and 2 * len(set(cells)) <= len(cells):
                tests[position] = set(cells).__contains__
        return tests
