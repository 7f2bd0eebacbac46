"""Fast walks over a graph whose sets of nodes are bit masks.

A search needs every node that is d-connected to a source, under thousands of conditioning sets,
where networkx answers for one pair at a time. These walks propose roles and find the paths to
show. Whether a condition holds is decided afresh, in `conditions`.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

from hierarchy.records.diagram import Diagram, Names

_FEW_SOURCES = 40  # Up to here, a walk from each costs less than sweeping the whole graph.


def members(mask: int) -> Iterator[int]:
    """Yield each node of a set as a mask of its own, in the order of their names."""
    while mask:
        node = mask & -mask
        yield node
        mask ^= node


def _places(mask: int) -> list[int]:
    return [node.bit_length() - 1 for node in members(mask)]


def components(links: Mapping[int, int]) -> Iterator[int]:
    """Yield the connected groups of a symmetric relation, given as each node's partners."""
    left = sum(links)
    while left:
        group = fresh = left & -left
        while fresh:
            linked = 0
            for node in members(fresh):
                linked |= links[node]
            fresh = linked & ~group
            group |= fresh
        left &= ~group
        yield group


@dataclass
class Effort:
    """The work left, in nodes visited. Unlike a clock, it gives the same verdict everywhere."""

    left: int

    @property
    def spent(self) -> bool:
        return self.left <= 0


