"""The search for the strongest level, and for the best roles at that level.

Take the graph without the arrows that leave T, and condition on U and C. The conditions of each
level, with the closing of the back doors, then say that some groups are d-separated:

    level 4    Z, T | X, Y
    level 3    Z, T | X | Y
    level 2    Z | T | X | Y

where X, and at level 2 also Z, must not descend from T. So for given U and C a few walks find every
candidate proxy, and what is left to search is C. Where few nodes can matter to C, every subset is
tried. Otherwise each pair of proxies is tried with a minimal C that separates it. That misses only
pairs which some other C would make informative, and the search reports when there may be one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.sides import Dealer, Sides
from hierarchy.graphs.search.walks import members
from hierarchy.records.levels import Roles

NO_LEVEL = 5
PROXY_LEVELS = (2, 3, 4)
EXHAUSTIVE = 11  # The most optional covariates whose subsets are all tried.
_POLISH = 400_000  # The effort spent on better roles once a large graph's level is settled.


@dataclass(frozen=True)
class Found:
    """The best roles with proxies, if any, and the strongest level that is not ruled out."""

    level: int
    roles: Roles | None
    possible: int


@dataclass(frozen=True)
class _Choice:
    level: int
    covariates: int
    sides: Sides
    merit: tuple[int, ...]  # larger is better


def find_roles(scope: Scope, strongest: int = 2) -> Found:
    """Search every candidate class, for levels no stronger than `strongest`."""
    if scope.forced & scope.downstream:
        return Found(NO_LEVEL, None, NO_LEVEL)
    dealer = Dealer(scope.cut, scope.question.categories)
    classes = scope.classes()
    possible = NO_LEVEL
    best: _Search | None = None
    for done, latent in enumerate(_likeliest_first(scope, classes)):
        if scope.effort.spent:
            possible = strongest
            break
        search = _Search(scope, dealer, latent, strongest)
        # No one class of a large graph may use up the effort of all the others.
        reserve = scope.effort.left // 2 if done < len(classes) - 1 else 0
        scope.effort.left -= reserve
        possible = min(possible, search.run(best.level if best else NO_LEVEL))
        scope.effort.left += reserve
        if search.best and (best is None or search.rank > best.rank):
            best = search
    if best is None:
        return Found(NO_LEVEL, None, possible)
    return Found(best.level, best.polished(), min(possible, best.level))


def _likeliest_first(scope: Scope, classes: list[int]) -> list[int]:
    """Put first the hidden nodes that cause both treatment and outcome, then the best connected."""
    if len(classes) < 2:
        return classes
    common = scope.cut.ancestors(scope.treatment) & scope.cut.ancestors(scope.outcome)
    return sorted(
        classes,
        key=lambda u: (u.bit_count(), not u & common, -scope.full.neighbours(u).bit_count()),
    )


class _Search:
    """The search over covariates for one class. `best` is the best choice so far."""

    def __init__(self, scope: Scope, dealer: Dealer, latent: int, strongest: int) -> None:
        self.scope, self.dealer, self.latent = scope, dealer, latent
        self.levels = [level for level in PROXY_LEVELS if level >= strongest]
        self.allowed = scope.allowed & ~scope.z & ~scope.x
        self.best: _Choice | None = None
        self.tried: set[int] = set()
        self.fixed = scope.forced  # covariates that every valid choice has
        self.optional = 0  # covariates that could help
        self.natural = 0, 0  # proxies that are informative without opening a collider

    @property
    def level(self) -> int:
        return self.best.level if self.best else NO_LEVEL

    @property
    def rank(self) -> tuple[int, ...]:
        """Between classes: the level, then one hidden node over all together, then the roles."""
        return -self.level, -self.latent.bit_count(), *(self.best.merit if self.best else ())

    def run(self, to_match: int) -> int:
        """Search, and return the strongest level that could not be ruled out."""
        scope = self.scope
        if self.latent & scope.downstream:
            return NO_LEVEL
        blockers = scope.back_door_blockers(self.latent, self.allowed)
        given = self.latent | scope.forced
        if not scope.closes_back_doors(given | blockers):
            return NO_LEVEL
        self.levels = [level for level in self.levels if level <= to_match]
        self.natural = self._informative(scope.forced)
        self.fixed |= scope.indispensable(given, blockers, self.allowed)
        self.optional = self._worth_conditioning_on()
        self._try(self.fixed | blockers)
        if self.optional.bit_count() <= EXHAUSTIVE and self._try_every_subset():
            self.optional = 0
            return self.level
        return self._try_pairs()

    def polished(self) -> Roles:
        """Return the best roles, after adding or dropping covariates while that improves them."""
        effort = self.scope.effort
        effort.left = min(max(effort.left, 0), _POLISH) + _POLISH // 10
        start = None
        while self.best is not start and not effort.spent:
            start = self.best
            for covariates in self._neighbouring_sets():
                if effort.spent:
                    break
                self._try(covariates)
        assert self.best
        return self.scope.roles(self.latent, self.best.sides.z, self.best.sides.x, self._lean())

    def _lean(self) -> int:
        """Return the best choice's covariates, less any that its proxies can do without."""
        assert self.best
        covariates, (z, x, *_) = self.best.covariates, self.best.sides
        if not self.optional:
            return covariates
        needed = self._separating(self.level, z, x, covariates)
        if needed is not None:
            informative_z, informative_x = self._informative(needed)
            if not z & ~informative_z and not x & ~informative_x:
                return needed
        return covariates

    def _neighbouring_sets(self) -> Iterator[int]:
        assert self.best
        if not self.optional:
            return
        yield self._lean()
        for node in members(self.best.covariates & ~self.fixed):
            yield self.best.covariates & ~node
        for node in self.scope.full.by_distance(self.latent):
            z, x, *_ = self.best.sides
            if node & self.scope.pool & ~z & ~x & ~self.fixed:
                for wider in ((z | node, x), (z, x | node)):
                    if (mending := self._separating(self.level, *wider, self.allowed)) is not None:
                        yield mending
            if node & self.optional:
                yield self.best.covariates | node

    def _worth_conditioning_on(self) -> int:
        """Return the allowed nodes that could block a path, or open one from a proxy to U."""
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

    def _try_every_subset(self) -> bool:
        nodes = list(members(self.optional))
        for size in range(len(nodes) + 1):
            for subset in combinations(nodes, size):
                if self.scope.effort.spent:
                    return False
                self._try(self.fixed | sum(subset))
        return True

    def _try_pairs(self) -> int:
        """Try each pair of proxies, weakest level first, and return what is not ruled out."""
        possible = self.level
        for level in reversed(self.levels):
            separable = level >= self.level
            for z, x in () if separable else self._pairs(level):
                if (covariates := self._separating(level, z, x, self.allowed)) is not None:
                    separable = True
                    self._try(covariates)
                if self.level <= level:
                    break
            if self.scope.effort.spent:
                return self.levels[0]
            if not separable:
                break
            possible = min(possible, level)
        return min(possible, self.level)

    def _pairs(self, level: int) -> Iterator[tuple[int, int]]:
        """Yield pairs whose members could each be valid, those nearest to U first."""
        scope = self.scope
        hopeful_z, hopeful_x = self._informative(self.fixed, perhaps=self.optional)
        free = scope.pool & ~self.fixed & ~scope.z & ~scope.x
        zs = [scope.z] if scope.z & hopeful_z else []
        xs = [scope.x] if scope.x & hopeful_x else []
        if zs and xs:
            yield scope.z, scope.x
        for node in scope.full.by_distance(self.latent):
            as_z = node & free & hopeful_z and not scope.z
            as_x = node & free & hopeful_x and not scope.x
            pairs = []
            if as_z and self._separating(level, node, 0, self.allowed) is not None:
                pairs += [(node, x) for x in xs]
                zs.append(node)
            if as_x and self._separating(level, 0, node, self.allowed) is not None:
                pairs += [(z, node) for z in zs if z != node]
                xs.append(node)
            for pair in pairs:
                if not scope.effort.spent:
                    yield pair
            if scope.effort.spent:
                return

    def _separating(self, level: int, z: int, x: int, allowed: int) -> int | None:
        """Return few covariates that give these proxies a level's independences, or None."""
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

    def _informative(self, covariates: int, perhaps: int = 0) -> tuple[int, int]:
        """Return the nodes that are informative as Z, and as X."""
        full = self.scope.full
        return (
            full.reach(self.latent, covariates | self.scope.treatment, perhaps),
            full.reach(self.latent, covariates, perhaps),
        )

    def _try(self, covariates: int) -> None:
        """Keep the best choice that has these covariates, if it beats the best so far."""
        if covariates in self.tried:
            return
        self.tried.add(covariates)
        scope, given = self.scope, self.latent | covariates
        with_treatment = scope.cut.reach(scope.treatment, given) | scope.affected & ~scope.outcome
        if with_treatment & scope.outcome:
            return
        with_outcome = scope.cut.reach(scope.outcome, given)
        informative_z, informative_x = self._informative(covariates)
        free = scope.pool & ~covariates
        for level in self.levels:
            if level > self.level:
                return
            valid_z = free & ~with_outcome & ~(with_treatment if level == 2 else 0)
            valid_x = free & ~with_treatment & ~(with_outcome if level <= 3 else 0)
            z = _candidates(valid_z & ~scope.x, informative_z, scope.z)
            x = _candidates(valid_x & ~scope.z, informative_x, scope.x)
            if z and x and self._offer(level, covariates, z, x):
                return

    def _offer(self, level: int, covariates: int, z: int, x: int) -> bool:
        """Share out the candidates. Return False if a weaker level is worth trying instead."""
        natural_z, natural_x = (
            self.scope.z or z & self.natural[0],
            self.scope.x or x & self.natural[1],
        )
        most = (natural_z | natural_x).bit_count()
        if self.best and (-level, most) < self.best.merit[:2]:
            return True
        sides = self._deal(z, x, covariates)
        if sides is None:
            return False
        # A covariate is not worth having for proxies that it creates by opening a collider.
        natural: Sides | None = sides
        if (natural_z, natural_x) != (z, x):
            natural = self._deal(natural_z, natural_x, covariates)
        size, poorer = (natural.size, natural.poorer) if natural else (0, 0)
        merit = (-level, size, poorer, -covariates.bit_count(), *sides.merit[:4])
        if self.best is None or merit > self.best.merit:
            self.best = _Choice(level, covariates, sides, merit)
        return True

    def _deal(self, z: int, x: int, covariates: int) -> Sides | None:
        scope, given = self.scope, self.latent | covariates
        if not scope.z and not scope.x:
            return self.dealer.deal(z, x, given)
        if scope.z:
            x &= ~scope.cut.reach(z, given)
        else:
            z &= ~scope.cut.reach(x, given)
        return self.dealer.sides(z, x) if z and x and not scope.x & ~x else None


def _candidates(valid: int, informative: int, pinned: int) -> int:
    """Return the nodes that may join a side. A pinned side is taken whole or not at all."""
    if pinned:
        return pinned if pinned & informative and not pinned & ~valid else 0
    return valid & informative
