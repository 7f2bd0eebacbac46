"""What the attributes of a node or an edge mean, in every format."""

from collections.abc import Mapping
from typing import Any

from hierarchy.common.errors import InputError
from hierarchy.records.diagram import SAYS_HIDDEN, Point, Sketch, undirected

MARK_WORDS = {
    "treatment": "treatment",
    "exposure": "treatment",
    "outcome": "outcome",
    "latent": "latent",
    "unobserved": "latent",
    "hidden": "latent",
    "adjusted": "adjusted",
    "selected": "selected",
}
SHORT_MARKS = {
    "e": "exposure",
    "source": "exposure",
    "o": "outcome",
    "target": "outcome",
    "l": "latent",
    "u": "latent",
    "a": "adjusted",
    "s": "selected",
}
"""dagitty's other spellings, which may be bare or have a value, as in `[u=1]`."""

MEANINGFUL = frozenset(MARK_WORDS).union(
    ["observed", "role", "label", "name", "pos", "x", "y"],
    ["style", "dir", "arrowhead", "bidirected", "type"],
)
"""The attributes that are read. Keeping only these bounds the cost of copying defaults."""

ARROWS = {"->": "→", "<-": "←", "<->": "↔", "→": "→", "←": "←", "↔": "↔"}

_YES = {"yes", "y", "true", "t", "1", "1.0"}
_NO = {"no", "n", "false", "f", "0", "0.0"}
_UNSET = {"", "none", "na", "nan"}
_LONGEST_VALUE = 1_000  # A default value is looked at again for every node or edge.
_DIRECTIONS = {"both": "↔", "back": "←"}

Attributes = Mapping[Any, Any]


def add_node(sketch: Sketch, raw: object, attributes: Attributes, y_down: bool = False) -> None:
    """Add a node with the marks and position that its attributes give."""
    name = sketch.node(raw)
    for key, value in attributes.items():
        word = as_word(key)
        if word in MARK_WORDS and _truth(name, word, value):
            sketch.mark(name, MARK_WORDS[word])
        elif word == "observed" and _truth(name, word, value) is False:
            sketch.mark(name, "latent")
        elif word == "role" and as_word(value) in MARK_WORDS:
            sketch.mark(name, MARK_WORDS[as_word(value)])
    is_broken = any(line in as_word(attributes.get("style")) for line in ("dashed", "dotted"))
    if is_broken or SAYS_HIDDEN.search(as_word(attributes.get("label"))):
        sketch.drawn_hidden.add(name)
    if "pos" in attributes:
        sketch.place(name, point(attributes["pos"], y_down))
    elif "x" in attributes and "y" in attributes:
        sketch.place(name, point((attributes["x"], attributes["y"]), y_down))


def add_edge(
    sketch: Sketch, left: str, arrow: str, right: str, attributes: Attributes, y_down: bool = False
) -> None:
    """Add an edge, which attributes may turn round or make two-headed."""
    if not attributes:
        sketch.edge(left, arrow, right)
        return
    if "invis" in as_word(attributes.get("style")):  # Graphviz's way to steer a layout.
        return
    direction = as_word(attributes.get("dir", ""))
    headless = not direction and as_word(attributes.get("arrowhead", "")) == "none"
    if direction == "none" or headless:
        raise undirected(left, "--", right)
    two_headed = as_word(attributes.get("type")) == "bidirected"  # as in pgmpy's mixed graphs
    if two_headed or _truth(f"{left} -> {right}", "bidirected", attributes.get("bidirected")):
        direction = "both"
    bend = point(attributes.get("pos"), y_down)
    sketch.edge(left, _DIRECTIONS.get(direction, arrow), right, bend)


def point(value: Any, y_down: bool = False) -> Point | None:
    """Read a pair, or text such as "1.5,2". Layout is optional, so anything else is None."""
    try:
        across, up = as_word(value).strip("!").split(",") if isinstance(value, str) else value
        return float(across), 0.0 - float(up) if y_down else float(up)
    except (TypeError, ValueError, OverflowError):
        return None


def is_yes(value: object) -> bool:
    """Whether a value is one of the ways to write yes."""
    return as_word(value) in _YES


def as_word(value: object) -> str:
    """Return a key or a value as it is compared."""
    return str(value)[:_LONGEST_VALUE].strip('" ').lower()  # pydot leaves the quotes on.


def _truth(owner: str, key: str, value: object) -> bool | None:
    word = as_word(value)
    if word in _UNSET:
        return None
    if word not in _YES | _NO:
        raise InputError(f'{owner!r} has {key}={str(value)[:40]!r}. Write "yes" or "no".')
    return word in _YES
