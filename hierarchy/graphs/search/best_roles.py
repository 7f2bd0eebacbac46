"""The search for the strongest level, and for the best roles at that level.

It goes through the sets of hidden nodes, smallest first. For each it goes through the sets of
covariates, and for each of those it shares out the proxies. In a large graph some sets of either
kind are left untried, and the search reports the strongest level that they might have earned.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

from hierarchy.graphs.search.covariate_sets import PROXY_LEVELS, CovariateSets
from hierarchy.graphs.search.latent_sets import LatentSets
from hierarchy.graphs.search.proxy_cover import BySide, covers, matches, needs
from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.sides import Dealer, Sides
from hierarchy.graphs.search.walks import members
from hierarchy.records.levels import Roles

NO_LEVEL = 5
MOST_OPTIONAL = 12  # The most optional hidden nodes whose subsets are all tried.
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
    matched: bool
    covariates: int
    sides: Sides
    merit: tuple[int, ...]  # larger is better


def find_roles(scope: Scope, strongest: int = 2) -> Found:
    """Search the sets of hidden nodes, for levels no stronger than `strongest`."""
    return _LatentSearch(scope, strongest).run()


class _LatentSearch:
    """The search over U. `best` is the search of the best set so far."""

    def __init__(self, scope: Scope, strongest: int) -> None:
        self.scope, self.strongest = scope, strongest
        self.sets = LatentSets(scope)
        self.dealer = Dealer(scope.cut, scope.question.categories)
        self.best: _Search | None = None
        self.possible = NO_LEVEL

    def run(self) -> Found:
        if self.sets.closes:
            self._try_each(self._candidates())
        if self.best is None:
            return Found(NO_LEVEL, None, self.possible)
        return Found(self.best.level, self.best.polished(), min(self.possible, self.best.level))

    def _candidates(self) -> Iterator[int]:
        """Yield the sets by size, leaving out those that cannot beat the best of the smaller."""
        sets = self.sets
        fewest = 0 if sets.required else 1
        yield from sets.with_some(sets.optional, fewest)
        for number in range(fewest + 1, sets.optional.bit_count() + 1):
            choice = self.best and self.best.best
            to_reach = choice.level - choice.matched if choice else PROXY_LEVELS[-1]
            if to_reach < self.strongest:
                return
            hopeful = sets.hopeful(to_reach)
            if number > 1 and hopeful.bit_count() > MOST_OPTIONAL:
                self.possible = self.strongest
                yield from filter(None, (sets.closing(hopeful), sets.required | hopeful))
                return
            if number > hopeful.bit_count():
                return
            yield from sets.with_some(hopeful, number)

    def _try_each(self, candidates: Iterable[int]) -> None:
        effort = self.scope.effort
        for latent in candidates:
            if effort.spent:
                break
            search = _Search(CovariateSets(self.scope, latent), self.dealer, self.strongest)
            # No one set in a large graph may use up the effort of all the others.
            reserve = effort.left // 2 if self.sets.optional & ~latent else 0
            effort.left -= reserve
            to_match = self.best.level if self.best else NO_LEVEL
            self.possible = min(self.possible, search.run(to_match))
            effort.left += reserve
            if search.best and (self.best is None or search.rank > self.best.rank):
                self.best = search
        if effort.spent:
            self.possible = self.strongest


class _Search:
    """The search over covariates for one U. `best` is the best choice so far."""

    def __init__(self, sets: CovariateSets, dealer: Dealer, strongest: int) -> None:
        self.sets, self.scope, self.latent, self.dealer = sets, sets.scope, sets.latent, dealer
        self.levels = [level for level in PROXY_LEVELS if level >= strongest]
        self.best: _Choice | None = None
        self.tried: set[int] = set()
        self.exhausted = False

    @property
    def level(self) -> int:
        return self.best.level if self.best else NO_LEVEL

    @property
    def rank(self) -> tuple[int, ...]:
        """Between sets: the level, then matched sides, then fewer causes, then the roles."""
        assert self.best
        return -self.level, self.best.matched, -self.latent.bit_count(), *self.best.merit

    @cached_property
    def natural(self) -> BySide:
        """The proxies that are informative without opening a collider."""
        return _informative(self.sets.tellers(self.scope.forced))

    def run(self, to_match: int) -> int:
        """Search, and return the strongest level that could not be ruled out."""
        if not self.sets.closes:
            return NO_LEVEL
        self.levels = [level for level in self.levels if level <= to_match]
        self._try(self.sets.least)
        if self.sets.are_few:
            for covariates in self.sets.every_subset():
                self._try(covariates)
            self.exhausted = not self.scope.effort.spent
        return self.level if self.exhausted else self._try_pairs()

    def polished(self) -> Roles:
        """Return the best roles, after adding or dropping covariates while that improves them."""
        effort = self.scope.effort
        effort.left = min(max(effort.left, 0), _POLISH) + _POLISH // 10
        start = self.best if self.exhausted else None
        while self.best is not start and not effort.spent:
            start = self.best
            for covariates in self._neighbouring_sets():
                if effort.spent:
                    break
                self._try(covariates)
        assert self.best
        covariates = self.best.covariates if self.exhausted else self._lean()
        return self.scope.roles(self.latent, self.best.sides.z, self.best.sides.x, covariates)

    def _lean(self) -> int:
        """Return the best choice's covariates, less any that its proxies can do without."""
        assert self.best
        covariates, (z, x, *_) = self.best.covariates, self.best.sides
        needed = self.sets.separating(self.level, z, x, covariates)
        if needed is None:
            return covariates
        tellers = self.sets.tellers(needed)
        informative_z, informative_x = _informative(tellers)
        as_good = (matches if self.best.matched else covers)(needs(tellers, z, x))
        return needed if as_good and not (z & ~informative_z or x & ~informative_x) else covariates

    def _neighbouring_sets(self) -> Iterator[int]:
        assert self.best
        sets = self.sets
        yield self._lean()
        for node in members(self.best.covariates & ~sets.fixed):
            yield self.best.covariates & ~node
        for node in self.scope.full.by_distance(self.latent):
            z, x, *_ = self.best.sides
            if node & self.scope.pool & ~z & ~x & ~sets.fixed:
                for wider in ((z | node, x), (z, x | node)):
                    if (mending := sets.separating(self.level, *wider, sets.allowed)) is not None:
                        yield mending
            if node & sets.optional:
                yield self.best.covariates | node

    def _try_pairs(self) -> int:
        """Try pairs of proxies, weakest level first, and return what is not ruled out."""
        possible = self.level
        for level in reversed(self.levels):
            if level >= self.level:
                continue
            if not self.sets.may_serve(level, self.latent):
                break
            possible = level
            for covariates in self.sets.for_pairs(level):
                self._try(covariates)
                if self.level <= level:
                    break
        return self.levels[0] if self.scope.effort.spent else min(possible, self.level)

    def _try(self, covariates: int) -> None:
        """Keep the best choice that has these covariates, if it beats the best so far."""
        if covariates in self.tried:
            return
        self.tried.add(covariates)
        if not (valid := self.sets.valid(covariates)):
            return
        tellers = self.sets.tellers(covariates)
        informative_z, informative_x = _informative(tellers)
        for level in self.levels:
            if level > self.level:
                return
            z, x = valid[level]
            z, x = z & (self.scope.z or informative_z), x & (self.scope.x or informative_x)
            if self._offer(level, covariates, tellers, z, x):
                return

    def _offer(self, level: int, covariates: int, tellers: list[BySide], z: int, x: int) -> bool:
        """Share out the candidates. Return False if a weaker level is worth trying instead."""
        if not covers(wanted := needs(tellers, z, x)):
            return False
        natural_z, natural_x = (
            self.scope.z or z & self.natural[0],
            self.scope.x or x & self.natural[1],
        )
        most = (natural_z | natural_x).bit_count()
        if self.best and (-level, matches(wanted), most) < self.best.merit[:3]:
            return True
        sides = self._deal(z, x, covariates, tellers)
        if sides is None:
            return False
        # A covariate is not worth having for proxies that it creates by opening a collider.
        natural: Sides | None = sides
        if (natural_z, natural_x) != (z, x):
            natural = self._deal(natural_z, natural_x, covariates, tellers)
        size, poorer = (natural.size, natural.poorer) if natural else (0, 0)
        matched = matches(needs(tellers, sides.z, sides.x))
        merit = (-level, matched, size, poorer, -covariates.bit_count(), *sides.merit[:4])
        if self.best is None or merit > self.best.merit:
            self.best = _Choice(level, matched, covariates, sides, merit)
        return True

    def _deal(self, z: int, x: int, covariates: int, tellers: list[BySide]) -> Sides | None:
        if not covers(needs(tellers, z, x)):
            return None
        if self.scope.z or self.scope.x:
            return self.dealer.sides(z, x)
        return self.dealer.deal(z, x, self.latent | covariates, tellers)


def _informative(tellers: Sequence[BySide]) -> BySide:
    """Return the nodes that tell of any cause."""
    as_z, as_x = zip(*tellers, strict=True)
    return reduce(or_, as_z), reduce(or_, as_x)
