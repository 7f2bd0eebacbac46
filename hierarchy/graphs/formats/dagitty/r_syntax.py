"""R code as tokens nested by their brackets, which is enough to find its calls and assignments."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from hierarchy.graphs.formats.syntax.tokens import syntax_error
from hierarchy.records.diagram import MAX_NESTING, MAX_TOKENS, too_large

# An apostrophe after a letter is a sign, so that the prose of R Markdown opens no string.
_TOKEN = re.compile(
    r"""
      (?P<space>  [^\S\n]++ | (?:\#|//)[^\n]*+ | \b(?:dagitty|ggdag|base):::?+ )
    | (?P<raw>    [rR](?P<quote>["'])(?P<dashes>-{0,9})[(\[{] )
    | (?P<string> "(?:[^"\\]|\\.)*+" | (?<!\w)'(?:[^'\\]|\\.)*+' | [“„][^“”„]*+[”“] )
    | (?P<number> \.?\d[\w.]*+ )
    | (?P<name>   [\w.]++ | `[^`\n]++` )
    | (?P<open>   " | (?<!\w)' )
    | (?P<sign>   <<?- | ->>? | \|> | %[^%\s]{0,20}% | [=!<>]= | . )
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(?:u\{?([0-9a-fA-F]{4})\}?|(.))", re.DOTALL)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_CONTINUING = re.compile(r"<<?-|->>?|\|>|%.*%|[=~+,]")


@dataclass
class Piece:
    """A "name", "number", "string" or "sign", or a bracket, whose kind is "(", "[" or "{"."""

    kind: str
    text: str
    offset: int
    inside: list["Piece"] = field(default_factory=list)

    def is_sign(self, *signs: str) -> bool:
        return self.kind == "sign" and self.text in signs


def pieces(code: str) -> Iterator[Piece]:
    """Yield the tokens, not yet nested. A quote that is never closed has the kind "open"."""
    offset = 0
    while match := _TOKEN.match(code, offset):
        kind, word, start, offset = match.lastgroup or "", match[0], offset, match.end()
        if kind == "raw":
            closing = _CLOSERS[word[-1]] + match["dashes"] + match["quote"]
            if (end := code.find(closing, offset)) >= 0:
                yield Piece("string", code[offset:end], offset)
                offset = end + len(closing)
                continue
            kind = "open"
        if kind == "string":
            yield Piece(kind, _ESCAPE.sub(_unescape, word[1:-1]), start + 1)
        elif kind != "space":
            yield Piece(kind, word.strip("`") if kind == "name" else word, start)
        if kind == "open":
            return


def nest(code: str) -> list[Piece]:
    """Return the outermost pieces. Line ends are kept only where they may end a statement."""
    stack = [Piece("{", "", 0)]
    for count, piece in enumerate(pieces(code)):
        within = stack[-1]
        if count >= MAX_TOKENS:
            raise too_large(MAX_TOKENS, "names and signs")
        if piece.kind == "open":
            raise syntax_error(code, piece.offset, "this quote is never closed.")
        if piece.is_sign(*_CLOSERS):
            stack.append(Piece(piece.text, "", piece.offset))
            within.inside.append(stack[-1])
            if len(stack) > MAX_NESTING + 1:
                raise too_large(MAX_NESTING, "levels of nesting")
        elif len(stack) > 1 and piece.is_sign(_CLOSERS[within.kind]):
            stack.pop()
        elif not piece.is_sign("\n") or (within.kind == "{" and _is_complete(within.inside)):
            within.inside.append(piece)
    if len(stack) > 1:
        raise syntax_error(code, stack[-1].offset, f"this {stack[-1].kind!r} is never closed.")
    return stack[0].inside


def split(run: Sequence[Piece], *signs: str) -> list[list[Piece]]:
    """Return the parts between these signs that hold anything, less a console's prompts."""
    parts: list[list[Piece]] = [[]]
    for piece in run:
        if piece.is_sign(*signs):
            parts.append([])
        elif parts[-1] or not piece.is_sign(">", "+"):
            parts[-1].append(piece)
    return [part for part in parts if part]


def arguments(bracket: Piece) -> Iterator[tuple[str, list[Piece]]]:
    """Yield each argument of a call with its name, which is "" if it has none."""
    for part in split(bracket.inside, ","):
        named = len(part) > 2 and part[1].is_sign("=")
        yield (part[0].text, part[2:]) if named else ("", part)


def _is_complete(run: Sequence[Piece]) -> bool:
    return bool(run) and not (run[-1].kind == "sign" and _CONTINUING.fullmatch(run[-1].text))


def _unescape(escape: re.Match[str]) -> str:
    if escape[1]:
        return chr(int(escape[1], 16))
    return {"n": "\n", "t": "\t", "r": " "}.get(escape[2], escape[2])
