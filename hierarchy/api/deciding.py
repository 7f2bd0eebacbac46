"""`policy`, and the rule for whom to treat that it returns."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from hierarchy.api.presentation import values
from hierarchy.api.result import Result
from hierarchy.api.signatures import takes
from hierarchy.api.verdict import Verdict
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose import policy_sections
from hierarchy.records.options.policy_options import PolicyOptions
from hierarchy.records.policy_record import PolicyRecord, Rule

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Policy(PolicyRecord, Result):
    __doc__ = PolicyRecord.__doc__

    verdict: Verdict

    def treat(self, rows: Any, **reading: str) -> "pd.Series":
        """Return whether to treat each row of a table, which is as for `row_effects`.

        If a row cannot be placed it gets `pandas.NA`, and the series has the nullable boolean type.
        """
        from hierarchy.analysis.row_prediction import choices

        found = choices(self, self.row_effects(rows, **reading)["estimate"])
        return found if found.hasnans else found.astype(bool)

    def plot(self) -> "Figure":
        """Draw the gain against the share treated, and mark the rule."""
        from hierarchy.display.plots.policy_plot import plot_policy

        return plot_policy(self)

    def _sections(self) -> tuple[Section, ...]:
        return policy_sections.sections(self)

    def _brief(self) -> tuple[Section, ...]:
        return policy_sections.brief(self)

    def _page(self) -> str:
        from hierarchy.display.html import page

        return page("Whom to treat", self._sections(), self.plot())


def as_policy(record: PolicyRecord) -> Policy:
    return Policy(**values(record, verdict=Verdict(**values(record.verdict))))


@takes(PolicyOptions)
def policy(data: Any, graph: Any = None, **keywords: Any) -> Policy:
    """Find whom to treat: those whose expected benefit beats a cost. It needs level 1, 2 or 3.

    Parameters
    ----------
    data, graph
        As for `analyze`.
    **keywords

    Returns
    -------
    Policy
        The result of the analysis, with the rule and its gains. `save` and `load` keep it.

    Raises
    ------
    InputError
        If the graph, the table or a keyword is unusable.
    NotIdentifiable
        If the graph and the data give no more than the average effect.
    """
    from hierarchy.analysis.estimation import route
    from hierarchy.analysis.inputs.study import open_study
    from hierarchy.analysis.policy_gains import make_policy
    from hierarchy.analysis.row_prediction import require_model

    options = PolicyOptions(**keywords)
    with open_study(data, graph, options) as study:
        answer = route(study)
        require_model(answer.result)
        if options.bayes:
            from hierarchy.analysis.crosscheck.cross_checking import cross_check

            parts = answer.result, answer.dataset.sample, answer.structure
            checked = cross_check(*parts, bayes=options.bayes, progress=options.progress)
            answer = replace(answer, result=checked)
        return as_policy(make_policy(answer, Rule(options.better, float(options.cost))))
