"""A graph as text that dagitty's own parser reads as we do."""

from decimal import Decimal

from hierarchy.graphs.formats.syntax.tokens import BARE_NAME
from hierarchy.records.diagram import Diagram, Point


def write(diagram: Diagram) -> str:
    """Return dagitty text."""
    positions, bends = dict(diagram.positions), dict(diagram.bends)
    lines = []
    for node in diagram.nodes:
        marks = ["exposure" if mark == "treatment" else mark for mark in diagram.marks(node)]
        lines.append(_quoted(node) + _brackets(marks, positions.get(node)))
    for edge in diagram.edges:
        link = "<->" if edge.two_headed else "->"
        lines.append(
            f"{_quoted(edge.tail)} {link} {_quoted(edge.head)}{_brackets([], bends.get(edge))}"
        )
    return "\n".join(["dag {", *lines, "}", ""])


def _quoted(name: str) -> str:
    if BARE_NAME.fullmatch(name) and name.lower() not in ("node", "edge", "graph"):
        return name
    # A last backslash would escape the closing quote, so an escaped line end goes between them.
    return '"' + name.replace('"', '\\"') + "\\\n" * name.endswith("\\") + '"'


def _brackets(marks: list[str], point: Point | None) -> str:
    if point:
        across, down = (Decimal(repr(float(value))) for value in (point[0], 0.0 - point[1]))
        marks = [*marks, f'pos="{across:f},{down:f}"']  # dagitty reads no exponent
    return f" [{','.join(marks)}]" if marks else ""
