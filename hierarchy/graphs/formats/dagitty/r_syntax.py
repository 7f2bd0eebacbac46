"""R code as tokens nested by their brackets, which is enough to find its calls and assignments."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from hierarchy.graphs.formats.syntax.tokens import syntax_error
from hierarchy.records.diagram import MAX_NESTING, MAX_TOKENS, too_large

# An apostrophe after a letter is a sign, so that the prose of R Markdown opens no string.
_TOKEN = re.compile(
    r"""
      (?P<space>  [^\S\n]++ | (?:\#|//)[^\n]*+ | \b(?:dagitty|ggdag|base|dplyr|ggplot2):::?+ )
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
_CONTINUING = re.compile(r"<<?-|->>?|\|>|%.*%|[=~+,&|]")
_HEADS = ("if", "for", "while", "function", "\\")  # each has a bracket, and then a body
_FENCED = re.compile(r"^[ \t]*+```++([^\n`]*+)\n(.*?)(?:^[ \t]*+```|\Z)", re.MULTILINE | re.DOTALL)
_IN_R = re.compile(r"(?i)\s*+(\{?\s*+r\b|$)")
_MAY_NOT_RUN = re.compile(r"(?m)(?:\A.*|^[ \t]*+#\| *+)\beval\s*+[=:]\s*+(?!T|true)")


@dataclass
class SyntaxNode:
    """A "name", "number", "string" or "sign", or a bracket, whose kind is "(", "[" or "{"."""

    kind: str
    text: str
    offset: int
    inside: list["SyntaxNode"] = field(default_factory=list)

    def is_sign(self, *signs: str) -> bool:
        return self.kind == "sign" and self.text in signs

    def is_control(self) -> bool:
        """Whether what follows may run once, often or never."""
        return self.kind != "string" and self.text in (*_HEADS, "else", "repeat")


def without_prose(text: str) -> str:
    """Blank all but the R chunks of Markdown, and put those that may not be run in braces."""
    parts, done = [], 0
    for chunk in _FENCED.finditer(text):
        code = chunk[2] if _IN_R.match(chunk[1]) else blanked(chunk[2])
        braces = "{}" if _MAY_NOT_RUN.search(f"{chunk[1]}\n{code}") else "  "
        parts += [blanked(text[done : chunk.start(2) - 2]), braces[0], "\n", code, braces[1]]
        done = chunk.end(2) + 1
    return "".join(parts)


def blanked(text: str) -> str:
    """White space with the same lines and columns."""
    return re.sub(r"[^\n]", " ", text)


def pieces(code: str) -> Iterator[SyntaxNode]:
    """Yield the tokens, not yet nested. A quote that is never closed has the kind "open"."""
    offset = 0
    while match := _TOKEN.match(code, offset):
        kind, word, start, offset = match.lastgroup or "", match[0], offset, match.end()
        if kind == "raw":
            closing = _CLOSERS[word[-1]] + match["dashes"] + match["quote"]
            if (end := code.find(closing, offset)) >= 0:
                yield SyntaxNode("string", code[offset:end], offset)
                offset = end + len(closing)
                continue
            kind = "open"
        if kind == "string":
            yield SyntaxNode(kind, _ESCAPE.sub(_unescape, word[1:-1]), start + 1)
        elif kind != "space":
            yield SyntaxNode(kind, word.strip("`") if kind == "name" else word, start)
        if kind == "open":
            return


def nest(code: str) -> list[SyntaxNode]:
    """Return the outermost pieces. Line ends are kept only where they may end a statement."""
    stack = [SyntaxNode("{", "", 0)]
    for count, piece in enumerate(pieces(code)):
        within = stack[-1]
        if count >= MAX_TOKENS:
            raise too_large(MAX_TOKENS, "names and signs")
        if piece.kind == "open":
            raise syntax_error(code, piece.offset, "this quote is never closed.")
        if piece.is_sign(*_CLOSERS):
            stack.append(SyntaxNode(piece.text, "", piece.offset))
            within.inside.append(stack[-1])
            if len(stack) > MAX_NESTING + 1:
                raise too_large(MAX_NESTING, "levels of nesting")
        elif len(stack) > 1 and piece.is_sign(_CLOSERS[within.kind]):
            stack.pop()
        elif piece.is_sign("\n", "+") and not _is_complete(within.inside):
            continue  # the statement goes on, perhaps after a console's prompt
        elif not piece.is_sign("\n") or within.kind == "{":
            within.inside.append(piece)
    if len(stack) > 1:
        raise syntax_error(code, stack[-1].offset, f"this {stack[-1].kind!r} is never closed.")
    return stack[0].inside


def split(run: Sequence[SyntaxNode], *signs: str) -> list[list[SyntaxNode]]:
    """Return the parts between these signs that hold anything, less a console's prompts."""
    parts: list[list[SyntaxNode]] = [[]]
    for piece in run:
        if piece.is_sign(*signs):
            parts.append([])
        elif parts[-1] or not piece.is_sign(">", "+"):
            parts[-1].append(piece)
    return [part for part in parts if part]


def arguments(bracket: SyntaxNode) -> Iterator[tuple[str, list[SyntaxNode]]]:
    """Yield each argument of a call with its name, which is "" if it has none."""
    for part in split(bracket.inside, ","):
        named = len(part) > 2 and part[1].is_sign("=")
        yield (part[0].text, part[2:]) if named else ("", part)


def assignment(run: Sequence[SyntaxNode]) -> tuple[list[list[SyntaxNode]], list[SyntaxNode]]:
    """Return what a statement assigns to, if anything, and the expression that it assigns."""
    while len(run) == 1 and run[0].kind == "(":
        run = run[0].inside
    body = next((place for place, piece in enumerate(run) if piece.is_control()), len(run))
    *targets, source = split(run[: body + 1], "<-", "<<-", "=") or [[]]
    if body < len(run):
        return targets, [*source, *run[body + 1 :]]
    source, *more = split(source, "->", "->>") or [[]]
    return targets + more, source


def _is_complete(run: Sequence[SyntaxNode]) -> bool:
    if not run or (run[-1].kind == "name" and run[-1].text in ("else", "repeat")):
        return False
    if run[-1].kind == "(" and len(run) > 1:
        return run[-2].kind == "string" or run[-2].text not in _HEADS
    return not (run[-1].kind == "sign" and _CONTINUING.fullmatch(run[-1].text))


def _unescape(escape: re.Match[str]) -> str:
    if escape[1]:
        return chr(int(escape[1], 16))
    return {"n": "\n", "t": "\t", "r": " "}.get(escape[2], escape[2])
