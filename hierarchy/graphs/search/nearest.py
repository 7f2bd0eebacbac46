"""The roles that come nearest to a level when none earns one, to show what is in the way."""

from functools import cache
from itertools import chain, islice, product
from typing import NamedTuple

from hierarchy.graphs.search.covariate_sets import CovariateSets
from hierarchy.graphs.search.latent_sets import LatentSets
from hierarchy.graphs.search.proxy_cover import telling
from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.shortfall import ProxyShortfall, shortfall
from hierarchy.graphs.search.sides import Dealer
from hierarchy.graphs.search.walks import members
from hierarchy.records.levels import Roles

_EFFORT = 300_000
_SETS_TRIED = 20
_CAUSES_SHOWN = 6
_PROXIES_TRIED = 5


class _Miss(NamedTuple):
    faults: tuple[int, ...]  # sides left empty, conditions broken, and names out of place
    z: int
    x: int
    covariates: int


def nearest_roles(scope: Scope) -> tuple[Roles, dict[str, int]]:
    """Return the roles that break the fewest conditions, and how many proxies each cause lacks.

    None is said to lack any if a side is pinned, or if no proxy would close the back doors.
    """
    scope.effort.left = _EFFORT
    attempts = []
    for latent in _likely_sets(scope):
        attempts.append(_attempt(scope, latent))
        if scope.effort.spent:
            break
    _, masks, lacking = min(attempts)
    return scope.roles(*masks), {} if scope.z or scope.x else lacking


def _likely_sets(scope: Scope) -> list[int]:
    """Return the smallest sets to try as U. If T or Y affects every hidden node, those."""
    sets = LatentSets(scope)
    numbers = range(sets.optional.bit_count() + 1)
    small = chain.from_iterable(sets.with_some(sets.optional, number) for number in numbers)
    found = filter(None, (sets.closing(sets.optional), *islice(small, _SETS_TRIED)))
    return list(dict.fromkeys(found)) or list(islice(members(scope.hidden), _SETS_TRIED))


def _attempt(
    scope: Scope, latent: int
) -> tuple[tuple[int, ...], tuple[int, int, int, int], dict[str, int]]:
    """Return how far one U is from level 4, the masks of its best roles, and what it lacks."""
    sets = CovariateSets(scope, latent)
    lack = shortfall(sets, 4) if sets.closes else None
    miss = _best_sides(scope, latent, lack, spared=0)
    lacking = lack.by_name(scope.full) if lack else {}
    shown = _with_both_sides(scope, latent, lack, miss) or miss
    rank = (not sets.closes, sum(lacking.values()), latent.bit_count(), *miss.faults)
    return rank, (latent, shown.z, shown.x, shown.covariates), lacking


def _with_both_sides(
    scope: Scope, latent: int, lack: ProxyShortfall | None, miss: _Miss
) -> _Miss | None:
    """Fill an empty side with a sign of the class that was spent on closing a back door.

    Such a node was likely meant as a proxy, and trying it as one shows the path that spoils it.
    """
    signs, spared = scope.full.descendants(latent) & ~scope.forced, 0
    for _ in range(2):
        spent = signs & miss.covariates
        if (miss.z and miss.x) or not spent:
            break
        nearest = next(node for node in scope.full.by_distance(latent) if node & spent)
        spared |= nearest | miss.z | miss.x
        miss = _best_sides(scope, latent, lack, spared)
    return miss if miss.z and miss.x else None


def _best_sides(scope: Scope, latent: int, lack: ProxyShortfall | None, spared: int) -> _Miss:
    """Keep the proxies of the causes that have enough, and add the best pair for each other one.

    If none has enough, the covariates close what back doors can be closed without `spared`.
    """
    if lack and any(lack.sides):
        z, x = lack.sides
        miss = _Miss((0, 0, 0), z | scope.z, x | scope.x, lack.covariates)
    else:
        allowed = scope.allowed & ~scope.z & ~scope.x & ~spared
        miss = _Miss((0, 0, 0), 0, 0, scope.forced | scope.back_door_blockers(latent, allowed))
    for cause in islice(sorted(lack.counts) if lack else members(latent), _CAUSES_SHOWN):
        miss = _with_best_pair(scope, latent, cause, miss)
    return miss


def _with_best_pair(scope: Scope, latent: int, cause: int, start: _Miss) -> _Miss:
    """Add the pair of proxies for one cause that breaks the fewest conditions."""
    full, cut, covariates = scope.full, scope.cut, start.covariates
    given = latent | covariates
    mediators = scope.affected & full.ancestors(scope.outcome)
    free = scope.pool & ~covariates & ~mediators & ~scope.z & ~scope.x
    bad_z = cut.reach(scope.outcome, given)
    bad_x = cut.reach(scope.treatment, given) | scope.affected
    # A node that hears of U only through the treatment or the outcome was not meant as a proxy.
    as_z, as_x = (
        free & (heard & ~scope.downstream | full.neighbours(cause))
        for heard in telling(full, cause, given, scope.treatment)
    )
    ordered = [node for node in full.by_distance(cause) if node & (as_z | as_x)]
    dealer = Dealer(cut, {})
    linked_to = cache(lambda z: cut.reach(z, given))

    def shortlist(pinned: int, hopeful: int, bad: int) -> list[int]:
        best = sorted((node for node in ordered if node & hopeful), key=lambda n: bool(n & bad))
        return [pinned] if pinned else [*best[:_PROXIES_TRIED], 0]

    def adding(new_z: int, new_x: int) -> _Miss:
        z, x = start.z | new_z, start.x | new_x
        empty = start.faults[0] + (not new_z) + (not new_x)
        broken = bool(z & bad_z) + bool(x & bad_x) + bool(x and linked_to(z) & x)
        return _Miss((empty, broken, -dealer.sides(z, x).as_named), z, x, covariates)

    pairs = product(shortlist(scope.z, as_z, bad_z), shortlist(scope.x, as_x, bad_x))
    return min(miss for z, x in pairs if not (miss := adding(z, x)).z & miss.x)
