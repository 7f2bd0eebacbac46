"""dagitty's older format: a line for each node, a blank line, then each node with its children."""

import re
from urllib.parse import unquote

from hierarchy.common.errors import did_you_mean
from hierarchy.graphs.formats.syntax.attributes import point
from hierarchy.graphs.formats.syntax.tokens import syntax_error
from hierarchy.records.diagram import MAX_EDGES, Diagram, Point, Sketch, clean_name, too_large

_MARKS = {"E": "treatment", "O": "outcome", "U": "latent", "A": "adjusted", "S": "selected"}
_NODE = re.compile(r"\s*+([^\s,;{}\[\]<>]++)\s++([01]|[EOUAS]++)(?:\s++@(\S++))?\s*+")
_LINE = re.compile(r"^.*$", re.MULTILINE)
_WORD = re.compile(r"\S+")


def recognises(text: str) -> bool:
    """Whether the text starts as this format does, and is not just an edge list."""
    block, *rest = re.split(r"\n[ \t]*+\n", text.strip(), maxsplit=1)
    nodes = [_NODE.fullmatch(line) for line in block.split("\n", 100)[:100]]
    if nodes[0] and nodes[0][3]:
        return True
    return bool(rest) and all(nodes) and any(node and node[2].isalpha() for node in nodes)


def read(text: str) -> Diagram:
    """Read the older format, in which an edge listed both ways is two-headed."""
    sketch = Sketch()
    arrows: dict[tuple[str, str], Point | None] = {}
    for line in _LINE.finditer(text):
        node = None if arrows else _NODE.fullmatch(line[0])
        if node and _name(node[1]) not in sketch.nodes:
            name = sketch.node(_name(node[1]))
            sketch.place(name, point(node[3], y_down=True))
            for letter in node[2].strip("01"):
                sketch.mark(name, _MARKS[letter])
        else:
            arrows.update(_children(text, line, sketch.nodes))
            if len(arrows) > 2 * MAX_EDGES:
                raise too_large(MAX_EDGES, "edges")
    for (tail, head), bend in arrows.items():
        sketch.edge(tail, "↔" if (head, tail) in arrows else "→", head, bend)
    return sketch.finish()


def _children(
    text: str, line: re.Match[str], known: set[str]
) -> dict[tuple[str, str], Point | None]:
    names: list[str] = []
    arrows: dict[tuple[str, str], Point | None] = {}
    for word in _WORD.finditer(text, line.start(), line.end()):
        if word[0].startswith("@") and len(names) > 1:
            arrows[names[0], names[-1]] = point(word[0][1:], y_down=True)
            continue
        name = _name(word[0])
        if name not in known:
            problem = f"{name!r} is not in the list of nodes.{did_you_mean(name, known)}"
            raise syntax_error(text, word.start(), problem)
        if names:
            arrows[names[0], name] = None
        names.append(name)
    return arrows


def _name(encoded: str) -> str:
    try:
        return clean_name(unquote(encoded, errors="strict"))
    except UnicodeError:
        return clean_name(unquote(encoded, encoding="latin-1"))
