"""R's serialisation, as the manual R Internals describes it. Nothing in it is ever run.

A workspace holds whatever was in a session, so every kind of object must be read past. Only
vectors, lists and their attributes are kept.
"""

import codecs
import io
import re
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hierarchy.tables.base.limits import MAX_UNPACKED_BYTES

MAGIC = re.compile(
    rb"(?:RD[ABX][23]\r?\n)?(X\n(?=\0\0\0[\2\3])|B\n(?=[\2\3]\0\0\0)|A\r?\n(?=[23]\r?\n\d{6}\r?\n))"
)
NA_INTEGER = -(2**31)

LOGICAL, INTEGER, REAL, STRINGS, LIST, COMPACT = 10, 13, 14, 16, 19, 238
_SYMBOL, _ENVIRONMENT, _STRING, _COMPLEX, _EXPRESSIONS, _BYTECODE = 1, 4, 9, 15, 20, 21
_POINTER, _WEAK_REFERENCE, _RAW, _S4, _REFERENCE = 22, 23, 24, 25, 255
_PAIRS, _BUILT_IN, _PACKAGES = (2, 3, 5, 6, 17), (7, 8), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and their like
_CALLS, _CALLS_WITH_ATTRIBUTES, _SEEN_CALL, _SHARED_CALL = (2, 6), (239, 240), 243, 244
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_MARKED = 0b1100 << 12  # the flags of a string in UTF-8 or in Latin-1
_DEEPEST = 200_000


class MarkedString(bytes):
    """A string that is not in the encoding of its file."""


@dataclass(slots=True, eq=False, repr=False)
class RObject:
    """`value` is an array, a list of strings or of objects, or a pair's tag, head and tail."""

    kind: int
    value: Any = None
    attributes: dict[bytes, "RObject"] = field(default_factory=dict)

    def tagged(self) -> dict[bytes, "RObject"]:
        """The items of a pairlist, which is how R stores attributes and workspaces."""
        items, pair = {}, self
        while pair.kind in _PAIRS:
            tag, head, pair = pair.value
            if tag is not None and tag.kind == _SYMBOL:
                items[tag.value] = head
        return items

    def expanded(self) -> "RObject":
        """The plain vector that a compact one stands for.

        Raises `NotImplementedError`, with its name, for a form that only its package can read.
        """
        if self.kind != COMPACT:
            return self
        form, state = self.value
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            if length > MAX_UNPACKED_BYTES // 8:
                raise MemoryError
            return RObject(REAL, start + step * np.arange(length), self.attributes)
        if form.startswith("arrow::array_"):
            plain = state.expanded()
        elif form.startswith("wrap_"):
            plain = (state.value[0] if state.kind == LIST else state.value[1]).expanded()
        elif form == "deferred_string":  # numbers that as.character() has yet to spell
            numbers = state.value[1].expanded().numbers().tolist()
            plain = RObject(STRINGS, [b"%.15g" % x if x == x else None for x in numbers])
        else:
            raise NotImplementedError(form)
        return RObject(plain.kind, plain.value, self.attributes or plain.attributes)

    def numbers(self) -> NDArray[np.float64]:
        """A plain vector's numbers, with NaN for NA."""
        if self.kind == REAL:
            return np.asarray(self.value, float)
        return np.where(self.value == NA_INTEGER, np.nan, self.value)


_Steps = Generator[Any, Any, Any]
"""Yields the steps that read a part, and is sent the part. R nests deeper than Python recurses."""


def unserialise(data: bytes) -> tuple[RObject, str | None]:
    """The object in an unpacked file, and the encoding that the file declares."""
    start = MAGIC.match(data)
    assert start
    stream = _Stream(data, start.end(), start[1][:1])
    version = stream.array("i4", 3)[0]
    encoding = stream.text(stream.integer()).decode() if version == 3 else None
    stack, part = [stream.item()], None
    while stack:
        try:
            stack.append(stack[-1].send(part))
            part = None
        except StopIteration as done:
            stack.pop()
            part = done.value
        if len(stack) > _DEEPEST:
            raise ValueError(f"its objects are nested over {_DEEPEST:,} deep")
    assert isinstance(part, RObject)
    return part, encoding


