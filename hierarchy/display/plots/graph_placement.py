"""Where boxes and edges go. Lengths are in inches."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from statistics import fmean

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from hierarchy.display.plots.graph_scene import Scene
from hierarchy.records.diagram import Edge, Point

Array = NDArray[np.float64]

_GAP = np.array([0.45, 0.45])  # between boxes: room for an arrow
_CLEARANCE = 0.06  # between a box and an edge that passes it
_SPANS = 1.5 * 1.12 ** np.arange(26)  # the widths and heights to try
_BOWS = (0.0, 0.1, -0.1, 0.2, -0.2, 0.32, -0.32, 0.45, -0.45, 0.6, -0.6, 0.8, -0.8)
_STEPS = np.linspace(0, 1, 200)[:, None]


@dataclass(frozen=True)
class GraphLayout:
    """Each box's centre, and each edge as the three control points of a quadratic curve."""

    centres: Mapping[str, Array]
    curves: Mapping[Edge, Array]


def arrange(scene: Scene, sizes: Mapping[str, Array]) -> GraphLayout:
    """Lay out boxes of these widths and heights, as the file did if that leaves them apart."""
    names, edges = list(scene.boxes), len(scene.edges)
    extents = np.array([sizes[name] for name in names])  # [box, axis]
    bends: Mapping[Edge, Point] = {}
    drawn = _completed(scene) if scene.positions else None
    if drawn and (scale := _scale(points := np.array([drawn[n] for n in names]), extents, edges)):
        bends = scene.bends
    else:
        plans = [np.array([plan[name] for name in names], float) for plan in _plans(scene)]
        roomy = tuple(extents.max(axis=0) + _GAP)  # which parts boxes a whole step apart
        scaled = [(_scale(plan, extents, edges) or roomy, plan) for plan in plans]
        scale, points = min(scaled, key=lambda pair: (np.ptp(pair[1], axis=0) * pair[0]).max())
    centres = points * scale
    curves = {}
    for edge in scene.edges:
        ends = names.index(edge.tail), names.index(edge.head)
        bend = np.array(bends[edge]) * scale if edge in bends else None
        curves[edge] = _route(centres, extents, ends, bend, edge.two_headed)
    return GraphLayout(dict(zip(names, centres, strict=True)), curves)


def points_along(curve: Array) -> Array:
    """Return points [step, axis] along a quadratic curve."""
    start, control, end = curve
    points: Array = (1 - _STEPS) ** 2 * start + 2 * _STEPS * (1 - _STEPS) * control
    points += _STEPS**2 * end
    return points


def _completed(scene: Scene) -> dict[str, Point]:
    """Return the file's positions, with any boxes that have none in a row below."""
    known = np.array(list(scene.positions.values()))
    (left, bottom), (width, height) = known.min(axis=0), np.ptp(known, axis=0)
    missing = [name for name in scene.boxes if name not in scene.positions]
    across = left + (width or 1) * (np.arange(len(missing)) + 0.5) / max(len(missing), 1)
    below = {name: (x, bottom - (height or 1) / 3) for name, x in zip(missing, across, strict=True)}
    return {**scene.positions, **below}


def _scale(points: Array, extents: Array, edges: int) -> Point | None:
    """Return the stretch of each axis that parts all boxes in the least room, if one does."""
    spread = np.ptp(points, axis=0)
    first, second = np.triu_indices(len(points), 1)
    distances = np.abs(points[first] - points[second]) / np.maximum(spread, 1e-9)  # [pair, axis]
    needed = (extents[first] + extents[second]) / 2 + _GAP
    least = 1.1 * np.sqrt(max(len(points), min(edges, 100)))
    spans = sorted(product(_SPANS, repeat=2), key=lambda span: span[0] ** 2 + span[1] ** 2)
    for width, height in spans:
        roomy = width >= 1.4 * least and height >= least * (0.7 if edges < 30 else 1)
        if roomy and (distances * (width, height) >= needed).any(axis=1).all():
            return width / max(spread[0], 1e-9), height / max(spread[1], 1e-9)
    return None


def _plans(scene: Scene) -> Iterator[dict[str, Point]]:
    """Yield arrangements on a grid, to choose the most compact."""
    roles = [box.role for box in scene.boxes.values()]
    if roles.count("") <= 2 and "latent" in roles and max(map(roles.count, roles)) <= 6:
        yield _by_role(scene)
        return
    layered = _layered(scene)
    yield {name: (place, -depth) for name, (depth, place) in layered.items()}
    yield {name: (depth, -place) for name, (depth, place) in layered.items()}


