"""From a file's bytes to text with plain line ends."""

import codecs
import re

from hierarchy.common.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"""(?:<\?xml[^>]{0,80}encoding|\bcharset) ?= ?["']?([\w-]{1,30})""")
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
# A run of high bytes, a letter in UTF-8, or a byte that Windows-1252 leaves undefined.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_RESAVE = "Save the graph as plain text in UTF-8."


def decode(data: bytes) -> tuple[str, str | None]:
    """Return a file's text, and the name of its encoding if that had to be guessed."""
    stated, guessed = _stated_encoding(data), None
    try:
        text = data.decode(stated or "utf-8")
    except (UnicodeError, LookupError):
        if stated:
            raise InputError(f"The file is not valid {stated} text. {_RESAVE}") from None
        text, guessed = data.decode("cp1252", errors="replace"), "Windows-1252"
    if _BINARY.search(text):
        raise InputError(f"This is not a text file. {_RESAVE}")
    if guessed and (odd := _NOT_WESTERN.search(data)):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"The file is neither all UTF-8 nor all {guessed}: see line {line}. {_RESAVE}"
        )
    return text, guessed


def tidy(text: str) -> str:
    """Remove what editors and pasting add, keeping every line and column where it was."""
    text = re.sub(r"\r*\n|\r", "\n", re.sub(r"\r{2,}", "\r\r", text))
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if text.lstrip().startswith("{\\rtf"):
        raise InputError(f"This is a rich text (RTF) document. {_RESAVE}")
    return text


def _stated_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > max(len(data) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")  # An editor that saves as UTF-8 leaves an old declaration as it was.
    except UnicodeError:
        declared = _DECLARED.search(data[:2000])
        if declared and not declared[1].lower().startswith(b"utf"):
            return declared[1].decode()
    return None
