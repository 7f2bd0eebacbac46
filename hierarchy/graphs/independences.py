"""What a graph says beyond a verdict's roles, which an estimator can use."""

import sys

from hierarchy.graphs.search.proxy_cover import needs_classes, telling, telling_in
from hierarchy.graphs.search.walks import DConnection, Effort, components
from hierarchy.records.diagram import Names
from hierarchy.records.verdict_record import VerdictRecord


def proxies_by_cause(verdict: VerdictRecord) -> dict[str, Names]:
    """Return, for each cause in U, the columns that tell of it beyond the other causes."""
    roles, graph = verdict.roles, _graph(verdict)
    given = graph.mask(roles.latent + roles.covariates)
    columns = graph.mask(verdict.observed) & ~(given | graph.mask((roles.treatment, roles.outcome)))
    return {
        cause: graph.names(columns & telling(graph, graph.mask([cause]), given, 0)[1])
        for cause in roles.latent
    }


def unmeasured(verdict: VerdictRecord) -> Names:
    """Return the causes that a side does not tell of. Only an earlier release allowed any."""
    tellers = telling_in(_graph(verdict), verdict.roles) if verdict.roles.z else {}
    return tuple(cause for cause, sides in tellers.items() if not all(sides))


def only_for_classes(verdict: VerdictRecord) -> bool:
    """Whether the level rests on a side that has no distinct proxy for each cause."""
    return verdict.level is not None and needs_classes(_graph(verdict), verdict.roles)


def spare_blocks(verdict: VerdictRecord) -> tuple[Names, ...]:
    """Return the unused children of the class that would be valid in Z at level 3, in blocks.

    Level 2 leaves out a proxy that bears on the treatment, though it still tells classes apart.
    """
    roles, graph = verdict.roles, _graph(verdict)
    used = graph.mask((roles.outcome, *roles.z, *roles.x))
    given = graph.mask((roles.treatment, *roles.latent, *roles.covariates))
    unused = graph.children(graph.mask(roles.latent)) & graph.mask(verdict.observed)
    spare = unused & ~(used | given | graph.mask(verdict.selected) | graph.reach(used, given))
    return tuple(map(graph.names, components(graph.links(spare, given))))


def outcome_blocks(verdict: VerdictRecord, spares: tuple[Names, ...]) -> tuple[Names, ...]:
    """Return the unused children of U that would be valid in X at level 4, in blocks.

    They bear on the outcome, so a stronger level leaves them out, but a bridge can use them.
    """
    roles, graph = verdict.roles, _graph(verdict)
    used = graph.mask((roles.treatment, *roles.z, *roles.x, *sum(spares, ())))
    given = graph.mask(roles.latent + roles.covariates)
    unused = graph.children(graph.mask(roles.latent)) & graph.mask(verdict.observed)
    barred = used | given | graph.mask((roles.outcome, *verdict.selected))
    spare = unused & ~(barred | graph.reach(used, given))
    return tuple(map(graph.names, components(graph.links(spare, given))))


def apart_from_covariates(verdict: VerdictRecord) -> Names:
    """Return the nodes that are independent of the covariates, given class and treatment."""
    roles, graph = verdict.roles, _graph(verdict)
    given = graph.mask((roles.treatment, *roles.latent))
    attached = graph.reach(graph.mask(roles.covariates), given)
    return () if verdict.assumed else graph.names(graph.mask(verdict.observed) & ~attached)


def affected_by_treatment(verdict: VerdictRecord) -> Names:
    """Return the treatment, the outcome and whatever descends from either."""
    graph, roles = _graph(verdict), verdict.roles
    return graph.names(graph.descendants(graph.mask((roles.treatment, roles.outcome))))


def _graph(verdict: VerdictRecord) -> DConnection:
    return DConnection(verdict.diagram, Effort(sys.maxsize))
