"""The sentences of a verdict: why this level, and what to beware of."""

from collections.abc import Iterator, Mapping, Sequence
from unicodedata import normalize

from hierarchy.common.wording import listed, verb
from hierarchy.graphs.search.proxy_cover import needs_classes
from hierarchy.graphs.search.role_question import RoleQuestion
from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.sides import DEFAULT_CATEGORIES, richness
from hierarchy.records.diagram import SAYS_HIDDEN, Names
from hierarchy.records.levels import Condition, Level, Roles, obstacles

PROXY_COUNTS = {1: "one more proxy", 2: "two proxies"}


def reason(
    scope: Scope,
    level: int | None,
    roles: Roles,
    levels: Sequence[Level],
    exact: bool,
    blame: str | None,
    lacking: Mapping[str, int],
) -> str:
    """Say in a sentence or two why the graph permits this level and no more.

    `blame` says which options, and not the graph, are why there is no level. `lacking` says how
    many more proxies each cause needs for one.
    """
    failed = obstacles(level, levels)
    if blame:
        return f"{blame} {_needs('As asked, even the average effect', failed[0])}"
    if level is None:
        opening = "The graph permits no level" if exact else "No level was found"
        if scope.no_effect:
            opening = (
                f"The graph says that there is no effect, and {opening[0].lower()}{opening[1:]}"
            )
        if not lacking:
            return f"{opening}. {_needs('Even the average effect', failed[0])}"
        paths = [_needs("Even the average effect", one) for one in failed if one.open_path]
        return " ".join([f"{opening}.", _lack(lacking, roles.latent), *paths[:1]])
    latent, covariates = listed(roles.latent), listed(roles.covariates)
    closing = f"adjusting for {covariates} closes every back door"
    closing = closing if covariates else "no back door is open"
    if level == 1:
        return f"The graph names no hidden node, and {closing}."
    if not roles.z:
        return f"No usable proxies of {latent} were found, but {closing}."
    opening = f"The proxies of {latent} meet the conditions of level {level}."
    if needs_classes(scope.full, roles):
        opening += (
            " That holds only if the causes are classes: continuous traits would each need a "
            "proxy of their own, in Z and in X."
        )
    return f"{opening} {_needs(f'Level {level - 1}', failed[0])}"


def _lack(lacking: Mapping[str, int], latent: Names) -> str:
    clauses = [
        f"{listed(causes)} {verb(causes, 'needs', 'each need')} {PROXY_COUNTS[count]}"
        for count, causes in by_count(lacking)
    ]
    others = [cause for cause in latent if cause not in lacking]
    about = "every cause, beyond what the others account for"
    if len(lacking) == 1:
        beyond = f", beyond what {listed(others)} {verb(others, 'accounts', 'account')} for"
        about = "it" + beyond * bool(others)
    return f"{', and '.join(clauses)}, since Z and X must each tell of {about}."


def by_count(lacking: Mapping[str, int]) -> list[tuple[int, list[str]]]:
    """Group the causes by how many proxies they lack, the most first."""
    counts = sorted({*lacking.values()}, reverse=True)
    return [(count, [cause for cause in lacking if lacking[cause] == count]) for count in counts]


def _needs(subject: str, condition: Condition) -> str:
    if not condition.open_path:
        return f"{subject} requires that {condition.words}, which is not so."
    return (
        f"{subject} requires that {condition.words}, but the path {condition.path} is in the way."
    )


def notes(
    scope: Scope, level: int | None, roles: Roles, exact: bool, classes: int | None
) -> tuple[str, ...]:
    """Return the warnings that go with a verdict."""
    question = scope.question
    found = list(_about_graph(scope))
    if not exact:
        found.append(
            "The graph is too large for an exact search, so a stronger level may exist. To test "
            "roles that you have in mind, pin them with --latent, --z, --x and --covariates."
        )
    if level and roles.z:
        found += _about_proxies(scope, roles)
        found += _about_categories(question, level, roles, classes or 1)
    elif level and (pinned := question.z + question.x):
        why = "they fail the conditions" if scope.hidden else "the graph names no hidden node"
        found.append(f"The proxies given ({listed(pinned)}) are not used as proxies: {why}.")
    return tuple(found)


