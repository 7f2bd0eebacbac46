"""The roles that come nearest to a level when none earns one, to show what is in the way."""

from itertools import islice, product

from hierarchy.graphs.records import Roles
from hierarchy.graphs.scope import Scope
from hierarchy.graphs.sides import Dealer

_CLASSES_TRIED = 20
_PROXIES_TRIED = 5


def nearest_roles(scope: Scope) -> Roles:
    """Return the class, covariates and pair of proxies that break the fewest conditions."""
    classes = scope.classes()
    if len(classes) > _CLASSES_TRIED:
        classes = sorted(classes, key=lambda u: -scope.full.neighbours(u).bit_count())
    attempts = (_attempt(scope, latent) for latent in classes[:_CLASSES_TRIED])
    return scope.roles(*min(attempts)[1])


def _attempt(scope: Scope, latent: int) -> tuple[tuple[int, ...], tuple[int, int, int, int]]:
    """Return how far one class is from level 4, and the masks of its best roles."""
    full, cut = scope.full, scope.cut
    covariates = scope.forced | scope.back_door_blockers(
        latent, scope.allowed & ~scope.z & ~scope.x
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
    distance, z, x = min((faults(z, x), z, x) for z, x in pairs if not z & x)
    obstacles = bool(latent & scope.downstream), not scope.closes_back_doors(given)
    return (*obstacles, *distance, latent.bit_count()), (latent, z, x, covariates)
