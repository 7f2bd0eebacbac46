"""What a picture shows: a graph's nodes with their roles, folded and cropped to be legible."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from textwrap import fill

import networkx as nx

from hierarchy.common.wording import listed
from hierarchy.graphs.search.walks import Effort, Walker
from hierarchy.records.diagram import Edge, Point
from hierarchy.records.verdict_record import VerdictRecord

MOST_NODES = 60
_FOLD_ALIKE = 7  # This many nodes with the same role and edges become one.
_FOLD_COVARIATES = 13  # This many covariates become one, whatever their edges.
_LINE = 24
_PLURALS = {"covariate": "covariates", "z": "proxies", "x": "proxies"}


@dataclass(frozen=True)
class Box:
    """One drawn node. `role` is a key of `Roles`, "covariate" or "", and `tag` says it in words."""

    label: str
    role: str
    tag: str
    hidden: bool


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
    captions = []
    stand_in = {name: name for name in boxes}
    for first, *others in _folds(boxes, diagram.edges, on_path):
        box, names = boxes[first], (first, *others)
        label = f"{len(names)} {_PLURALS.get(box.role, 'variables')}"
        boxes[first] = Box(label, box.role, "" if box.role == "covariate" else box.tag, box.hidden)
        captions.append(f"“{label}” stands for {listed(names)}, and has the edges of each.")
        for name in others:
            stand_in[name] = first
            del boxes[name]
    if len(boxes) > MOST_NODES:
        shown = _nearest(verdict, boxes, on_path)
        captions = [*captions[:3], f"{len(boxes) - len(shown)} more distant nodes are not shown."]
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
        ("latent", "hidden class U", roles.latent),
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
            fill(name, _LINE, max_lines=4, placeholder="…"),
            *parts.get(name, ("", "")),
            hidden=name in diagram.latent,
        )
        for name in diagram.nodes
    }


def _folds(boxes: Mapping[str, Box], edges: tuple[Edge, ...], keep: set[str]) -> list[list[str]]:
    """Return the groups of nodes to draw as one."""
    folds = []
    covariates = [name for name, box in boxes.items() if box.tag == "covariate"]
    covariates = [name for name in covariates if name not in keep]
    if len(covariates) >= _FOLD_COVARIATES:
        merged = _merged(edges, dict.fromkeys(covariates, covariates[0]))
        if nx.is_directed_acyclic_graph(nx.DiGraph([e[:2] for e in merged if not e.two_headed])):
            folds.append(covariates)
            keep = keep | set(covariates)
    ties: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for tail, head, two_headed in edges:
        ties[tail].add(("↔" if two_headed else "→", head))
        ties[head].add(("↔" if two_headed else "←", tail))
    alike: dict[object, list[str]] = defaultdict(list)
    for name, box in boxes.items():
        if name not in keep:
            alike[box.tag, frozenset(ties[name])].append(name)
    return folds + [names for names in alike.values() if len(names) >= _FOLD_ALIKE]


def _merged(edges: tuple[Edge, ...], stand_in: Mapping[str, str]) -> list[Edge]:
    merged = {
        Edge.between(stand_in.get(tail, tail), "↔" if both else "→", stand_in.get(head, head))
        for tail, head, both in edges
    }
    return sorted(edge for edge in merged if edge.tail != edge.head)


def _nearest(verdict: VerdictRecord, boxes: Mapping[str, Box], on_path: set[str]) -> set[str]:
    """Return half of the most that can be drawn: the main roles, the path, and what is nearest."""
    roles = verdict.roles
    walker = Walker(verdict.diagram, Effort(0))
    centre = (roles.treatment, roles.outcome, *roles.latent[:3])
    around = [walker.names(node)[0] for node in walker.by_distance(walker.mask(centre))]
    order = (*centre, *sorted(on_path), *roles.z[:3], *roles.x[:3], *around)
    return set(islice((name for name in dict.fromkeys(order) if name in boxes), MOST_NODES // 2))
