"""From a graph to its verdict."""

from collections.abc import Mapping
from functools import partial
from typing import Literal, NamedTuple

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listed, verb
from hierarchy.graphs.advice import advise
from hierarchy.graphs.blame import blame_options
from hierarchy.graphs.conditions import Conditions, DSeparation, earned
from hierarchy.graphs.formats import GraphSource
from hierarchy.graphs.notes import notes, reason
from hierarchy.graphs.search.best_roles import NO_LEVEL, find_roles
from hierarchy.graphs.search.nearest import nearest_roles
from hierarchy.graphs.search.role_question import pose
from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.walks import Effort, components
from hierarchy.records.diagram import Names
from hierarchy.records.levels import ANSWERS, METHODS, Condition, Level, Roles
from hierarchy.records.options.keywords import NameList, is_whole
from hierarchy.records.verdict_record import VerdictRecord

EFFORT = 4_000_000


def check(
    graph: "GraphSource | None" = None,
    *,
    treatment: str | None = None,
    outcome: str | None = None,
    latent: NameList = None,
    z: NameList = None,
    x: NameList = None,
    covariates: NameList = None,
    assume: int | None = None,
    by: NameList = None,
    classes: int | Literal["auto"] | None = None,
    categories: Mapping[str, int] | None = None,
) -> VerdictRecord:
    """Find the strongest level that a causal graph permits, and the roles that earn it.

    Parameters
    ----------
    graph
        Anything that `read_graph` takes.
    treatment, outcome
        Their names. They override the graph's marks.
    latent
        The node or nodes that make up the hidden class. They become hidden if they are not marked
        so. By default every set of hidden nodes is tried.
    z, x, covariates
        Pin roles that are otherwise searched for. ``covariates=[]`` pins them to none.
    assume
        In place of a graph, a level from 1 to 4: the paper's graph for it, on the roles given.
    by
        Observed classes to report effects by. They are always among the covariates.
    classes
        The number of classes wanted, to warn if the proxies have too few categories for it.
    categories
        Each proxy's number of categories, 2 by default. It guides how proxies are shared out.

    Returns
    -------
    Verdict
        Its `level` is 1 to 4, or None if the graph permits nothing.

    Raises
    ------
    InputError
        If the graph cannot be read, or the names given do not fit it.

    Examples
    --------
    >>> check("U -> {Z X T Y}  Z -> T -> Y", treatment="T", outcome="Y", latent="U").level
    3
    """
    keywords = {"treatment": treatment, "outcome": outcome, "latent": latent}
    keywords_of_lists = {"z": z, "x": x, "covariates": covariates, "by": by}
    question = pose(graph, assume, {**keywords, **keywords_of_lists}, categories)
    wanted = _classes_wanted(classes)
    scope = Scope(question, Effort(EFFORT))
    adjusting = scope.adjustment()
    adjustment = None if adjusting is None else scope.roles(0, 0, 0, adjusting).covariates
    ruling = (_with_hidden_class if scope.hidden else _all_observed)(scope, adjustment)
    levels = tuple(
        Level(
            level,
            permitted := ruling.level is not None and ruling.level <= level,
            ANSWERS[level],
            "adjustment" if permitted and not ruling.roles.z else METHODS[level],
            ruling.conditions[level],
        )
        for level in ANSWERS
    )
    proxies = ruling.roles if ruling.level else question.roles()
    blame = None if ruling.level else blame_options(question)
    return VerdictRecord(
        level=ruling.level,
        roles=ruling.roles,
        levels=levels,
        diagram=question.diagram,
        reason=reason(
            scope, ruling.level, ruling.roles, levels, ruling.exact, blame, ruling.lacking
        ),
        notes=notes(scope, ruling.level, ruling.roles, ruling.exact, wanted),
        adjustment=adjustment,
        no_effect=scope.no_effect,
        exact=ruling.exact,
        assumed=question.assumed,
        nearest=ruling.nearest,
        z_blocks=_blocks(scope, proxies, proxies.z),
        x_blocks=_blocks(scope, proxies, proxies.x),
        detached=_detached(scope, proxies),
        _advise=partial(advise, question, ruling.level, ruling.roles, ruling.nearest, levels),
    )


class _Ruling(NamedTuple):
    level: int | None
    roles: Roles
    conditions: Mapping[int, Conditions]
    nearest: Roles | None = None
    exact: bool = True
    lacking: Mapping[str, int] = {}


def _all_observed(scope: Scope, adjustment: Names | None) -> _Ruling:
    """With no hidden node the class is the adjustment set, and level 1 answers for all four."""
    question = scope.question
    tried = scope.roles(0, 0, 0, scope.forced | scope.back_door_blockers(0, scope.allowed))
    roles = tried if adjustment is None else question.roles(covariates=adjustment)
    conditions = dict.fromkeys(ANSWERS, DSeparation(scope).adjustment(roles))
    if earned(conditions):
        return _Ruling(1, roles, conditions)
    return _Ruling(None, question.roles(covariates=question.forced), conditions, nearest=roles)


def _with_hidden_class(scope: Scope, adjustment: Names | None) -> _Ruling:
    """The search proposes roles, and the level is whatever d-separation says that they earn."""
    question, separation = scope.question, DSeparation(scope)
    found = find_roles(scope)
    tried, lacking = (found.roles, {}) if found.roles else nearest_roles(scope)
    latent = tried.latent
    statement = f"{', '.join(latent)} observed"
    observed = Condition(statement, f"{listed(latent)} {verb(latent, 'is', 'are')} measured", False)
    conditions = {1: (observed,), **separation.with_proxies(tried)}
    roles, nearest = tried, None
    if earned(conditions) is None:
        nearest = tried
        roles = question.roles(latent, question.z, question.x, question.forced)
        if adjustment is not None:
            conditions[4] = separation.adjustment(question.roles(covariates=adjustment))
            roles = question.roles(latent, covariates=adjustment)
    level = earned(conditions)
    return _Ruling(
        level, roles, conditions, nearest, found.possible >= (level or NO_LEVEL), lacking
    )


def _blocks(scope: Scope, roles: Roles, side: Names) -> tuple[Names, ...]:
    if len(side) < 2 or scope.question.assumed:
        return (side,) if side else ()
    full = scope.full
    given = full.mask(roles.latent + roles.covariates) | scope.treatment
    return tuple(map(full.names, components(full.links(full.mask(side), given))))


def _detached(scope: Scope, roles: Roles) -> Names:
    if not roles.z:
        return ()
    full = scope.full
    given = full.mask(roles.latent + roles.covariates)
    attached = full.reach(scope.treatment | scope.outcome, given)
    return full.names(full.mask(roles.z + roles.x) & ~attached)


def _classes_wanted(classes: object) -> int | None:
    if classes is None or (isinstance(classes, str) and classes == "auto"):
        return None
    if not is_whole(classes, 1):
        raise InputError(f'classes must be "auto" or a whole number from 1 up, not {classes!r}.')
    return int(classes)
