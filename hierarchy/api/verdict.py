"""What a graph permits, and why."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import networkx as nx

from hierarchy.common.errors import InputError
from hierarchy.display.prose.verdict_outline import as_html, as_text
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.graphs.notes import obstacles
from hierarchy.records.diagram import Diagram, Names
from hierarchy.records.levels import Advice, Alternative, Condition, Level, Roles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdict:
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
    diagram: Diagram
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
    _advise: Callable[[], Advice] = field(compare=False)  # Costly, so called only when needed.

    @property
    def graph(self) -> nx.DiGraph:
        """A new networkx graph, as `read_graph` gives, marked as the keywords said."""
        return to_networkx(self.diagram)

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

    def summary(self) -> str:
        """Return the verdict as plain text."""
        return as_text(self)

    def plot(self) -> "Figure":
        """Draw the graph with its roles, and the path that is in the way of the next level."""
        from hierarchy.display.plots.graph_plot import draw

        return draw(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the whole verdict as data that `json.dumps` takes."""
        stored = [f.name for f in fields(self) if f.name not in ("diagram", "_advise")]
        return {
            "format": FORMAT,
            **{name: _plain(getattr(self, name)) for name in (*stored, *Advice._fields)},
            "graph": self.diagram.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Verdict":
        """Rebuild a verdict from `to_dict`, as it was, without searching again.

        Raises
        ------
        InputError
            If the data are not a verdict, or are in a newer format than this release reads.
        """
        try:
            if data["format"] != FORMAT:
                raise InputError(
                    f"The verdict is in format {data['format']!r}, and this release reads format "
                    f"{FORMAT}. Upgrade mixture-hierarchy."
                )
            alternatives = tuple(
                _record(Alternative, other, roles=_record(Roles, other["roles"]))
                for other in data["alternatives"]
            )
            verdict: Verdict = _record(
                cls,
                data,
                roles=_record(Roles, data["roles"]),
                nearest=data["nearest"] and _record(Roles, data["nearest"]),
                levels=tuple(map(_level, data["levels"])),
                diagram=Diagram.from_dict(data["graph"]),
                _advise=partial(Advice, alternatives, tuple(data["next_steps"])),
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"This is not a whole verdict: {error!r}.") from None
        return verdict

    def __repr__(self) -> str:
        return f"Verdict(level={self.level}, roles={self.roles})"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in fields(value)}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _record(kind: Any, data: Mapping[str, Any], **built: object) -> Any:
    """Build a dataclass from `built`, and from `data` for its other fields."""
    rest = {f.name: _frozen(data[f.name]) for f in fields(kind) if f.name not in built}
    return kind(**rest, **built)


def _level(data: Mapping[str, Any]) -> Any:
    conditions = tuple(_record(Condition, condition) for condition in data["conditions"])
    return _record(Level, data, conditions=conditions)
