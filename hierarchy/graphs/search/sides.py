"""Sharing proxies out between Z and X, so that none on one side is linked to one on the other."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

from hierarchy.graphs.search.proxy_cover import BySide, covers, matches, meet, needs
from hierarchy.graphs.search.walks import DConnection, components, members

DEFAULT_CATEGORIES = 2
_KEPT = 512  # Enough for every way to share out nine proxies.
_MOST_WORK = 100_000  # Bounds the ways tried for one linked group, times its size.

_Way = tuple[int, ...]  # some sides' `merit` and richnesses, bare, as thousands are compared


class Sides(NamedTuple):
    """Two sets of proxies. The richness of each is the number of its joint categories."""

    z: int = 0
    x: int = 0
    z_richness: int = 1
    x_richness: int = 1
    as_named: int = 0  # how many are called Z… and in Z, or X… and in X

    @property
    def size(self) -> int:
        return (self.z | self.x).bit_count()

    @property
    def poorer(self) -> int:
        return min(self.z_richness, self.x_richness)

    @property
    def merit(self) -> tuple[int, ...]:
        """Larger is better. The last entries only make the choice the same every time."""
        return bool(self.z and self.x), self.size, self.poorer, self.as_named, -self.z, -self.x


class Dealer:
    """Finds the best sides in one graph."""

    def __init__(self, graph: DConnection, categories: Mapping[str, int]) -> None:
        self._graph = graph
        self._categories = categories
        self._called_z = graph.mask(name for name in graph.nodes if name[0] in "Zz")
        self._called_x = graph.mask(name for name in graph.nodes if name[0] in "Xx")

    def sides(self, z: int, x: int) -> Sides:
        as_named = (z & self._called_z | x & self._called_x).bit_count()
        return Sides(z, x, self._richness(z), self._richness(x), as_named)

    def deal(self, z: int, x: int, given: int, tellers: Sequence[BySide]) -> Sides | None:
        """Return the best sides that match the causes, or else cover them, or else None.

        An even deal usually does. If not, it is made again around proxies that are known to.
        """
        links, effort = self._graph.links(z | x, given), self._graph.effort
        even = self._evenly(z, x, links, tellers)
        for distinct, suffices in ((True, matches), (False, covers)):
            if suffices(needs(tellers, even.z, even.x)):
                return even
            if core := meet(needs(tellers, z, x), links, effort, distinct):
                for node in members(core[0]):
                    x &= ~links[node]
                for node in members(core[1]):
                    z &= ~links[node]
                return self._evenly(z, x, links, tellers)
        return None

    def _evenly(self, z: int, x: int, links: Mapping[int, int], tellers: Sequence[BySide]) -> Sides:
        """Share out the proxies of one cause after another, starting with the worst supplied."""
        dealt, groups = Sides(), list(components(links))
        for as_z, as_x in sorted(tellers, key=lambda told: (z & told[0] | x & told[1]).bit_count()):
            telling = z & as_z | x & as_x
            options = [self._options(z & one, x & one, links) for one in groups if one & telling]
            groups = [one for one in groups if not one & telling]
            start = self.sides(dealt.z & as_z, dealt.x & as_x)
            others = self.sides(dealt.z & ~as_z, dealt.x & ~as_x)
            *_, minus_z, minus_x, _, _ = max(
                self._ways(start, options), key=partial(_beside, others)
            )
            dealt = self.sides(others.z | -minus_z, others.x | -minus_x)
        return dealt

    def _ways(self, start: Sides, options: list[list[Sides]]) -> list[_Way]:
        """Return the best ways to add one option for each linked group."""
        # Groups with no choice go first and small ones last, where they can even the sides out.
        options.sort(key=lambda some: (len(some) > 1, -max(option.size for option in some)))
        kept = _KEPT if len(options) < 20 else _KEPT // 16
        ways = [(*start.merit, start.z_richness, start.x_richness)]
        for some in options:
            self._graph.effort.left -= 5 * len(ways) * len(some)
            ways = _grown(ways, some)[:kept]
        return ways

    def _options(self, z: int, x: int, links: Mapping[int, int]) -> list[Sides]:
        """Return the ways to share out one linked group to which no proxy can be added."""
        kept = min(_KEPT, _MOST_WORK // (z | x).bit_count())
        partners = [(node, links[node]) for node in members(z)]
        singles = sorted({x & ~linked for _, linked in partners})[:kept]
        x_sides = {x, *singles}
        for single in singles:
            if len(x_sides) > kept:
                break
            x_sides |= {side & single for side in x_sides}
        self._graph.effort.left -= len(x_sides) * (z | x).bit_count()
        options = [
            self.sides(sum(node for node, linked in partners if not linked & side), side)
            for side in x_sides
        ]
        return sorted(options, key=lambda sides: sides.merit, reverse=True)[:_KEPT]

    def _richness(self, side: int) -> int:
        if not self._categories:
            return int(DEFAULT_CATEGORIES ** side.bit_count())
        return richness(self._graph.names(side), self._categories)


def _beside(others: Sides, way: _Way) -> _Way:
    """Of ways that serve a cause equally well, prefer the one that evens out the whole sides."""
    *_, z_richness, x_richness = way
    poorer = min(z_richness * others.z_richness, x_richness * others.x_richness)
    return *way[:3], poorer, *way[3:]


def _grown(ways: list[_Way], options: list[Sides]) -> list[_Way]:
    """Add each option to each way, and return the best way for each richness, the best first."""
    best: dict[tuple[int, int, bool, bool], _Way] = {}
    for option in options:
        more, (more_z, more_x, times_z, times_x, more_named) = option.size, option
        for _, size, _, named, minus_z, minus_x, z_richness, x_richness in ways:
            z, x = minus_z - more_z, minus_x - more_x
            rich_z, rich_x = z_richness * times_z, x_richness * times_x
            poorer = rich_z if rich_z < rich_x else rich_x
            way = (z < 0 > x, size + more, poorer, named + more_named, z, x, rich_z, rich_x)
            if best.setdefault(kind := (rich_z, rich_x, not z, not x), way) < way:
                best[kind] = way
    return sorted(best.values(), reverse=True)


def richness(names: tuple[str, ...], categories: Mapping[str, int]) -> int:
    """Return the number of joint categories of some proxies."""
    return prod(categories.get(name, DEFAULT_CATEGORIES) for name in names)
