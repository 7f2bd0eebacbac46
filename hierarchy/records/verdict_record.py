"""What a graph permits, and why."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from hierarchy.records.diagram import Diagram, Names
from hierarchy.records.levels import Advice, Alternative, Condition, Level, Roles, obstacles


@dataclass(frozen=True, kw_only=True, repr=False)
class VerdictRecord:
    """The strongest level that a graph permits, the roles that earn it, and the reasons.

    Attributes
    ----------
    level
        1 to 4, or None if the graph permits nothing.
    roles
        Which node plays which part. With no level, only what was marked or pinned.
    levels
        Levels 1 to 4 in order, each with its conditions.
    diagram
        The graph as an immutable record. `graph` gives it as a networkx graph.
    reason
        Why this level, or why none, in a sentence or two.
    notes
        Warnings.
    adjustment
        A smallest observed set that closes every back door, or None.
    no_effect
        Whether the outcome does not descend from the treatment.
    exact
        False if the graph was too large to rule out a stronger level.
    assumed
        Whether the graph was built from `assume`.
    nearest
        Where no proxies earn a level, the roles that came nearest. The failed conditions are
        stated for these.
    z_blocks, x_blocks
        Each side in its smallest blocks that are independent of one another, given the class,
        the covariates and the treatment.
    detached
        The proxies that are independent of treatment and outcome, given class and covariates.
    """

    level: int | None
    roles: Roles
    levels: tuple[Level, ...]
    diagram: Diagram = field(metadata={"key": None})
    reason: str
    notes: tuple[str, ...]
    adjustment: Names | None
    no_effect: bool
    exact: bool
    assumed: bool
    nearest: Roles | None
    z_blocks: tuple[Names, ...]
    x_blocks: tuple[Names, ...]
    detached: Names
    # Costly, so called only when needed.
    _advise: Callable[[], Advice] = field(compare=False, metadata={"key": None})

    @property
    def observed(self) -> Names:
        """Every node that is not hidden."""
        return tuple(node for node in self.diagram.nodes if node not in self.diagram.latent)

    @property
    def hidden(self) -> Names:
        """Every hidden node, whether or not it is part of the class."""
        return self.diagram.latent

    @property
    def selected(self) -> Names:
        """The nodes that the sample is selected on."""
        return self.diagram.selected

    @property
    def obstacle(self) -> Condition | None:
        """The first condition with an open path that stands in the way of the next level."""
        return next((c for c in obstacles(self.level, self.levels) if c.open_path), None)

    @property
    def alternatives(self) -> tuple[Alternative, ...]:
        """A few other valid choices of roles, strongest first."""
        return self._advice.alternatives

    @property
    def next_steps(self) -> tuple[str, ...]:
        """What would reach a stronger level."""
        return self._advice.next_steps

    @cached_property
    def _advice(self) -> Advice:
        return self._advise()

    def __repr__(self) -> str:
        return f"Verdict(level={self.level}, roles={self.roles})"
