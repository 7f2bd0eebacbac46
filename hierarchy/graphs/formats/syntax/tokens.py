"""The tokens of dagitty and DOT text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hierarchy.common.errors import InputError
from hierarchy.records.diagram import MAX_TOKENS, too_large

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s→←↔“”„‘–—−])"
BARE_NAME = re.compile(r"[A-Za-z0-9_.]+")
_TOKEN = rf"""
      (?P<space>   [\s\u200b\ufeff]++ | (?://|\#)[^\n]*+ | /\*.*?\*/ )
    | (?P<link>    <-> | <-@ | <-(?!-) | ->(?!>) | @-> | @-@ | @--? | --?@ | --(?!>) | [→←↔] )
    | (?P<name>    {_LETTER}++ )
    | (?P<number>  -[\d.]++(?:[eE][-+]?\d+)? )
    | (?P<quoted>  "(?:ESCAPE|[^"])*+" | '[^'\n]*+' | [“„][^“”\n]*+[”“] )
    | (?P<sign>    [{{}}\[\];,=:+] )
    """
# A backslash escapes a quote or a line end. In DOT it also escapes a backslash, but not in dagitty.
_ESCAPES = {False: r'\\(?:(")|\n)', True: r'\\(?:(["\\])|\n)'}
_ANGLE = re.compile("[<>]")


class Token(NamedTuple):
    """`kind` is "name", "number", "quoted", "link", "end", or a punctuation sign itself."""

    kind: str
    text: str
    offset: int


def syntax_error(text: str, offset: int, problem: str) -> InputError:
    """Return an error that gives the line and column of `offset`."""
    line = text.count("\n", 0, offset) + 1
    column = offset - text.rfind("\n", 0, offset)
    return InputError(f"Syntax error at line {line}, column {column}: {problem}")


def tokenize(text: str, offset: int = 0, *, dot: bool = False) -> Iterator[Token]:
    """Yield the tokens of `text` from `offset` on, and then "end" for ever."""
    escapes = re.compile(_ESCAPES[dot])
    # A capturing group within a possessive repeat can raise a SystemError in Python 3.11.
    pattern = re.compile(
        _TOKEN.replace("ESCAPE", _ESCAPES[dot].replace("(?:(", "(?:(?:")), re.VERBOSE | re.DOTALL
    )
    previous, count = "", 0
    while offset < len(text):
        match = pattern.match(text, offset)
        if match:
            kind, word, end = match.lastgroup or "", match[0], match.end()
        elif text[offset] == "<" and previous == "=":
            end = _end_of_html(text, offset)
            kind, word = "quoted", text[offset:end]
        else:
            raise syntax_error(text, offset, _stray(text, offset))
        if kind == "quoted":
            word = escapes.sub(lambda escape: escape[1] or "", word[1:-1])
        if kind != "space":
            if (count := count + 1) > MAX_TOKENS:
                raise too_large(MAX_TOKENS, "names and signs")
            previous = word if kind == "sign" else kind
            yield Token(previous, word, offset)
        offset = end
    while True:
        yield Token("end", "", len(text.rstrip()))


def _end_of_html(text: str, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise syntax_error(text, start, "this '<' is never closed.")


def _stray(text: str, offset: int) -> str:
    if text[offset] in "\"'“„":
        return "this quote is never closed."
    if text.startswith("/*", offset):
        return "this comment is never closed."
    return (
        f"unexpected {text[offset]!r}. Edges are ->, <- and <->, and a name with spaces or signs "
        "goes in double quotes."
    )
