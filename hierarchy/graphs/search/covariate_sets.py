"""For one choice of U, the sets of covariates worth trying and the proxies that each allows.

Take the graph without the arrows that leave T, and condition on U and C. The conditions of each
level, with the closing of the back doors, then say that some groups are d-separated:

    level 4    Z, T | X, Y
    level 3    Z, T | X | Y
    level 2    Z | T | X | Y

where X, and at level 2 also Z, must not descend from T. So for given U and C a few walks find every
candidate proxy, and what is left to search is C. Where few nodes can matter to C, every subset is
tried. Otherwise pairs of proxies are tried with a minimal C that separates them.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

from hierarchy.graphs.search.proxy_cover import BySide, telling
from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.walks import members

PROXY_LEVELS = (2, 3, 4)
EXHAUSTIVE = 11  # The most optional covariates whose subsets are all tried.


class CovariateSets:
    """What may be conditioned on besides `latent`: observed nodes, and the hidden ones in `also`.

    Attributes
    ----------
    least
        Few covariates that close what back doors they can.
    closes
        Whether those close them all. If not, none do.
    """

    def __init__(self, scope: Scope, latent: int, also: int = 0) -> None:
        self.scope, self.latent = scope, latent
        self.allowed = scope.allowed & ~scope.z & ~scope.x | also & ~latent
        self.least = scope.forced | scope.back_door_blockers(latent, self.allowed)
        self.closes = scope.closes_back_doors(latent | self.least)
        self._separators: dict[tuple[int, int, int, int], int | None] = {}

    @cached_property
    def fixed(self) -> int:
        """The covariates that every valid choice has."""
        forced = self.scope.forced
        blockers = self.least & ~forced
        return forced | self.scope.indispensable(self.latent | forced, blockers, self.allowed)

    @cached_property
    def optional(self) -> int:
        """The other nodes that could block a path, or open one from a proxy to U."""
        full, given = self.scope.full, self.latent | self.fixed
        if not self.allowed & ~given:
            return 0
        blockers = colliders = 0
        for node in full.by_distance(self.latent | self.scope.treatment | self.scope.outcome):
            parents, children = full.parents(node), full.children(node)
            heads = (parents & ~given).bit_count() + full.siblings(node).bit_count()
            if children and heads + children.bit_count() >= 2:
                blockers |= node
            if heads + bool(parents & self.latent) >= 2:
                colliders |= node
        openers = full.descendants(colliders, avoiding=self.latent)
        return (blockers | openers) & self.allowed & ~given

    @property
    def are_few(self) -> bool:
        return self.optional.bit_count() <= EXHAUSTIVE

    def every_subset(self) -> Iterator[int]:
        """Yield the sets, smallest first, until the effort is spent."""
        nodes = list(members(self.optional))
        for size in range(len(nodes) + 1):
            for subset in combinations(nodes, size):
                if self.scope.effort.spent:
                    return
                yield self.fixed | sum(subset)

    def for_pairs(self, level: int) -> Iterator[int]:
        """Yield ever larger sets, which separate a pair of proxies for one cause after another."""
        z = x = 0
        for cause in members(self.latent):
            for new_z, new_x in self._pairs(level, cause):
                if new_z & x or new_x & z:
                    continue
                covariates = self.separating(level, z | new_z, x | new_x, self.allowed)
                if covariates is None:
                    continue
                yield covariates
                as_z, as_x = self._telling(cause, covariates)
                if new_z & as_z and new_x & as_x:
                    z, x = z | new_z, x | new_x
                    break

    def may_serve(self, level: int, causes: int) -> bool:
        """Whether each cause has a pair of proxies that some set separates, as a level needs."""
        return all(
            any(
                self.separating(level, z, x, self.allowed) is not None
                for z, x in self._pairs(level, cause)
            )
            for cause in members(causes)
        )

    def separating(self, level: int, z: int, x: int, allowed: int) -> int | None:
        """Return few covariates that give these proxies a level's independences, or None."""
        key = level, z, x, allowed
        if key not in self._separators:
            self._separators[key] = self._separating(*key)
        return self._separators[key]

    def tellers(self, covariates: int) -> list[BySide]:
        """Return, for each cause, the nodes that tell of it."""
        return [self._telling(cause, covariates) for cause in members(self.latent)]

    def valid(self, covariates: int) -> dict[int, BySide]:
        """Return the nodes that may join each side, by level, or nothing if a back door is open.

        A pinned side is taken whole or not at all, and nothing linked to it may join the other.
        """
        scope, cut, given = self.scope, self.scope.cut, self.latent | covariates
        with_treatment = cut.reach(scope.treatment, given) | scope.affected & ~scope.outcome
        if with_treatment & scope.outcome:
            return {}
        with_outcome = cut.reach(scope.outcome, given)
        free = scope.pool & ~covariates
        free_z = free & ~with_outcome & ~cut.reach(scope.x, given)
        free_x = free & ~with_treatment & ~cut.reach(scope.z, given)
        return {
            level: (
                _as_pinned(free_z & ~with_treatment if level == 2 else free_z, scope.z),
                _as_pinned(free_x & ~with_outcome if level <= 3 else free_x, scope.x),
            )
            for level in PROXY_LEVELS
        }

    def _telling(self, cause: int, covariates: int, perhaps: int = 0) -> BySide:
        scope = self.scope
        return telling(scope.full, cause, self.latent | covariates, scope.treatment, perhaps)

    def _pairs(self, level: int, cause: int) -> Iterator[BySide]:
        """Yield pairs whose members could each be valid and tell of a cause, the nearest first."""
        scope = self.scope
        hopeful_z, hopeful_x = self._telling(cause, self.fixed, perhaps=self.optional)
        if level == 2:  # Z is then apart from T, so it cannot hear of a cause through T.
            hopeful_z = hopeful_x
        free = scope.pool & ~self.fixed & ~scope.z & ~scope.x
        zs = [scope.z] if scope.z & hopeful_z else []
        xs = [scope.x] if scope.x & hopeful_x else []
        if zs and xs:
            yield scope.z, scope.x
        for node in scope.full.by_distance(cause):
            as_z = node & free & hopeful_z and not scope.z
            as_x = node & free & hopeful_x and not scope.x
            pairs = []
            if as_z and self._may_tell(level, cause, node, 0):
                pairs += [(node, x) for x in xs]
                zs.append(node)
            if as_x and self._may_tell(level, cause, 0, node):
                pairs += [(z, node) for z in zs if z != node]
                xs.append(node)
            for pair in pairs:
                if not scope.effort.spent:
                    yield pair
            if scope.effort.spent:
                return

    def _may_tell(self, level: int, cause: int, z: int, x: int) -> bool:
        """Whether a lone proxy can be valid, without hidden nodes that cut it off from a cause."""
        scope, covariates = self.scope, self.separating(level, z, x, self.allowed)
        if covariates is None:
            return False
        needed = sum(
            node
            for node in members(covariates & scope.hidden & ~self.fixed)
            if self.separating(level, z, x, self.allowed & ~node) is None
        )
        given = self.latent | self.fixed | needed | (scope.treatment if z and level > 2 else 0)
        return not needed or bool(scope.full.reach(z | x, given, self.optional) & cause)

    def _separating(self, level: int, z: int, x: int, allowed: int) -> int | None:
        scope = self.scope
        if (x | (z if level == 2 else 0)) & scope.affected:
            return None
        everyone = z | x | scope.treatment | scope.outcome
        covariates = self.fixed
        for group in (z | scope.treatment, x if level <= 3 else 0, z if level == 2 else 0):
            if group:
                more = scope.cut.separator(
                    group, everyone & ~group, self.latent | covariates, allowed
                )
                if more is None:
                    return None
                covariates |= more
        return covariates


def _as_pinned(valid: int, pinned: int) -> int:
    return 0 if pinned & ~valid else pinned or valid
