"""Keeping a user's text from acting on the screen that shows it."""

import re

# Control codes, lone surrogates, line separators and the marks that reorder text.
_ACTIVE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]",
)


def printable(text: str, *, keep: str = "") -> str:
    """Return `text` with its control codes, other than those in `keep`, spelt out as escapes."""
    return _ACTIVE.sub(lambda code: code[0] if code[0] in keep else ascii(code[0])[1:-1], text)
