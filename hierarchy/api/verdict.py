"""`check`, and the verdict that it returns."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx

from hierarchy.api.presentation import Presented, values
from hierarchy.api.signatures import P
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose.verdict_sections import sections
from hierarchy.graphs import checking
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy.storage.documents import from_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdict(VerdictRecord, Presented):
    __doc__ = VerdictRecord.__doc__

    @property
    def graph(self) -> nx.DiGraph:
        """A new networkx graph, as `read_graph` gives, marked as the keywords said."""
        return to_networkx(self.diagram)

    def plot(self) -> "Figure":
        """Draw the graph with its roles, and the path that is in the way of the next level."""
        from hierarchy.display.plots.graph_plot import plot_verdict

        return plot_verdict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Verdict":
        """Rebuild a verdict from `to_dict`, as it was, without searching again.

        Raises
        ------
        InputError
            If the data are not a verdict, or are in a newer format than this release reads.
        """
        return cls(**values(from_json(VerdictRecord, data)))

    def _sections(self) -> tuple[Section, ...]:
        return sections(self)


def _with_methods(find: Callable[P, VerdictRecord]) -> Callable[P, Verdict]:
    def check(*arguments: P.args, **keywords: P.kwargs) -> Verdict:
        return Verdict(**values(find(*arguments, **keywords)))

    check.__doc__, check.__qualname__ = find.__doc__, "check"
    vars(check)["__signature__"] = inspect.signature(find).replace(return_annotation=Verdict)
    return check


check = _with_methods(checking.check)