class DConnection:
    """What is d-connected to what in a diagram, less the arrows that start at `cut`."""

    def __init__(self, diagram: Diagram, effort: Effort, cut: str | None = None) -> None:
        self.nodes = diagram.nodes
        self.effort = effort
        self._places = {name: place for place, name in enumerate(diagram.nodes)}
        self._parents = [0] * len(diagram.nodes)
        self._children = [0] * len(diagram.nodes)
        self._siblings = [0] * len(diagram.nodes)  # joined by a two-headed edge
        for tail, head, two_headed in diagram.edges:
            start, end = self._places[tail], self._places[head]
            if two_headed:
                self._siblings[start] |= 1 << end
                self._siblings[end] |= 1 << start
            elif tail != cut:
                self._children[start] |= 1 << end
                self._parents[end] |= 1 << start

    def mask(self, names: Iterable[str]) -> int:
        mask = 0
        for name in names:
            mask |= 1 << self._places[name]
        return mask

    def names(self, mask: int) -> Names:
        return tuple([self.nodes[node.bit_length() - 1] for node in members(mask)])

    def parents(self, nodes: int) -> int:
        return self._gather(self._parents, nodes)

    def children(self, nodes: int) -> int:
        return self._gather(self._children, nodes)

    def siblings(self, nodes: int) -> int:
        return self._gather(self._siblings, nodes)

    def neighbours(self, nodes: int) -> int:
        return self.parents(nodes) | self.children(nodes) | self.siblings(nodes)

    def ancestors(self, nodes: int) -> int:
        """Return the nodes and their ancestors."""
        return self._closure(self._parents, nodes, 0)

    def descendants(self, nodes: int, avoiding: int = 0) -> int:
        """Return the nodes and their descendants, along paths that do not enter `avoiding`."""
        return self._closure(self._children, nodes, avoiding)

    def by_distance(self, sources: int) -> Iterator[int]:
        """Yield the other nodes joined to `sources` by any path, nearest first."""
        seen = ring = sources
        while ring := self.neighbours(ring) & ~seen:
            seen |= ring
            yield from members(ring)

    def reach(self, sources: int, given: int, perhaps: int = 0) -> int:
        """Return the nodes that an open path from `sources` arrives at, those in `given` too.

        Nodes in `perhaps` open colliders but block nothing, so the answer then covers every way
        of conditioning on some of them.
        """
        bouncing = given | perhaps
        by_tail = new_by_tail = sources  # arrived at against an arrow
        by_head = new_by_head = 0  # arrived at along one
        while new_by_tail or new_by_head:
            upward = new_by_tail & ~given | new_by_head & bouncing
            downward = (new_by_tail | new_by_head) & ~given
            new_by_tail = self._gather(self._parents, upward) & ~by_tail
            new_by_head = (
                self._gather(self._children, downward) | self._gather(self._siblings, upward)
            ) & ~by_head
            by_tail |= new_by_tail
            by_head |= new_by_head
        return by_tail | by_head

    def blockers(self, first: int, second: int, given: int, allowed: int) -> int:
        """Return the `allowed` nodes that stand between two sets, nearest to the second.

        If any allowed nodes separate the sets along with `given`, these do, and none is spare.
        """
        ends = first | second
        chosen = self.ancestors(ends | given) & allowed & ~ends & ~given
        if chosen:
            chosen &= self.reach(second, given | chosen)
            chosen &= self.reach(first, given | chosen)
        return chosen

    def separator(self, first: int, second: int, given: int, allowed: int) -> int | None:
        """Return a minimal set of `allowed` nodes that separates two sets, or None if none does."""
        chosen = self.blockers(first, second, given, allowed)
        return None if self.reach(first, given | chosen) & second else chosen

    def links(self, nodes: int, given: int) -> dict[int, int]:
        """Return, for each of `nodes`, itself and the others that it is d-connected to."""
        if nodes.bit_count() <= _FEW_SOURCES:
            return {node: self.reach(node, given) & nodes for node in members(nodes)}
        # All walk at once, as in `reach`: each place holds the sources that have arrived there.
        blocked = set(_places(given))
        by_tail = [nodes & 1 << place for place in range(len(self.nodes))]
        by_head = [0] * len(self.nodes)
        bounced = None
        while bounced != (bounced := [by_head[place] for place in blocked]):
            for place, parents, siblings in reversed(self._families):
                if upward := by_head[place] if place in blocked else by_tail[place]:
                    self.effort.left -= len(parents) + len(siblings)
                    for parent in parents:
                        by_tail[parent] |= upward
                    for sibling in siblings:
                        by_head[sibling] |= upward
            for place, parents, _ in self._families:
                self.effort.left -= len(parents) + 1
                for parent in parents:
                    if parent not in blocked:
                        by_head[place] |= by_tail[parent] | by_head[parent]
        return {1 << place: by_tail[place] | by_head[place] for place in _places(nodes)}

    def open_path(self, sources: int, targets: int, given: int) -> tuple[Names, Names]:
        """Return the nodes and arrows of a shortest open path between d-connected sets."""
        open_colliders = self.ancestors(given)
        queue: deque[tuple[int, tuple[int, ...], Names]]
        queue = deque((node, (node,), ()) for node in members(sources))
        seen = {True: sources, False: sources}  # by whether the node was entered at an arrowhead
        while True:
            node, path, arrows = queue.popleft()
            if node & targets:
                return tuple(self.names(step)[0] for step in path), arrows
            entered_at_head = bool(arrows) and arrows[-1] != "←"
            for arrow, table in (
                ("→", self._children),
                ("←", self._parents),
                ("↔", self._siblings),
            ):
                collider = entered_at_head and arrow != "→"
                if node & (open_colliders if collider else ~given):
                    fresh = self._gather(table, node) & ~seen[arrow != "←"]
                    seen[arrow != "←"] |= fresh
                    queue.extend((n, (*path, n), (*arrows, arrow)) for n in members(fresh))

    @cached_property
    def _families(self) -> list[tuple[int, list[int], list[int]]]:
        """Each node's place with those of its parents and siblings, causes before effects."""
        parents = dict(enumerate(map(_places, self._parents)))
        order = TopologicalSorter(parents).static_order()
        return [(place, parents[place], _places(self._siblings[place])) for place in order]

    def _gather(self, table: list[int], nodes: int) -> int:
        self.effort.left -= nodes.bit_count() + 1
        found = 0
        while nodes:
            place = nodes.bit_length() - 1
            found |= table[place]
            nodes ^= 1 << place
        return found

    def _closure(self, table: list[int], nodes: int, avoiding: int) -> int:
        fresh = nodes
        while fresh := self._gather(table, fresh) & ~nodes & ~avoiding:
            nodes |= fresh
        return nodes
