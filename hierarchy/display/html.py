"""Records as HTML: a fragment for a notebook, and a page to hand on."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from hierarchy.common.printable import printable
from hierarchy.common.wording import joined
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose import sensitivity_sections
from hierarchy.display.prose.result_sections import covariates, sections
from hierarchy.records.result_record import ResultRecord
from hierarchy.records.sensitivity_record import SensitivityRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAME = "The tables give the same numbers."


def render(parts: Iterable[Section]) -> str:
    """Return `parts` as a fragment, with all but the first few folded."""
    return _templates().get_template("fragment.html").render(sections=parts)


def page(title: str, parts: Iterable[Section], figure: "Figure") -> str:
    """Return any record's sections and plot as a page that needs no other file and no script."""
    plot = _picture(figure, _SAME)
    return _templates().get_template("page.html").render(title=title, sections=parts, plot=plot)


def result_page(result: ResultRecord, sensitivity: SensitivityRecord | None = None) -> str:
    """Return a result's page, which also explains its graph and how to get it again."""
    from hierarchy.display.plots.balance_plots import BALANCE, PROPENSITIES
    from hierarchy.display.plots.graph_plot import plot_as_used
    from hierarchy.display.plots.hidden_plots import PROFILE
    from hierarchy.display.plots.result_plot import separate_plots
    from hierarchy.display.plots.sensitivity_plot import plot_sensitivity

    parts = (*sections(result), sensitivity_sections.for_report(sensitivity))
    panels = separate_plots(result)  # which can stack on a narrow screen
    curves = sensitivity and plot_sensitivity(sensitivity)

    def pictures(is_wanted: Callable[[str], bool]) -> list[dict[str, object]]:
        return [_picture(one, f"{title}. {_SAME}") for title, one in panels if is_wanted(title)]

    return (
        _templates()
        .get_template("report.html")
        .render(
            result=result,
            title=f"The effect of {result.reading.treatment.name} on {result.reading.outcome.name}",
            sections={section.key: section for section in parts},
            graph=_picture(plot_as_used(result), "The causal graph, with each variable's role"),
            covariates=[column.name for column in covariates(result)],
            plots=pictures(lambda title: title not in (PROFILE, BALANCE, PROPENSITIES)),
            profiles=pictures(lambda title: title == PROFILE),
            balance=pictures(lambda title: title in (BALANCE, PROPENSITIES)),
            curves=curves and _picture(curves, "The estimate as each forbidden edge grows"),
        )
    )


def _picture(figure: "Figure", description: str) -> dict[str, object]:
    from hierarchy.display.plots.style import data_uri

    width, height = (round(96 * inches) for inches in figure.get_size_inches())
    return {"uri": data_uri(figure), "alt": description, "width": width, "height": height}


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("hierarchy.display"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters["joined"] = joined
    return templates
