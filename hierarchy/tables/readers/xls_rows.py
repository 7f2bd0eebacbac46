"""The hidden rows of an `.xls` sheet, of which Calamine says nothing.

The file is a small file system ([MS-CFB]), one of whose streams holds the records ([MS-XLS]).
"""

import struct
from collections.abc import Iterator, Sequence

_END, _SHEET, _ROW = 0x0A, 0x85, 0x208
_HIDDEN = 0x20
_SMALL_STREAM, _SMALL_SECTOR, _ENTRY = 4096, 64, 128


def hidden_rows(data: bytes, sheet: int) -> set[int]:
    """The rows, counted from 0, of the sheet at that place among all the workbook's."""
    book = _workbook(data)
    starts = [_numbers(body[:4])[0] for kind, body in _records(book, 0) if kind == _SHEET]
    rows = (body for kind, body in _records(book, starts[sheet]) if kind == _ROW)
    return {int.from_bytes(body[:2], "little") for body in rows if body[12] & _HIDDEN}


def _records(book: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(book):
        kind, size = struct.unpack_from("<HH", book, at)
        if kind == _END:
            return
        yield kind, book[at + 4 : (at := at + 4 + size)]


def _workbook(data: bytes) -> bytes:
    size = 1 << data[30]
    header, body = _numbers(data[:512]), data[size:]
    tables, directory, small_table, more = header[11], header[12], header[15], header[17]
    places, tables = list(header[19:]), min(tables, len(body) // size)
    while len(places) < tables:
        *listed, more = _numbers(body[more * size : (more + 1) * size])
        places += listed
    following = _numbers(b"".join(body[at * size : (at + 1) * size] for at in places[:tables]))
    listing = _chain(body, size, following, directory)
    entries = [listing[at : at + _ENTRY] for at in range(0, len(listing), _ENTRY)]
    names = [one[:64].decode("utf-16-le", "replace").partition("\0")[0].lower() for one in entries]
    entry = entries[names.index("workbook" if "workbook" in names else "book")]
    start, length = _numbers(entry[116:124])
    if length >= _SMALL_STREAM:
        return _chain(body, size, following, start)
    small = _chain(body, size, following, _numbers(entries[0][116:120])[0])
    return _chain(small, _SMALL_SECTOR, _numbers(_chain(body, size, following, small_table)), start)


def _chain(body: bytes, size: int, following: Sequence[int], at: int) -> bytes:
    """Join the sectors of a stream, each of which names the next."""
    sectors: dict[int, bytes] = {}
    while at < len(following) and at not in sectors:
        sectors[at], at = body[at * size : (at + 1) * size], following[at]
    return b"".join(sectors.values())


def _numbers(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(data) // 4}I", data)
