"""Proxies for every hidden cause, on both sides.

A proxy *tells of* a cause if it is d-connected to it, given the other causes and the covariates,
and in Z also the treatment. With A → a1, A → a2 and B → A, neither item tells of B.

Sides *cover* the causes if each side tells of each cause, which every level needs. They *match*
the causes if each side has a distinct proxy for each. One proxy can show many classes but only one
trait, so sides that cover without matching serve only for classes.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from hierarchy.graphs.search.walks import DConnection, Effort, members
from hierarchy.records.levels import Roles

_ALLOWANCE = 100_000  # The effort for a match, and the least for a cover.

BySide = tuple[int, int]  # some nodes for Z, and some for X


class ProxyNeed(NamedTuple):
    """One side's need of a proxy for one cause: 0 for Z or 1 for X, and the nodes that would do."""

    side: int
    nodes: int


def telling(graph: DConnection, cause: int, given: int, treatment: int, perhaps: int = 0) -> BySide:
    """Return the nodes that tell of a cause. `given` holds the causes and the covariates."""
    given &= ~cause
    return graph.reach(cause, given | treatment, perhaps), graph.reach(cause, given, perhaps)


def telling_in(graph: DConnection, roles: Roles) -> dict[str, BySide]:
    """Return, for each cause in some roles, those of their proxies that tell of it."""
    given, treatment = graph.mask(roles.latent + roles.covariates), graph.mask([roles.treatment])
    z, x = graph.mask(roles.z), graph.mask(roles.x)
    found = {name: telling(graph, graph.mask([name]), given, treatment) for name in roles.latent}
    return {name: (z & as_z, x & as_x) for name, (as_z, as_x) in found.items()}


def needs_classes(graph: DConnection, roles: Roles) -> bool:
    """Whether roles have proxies, but not a distinct one for each cause on each side."""
    return bool(roles.z) and not matches(needs(telling_in(graph, roles).values()))


def needs(tellers: Iterable[BySide], z: int = -1, x: int = -1) -> list[ProxyNeed]:
    """Return each cause's two needs, to be met from `z` and `x`."""
    return [
        need for as_z, as_x in tellers for need in (ProxyNeed(0, z & as_z), ProxyNeed(1, x & as_x))
    ]


def covers(wanted: Sequence[ProxyNeed]) -> bool:
    return all(need.nodes for need in wanted)


def matches(wanted: Sequence[ProxyNeed]) -> bool:
    return all(_matching([need.nodes for need in wanted]))


def meet(
    wanted: Sequence[ProxyNeed], links: Mapping[int, int], effort: Effort, distinct: bool
) -> BySide | None:
    """Return a proxy for each need, with none in Z linked to one in X, or None.

    The problem is NP-hard. The search for a cover gives up only once `effort` is spent, since the
    level rests on it. That for `distinct` proxies gives up sooner.
    """
    floor = effort.left - _ALLOWANCE if distinct else min(effort.left - _ALLOWANCE, 0)
    z = x = 0
    for part in _unrelated_parts(wanted, links):
        found = _branch(part, links, effort, floor, distinct)
        if found is None:
            return None
        z, x = z | found[0], x | found[1]
    return z, x


def _unrelated_parts(
    wanted: Sequence[ProxyNeed], links: Mapping[int, int]
) -> Iterable[list[ProxyNeed]]:
    """Split the needs so that no choice in one part bears on another."""
    parts: dict[int, list[ProxyNeed]] = {}
    for need in wanted:
        nodes, part = 0, [need]
        for node in members(need.nodes):
            nodes |= links[node]
        for other in [other for other in parts if other & nodes]:
            nodes, part = nodes | other, parts.pop(other) + part
        parts[nodes] = part
    return parts.values()


def _branch(
    wanted: Sequence[ProxyNeed],
    links: Mapping[int, int],
    effort: Effort,
    floor: int,
    distinct: bool,
) -> BySide | None:
    """Pick as if nothing were linked. At a clash, bar either the proxy or all its partners."""
    stack = [[-1, -1]]
    while stack and effort.left > floor:
        allowed = stack.pop()
        effort.left -= 5 * len(wanted)
        options = [need.nodes & allowed[need.side] for need in wanted]
        picks = _matching(options) if distinct else [nodes & -nodes for nodes in options]
        if not all(picks):
            continue
        picked = [0, 0]
        for need, node in zip(wanted, picks, strict=True):
            picked[need.side] |= node
        clashes = [
            (nodes.bit_count(), need.side, node)
            for need, nodes, node in zip(wanted, options, picks, strict=True)
            if links[node] & picked[1 - need.side]
        ]
        if not clashes:
            return picked[0], picked[1]
        _, side, node = min(clashes)
        without_it, without_partners = allowed, allowed.copy()
        without_it[side] &= ~node
        without_partners[1 - side] &= ~links[node]
        stack += [without_it, without_partners]
    return None


def _matching(options: Sequence[int]) -> list[int]:
    """Pick a distinct node from each set, by augmenting paths. If that fails, some picks are 0."""
    picks, taken = [0] * len(options), 0
    owner: dict[int, int] = {}
    for start in range(len(options)):
        queue, seen = [start], 0
        wanted_by: dict[int, int] = {}
        for place in queue:
            if free := options[place] & ~taken:
                break
            for node in members(options[place] & ~seen):
                wanted_by[node] = place
                queue.append(owner[node])
            seen |= options[place]
        else:
            return picks
        node = free & -free
        taken |= node
        while node:
            owner[node] = place
            picks[place], node = node, picks[place]
            place = wanted_by.get(node, start)
    return picks
