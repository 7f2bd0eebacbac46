"""Which hidden causes lack proxies, and how many each needs."""

from collections import Counter
from itertools import chain
from typing import NamedTuple

from hierarchy.graphs.search.covariate_sets import CovariateSets
from hierarchy.graphs.search.proxy_cover import BySide, ProxyNeed, meet, needs
from hierarchy.graphs.search.walks import DConnection, members


class ProxyShortfall(NamedTuple):
    """New proxies that would earn a level, each affected by its own cause alone.

    Attributes
    ----------
    counts
        For each cause that lacks any, one or two.
    sides, covariates
        Proxies for the causes that lack none, and the covariates that they are valid with.
    """

    counts: Counter[int]
    sides: BySide
    covariates: int

    def by_name(self, graph: DConnection) -> dict[str, int]:
        return {graph.names(cause)[0]: count for cause, count in sorted(self.counts.items())}


def shortfall(sets: CovariateSets, level: int, distinct: bool = False) -> ProxyShortfall:
    """Return the least shortfall found over sets of covariates, of which some must close."""
    best = _shortfall_given(sets, level, sets.least, distinct)
    tried = {sets.least}
    if best.counts.total() > 1 and not sets.scope.effort.spent:
        for covariates in chain(sets.for_pairs(level), sets.every_subset() if sets.are_few else ()):
            if covariates not in tried and sets.scope.closes_back_doors(sets.latent | covariates):
                tried.add(covariates)
                other = _shortfall_given(sets, level, covariates, distinct)
                best = min(best, other, key=lambda found: found.counts.total())
    return best


def _shortfall_given(
    sets: CovariateSets, level: int, covariates: int, distinct: bool
) -> ProxyShortfall:
    """Meet the needs one by one, those with most candidates first, and count what is left."""
    scope = sets.scope
    wanted = needs(sets.tellers(covariates), *sets.valid(covariates)[level])
    causes = [cause for cause in members(sets.latent) for _ in "ZX"]
    candidates = 0
    for need in wanted:
        candidates |= need.nodes
    links = scope.cut.links(candidates, sets.latent | covariates)
    met: list[tuple[int, ProxyNeed]] = []
    counts, sides = Counter[int](), (0, 0)
    for cause, need in sorted(zip(causes, wanted, strict=True), key=_most_candidates):
        wider = _extended(sides, need, links, distinct)
        if wider is None and need.nodes and not scope.effort.spent:
            wider = meet([*(one for _, one in met), need], links, scope.effort, distinct)
        if wider is None:
            counts[cause] += 1
        else:
            met.append((cause, need))
            sides = wider
    served = [0, 0]
    for cause, need in met:
        served[need.side] |= 0 if cause in counts else need.nodes & sides[need.side]
    return ProxyShortfall(counts, (served[0], served[1]), covariates)


def _most_candidates(entry: tuple[int, ProxyNeed]) -> int:
    return -entry[1].nodes.bit_count()


def _extended(
    sides: BySide, need: ProxyNeed, links: dict[int, int], distinct: bool
) -> BySide | None:
    """Meet one more need without moving any proxy, if that can be done."""
    own, other = sides[need.side], sides[1 - need.side]
    for node in members(need.nodes & ~own if distinct else need.nodes):
        if not links[node] & other:
            return (other, own | node) if need.side else (own | node, other)
    return None
