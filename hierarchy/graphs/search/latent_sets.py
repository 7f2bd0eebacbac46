"""The sets of hidden nodes that could serve as U."""

from collections.abc import Iterator
from itertools import combinations

from hierarchy.graphs.search.covariate_sets import CovariateSets
from hierarchy.graphs.search.scope import Scope
from hierarchy.graphs.search.walks import members


class LatentSets:
    """Each set is the `required` nodes and some of the `optional` ones.

    Attributes
    ----------
    required
        The nodes named as U, or else those without which a back door stays open.
    optional
        The other hidden nodes that neither the treatment nor the outcome affects.
    closes
        Whether any set closes the back doors, with covariates.
    """

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        named, barred = map(scope.full.mask, (scope.question.latent, scope.question.barred))
        free = 0 if named else scope.hidden & ~scope.downstream & ~barred
        sets = CovariateSets(scope, named, also=free)
        self.required = named | scope.indispensable(scope.forced, sets.least & free, sets.allowed)
        self.optional = free & ~self.required
        self.closes = sets.closes
        self._served: dict[tuple[int, int], bool] = {}

    def with_some(self, optional: int, number: int) -> Iterator[int]:
        """Yield the sets with so many of these nodes, the likeliest causes first."""
        scope = self._scope
        common = scope.cut.ancestors(scope.treatment) & scope.cut.ancestors(scope.outcome)
        nodes = sorted(
            members(optional),
            key=lambda node: (not node & common, -scope.full.neighbours(node).bit_count()),
        )
        return filter(None, (self.required | sum(some) for some in combinations(nodes, number)))

    def closing(self, optional: int) -> int:
        """Return a set with as few of these nodes as close what back doors they can."""
        sets = CovariateSets(self._scope, self.required, also=optional)
        return self.required | sets.least & optional

    def hopeful(self, level: int) -> int:
        """Return the optional nodes that might be part of U at a level. The others cannot be."""
        if self.required and not self._may_serve(level, self.required):
            return 0
        return sum(node for node in members(self.optional) if self._may_serve(level, node))

    def _may_serve(self, level: int, causes: int) -> bool:
        """Whether each cause has a pair of proxies, if other hidden nodes count as covariates."""
        if self._scope.effort.spent:
            return True
        if (level, causes) not in self._served:
            sets = CovariateSets(self._scope, self.required | causes, also=self.optional)
            self._served[level, causes] = sets.closes and sets.may_serve(level, causes)
        return self._served[level, causes]
