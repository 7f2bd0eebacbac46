"""`sensitivity`, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

from hierarchy.analysis.arm_contrasts import named_pair
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.analysis.sensitivity.forbidden_edges import ForbiddenEdges
from hierarchy.analysis.sensitivity.refits import with_refits
from hierarchy.api.presentation import Presented, values
from hierarchy.api.signatures import also_takes
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose import sensitivity_sections
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.sensitivity_options import SensitivityOptions, Strengths
from hierarchy.records.result_record import ResultRecord
from hierarchy.records.sensitivity_record import SensitivityRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(SensitivityRecord, Presented):
    __doc__ = SensitivityRecord.__doc__

    _result: ResultRecord = field(compare=False, metadata={"key": None})

    def plot(self) -> "Figure":
        """Draw the most fragile edge of each kind, and under them the refits and the range."""
        from hierarchy.display.plots.sensitivity_plot import plot_sensitivity

        return plot_sensitivity(self)

    def __repr__(self) -> str:
        lower, upper = self.range.lower, self.range.upper
        return f"<Sensitivity: average effect {self.ate.estimate:.4g}, {lower:.4g} to {upper:.4g}>"

    def _sections(self) -> tuple[Section, ...]:
        return sensitivity_sections.sections(self, self._result)

    def _brief(self) -> tuple[Section, ...]:
        return sensitivity_sections.brief(self, self._result)


@also_takes(Options)
def sensitivity(
    data: Any,
    graph: Any = None,
    strengths: Strengths = None,
    *,
    contrast: Sequence[object] | None = None,
    **keywords: Any,
) -> Sensitivity:
    """Say how wrong the graph may be before the answer of `analyze` falls.

    No posterior is sampled, so `bayes` and `rng` change nothing.

    Parameters
    ----------
    data, graph
        As for `analyze`.
    strengths
        The strengths at which to give every curve. By default each edge gets its own, both ways
        from zero.
    contrast
        Two arms or two doses, (a, b), whose difference is the effect. More arms or a dose need it.
    **keywords

    Returns
    -------
    Sensitivity

    Raises
    ------
    InputError, NotIdentifiable
        Where `analyze` would, or if the strengths are not numbers.
    """
    options = SensitivityOptions(strengths=strengths, contrast=contrast, **keywords)
    with open_study(data, graph, options) as study:
        answer = route(study)
        edges = ForbiddenEdges.of(answer, named_pair(answer.result, options.contrast))
        checked = cast("tuple[float, ...] | None", options.strengths)
        record = edges.assess(checked, progress=options.progress)
        return Sensitivity(**values(with_refits(record, study, answer), _result=edges.result))
