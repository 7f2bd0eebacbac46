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
from hierarchy.records.policy_record import PolicyRecord

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Policy(PolicyRecord, Result):
    __doc__ = PolicyRecord.__doc__

    verdict: Verdict

    def treat(self, rows: Any, **reading: Any) -> "pd.Series":
        """Return the choice for each row of a table, which is as for `row_effects`.

        Of two arms that is whether to treat, and else it is the arm's label or the dose. A row that
        cannot be placed gets a missing value, and a series of booleans is then nullable.
        """
        from hierarchy.analysis.row_prediction import choices

        found = choices(self, rows, reading)
        return found.astype(bool) if found.dtype == "boolean" and not found.hasnans else found

    def plot(self, part: str | None = None) -> "Figure":
        """Draw the gain against the share treated and mark the rule, or a `part` of the result."""
        from hierarchy.display.plots.policy_plot import plot_policy
        from hierarchy.display.plots.variable_labels import with_variable_labels

        return plot_policy(with_variable_labels(self)) if part is None else super().plot(part)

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
    """Find whom to treat, or with which arm or dose: by the expected benefit, less a cost.

    At level 4 the rule goes by the covariates alone.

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
        If there is nothing to tell rows apart by, as at level 4 with no covariates.
    """
    from hierarchy.analysis.estimation import route
    from hierarchy.analysis.inputs.study import open_study
    from hierarchy.analysis.policy_gains import make_policy, with_covariate_rule
    from hierarchy.analysis.row_prediction import require_model

    options = PolicyOptions(**keywords)
    with open_study(data, graph, options) as study:
        answer = route(study)
        if answer.result.level == 4:
            answer = with_covariate_rule(answer, curves=options.curves)
        require_model(answer.result)
        if options.bayes:
            from hierarchy.analysis.crosscheck.cross_checking import cross_check

            checked = cross_check(answer, bayes=options.bayes, progress=options.progress)
            answer = replace(answer, result=checked)
        return as_policy(make_policy(answer, options))
