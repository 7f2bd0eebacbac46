"""The small immutable records that a verdict is made of. Their fields are the JSON keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hierarchy.common.wording import listed
from hierarchy.records.diagram import Edge, Names

ANSWERS = {
    1: "the effect given each row's covariates",
    2: "each class's whole distribution",
    3: "each class's share and effect",
    4: "the average effect",
}
METHODS = {1: "adjustment", 2: "parafac", 3: "spo-mte", 4: "spo-ate"}


@dataclass(frozen=True)
class Roles:
    """Which node plays which part.

    Attributes
    ----------
    treatment, outcome
        T and Y.
    latent
        The hidden nodes that make up the class U. Empty at level 1.
    z, x
        The two sets of proxies. Empty where the method is adjustment.
    covariates
        The observed nodes C that every condition is given. For adjustment, the adjustment set.
    """

    treatment: str
    outcome: str
    latent: Names = ()
    z: Names = ()
    x: Names = ()
    covariates: Names = ()


@dataclass(frozen=True)
class Condition:
    """One thing that a level needs.

    Attributes
    ----------
    statement, words
        The condition in symbols and in words, with the graph's own names.
    holds
        Whether the graph satisfies it.
    open_path
        The nodes of a shortest path that breaks it. None if it holds, or fails for want of a path
        or a variable.
    arrows
        The arrow (→, ← or ↔) between each node of the path and the next.
    """

    statement: str
    words: str
    holds: bool
    open_path: Names | None = None
    arrows: Names = ()

    @property
    def path(self) -> str:
        """The open path with its arrows, such as "Z → T ← U", or ""."""
        nodes = self.open_path or ("",)
        steps = zip(self.arrows, nodes[1:], strict=True)
        return nodes[0] + "".join(f" {arrow} {node}" for arrow, node in steps)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The edges of the open path."""
        nodes = self.open_path or ()
        return tuple(map(Edge.between, nodes, self.arrows, nodes[1:]))


@dataclass(frozen=True)
class Level:
    """One level of the hierarchy: whether the graph permits it, and on what conditions."""

    level: int
    permitted: bool
    answers: str
    method: str
    conditions: tuple[Condition, ...]


@dataclass(frozen=True)
class Alternative:
    """Another valid choice of roles, and the level that it earns."""

    level: int
    roles: Roles


class Advice(NamedTuple):
    """The parts of a verdict that take further searches to find."""

    alternatives: tuple[Alternative, ...]
    next_steps: tuple[str, ...]


def describe(roles: Roles) -> str:
    """Return a choice of roles on one line."""
    parts = {"U": roles.latent, "Z": roles.z, "X": roles.x} if roles.z or roles.x else {}
    covariates = f"covariates {listed(roles.covariates)}" if roles.covariates else "no covariates"
    return "; ".join([*(f"{k} = {listed(v)}" for k, v in parts.items() if v), covariates])


def obstacles(level: int | None, levels: Sequence[Level]) -> list[Condition]:
    """Return the conditions that fail at the level next above `level`."""
    if level == 1:
        return []
    above = levels[level - 2 if level else -1]
    return [condition for condition in above.conditions if not condition.holds]
