"""Other valid roles, and what would reach the next level. Each claim is checked by a search."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from hierarchy.common.wording import listed, verb
from hierarchy.graphs.conditions import DSeparation, earned
from hierarchy.graphs.notes import PROXY_COUNTS, by_count
from hierarchy.graphs.search.best_roles import NO_LEVEL, find_roles
from hierarchy.graphs.search.covariate_sets import CovariateSets
from hierarchy.graphs.search.proxy_cover import needs_classes
from hierarchy.graphs.search.role_question import RoleQuestion
from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.shortfall import shortfall
from hierarchy.graphs.search.walks import Effort
from hierarchy.records.diagram import Edge, Names
from hierarchy.records.levels import Advice, Alternative, Level, Roles, describe, obstacles

_EFFORT = 60_000  # for each search
_MOST_ALTERNATIVES = 5
_MOST_TRIED = 8
_EDGES_VISITED = 8_000  # Bounds the changes tried of each kind, times the size of the graph.
_MOST_EDGES = 3


def advise(
    question: RoleQuestion,
    level: int | None,
    roles: Roles,
    nearest: Roles | None,
    levels: Sequence[Level],
) -> Advice:
    """Work out the alternatives and next steps of a verdict."""
    alternatives = _alternatives(question, level, roles) if level else ()
    steps = _Steps(question, level or NO_LEVEL, roles, nearest, levels)
    return Advice(alternatives, () if level == 1 else tuple(steps.all()) or steps.last_resort())


def _scope(question: RoleQuestion) -> Scope:
    return Scope(question, Effort(_EFFORT))


def _tries(question: RoleQuestion) -> int:
    """Return how many changes of one kind to try, which is fewer for a large graph."""
    return min(_MOST_TRIED, 1 + _EDGES_VISITED // (1 + 2 * len(question.diagram.edges)))


def brief_search(question: RoleQuestion) -> tuple[int, Roles | None]:
    """Return the level and roles that a brief search finds."""
    scope = _scope(question)
    found = find_roles(scope)
    if found.roles is None and (adjustment := scope.adjustment()) is not None:
        return 4 if scope.hidden else 1, scope.roles(0, 0, 0, adjustment)
    return found.level, found.roles


def _alternatives(question: RoleQuestion, level: int, roles: Roles) -> tuple[Alternative, ...]:
    if question.assumed:
        return ()
    scope, tries = _scope(question), _tries(question)
    separation, for_classes = DSeparation(scope), needs_classes(scope.full, roles)
    found: dict[Roles, int | None] = {}
    for other in _other_roles(question, level, roles):
        if other is None or other in found or _within(other, roles):
            continue
        if not for_classes and needs_classes(scope.full, other):
            found[other] = None  # An alternative has no way to say that it assumes more.
        elif other.z:
            found[other] = earned(separation.with_proxies(other))
        else:
            found[other] = earned(
                {4 if question.diagram.latent else 1: separation.adjustment(other)}
            )
        if sum(map(bool, found.values())) == _MOST_ALTERNATIVES or len(found) >= 2 * tries:
            break
    valid = [Alternative(earns, other) for other, earns in found.items() if earns]
    return tuple(sorted(valid, key=lambda alternative: alternative.level))


def _within(other: Roles, roles: Roles) -> bool:
    """Whether a choice is only the verdict's own, with the same proxies or fewer."""
    return (
        set(other.covariates) == set(roles.covariates)
        and bool(other.z) == bool(roles.z)
        and (not other.z or other.latent == roles.latent)
        and set(other.z) <= set(roles.z)
        and set(other.x) <= set(roles.x)
    )


def _other_roles(question: RoleQuestion, level: int, roles: Roles) -> Iterator[Roles | None]:
    """Yield choices that are worth testing."""
    scope, tries = _scope(question), _tries(question)
    needed = scope.indispensable(
        scope.full.mask(roles.latent if roles.z else ()) | scope.forced,
        scope.full.mask(roles.covariates) & ~scope.forced,
        scope.allowed,
    )
    spare = scope.full.names(scope.full.mask(roles.covariates) & ~scope.forced & ~needed)
    for name in spare[:tries]:
        yield brief_search(replace(question, barred=(name,)))[1]
    if not roles.z:
        return
    others = [name for name in question.diagram.latent if (name,) != roles.latent]
    for name in () if question.latent else others[:tries]:
        yield find_roles(_scope(replace(question, latent=(name,)))).roles
    for name in () if question.latent or len(roles.latent) == 1 else roles.latent[:tries]:
        yield find_roles(_scope(replace(question, barred=(name,)))).roles
    for weaker in range(level + 1, NO_LEVEL):
        wider = find_roles(_scope(question), strongest=weaker).roles
        if wider and (
            len(wider.z + wider.x) > len(roles.z + roles.x)
            or needs_classes(scope.full, roles) > needs_classes(scope.full, wider)
        ):
            yield wider
    if (adjustment := scope.adjustment()) is not None:
        yield scope.roles(0, 0, 0, adjustment)
    if question.z or question.x:
        return
    yield replace(roles, z=roles.x, x=roles.z)
    for name in (roles.z + roles.x)[:tries]:
        yield brief_search(replace(question, barred=(name,)))[1]
    for name in roles.z[:2] + roles.x[:2]:
        z, x = (tuple(sorted(set(side) ^ {name})) for side in (roles.z, roles.x))
        if z and x:
            yield replace(roles, z=z, x=x)


