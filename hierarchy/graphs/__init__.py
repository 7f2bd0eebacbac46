"""Causal graphs: reading them, and finding the level and roles that they permit.

`formats` turns a file into a `Diagram`, `search` looks for the best roles, `conditions` tests
them, and `checking` returns the verdict.
"""

from hierarchy.graphs.formats import GraphSource, read_graph, write_graph

__all__ = ["GraphSource", "read_graph", "write_graph"]