def _by_role(scene: Scene) -> dict[str, Point]:
    """Put the cause above, Z, treatment, outcome and X from left to right, and the rest below."""
    anchors = {
        "latent": ((0.0, 1.5), (1, 0)),
        "z": ((-1.9, 0.3), (0, -1)),
        "treatment": ((-0.65, 0.0), (0, 0)),
        "outcome": ((0.65, 0.0), (0, 0)),
        "x": ((1.9, 0.3), (0, -1)),
        "covariate": ((0.0, -1.6), (1, 0)),
    }
    plan = {}
    for role, ((x, y), (step_x, step_y)) in anchors.items():
        names = [name for name, box in scene.boxes.items() if (box.role or "covariate") == role]
        for place, name in enumerate(names):
            offset = place - (len(names) - 1) / 2
            plan[name] = (x + step_x * offset, y + step_y * offset)
    return plan


def _layered(scene: Scene) -> dict[str, Point]:
    """Return each box's depth below its causes, and its place among the boxes at that depth."""
    graph = nx.DiGraph()
    graph.add_nodes_from(scene.boxes)
    graph.add_edges_from(edge[:2] for edge in scene.edges if not edge.two_headed)
    depth = {n: d for d, layer in enumerate(nx.topological_generations(graph)) for n in layer}
    for name in sorted(depth, key=lambda name: -depth[name]):  # Pull causes down to their effects.
        if graph.out_degree(name) > graph.in_degree(name):
            depth[name] = min(depth[child] for child in graph.successors(name)) - 1
    layers = [[n for n in scene.boxes if depth[n] == d] for d in sorted(set(depth.values()))]
    joined = nx.Graph(graph)
    joined.add_edges_from(edge[:2] for edge in scene.edges)
    place = dict.fromkeys(scene.boxes, 0.0)
    for layer in 4 * (layers + layers[::-1]):  # Move each box towards its neighbours.
        layer.sort(key=lambda name: fmean(place[other] for other in (name, *joined[name])))
        place |= {name: rank - (len(layer) - 1) / 2 for rank, name in enumerate(layer)}
    for row, layer in enumerate(layers):  # A zigzag keeps long edges off the boxes between.
        if len(layer) == 1:
            place[layer[0]] += 0.5 if row % 2 else -0.5
    return {name: (row, place[name]) for row, layer in enumerate(layers) for name in layer}


def _route(
    centres: Array, extents: Array, ends: tuple[int, int], bend: Array | None, two_headed: bool
) -> Array:
    """Return the least bowed curve that misses the other boxes, from one border to the other."""
    start, end = centres[ends[0]], centres[ends[1]]
    middle, normal = (start + end) / 2, (end - start)[::-1] * (1, -1)
    if normal @ (middle - centres.mean(axis=0)) < 0:
        normal = -normal  # Bow outwards first.
    # A two-headed edge is never straight, since a directed one may join the same boxes.
    controls = [middle + bow * normal for bow in (_BOWS[5:] if two_headed else _BOWS)]
    if bend is not None and np.abs(bend - middle).max() < 3 * np.ptp(centres, axis=0).max():
        controls.insert(0, bend)
    others = np.delete(np.arange(len(centres)), ends)
    best, fewest = controls[0], np.inf
    for control in controls:
        along = points_along(np.array([start, control, end]))[::2, None]  # [step, 1, axis]
        hits = (np.abs(along - centres[others]) < extents[others] / 2 + _CLEARANCE).all(-1).sum()
        if hits < fewest:
            best, fewest = control, int(hits)
        if not hits:
            break
    return _trimmed(np.array([start, best, end]), extents[ends[0]], extents[ends[1]])


def _trimmed(curve: Array, first_size: Array, last_size: Array) -> Array:
    """Return the part of a curve that is outside the boxes at its ends."""
    start, control, end = curve
    along = points_along(curve)
    outside = (np.abs(along - start) > first_size / 2 + 0.01).any(axis=1)
    outside &= (np.abs(along - end) > last_size / 2 + 0.01).any(axis=1)
    first, last = np.flatnonzero(outside)[[0, -1]]
    s, t = _STEPS[first], _STEPS[last]
    inner = (1 - s) * (1 - t) * start + (s + t - 2 * s * t) * control + s * t * end
    return np.array([along[first], inner, along[last]])
