"""The bytes of a text file, unpacked and in UTF-8.

A file with no byte-order mark is not transcoded. Its ASCII reads the same in UTF-8 and in every
Windows code page, so only the distinct values of the columns that are used are ever decoded.
"""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Collection, Generator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option
from hierarchy.tables.base.chunks import Raw
from hierarchy.tables.columns.headers import fold

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which begins it
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (*(f"cp125{page}" for page in "210345678"), "cp932", "gbk", "cp949", "cp950", "cp874")
_ESCAPED = re.compile("[\udc80-\udcff]")
# Western text has an accent here and there. Other scripts have runs of high bytes, or lead bytes
# that are rare symbols in cp1252.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|^\s*[\x80-\xff]{2}\s*$|[\x81-\x83\x86-\x88\x8d\x8f\x90\x9d]"
)


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"{option('encoding')} is {encoding!r}, which is not a text encoding. Common ones are "
            "utf-8, utf-16, cp1252 and cp1251."
        ) from None


def read_blocks(
    path: Path, name: str, encoding: str | None, size: int
) -> Generator[tuple[bytes, float], None, None]:
    """Yield a file's text in blocks, each with the share of the file that has been read."""
    try:
        with ExitStack() as stack:
            stream = file = stack.enter_context(path.open("rb"))
            for magic, unpack in _PACKED.items():
                if re.match(magic, file.peek(8)):
                    stream = stack.enter_context(unpack(file))
            length = max(path.stat().st_size, 1)
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            while block := stream.read(size):
                yield decoder.decode(block).encode() if decoder else block, file.tell() / length
            if decoder:
                yield decoder.decode(b"", final=True).encode(), 1.0
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding}. Name its encoding with {option('encoding')}."
        ) from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read {name}: {reason}.") from error


def detect_encoding(head: bytes, names: Collection[str], usual: str | None = None) -> str | None:
    """The encoding that a file's first bytes show, or None if it needs no transcoding.

    Bytes that do not show themselves to be Unicode are in the `usual` code page, if there is one.
    """
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > min(len(head), 4096) / 8 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    if usual and not codecs.lookup(usual).name.startswith("utf"):
        text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
        if text.isascii() or _ESCAPED.search(text):
            return usual
    foreign = [fold(name) for name in names if not name.isascii()]
    if not foreign:
        return None
    for encoding in ("utf-8", *_CODE_PAGES):  # the graph's own names tell code pages apart
        text = fold(head.decode(encoding, errors="replace"))
        if all(name in text for name in foreign):
            return None if encoding in ("utf-8", "cp1252") else encoding
    return None


def decode(value: bytes) -> str:
    """Decode as UTF-8, and any byte that is not as cp1252."""
    return _ESCAPED.sub(
        lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"),
        value.decode(errors="surrogateescape"),
    )


def decode_values(values: Raw, name: str, header: str) -> tuple[Raw, tuple[str, ...]]:
    """Turn Arrow bytes into strings, with a note if their encoding had to be assumed."""
    try:
        return values.cast(pa.string()), ()
    except pa.ArrowInvalid:
        encoded = values.to_pylist()
    for value in encoded:
        if (
            _NOT_WESTERN.search(value)
            and len(_ESCAPED.findall(value.decode(errors="surrogateescape"))) > 1
        ):
            raise InputError(
                f"Column {header!r} of {name} is in neither UTF-8 nor the Western code page. Name "
                f"the encoding with {option('encoding')}, such as cp1251, cp932, gbk or cp949, or "
                "save the file as UTF-8."
            )
    note = f"{name} is not UTF-8, and was read as cp1252. If labels look wrong, give "
    return pa.array(map(decode, encoded), pa.string()), (f"{note}{option('encoding')}.",)
