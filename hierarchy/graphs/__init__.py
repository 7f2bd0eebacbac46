"""Causal graphs: reading them, and finding the level and roles that they permit.

`formats` turns a file into a `Diagram`, `question` adds what the user asks of it, `search` looks
for the best roles, `conditions` has networkx judge them, and `checking` returns the `Verdict`.
"""

from hierarchy.graphs.checking import check
from hierarchy.graphs.formats import GraphSource, read_graph, write_graph
from hierarchy.records.levels import Alternative, Condition, Level, Roles

__all__ = [
    "Alternative",
    "Condition",
    "GraphSource",
    "Level",
    "Roles",
    "check",
    "read_graph",
    "write_graph",
]
