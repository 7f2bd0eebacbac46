"""`compare`, and the comparison that it returns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from hierarchy.analysis.crosscheck.model_comparison import compare_models
from hierarchy.api.presentation import Presented, values
from hierarchy.api.result import Result, as_result
from hierarchy.api.signatures import also_takes
from hierarchy.common.errors import InputError
from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose import comparison_sections
from hierarchy.records.comparison_record import ComparisonRecord
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.bayes_settings import BayesSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Comparison(ComparisonRecord[Result], Presented):
    __doc__ = ComparisonRecord.__doc__

    @property
    def notes(self) -> tuple[str, ...]:
        """What the scores show, and what they cannot."""
        return tuple(comparison_sections.notes(self))

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the draws, as strict JSON data."""
        document = super().to_dict()
        for entry, one in zip(document["models"], self.models, strict=True):
            entry |= {"loses": one.loo.loses, "estimate": one.estimate and one.estimate.to_dict()}
        return document | {"notes": list(self.notes)}

    def plot(self) -> "Figure":
        """Draw each model's posteriors with the point estimates over them, and the scores."""
        from hierarchy.display.plots.comparison_plot import plot_comparison

        return plot_comparison(self)

    def __repr__(self) -> str:
        return f"<Comparison of {count(len(self.models), 'model')}: best {self.best.label}>"

    def _sections(self) -> tuple[Section, ...]:
        return comparison_sections.sections(self)


@also_takes(Options, but="level")
def compare(
    data: Any,
    graph: Any = None,
    *,
    levels: int | Iterable[int] = (2, 3, 4),
    classes: int | Iterable[int] | Literal["auto"] = "auto",
    bayes: BayesSettings | None = None,
    **keywords: Any,
) -> Comparison:
    """Fit several levels and forms of the hidden cause to one table, and set them side by side.

    Every model sees the same rows, columns and bins, so their scores can be compared.

    Parameters
    ----------
    data, graph
        As for `analyze`. The graph gives the roles.
    levels
        Any of 2, 3 and 4. One that the graph does not permit is fitted too, and marked.
    classes
        The numbers of classes, from 1, or "auto" for the one that `analyze` would choose. With
        "auto" a trait is fitted too if `analyze` would report one. With numbers,
        `hidden="trait"` adds it. Where `analyze` would report several traits, "auto" fits those
        in place of classes.
    bayes
        How to sample, and the priors.
    **keywords

    Returns
    -------
    Comparison
        One model for each level and number of classes, and then the trait at levels 2 and 3.
        Or one for each level with several traits, and then one with a trait fewer.
    """
    if "level" in keywords:
        raise InputError("compare fits several levels. Name them with levels=.")
    record = compare_models(data, graph, levels, classes, Options(bayes=bayes, **keywords))
    models = (replace(m, estimate=m.estimate and as_result(m.estimate)) for m in record.models)
    return Comparison(**values(record, models=tuple(models)))
