"""A causal graph as its author drew it, and the builder that every reader fills."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from hierarchy.common.errors import InputError

MAX_BYTES = 2_000_000
MAX_TOKENS = 250_000
MAX_NODES = 2_000
MAX_EDGES = 20_000
MAX_NESTING = 50
MAX_NAME = 300

MARKS = ("treatment", "outcome", "latent", "adjusted", "selected")

SAYS_HIDDEN = re.compile(r"unobserved|unmeasured", re.IGNORECASE)

Names = tuple[str, ...]
Point = tuple[float, float]  # y points up

_BREAKS = re.compile(r"[\t\n\r\x85\u2028\u2029]+|\xa0")
_INVISIBLE = re.compile(r"[\u200b\ufeff]")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Edge(NamedTuple):
    """An edge. The ends of a two-headed one are in sorted order."""

    tail: str
    head: str
    two_headed: bool = False

    @classmethod
    def between(cls, left: str, arrow: str, right: str) -> "Edge":
        """Return the edge written `left arrow right`, where the arrow is →, ← or ↔."""
        if arrow == "↔":
            return cls(min(left, right), max(left, right), True)
        return cls(left, right) if arrow == "→" else cls(right, left)

    def __str__(self) -> str:
        return f"{self.tail} {'↔' if self.two_headed else '→'} {self.head}"


@dataclass(frozen=True)
class Diagram:
    """An acyclic graph with its marks and layout. Everything in it is sorted.

    `bends` holds the control points of curved edges, and `guessed_encoding` the code page that a
    file was taken to be in when it did not say. `drawn_hidden` holds the nodes that only a style or
    a label presents as hidden, `split_names` the pairs of nodes that may be one name with a space,
    `unknown_marks` the marks that mean nothing, and `ignored_values` those that hold although their
    value denies it. Each serves one warning, and is not stored.
    """

    nodes: Names
    edges: tuple[Edge, ...]
    treatment: Names = ()
    outcome: Names = ()
    latent: Names = ()
    adjusted: Names = ()
    selected: Names = ()
    positions: tuple[tuple[str, Point], ...] = ()
    bends: tuple[tuple[Edge, Point], ...] = ()
    guessed_encoding: str | None = None
    drawn_hidden: Names = field(default=(), compare=False)
    split_names: Names = field(default=(), compare=False)
    unknown_marks: Names = field(default=(), compare=False)
    ignored_values: Names = field(default=(), compare=False)

    def marks(self, node: str) -> Names:
        """Return the marks that a node carries."""
        return tuple(mark for mark in MARKS if node in getattr(self, mark))

    def without(self, edges: Iterable[Edge]) -> "Diagram":
        """Return the graph with some edges rubbed out."""
        gone = set(edges)
        return replace(self, edges=tuple(edge for edge in self.edges if edge not in gone))

    def to_dict(self) -> dict[str, Any]:
        """Return the "graph" entry of a verdict's JSON."""
        return {
            "nodes": list(self.nodes),
            "directed": [[tail, head] for tail, head, both in self.edges if not both],
            "bidirected": [[tail, head] for tail, head, both in self.edges if both],
            **{mark: list(getattr(self, mark)) for mark in MARKS},
            "positions": {node: list(point) for node, point in self.positions},
            "bends": [[list(edge), list(point)] for edge, point in self.bends],
            "guessed_encoding": self.guessed_encoding,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Diagram":
        """Undo `to_dict`."""
        sketch = Sketch()
        for name in data["nodes"]:
            sketch.node(name)
        for key, arrow in (("directed", "→"), ("bidirected", "↔")):
            for tail, head in data[key]:
                sketch.edge(tail, arrow, head)
        for mark in MARKS:
            for name in data[mark]:
                sketch.mark(name, mark)
        for name, (across, up) in data["positions"].items():
            sketch.place(name, (across, up))
        for (tail, head, both), (across, up) in data["bends"]:
            sketch.edge(tail, "↔" if both else "→", head, (across, up))
        return replace(sketch.finish(), guessed_encoding=data["guessed_encoding"])


def clean_name(raw: object) -> str:
    """Return a node's name on one line, trimmed, with accents in their composed form."""
    name = str(raw)
    if not (name.isascii() and name.isprintable()):
        name = unicodedata.normalize("NFC", _BREAKS.sub(" ", _INVISIBLE.sub("", name)))
        if _CONTROLS.search(name):
            raise InputError(f"The name {name[:60]!r} has a control character. Remove it.")
    name = name.strip()
    if not name:
        raise InputError("A node has an empty name. Give it one.")
    if len(name) > MAX_NAME:
        raise InputError(
            f"The name {name[:40]!r}… is over the limit of {MAX_NAME} characters. Shorten it, or "
            "look for a missing quote."
        )
    return name


def too_large(limit: int, what: str) -> InputError:
    """Return the error for a graph past one of the limits."""
    return InputError(
        f"The graph is over the limit of {limit:,} {what}. Keep only the part that bears on the "
        "treatment and the outcome."
    )


def undirected(left: str, link: str, right: str) -> InputError:
    """Return the error for an edge that does not say which way it points."""
    return InputError(
        f"The edge {left} {link} {right} is undirected or partly directed, so it describes a class "
        "of graphs. Write it as ->, <- or <->."
    )


class Sketch:
    """A graph being read. It cleans names and enforces the limits as it grows."""

    def __init__(self) -> None:
        self.nodes: set[str] = set()
        self.drawn_hidden: set[str] = set()
        self._edges: set[Edge] = set()
        self._mentions = 0
        self._marked: dict[str, set[str]] = {mark: set() for mark in MARKS}
        self._positions: dict[str, Point] = {}
        self._bends: dict[Edge, Point] = {}

    def node(self, raw: object) -> str:
        """Add a node if it is new, and return its name."""
        if type(raw) is str and raw in self.nodes:
            return raw
        name = clean_name(raw)
        self.nodes.add(name)
        if len(self.nodes) > MAX_NODES:
            raise too_large(MAX_NODES, "nodes")
        return name

    def mark(self, node: object, mark: str) -> None:
        """Give a node one of `MARKS`."""
        self._marked[mark].add(self.node(node))

    def place(self, node: object, point: Point | None) -> None:
        """Record where a node is drawn, if that is known."""
        if _usable(point) and point:
            self._positions[self.node(node)] = point

    def edge(self, left: object, arrow: str, right: object, bend: Point | None = None) -> None:
        """Add the edge `left arrow right`, where the arrow is →, ← or ↔."""
        edge = Edge.between(self.node(left), arrow, self.node(right))
        if edge.tail == edge.head:
            raise InputError(f"The graph has a cycle: {edge}. Remove that edge.")
        self._edges.add(edge)
        self._mentions += 1  # Repeats cost time too, so they have a limit of their own.
        if len(self._edges) > MAX_EDGES or self._mentions > 5 * MAX_EDGES:
            raise too_large(MAX_EDGES, "edges")
        if _usable(bend) and bend:
            self._bends[edge] = bend

    def finish(self) -> Diagram:
        """Return the graph, which must have a node and no cycle."""
        if not self.nodes:
            raise InputError("The graph has no nodes. Write one such as: dag { T -> Y }")
        edges = tuple(sorted(self._edges))
        _refuse_cycle(edges)
        treatment, outcome, latent, adjusted, selected = (
            tuple(sorted(self._marked[mark])) for mark in MARKS
        )
        return Diagram(
            tuple(sorted(self.nodes)),
            edges,
            treatment,
            outcome,
            latent,
            adjusted,
            selected,
            tuple(sorted(self._positions.items())),
            tuple(sorted(self._bends.items())),
            drawn_hidden=tuple(sorted(self.drawn_hidden)),
        )


def _usable(point: Point | None) -> bool:
    return point is not None and all(math.isfinite(v) and abs(v) < 1e12 for v in point)


def _refuse_cycle(edges: Iterable[Edge]) -> None:
    order: TopologicalSorter[str] = TopologicalSorter()
    for tail, head, two_headed in edges:
        if not two_headed:
            order.add(head, tail)
    try:
        order.prepare()
    except CycleError as error:
        ring = error.args[1][1:]
        start = ring.index(min(ring))
        cycle = ring[start:] + ring[: start + 1]
        hint = " For a hidden common cause, write <->." if len(cycle) == 3 else ""
        raise InputError(
            f"The graph has a cycle: {' → '.join(cycle)}. Remove one of these edges, or split a "
            f"variable into its earlier and later values.{hint}"
        ) from None