class _Stream:
    def __init__(self, data: bytes, start: int, form: bytes) -> None:
        self._file, self._ascii, self._little = io.BytesIO(data), form == b"A", form == b"B"
        self._file.seek(start)
        self._seen: list[RObject] = []

    def item(self) -> _Steps:
        flags = self.integer()
        kind = flags & 0xFF
        if kind == _REFERENCE:
            return self._seen[(flags >> 8 or self.integer()) - 1]
        found = RObject(kind)
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_PACKAGES):
            self._seen.append(found)
        if kind in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else None
            return RObject(kind, (tag, (yield self.item()), (yield self.item())))
        if kind == COMPACT:
            form = (yield self.item()).value[1].value.decode()
            return RObject(kind, (form, (yield self.item())), (yield self.item()).tagged())
        if kind in (LOGICAL, INTEGER, REAL):
            found.value = self.array("f8" if kind == REAL else "i4", self._length())
        elif kind == STRINGS:
            found.value = [self._string(self.integer()) for _ in range(self._length())]
        elif kind in (LIST, _EXPRESSIONS):
            found.value = yield self._items(self._length())
        elif kind in (_SYMBOL, _STRING):
            found.value = self._string(self.integer() if kind == _SYMBOL else flags)
        else:
            yield self._pass_over(kind)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = (yield self.item()).tagged()
        return found

    def _items(self, count: int) -> _Steps:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def _pass_over(self, kind: int) -> _Steps:
        if kind in (_ENVIRONMENT, *_PACKAGES):
            self.integer()
            yield self._items(4 if kind == _ENVIRONMENT else self.integer())
        elif kind == _POINTER:
            yield self._items(2)
        elif kind == _BYTECODE:
            self.integer()
            yield self._compiled(kind)
        elif kind in _BUILT_IN:
            self.text(self.integer())
        elif kind == _COMPLEX:
            self.array("f8", 2 * self._length())
        elif kind == _RAW and self._ascii:
            for _ in range(self._length()):
                self._line()
        elif kind == _RAW:
            self._bytes(self._length())
        elif kind not in (_WEAK_REFERENCE, _S4, *_CONSTANTS):
            raise ValueError(f"R has no objects of type {kind}")

    def _compiled(self, kind: int) -> _Steps:
        """Pass over byte code or one of its constants, whose calls have a form of their own."""
        if kind == _SHARED_CALL:
            self.integer()
            kind = self.integer()
        if kind == _SEEN_CALL:
            self.integer()
        elif kind in (_BYTECODE, *_CALLS, *_CALLS_WITH_ATTRIBUTES):
            yield self._items(1 + (kind in _CALLS_WITH_ATTRIBUTES))
            for _ in range(self.integer() if kind == _BYTECODE else 2):
                yield self._compiled(self.integer())
        else:
            yield self.item()

    def integer(self) -> int:
        if self._ascii:
            return int(self._line())
        return int.from_bytes(self._bytes(4), "little" if self._little else "big", signed=True)

    def array(self, kind: str, length: int) -> NDArray[Any]:
        if self._ascii:
            absent = np.nan if kind == "f8" else NA_INTEGER
            words = (self._line().decode() for _ in range(length))
            numbers = [
                absent if word == "NA" else float.fromhex(word) if "x" in word else float(word)
                for word in words
            ]
            return np.array(numbers, kind)
        stored = np.dtype(("<" if self._little else ">") + kind)
        return np.frombuffer(self._bytes(length * stored.itemsize), stored)

    def text(self, length: int) -> bytes:
        if self._ascii:
            escaped = re.sub(rb"\\([\\?])", lambda x: b"\\%03o" % ord(x[1]), self._line())
            return codecs.decode(escaped, "unicode_escape").encode("latin-1")
        return self._bytes(length)

    def _string(self, flags: int) -> bytes | None:
        if (length := self.integer()) == -1:
            return None
        return MarkedString(self.text(length)) if flags & _MARKED else self.text(length)

    def _length(self) -> int:
        if (length := self.integer()) < 0:
            raise ValueError("a vector has no valid length")
        return length

    def _bytes(self, size: int) -> bytes:
        if len(data := self._file.read(size)) != size:
            raise EOFError("it ends too soon")
        return data

    def _line(self) -> bytes:
        if not (line := self._file.readline()):
            raise EOFError("it ends too soon")
        return line.rstrip(b"\r\n")
