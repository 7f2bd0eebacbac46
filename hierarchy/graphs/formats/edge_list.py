"""Edge lists: one edge a line, with or without a header."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from hierarchy.common.errors import InputError
from hierarchy.graphs.formats.syntax.attributes import ARROWS
from hierarchy.records.diagram import Diagram, Sketch, undirected

_DELIMITERS = "\t,;| "
_HEADERS = (
    ("from", "to"),
    ("source", "target"),
    ("cause", "effect"),
    ("parent", "child"),
    ("tail", "head"),
    ("src", "dst"),
    ("name", "to"),
)
_DAGITTY_HEADER = ("v", "w", "e")  # Names this short are a header only all together.
_KIND_HEADERS = ("e", "edge", "type", "edge_type", "direction", "arrow")
_KINDS = ARROWS | {"": "→", "directed": "→", "bidirected": "↔"}
_LINK = re.compile(r"[-<>@o]{2,3}|undirected|mutual")
_EDGE_DATA = re.compile(r"\{.*\}|[-+]?[\d.,]+")
_TITLE_ROWS = 10


class _Header(NamedTuple):
    delimiter: str
    line: int
    tail: int
    head: int
    kind: int | None


def has_header(text: str) -> bool:
    """Whether one of the first rows names the columns of an edge list."""
    return _header(text) is not None


def read(text: str) -> Diagram:
    """Read an edge list. A row with an empty second name is a node without an edge."""
    sketch = Sketch()
    header = _header(text)
    for line, tail, kind, head in _named_rows(text, header) if header else _bare_rows(text):
        if not tail:
            raise InputError(f"Syntax error at line {line}, column 1: the edge has no first node.")
        if not head:
            sketch.node(tail)
        elif kind in _KINDS:
            sketch.edge(tail, _KINDS[kind], head)
        elif _LINK.fullmatch(kind):
            raise InputError(f"Line {line}: {undirected(tail, kind, head)}")
        else:
            raise InputError(f"Line {line}: {kind[:40]!r} is no kind of edge. Use ->, <- or <->.")
    return sketch.finish()


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is neither empty nor a comment, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith("#"):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"Syntax error at line {reader.line_num}, column 1: {error}.") from None


def _header(text: str) -> _Header | None:
    for delimiter in _DELIMITERS:
        for line, row in islice(_rows(text[:20_000], delimiter), _TITLE_ROWS):
            words = [cell.lower() for cell in row]
            if delimiter == " " and len(words) > 3:  # A sentence may hold "from" and "to".
                continue
            pairs = [*_HEADERS, ("v", "w")] if set(_DAGITTY_HEADER) <= set(words) else _HEADERS
            for tail, head in pairs:
                if tail in words and head in words and not ARROWS.keys() & words:
                    kind = next((words.index(w) for w in _KIND_HEADERS if w in words), None)
                    return _Header(delimiter, line, words.index(tail), words.index(head), kind)
    return None


def _named_rows(text: str, header: _Header) -> Iterator[tuple[int, str, str, str]]:
    names: list[str] = []
    for line, row in _rows(text, header.delimiter):
        if line == header.line:
            names = row
        if line <= header.line or row == names:
            continue
        if any(row[len(names) :]) or len(row) <= max(header.tail, header.head):
            raise _not_an_edge(line, len(row))
        cells = ["" if cell == "NA" else cell for cell in row] + [""] * len(names)
        kind = "" if header.kind is None else cells[header.kind].lower()
        lone = header.kind is not None and not kind  # ggdag writes NA twice for a childless node.
        yield line, row[header.tail], kind, (cells if lone else row)[header.head]


def _bare_rows(text: str) -> Iterator[tuple[int, str, str, str]]:
    first = next((row for row in text.split("\n") if row.lstrip()[:1] not in ("", "#")), "")
    bare = re.sub(r'"[^"]*"|\{[^{}]*\}', "", first)
    delimiter = next((sign for sign in _DELIMITERS if sign in bare), " ")
    for line, row in _rows(text, delimiter):
        rest = " ".join(row[2:]).strip()
        if len(row) < 2 or (rest and not _EDGE_DATA.fullmatch(rest)):
            raise _not_an_edge(line, len(row))
        yield line, row[0], "", row[1]


def _not_an_edge(line: int, fields: int) -> InputError:
    return InputError(
        f"Syntax error at line {line}, column 1: an edge list has two names a line, but this line "
        f"has {fields}. Quote a name that holds the separator. The other formats read are dagitty, "
        "DOT, GML, GraphML and BIF."
    )