def _about_graph(scope: Scope) -> Iterator[str]:
    question, diagram = scope.question, scope.question.diagram
    if scope.no_effect:
        yield (
            f"No directed path leads from {question.treatment} to {question.outcome}, so there is "
            "no effect by assumption. If there might be one, add the edge."
        )
    if diagram.selected:
        yield (
            f"The sample is selected on {listed(diagram.selected)}, so an answer describes only "
            "the selected population."
        )
    seeming = {*diagram.drawn_hidden, *filter(SAYS_HIDDEN.search, diagram.nodes)}
    if unmarked := [node for node in sorted(seeming) if not diagram.marks(node)]:
        yield (
            f"{listed(unmarked)} {verb(unmarked, 'looks', 'look')} hidden, but "
            f"{verb(unmarked, 'is', 'are')} read as measured: a style, a label or a name is not a "
            'mark. Mark a hidden node [latent], or [observed="no"] in DOT, or name it in --latent.'
        )
    if unknown := diagram.unknown_marks:
        yield (
            f"{listed(unknown)} {verb(unknown, 'is not a mark, and is', 'are not marks, and are')} "
            "ignored. The marks are exposure, outcome, latent, adjusted and selected."
        )
    if denied := diagram.ignored_values:
        yield (
            f"{listed(denied)} {verb(denied, 'marks its node', 'mark their nodes')} whatever the "
            "value, as in dagitty. To leave a node unmarked, remove the mark."
        )
    joined = {end for edge in diagram.edges for end in edge[:2]}
    if lone := [node for node in diagram.nodes if node not in joined]:
        yield f"No edge touches {listed(lone)}. If that is part of a name with spaces, quote it."
    if split := [repr(pair) for pair in diagram.split_names]:
        yield (
            f"{listed(split)} {verb(split, 'is', 'are each')} read as two nodes. If that is one "
            "name, quote it: the level may change. If not, put ; between the two."
        )
    for twins in _look_alikes(diagram.nodes)[:3]:
        yield (
            f"{listed([repr(name) for name in twins])} are read as different nodes. If they are "
            "one variable, spell it one way: the level may change."
        )
    if diagram.guessed_encoding:
        yield (
            f"The graph's file is not UTF-8 and was read as {diagram.guessed_encoding}. If names "
            "look wrong, save it as UTF-8."
        )


def _look_alikes(names: Sequence[str]) -> list[list[str]]:
    """Return groups of names that differ only in case, width, spacing or a last full stop."""
    groups: dict[str, list[str]] = {}
    for name in names:
        words = normalize("NFKC", name).casefold().replace("_", " ").rstrip(".").split()
        groups.setdefault(" ".join(words), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def _about_proxies(scope: Scope, roles: Roles) -> Iterator[str]:
    full = scope.full
    latent, covariates = full.mask(roles.latent), full.mask(roles.covariates)
    for side, names, given in (
        ("Z", roles.z, covariates | scope.treatment),
        ("X", roles.x, covariates),
    ):
        if idle := full.names(full.mask(names) & ~full.reach(latent, given)):
            yield (
                f"{listed(idle)} in {side} {verb(idle, 'carries', 'carry')} no information about "
                f"{listed(roles.latent)}, and can be left out."
            )


def _about_categories(
    question: RoleQuestion, level: int, roles: Roles, classes: int
) -> Iterator[str]:
    categories = question.categories
    z, x = richness(roles.z, categories), richness(roles.x, categories)
    caveat = "A numeric proxy, or one whose categories are not given, is counted as two."
    for side, names, count in (("Z", roles.z, z), ("X", roles.x, x)):
        if count < classes:
            yield (
                f"{classes} classes need rank {classes} on each side, but {side} ({listed(names)}) "
                f"has only {count} joint categories. Add a proxy, or use fewer classes. {caveat}"
            )
    cells = 2 * categories.get(roles.outcome, DEFAULT_CATEGORIES)
    ranks = [min(count, classes) for count in (z, x, cells)]
    if level == 2 and classes > 1 and sum(ranks) < 2 * classes + 2:
        yield (
            f"Kruskal's condition cannot hold for {classes} classes: the ranks of Z, X and the "
            f"pair of treatment and outcome are at most {' + '.join(map(str, ranks))} = "
            f"{sum(ranks)}, and must add up to {2 * classes + 2}. The classes may not be unique."
        )
