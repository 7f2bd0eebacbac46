"""The structure of a Bayesian network in the interchange format, BIF. Its tables are not read."""

import re
from collections.abc import Iterator

from hierarchy.common.errors import did_you_mean
from hierarchy.graphs.formats.syntax.tokens import syntax_error
from hierarchy.records.diagram import MAX_TOKENS, Diagram, Sketch, clean_name, too_large

_COMMENT = r"//[^\n]*+|/\*(?:[^*]|\*(?!/))*+(?:\*/)?+"
_START = re.compile(
    rf"(?:\s++|{_COMMENT})*+(?:network\b[^{{\n>]*+\s*+\{{|variable\s++\S++\s*+\{{\s*+type\b)"
)
_PART = re.compile(rf'{_COMMENT}|"[^"\n]*+"|[{{}}()|]|(?:[^\s,;{{}}()|"/]|/(?![/*]))++')
_BLOCK_PART = re.compile(rf'{_COMMENT}|"[^"\n]*+"|[{{}}]')


def recognises(text: str) -> bool:
    """Whether the text starts with a network or a variable, after any comments."""
    return bool(_START.match(text))


def read(text: str) -> Diagram:
    """Read the variables, and an edge from each parent in a `probability` block."""
    sketch, families = Sketch(), []
    for offset, (keyword, *words) in _headings(text):
        names = [clean_name(word.strip('"')) for word in words if word not in ("(", "|", ")")]
        if keyword == "variable" and names:
            sketch.node(" ".join(names))
        elif keyword == "probability" and names and "|" not in words[:2] + words[3:]:
            families.append((offset, names))
        elif keyword != "network":
            problem = "expected a BIF block: variable a { } or probability ( a | b, c ) { }."
            raise syntax_error(text, offset, problem)
    for offset, (child, *parents) in families:
        for name in (child, *parents):
            if name not in sketch.nodes:
                problem = f"{name!r} is no variable.{did_you_mean(name, sketch.nodes)}"
                raise syntax_error(text, offset, problem)
        for parent in parents:
            sketch.edge(parent, "→", child)
    # A file that was cut short between two blocks would otherwise lose edges in silence.
    if families and (bare := sketch.nodes - {names[0] for _, names in families}):
        problem = f"{min(bare)!r} has no probability block, so its parents are unknown. Add one."
        raise syntax_error(text, len(text.rstrip()), problem)
    return sketch.finish()


def _headings(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield where each block starts, and the words before its brace."""
    offset, start, count = 0, 0, 0
    words: list[str] = []
    while part := _PART.search(text, offset):
        offset = part.end()
        if (count := count + 1) > MAX_TOKENS:
            raise too_large(MAX_TOKENS, "names and signs")
        if part[0] == "{" and words:
            yield start, words
            offset, words = _end_of_block(text, part.start()), []
        elif not part[0].startswith(("//", "/*")):
            start = start if words else part.start()
            words.append(part[0])
    if words:
        raise syntax_error(text, start, "this BIF block has no { }.")


def _end_of_block(text: str, start: int) -> int:
    depth = 0
    for part in _BLOCK_PART.finditer(text, start):
        depth += (part[0] == "{") - (part[0] == "}")
        if not depth:
            return part.end()
    raise syntax_error(text, start, "this '{' is never closed.")
