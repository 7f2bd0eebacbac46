"""Each level's conditions for a choice of roles. They are decided afresh, apart from the search."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

import networkx as nx

from hierarchy.common.wording import MOST_NAMES, listed, verb
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.graphs.search.scope import Scope
from hierarchy.records.diagram import Names
from hierarchy.records.levels import Condition, Roles

_MOST_SYMBOLS = 12

Conditions = tuple[Condition, ...]


class DSeparation:
    """States the conditions in one graph, and decides them by d-separation."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._parents = defaultdict[Hashable, set[Hashable]](set)
        self._children = defaultdict[Hashable, set[Hashable]](set)
        for place, (tail, head, two_headed) in enumerate(scope.question.diagram.edges):
            # The cause behind a two-headed edge is a node of its own.
            for cause, effect in ((place, tail), (place, head)) if two_headed else ((tail, head),):
                self._parents[effect].add(cause)
                self._children[cause].add(effect)

    def adjustment(self, roles: Roles) -> Conditions:
        """Return what it takes for the class and covariates to identify the effect."""
        return self._upstream(roles), self._back_doors(roles)

    def with_proxies(self, roles: Roles) -> dict[int, Conditions]:
        """Return the conditions of levels 2, 3 and 4."""
        t, y, z, x, u = (roles.treatment,), (roles.outcome,), roles.z, roles.x, roles.latent

        def apart(first: Names, second: Names, given: Names) -> Conditions:
            return (self._independent(first, second, given, roles),) if first and second else ()

        common = (
            *self.adjustment(roles),
            self._informative("Z", z, t, roles),
            self._informative("X", x, (), roles),
        )
        average = (*apart(z, y, t + u), *apart(x, t, u), *apart(z, x, t + u))
        x_apart = apart(x, t + y, u)
        return {
            2: (*common, *apart(z, t + y, u), *x_apart, *apart(z, x, u)),
            3: (*common, *average, *x_apart),
            4: (*common, *average),
        }

    def _joined(self, first: Names, second: Names, given: Names, cut: Names = ()) -> set[Hashable]:
        """Return what a path joins to `first` among the ancestors, less the arrows out of `given`.

        The sets are d-separated if none of `second` is among them. That takes linear time, and
        leaves out the arrows that leave `cut`, which is in `first`. networkx's own tests take
        minutes on a large graph: one is quadratic, and the other exponential in its depth.
        """
        blocked = {*given, *cut}
        ancestors = _closure((*first, *second, *given), self._parents.__getitem__)

        def neighbours(node: Hashable) -> set[Hashable]:
            parents = self._parents[node] - blocked
            return parents if node in blocked else parents | self._children[node] & ancestors

        return _closure(first, neighbours)

    def _decided(
        self, statement: str, words: str, first: Names, second: Names, given: Names, cut: bool
    ) -> Condition:
        if self._joined(first, second, given, first if cut else ()).isdisjoint(second):
            return Condition(statement, words, True)
        graph = self._scope.cut if cut else self._scope.full
        path = graph.open_path(graph.mask(first), graph.mask(second), graph.mask(given))
        return Condition(statement, words, False, *path)

    def _independent(self, first: Names, second: Names, given: Names, roles: Roles) -> Condition:
        shown = _shown(given, roles)
        words = f"{listed(first)} {verb(first, 'is', 'are')} independent of {listed(second)}"
        return self._decided(
            _symbols(first, second, shown),
            words + _given(shown),
            first,
            second,
            given + roles.covariates,
            cut=False,
        )

    def _informative(self, side: str, proxies: Names, given: Names, roles: Roles) -> Condition:
        """A side tells of each cause, given the others. A failure names only those that fail."""
        if not proxies:
            words = f"a proxy of {listed(roles.latent)} is free to serve as {side}"
            return Condition(f"|{side}| ≥ 1", words, False)
        # With every cause given, one is reached at itself or, were its arrows back, at a child.
        joined = self._joined(proxies, (), given + roles.latent + roles.covariates)
        untold = tuple(u for u in roles.latent if joined.isdisjoint({u, *self._children[u]}))
        causes, shown = untold or roles.latent, _shown(given, roles)
        if len(causes) == 1:
            shown = tuple(u for u in roles.latent if u not in causes) + shown
            statement, about = f"not ({_symbols(proxies, causes, shown)})", causes[0]
        else:
            symbols = _symbols(proxies, ("·",), ("the other causes", *shown))
            about, shown = f"each of {listed(causes)}", ("the other causes", *shown)
            statement = f"not ({symbols}), for {about}"
        carry = verb(proxies, "carries", "carry")
        words = f"{listed(proxies)} {carry} information about {about}{_given(shown)}"
        return Condition(statement, words, not untold)

    def _back_doors(self, roles: Roles) -> Condition:
        treatment, outcome, shown = roles.treatment, roles.outcome, _shown(roles.latent, roles)
        return self._decided(
            _symbols((treatment,), (f"{outcome}(t)",), shown),
            f"every back door from {treatment} to {outcome} is closed{_given(shown)}",
            (treatment,),
            (outcome,),
            roles.latent + roles.covariates,
            cut=True,
        )

    def _upstream(self, roles: Roles) -> Condition:
        scope, shown = self._scope, _shown(roles.latent, roles)
        causes = (roles.treatment, roles.outcome) if scope.no_effect else (roles.treatment,)
        statement = f"{', '.join(shown) or 'covariates'} not in descendants({', '.join(causes)})"
        affects = f"{roles.treatment} does not affect"
        if scope.no_effect:
            affects = f"neither {roles.treatment} nor {roles.outcome} affects"
        words = f"{affects} {listed(shown, 'or', 2 * MOST_NAMES) or 'anything conditioned on'}"
        late = scope.full.mask(roles.latent + roles.covariates) & scope.downstream
        if not late:
            return Condition(statement, words, True)
        cause = roles.treatment if late & scope.affected else roles.outcome
        target = scope.full.names(late & scope.affected or late)[0]
        path = tuple(nx.shortest_path(to_networkx(scope.question.diagram), cause, target))
        return Condition(statement, words, False, path, ("→",) * (len(path) - 1))


def all_hold(conditions: Conditions) -> bool:
    return all(condition.holds for condition in conditions)


def earned(conditions: dict[int, Conditions]) -> int | None:
    """Return the strongest level whose conditions all hold."""
    return min((level for level, some in conditions.items() if all_hold(some)), default=None)


def _closure(starts: Names, step: Callable[[Hashable], Iterable[Hashable]]) -> set[Hashable]:
    fresh: set[Hashable] = set(starts)
    found = set(fresh)
    while fresh := set().union(*map(step, fresh)) - found:
        found |= fresh
    return found


def _shown(given: Names, roles: Roles) -> Names:
    """Return what a condition is given, with a long list of covariates counted and not named."""
    many = len(roles.covariates) > MOST_NAMES
    return given + ((f"the {len(roles.covariates)} covariates",) if many else roles.covariates)


def _symbols(first: Names, second: Names, given: Names) -> str:
    left, right, rest = (
        ", ".join(names if len(names) <= _MOST_SYMBOLS else (*names[:3], "…", names[-1]))
        for names in (first, second, given)
    )
    return f"{left} ⊥ {right}" + (f" | {rest}" if given else "")


def _given(names: Names) -> str:
    return f", given {listed(names, most=2 * MOST_NAMES)}" if names else ""
