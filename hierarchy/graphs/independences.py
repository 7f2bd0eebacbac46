"""What a graph says beyond a verdict's roles, which a likelihood can use."""

import sys

from hierarchy.graphs.search.walks import Effort, Walker, components
from hierarchy.records.diagram import Names
from hierarchy.records.verdict_record import VerdictRecord


def spare_blocks(verdict: VerdictRecord) -> tuple[Names, ...]:
    """Return the unused children of the class that would be valid in Z at level 3, in blocks.

    Level 2 leaves out a proxy that bears on the treatment, though it still tells classes apart.
    """
    roles, walker = verdict.roles, _walker(verdict)
    used = walker.mask((roles.outcome, *roles.z, *roles.x))
    given = walker.mask((roles.treatment, *roles.latent, *roles.covariates))
    unused = walker.children(walker.mask(roles.latent)) & walker.mask(verdict.observed)
    spare = unused & ~(used | given | walker.mask(verdict.selected) | walker.reach(used, given))
    return tuple(map(walker.names, components(walker.links(spare, given))))


def apart_from_covariates(verdict: VerdictRecord) -> Names:
    """Return the nodes that are independent of the covariates, given class and treatment."""
    roles, walker = verdict.roles, _walker(verdict)
    given = walker.mask((roles.treatment, *roles.latent))
    attached = walker.reach(walker.mask(roles.covariates), given)
    return () if verdict.assumed else walker.names(walker.mask(verdict.observed) & ~attached)


def _walker(verdict: VerdictRecord) -> Walker:
    return Walker(verdict.diagram, Effort(sys.maxsize))
