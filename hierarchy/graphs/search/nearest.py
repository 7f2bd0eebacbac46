"""The roles that come nearest to a level when none earns one, to show what is in the way."""

from itertools import islice, product
from typing import NamedTuple

from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.sides import Dealer
from hierarchy.records.levels import Roles

_CLASSES_TRIED = 20
_PROXIES_TRIED = 5


class _Miss(NamedTuple):
    faults: tuple[int, ...]  # sides left empty, conditions broken, and names out of place
    z: int
    x: int
    covariates: int


def nearest_roles(scope: Scope) -> Roles:
    """Return the class, covariates and pair of proxies that break the fewest conditions."""
    classes = scope.classes()
    if len(classes) > _CLASSES_TRIED:
        classes = sorted(classes, key=lambda u: -scope.full.neighbours(u).bit_count())
    attempts = (_attempt(scope, latent) for latent in classes[:_CLASSES_TRIED])
    return scope.roles(*min(attempts)[1])


def _attempt(scope: Scope, latent: int) -> tuple[tuple[int, ...], tuple[int, int, int, int]]:
    """Return how far one class is from level 4, and the masks of its best roles."""
    miss = _best_pair(scope, latent, spared=0)
    obstacles = (
        bool(latent & scope.downstream),
        not scope.closes_back_doors(latent | miss.covariates),
    )
    shown = _with_both_sides(scope, latent, miss) or miss
    rank = (*obstacles, *miss.faults, latent.bit_count())
    return rank, (latent, shown.z, shown.x, shown.covariates)


def _with_both_sides(scope: Scope, latent: int, miss: _Miss) -> _Miss | None:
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
        miss = _best_pair(scope, latent, spared)
    return miss if miss.z and miss.x else None


def _best_pair(scope: Scope, latent: int, spared: int) -> _Miss:
    """Close what back doors can be closed without `spared`, and pick proxies from the rest."""
    full, cut = scope.full, scope.cut
    covariates = scope.forced | scope.back_door_blockers(
        latent, scope.allowed & ~scope.z & ~scope.x & ~spared
    )
    given = latent | covariates
    mediators = scope.affected & full.ancestors(scope.outcome)
    free = scope.pool & ~covariates & ~mediators & ~scope.z & ~scope.x
    bad_z = cut.reach(scope.outcome, given)
    bad_x = cut.reach(scope.treatment, given) | scope.affected
    # A node that hears of U only through the treatment or the outcome was not meant as a proxy.
    direct = full.reach(latent, covariates | scope.treatment) & ~scope.downstream
    hopeful = free & (direct | full.neighbours(latent))
    ordered = [node for node in full.by_distance(latent) if node & hopeful] if hopeful else []
    dealer = Dealer(cut, {})

    def shortlist(pinned: int, bad: int) -> list[int]:
        best = islice(sorted(ordered, key=lambda node: bool(node & bad)), _PROXIES_TRIED)
        return [pinned] if pinned else [*best, 0]

    def faults(z: int, x: int) -> tuple[int, ...]:
        linked = bool(z and x and cut.reach(z, given) & x)
        broken = bool(z & bad_z) + bool(x & bad_x) + linked
        return (not z) + (not x), broken, -dealer.sides(z, x).as_named

    pairs = product(shortlist(scope.z, bad_z), shortlist(scope.x, bad_x))
    return min(_Miss(faults(z, x), z, x, covariates) for z, x in pairs if not z & x)
