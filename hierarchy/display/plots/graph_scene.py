"""What a picture shows: a graph's nodes with their roles, folded and cropped to be legible."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, islice

import networkx as nx

from hierarchy.display.plots.labels import filled, shortened
from hierarchy.graphs.search.walks import DConnection, Effort
from hierarchy.records.diagram import Edge, Point
from hierarchy.records.verdict_record import VerdictRecord

MOST_NODES = 60
_FOLD_ALIKE = 7  # This many nodes with the same role and edges become one.
_MOST_BOXES = {"covariate": 12, "z": 3, "x": 3}  # Past these, the nodes of a role are folded.
_MOST_LISTED = 8
_PLURALS = {"covariate": "covariates", "z": "proxies", "x": "proxies"}


@dataclass(frozen=True)
class Box:
    """One drawn node. `role` is a key of `Roles`, "covariate" or "", and `tag` says it in words."""

    label: str
    role: str
    tag: str
    hidden: bool
    members: str = ""  # the names of the nodes folded into it, one to a line


@dataclass(frozen=True)
class Scene:
    """Boxes by name, the edges between them, those to pick out, and the file's layout."""

    boxes: Mapping[str, Box]
    edges: tuple[Edge, ...]
    offending: frozenset[Edge]
    positions: Mapping[str, Point]
    bends: Mapping[Edge, Point]
    captions: tuple[str, ...]


def stage(verdict: VerdictRecord) -> Scene:
    """Decide what to draw."""
    diagram, obstacle = verdict.diagram, verdict.obstacle
    on_path = set(obstacle.open_path or ()) if obstacle else set()
    boxes = _boxes(verdict)
    stand_in = {name: name for name in boxes}
    for first, *others in _folds(boxes, diagram.edges, on_path):
        box, names = boxes[first], (first, *others)
        label = f"{len(names)} {_PLURALS.get(box.role, 'variables')}"
        tag = "" if box.role == "covariate" else box.tag
        boxes[first] = Box(label, box.role, tag, box.hidden, _members(names))
        for name in others:
            stand_in[name] = first
            del boxes[name]
    captions = []
    if len(boxes) < len(stand_in):
        captions.append("A box of several has the edges of each, but not those among them.")
    if len(boxes) > MOST_NODES:
        shown = _nearest(verdict, boxes, on_path)
        captions.append(f"{len(boxes) - len(shown)} more distant nodes are not shown.")
        boxes = {name: box for name, box in boxes.items() if name in shown}
    edges = [edge for edge in _merged(diagram.edges, stand_in) if boxes.keys() >= {*edge[:2]}]
    return Scene(
        boxes,
        tuple(edges),
        frozenset(obstacle.edges if obstacle else ()),
        {name: point for name, point in diagram.positions if name in boxes},
        dict(diagram.bends),
        tuple(captions),
    )


def _members(names: tuple[str, ...]) -> str:
    shown = names if len(names) <= _MOST_LISTED else names[: _MOST_LISTED - 1]
    rest = [f"and {len(names) - len(shown)} more"] * (shown != names)
    return "\n".join([*(shortened(name, 40) for name in shown), *rest])


def _boxes(verdict: VerdictRecord) -> dict[str, Box]:
    diagram, roles = verdict.diagram, verdict.roles
    parts = dict.fromkeys(diagram.latent, ("", "hidden"))
    if tried := verdict.nearest:
        for role, tag, names in (
            ("z", "tried as Z", tried.z),
            ("x", "tried as X", tried.x),
            ("covariate", "tried as covariate", tried.covariates),
        ):
            # Beside a level that adjustment earns, these would only distract, but for the path.
            if verdict.level is None or verdict.obstacle:
                parts |= dict.fromkeys(names, (role, tag))
    for role, tag, names in (
        ("latent", "hidden cause U", roles.latent),
        ("z", "proxy Z", roles.z),
        ("x", "proxy X", roles.x),
        ("covariate", "covariate", roles.covariates),
        ("covariate", "adjusted", diagram.adjusted),
        ("covariate", "selected", diagram.selected),
        ("treatment", "treatment", diagram.treatment),
        ("outcome", "outcome", diagram.outcome),
    ):
        parts |= dict.fromkeys(names, (role, tag))
    return {
        name: Box(
            filled(name, 24, 4),
            *parts.get(name, ("", "")),
            hidden=name in diagram.latent,
        )
        for name in diagram.nodes
    }


def _folds(boxes: Mapping[str, Box], edges: tuple[Edge, ...], keep: set[str]) -> list[list[str]]:
    """Return the groups of nodes to draw as one: those that are alike, or else a whole role."""
    ties: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for tail, head, two_headed in edges:
        ties[tail].add(("↔" if two_headed else "→", head))
        ties[head].add(("↔" if two_headed else "←", tail))
    alike: dict[tuple[str, str], dict[object, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, box in boxes.items():
        if name not in keep:
            alike[box.role, box.tag][frozenset(ties[name])].append(name)
    folds: list[list[str]] = []
    for (role, _), groups in alike.items():
        names, most = list(chain(*groups.values())), _MOST_BOXES.get(role, math.inf)
        if len(groups) > most and _stays_acyclic(edges, [*folds, names]):
            folds.append(names)
        else:
            least = 2 if len(names) > most else _FOLD_ALIKE
            folds += [group for group in groups.values() if len(group) >= least]
    return folds


def _stays_acyclic(edges: tuple[Edge, ...], folds: list[list[str]]) -> bool:
    merged = _merged(edges, {name: names[0] for names in folds for name in names})
    directed = nx.DiGraph([edge[:2] for edge in merged if not edge.two_headed])
    return bool(nx.is_directed_acyclic_graph(directed))


def _merged(edges: tuple[Edge, ...], stand_in: Mapping[str, str]) -> list[Edge]:
    merged = {
        Edge.between(stand_in.get(tail, tail), "↔" if both else "→", stand_in.get(head, head))
        for tail, head, both in edges
    }
    return sorted(edge for edge in merged if edge.tail != edge.head)


def _nearest(verdict: VerdictRecord, boxes: Mapping[str, Box], on_path: set[str]) -> set[str]:
    """Return half of the most that can be drawn: the main roles, the path, and what is nearest."""
    roles = verdict.roles
    walker = DConnection(verdict.diagram, Effort(0))
    centre = (roles.treatment, roles.outcome, *roles.latent[:3])
    around = [walker.names(node)[0] for node in walker.by_distance(walker.mask(centre))]
    order = (*centre, *sorted(on_path), *roles.z[:3], *roles.x[:3], *around)
    return set(islice((name for name in dict.fromkeys(order) if name in boxes), MOST_NODES // 2))