def _proxies_of(wanted: Mapping[str, int]) -> str:
    return ", and ".join(
        f"{PROXY_COUNTS[count]} of {verb(causes, '', 'each of ')}{listed(causes)}"
        for count, causes in by_count(wanted)
    )


class _Steps:
    """Changes to the graph or the question that would earn a stronger level than `level`."""

    def __init__(
        self,
        question: RoleQuestion,
        level: int,
        roles: Roles,
        nearest: Roles | None,
        levels: Sequence[Level],
    ):
        self.question, self.level, self.tried = question, level, nearest or roles
        self.scope = _scope(question)
        self.for_classes = nearest is None and needs_classes(self.scope.full, roles)
        self.failed = obstacles(None if level == NO_LEVEL else level, levels)
        self.edges = list(dict.fromkeys(edge for one in self.failed for edge in one.edges))

    def all(self) -> Iterator[str]:
        if self.scope.forced & self.scope.downstream:
            yield self.stop_conditioning()
            return
        if self.level > 2:
            yield from self.unpin()
            yield from self.name_class()
            yield from self.name_hidden_cause()
            yield from list(self.remove_edges()) or self.redirect_edge()
            yield from self.measure_proxies()
        yield from self.measure_for_traits()
        yield from self.measure_class()

    def last_resort(self) -> tuple[str, ...]:
        return tuple(
            f"No one change is enough. Start with the path {condition.path}: measure a variable "
            "on it, or argue that one of its edges is absent."
            for condition in self.failed
            if condition.open_path
        )[:1]

    def stop_conditioning(self) -> str:
        question, diagram = self.question, self.question.diagram
        late = self.scope.full.names(self.scope.forced & self.scope.downstream)

        def kept(names: Names) -> Names:
            return tuple(name for name in names if name not in late)

        freed = replace(
            question,
            diagram=replace(
                diagram, adjusted=kept(diagram.adjusted), selected=kept(diagram.selected)
            ),
            covariates=question.covariates and kept(question.covariates),
            by=kept(question.by),
        )
        level, _ = brief_search(freed)
        action = "Do not condition on"
        if set(late) & set(diagram.selected):
            action = "Use data that are neither selected on nor adjusted for"
        gain = (
            f"That gives level {level}." if level < NO_LEVEL else "More is in the way after that."
        )
        return f"{action} {listed(late)}, which the treatment or the outcome affects. {gain}"

    def unpin(self) -> Iterator[str]:
        question = self.question
        if not question.assumed and (question.z or question.x or question.covariates is not None):
            level, roles = brief_search(replace(question, z=(), x=(), covariates=None))
            if roles and level < self.level:
                yield f"Leave the roles unpinned to reach level {level}: {describe(roles)}."
        if not question.assumed and question.by:
            level, roles = brief_search(replace(question, by=()))
            if roles and level < self.level:
                by = listed(question.by)
                yield f"Do without effects by {by} to reach level {level}: {describe(roles)}."

    def name_class(self) -> Iterator[str]:
        """Suggest a class that the search was told not to try."""
        question = self.question
        if question.latent and len(question.diagram.latent) > 1:
            level, roles = brief_search(replace(question, latent=()))
            if roles and roles.z and level < self.level:
                hidden = listed(roles.latent)
                yield f"Take {hidden} as the hidden cause (--latent) to reach level {level}."

    def name_hidden_cause(self) -> Iterator[str]:
        ends = {self.question.treatment, self.question.outcome}
        for condition in self.failed:
            path = condition.open_path or ()
            unnamed = [edge for edge in condition.edges if edge.two_headed]
            if unnamed and {path[0], path[-1]} == ends:
                yield (
                    f"The hidden cause behind {unnamed[0]} needs a name and proxies. Draw it as a "
                    "node marked [latent], with an arrow to each of the two, and add two measured "
                    "variables that it affects."
                )

    def remove_edges(self) -> Iterator[str]:
        """Name single edges whose absence is enough or, failing that, a few together."""
        tried = self.edges[: 2 * _tries(self.question)]
        gains = ((edge, self.level_without([edge])) for edge in tried)
        helpful = list(islice((gain for gain in gains if gain[1] < self.level), _MOST_EDGES))
        for edge, level in helpful:
            yield f"If the edge {edge} were absent, the graph would permit level {level}."
        if not helpful and len(several := self.edges_in_the_way()) > 1:
            level = self.level_without(several)
            if level < self.level:
                yield (
                    f"If the edges {listed([str(edge) for edge in several])} were absent, the "
                    f"graph would permit level {level}."
                )

    def redirect_edge(self) -> Iterator[str]:
        """Name an edge that is in the way, but is also a proxy's only link to the class."""
        tried, diagram = self.tried, self.question.diagram
        proxies = tried.z + tried.x
        inward = [e for e in self.edges if e.head in proxies and e.tail not in tried.latent]
        for edge in inward[:_MOST_EDGES]:
            direct = {Edge(cause, edge.head) for cause in tried.latent}
            redrawn = replace(diagram, edges=tuple(sorted({*diagram.edges, *direct} - {edge})))
            level, _ = brief_search(replace(self.question, diagram=redrawn))
            if level < self.level:
                yield (
                    f"If the edge {edge} were absent, and {edge.head} reflected "
                    f"{listed(tried.latent)} directly, the graph would permit level {level}."
                )
                return

    def level_without(self, edges: list[Edge]) -> int:
        question = replace(self.question, diagram=self.question.diagram.without(edges))
        # Assuming the effect away is no way to estimate it.
        is_assumed_away = _scope(question).no_effect > self.scope.no_effect
        return NO_LEVEL if is_assumed_away else brief_search(question)[0]

    def edges_in_the_way(self) -> list[Edge]:
        """Cut open paths one by one, sparing the class's own edges, until none is left."""
        gone: list[Edge] = []
        failed, latent = tuple(self.failed), self.tried.latent
        most = min(2 * _MOST_EDGES, _tries(self.question))
        while (open_paths := [c for c in failed if c.open_path]) and len(gone) < most:
            gone.append(min(open_paths[0].edges, key=lambda edge: edge.tail in latent))
            diagram = self.question.diagram.without(gone)
            separation, tried = (
                DSeparation(_scope(replace(self.question, diagram=diagram))),
                self.tried,
            )
            failed = (
                separation.with_proxies(tried)[self.level - 1]
                if latent
                else separation.adjustment(tried)
            )
        return gone

    def measure_proxies(self) -> Iterator[str]:
        treatment, outcome = self.question.treatment, self.question.outcome
        laxer = f" For level 4, a Z may also affect {treatment}, and an X may affect {outcome}."
        lacking = self.lacking(self.level - 1)
        for wanted in (dict.fromkeys(lacking, 1), lacking) if lacking else ():
            level = self.level_with_new_proxies(wanted)
            if level < self.level:
                cause = "one cause" if len(wanted) > 1 else next(iter(wanted))
                yield (
                    f"Measure {_proxies_of(wanted)} to reach level {level}: a variable that "
                    f"reflects {cause} and has no other link to {treatment}, to {outcome} or to "
                    f"another proxy.{laxer if self.level == NO_LEVEL and level < 4 else ''}"
                )
                return

    def measure_for_traits(self) -> Iterator[str]:
        if self.for_classes and (lacking := self.lacking(self.level, distinct=True)):
            yield f"Measure {_proxies_of(lacking)} for level {self.level} to hold for traits too."

    def lacking(self, level: int, distinct: bool = False) -> dict[str, int]:
        """Return how many more proxies each cause needs for a level, were no side pinned."""
        if not self.tried.latent:
            return {}
        scope = _scope(replace(self.question, z=(), x=()))
        sets = CovariateSets(scope, scope.full.mask(self.tried.latent))
        return shortfall(sets, level, distinct).by_name(scope.full) if sets.closes else {}

    def level_with_new_proxies(self, wanted: Mapping[str, int]) -> int:
        diagram = self.question.diagram
        # No real name has the null character.
        edges = [Edge(u, f"\0{u}\0{n}") for u, count in wanted.items() for n in range(count)]
        nodes = (*(edge.head for edge in edges), *diagram.nodes)
        wider = replace(diagram, nodes=nodes, edges=(*diagram.edges, *edges))
        return brief_search(
            replace(self.question, diagram=wider, latent=self.tried.latent, z=(), x=())
        )[0]

    def measure_class(self) -> Iterator[str]:
        diagram, scope = self.question.diagram, self.scope
        if not diagram.latent:
            return
        if scope.adjustment() is not None:
            yield (
                "Observed nodes already close every back door. For effects by observed group "
                "(level 1), redraw the graph without its hidden nodes, with <-> between the "
                "variables that they confound."
            )
            return
        seen = replace(self.question, diagram=replace(diagram, latent=()), latent=(), z=(), x=())
        level, roles = brief_search(replace(seen, covariates=None))
        if roles and level == 1:
            needed = [name for name in diagram.latent if name in roles.covariates]
            rest = "" if len(needed) == len(diagram.latent) else ", and mark no node as hidden,"
            if needed:
                itself = verb(needed, "itself", "themselves")
                yield f"Measure {listed(needed)} {itself}{rest} to reach level 1."
