"""To and from networkx graphs."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import networkx as nx

from hierarchy.common.errors import InputError
from hierarchy.graphs.formats.syntax.attributes import add_edge, add_node, point
from hierarchy.records.diagram import Diagram, Sketch, undirected

_PGMPY_ROLES = {"latents": "latent", "exposures": "treatment", "outcomes": "outcome"}


def to_networkx(diagram: Diagram) -> nx.DiGraph:
    """Return a new networkx graph, laid out as `read_graph` describes."""
    graph = nx.DiGraph(bidirected=[(tail, head) for tail, head, both in diagram.edges if both])
    graph.add_nodes_from((node, dict.fromkeys(diagram.marks(node), True)) for node in diagram.nodes)
    graph.add_edges_from((tail, head) for tail, head, both in diagram.edges if not both)
    nx.set_node_attributes(graph, dict(diagram.positions), "pos")
    for (tail, head, both), bend in diagram.bends:
        if both:
            graph.graph.setdefault("bidirected_pos", {})[tail, head] = bend
        else:
            graph.edges[tail, head]["pos"] = bend
    if diagram.guessed_encoding:
        graph.graph["guessed_encoding"] = diagram.guessed_encoding
    return graph


def from_networkx(graph: nx.Graph, labels: Mapping[Hashable, object] | None = None) -> Diagram:
    """Read a networkx graph without changing it. Nodes are named by `labels`, or by `str`."""
    sketch = Sketch()
    names: dict[Hashable, str] = {}
    for node, attributes in graph.nodes(data=True):
        names[node] = sketch.node(labels[node] if labels else node)
        if len(names) > len(sketch.nodes):
            raise InputError(f"Two nodes are both called {names[node]!r}. Rename one.")
        add_node(sketch, names[node], attributes)
        # pgmpy 1.1 keeps roles on the nodes, where a copy made by networkx has them too.
        if isinstance(roles := attributes.get("roles"), set | frozenset | list | tuple):
            for role in _PGMPY_ROLES.keys() & map(str, roles):
                sketch.mark(names[node], _PGMPY_ROLES[role])
    for node in names.keys() & getattr(graph, "latents", ()):  # where earlier versions keep them
        sketch.mark(names[node], "latent")
    for tail, head in sorted(getattr(graph, "undirected_edges", ()), key=str):  # pgmpy's PDAG
        raise undirected(names[tail], "--", names[head])
    for tail, head, attributes in graph.edges(data=True):
        if not graph.is_directed():
            raise undirected(names[tail], "--", names[head])
        add_edge(sketch, names[tail], "→", names[head], attributes)
    try:
        bends = graph.graph.get("bidirected_pos", {})
        for left, right in graph.graph.get("bidirected", ()):
            sketch.edge(names[left], "↔", names[right], point(bends.get((left, right))))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            'graph.graph["bidirected"] must list pairs of the graph\'s nodes. Update it after '
            "renaming or removing a node."
        ) from None
    guessed = graph.graph.get("guessed_encoding")
    diagram = sketch.finish()
    return replace(diagram, guessed_encoding=str(guessed)) if guessed else diagram
