"""GML and GraphML, which networkx parses once they are known to be within the limits."""

import re
import warnings
from collections.abc import Hashable
from typing import Any
from xml.parsers import expat

import networkx as nx

from hierarchy.common.errors import InputError
from hierarchy.graphs.formats.networks import from_networkx
from hierarchy.graphs.formats.syntax.attributes import MEANINGFUL, as_word, point
from hierarchy.records.diagram import MAX_EDGES, MAX_NESTING, MAX_NODES, Diagram, too_large

_GML_START = re.compile(
    r"""(?:\s++ | \#.*+ | (?!graph\b)\w++[ \t]++(?:"[^"]*+"|[\d.]++))*+
        graph\s*+\[(?!\s*+\w++\s*+=)""",
    re.VERBOSE,
)
_GML_PART = re.compile(r'"[^"]*+"|#.*+|\b(node|edge)\s*+(?=\[)|[][]')
_GML_PLACE = re.compile(r" at \((\d+), (\d+)\)")
# networkx's parsers raise all of these on malformed files.
_FAILURES = (nx.NetworkXError, AttributeError, LookupError, TypeError, ValueError, SyntaxError)


def is_xml(text: str) -> bool:
    """Whether the text starts with a tag."""
    return bool(re.match(r"\s*+<[?!\w]", text))


def is_gml(text: str) -> bool:
    """Whether the text starts with `graph [`, after any comments and credits."""
    return bool(_GML_START.match(text))


def read_gml(text: str) -> Diagram:
    """Read GML. Nodes are named by their labels, or else by their ids."""
    census = _Census()
    for part in _GML_PART.finditer(text):
        if part[0] == "]":
            census.leave()
        elif part[0] == "[":
            census.enter()
        elif part[1]:
            census.count(part[1])
    try:
        graph = nx.parse_gml(text, label=None)
    except _FAILURES as error:
        problem = str(error).split("\n")[0]
        if place := _GML_PLACE.search(problem):
            raise InputError(
                f"Syntax error at line {place[1]}, column {place[2]}: "
                f"{problem[: place.start()][:100]!r} in GML."
            ) from None
        raise InputError(f"This is not valid GML: {problem[:200]!r}.") from None
    for _, attributes in graph.nodes(data=True):
        if isinstance(box := attributes.get("graphics"), dict):
            attributes.setdefault("pos", point((box.get("x"), box.get("y")), y_down=True))
    return _labelled(graph, "Add the line 'directed 1' if each edge runs from source to target.")


def read_graphml(text: str) -> Diagram:
    """Read GraphML. Nodes are named by their labels, or else by their ids."""
    _vet_xml(text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About ports and untyped keys, which do not matter.
            graph = nx.parse_graphml(text.lstrip())
    except _FAILURES as error:
        raise InputError(f"This is not valid GraphML: {str(error)[:200]!r}.") from None
    defaults = graph.graph.get("node_default", {})
    meaningful = {
        as_word(key): value for key, value in defaults.items() if as_word(key) in MEANINGFUL
    }
    for _, attributes in graph.nodes(data=True):
        if "shape_type" in attributes:  # Drawn in yEd, where y points down.
            attributes["pos"] = point((attributes.get("x"), attributes.get("y")), y_down=True)
        own = set(map(as_word, attributes))
        attributes.update({key: value for key, value in meaningful.items() if key not in own})
    return _labelled(graph, 'Set edgedefault="directed" if each edge runs from source to target.')


def _vet_xml(text: str) -> None:
    """Refuse XML that is malformed, too large or has entities, before any is expanded."""

    def refuse_entity(*_: object) -> None:
        raise InputError("The file declares XML entities, which are not read. Remove its DOCTYPE.")

    def enter(tag: str, _: object) -> None:
        census.enter()
        census.count(tag.rpartition(":")[2])

    census = _Census()
    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: census.leave()
    body = text.lstrip()
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        raise InputError(
            f"Syntax error at line {line}, column {error.offset + 1}: "
            f"{expat.ErrorString(error.code)} in XML."
        ) from None
    except UnicodeError:
        raise InputError("The text is not valid Unicode. Save it as UTF-8.") from None


def _labelled(graph: nx.Graph, how_to_direct: str) -> Diagram:
    labels: dict[Hashable, Any] = {
        node: attributes.get("label") or attributes.get("name") or node
        for node, attributes in graph.nodes(data=True)
    }
    if not graph.is_directed():
        for tail, head in graph.edges():
            raise InputError(
                f"The edge {str(labels[tail])!r} -- {str(labels[head])!r} is undirected. "
                f"{how_to_direct}"
            )
    return from_networkx(graph, labels)


class _Census:
    """Counts nesting, nodes and edges, and refuses past the limits."""

    def __init__(self) -> None:
        self._depth = 0
        self._seen = {"node": 0, "edge": 0}

    def enter(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_large(MAX_NESTING, "levels of nesting")

    def leave(self) -> None:
        self._depth -= 1

    def count(self, element: str) -> None:
        if element in self._seen:
            self._seen[element] += 1
            limit = MAX_NODES if element == "node" else MAX_EDGES
            if self._seen[element] > limit:
                raise too_large(limit, f"{element}s")
