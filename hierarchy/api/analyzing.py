"""`analyze`: the whole way from a graph and a table to a result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.analysis.sensitivity.forbidden_edges import ForbiddenEdges
from hierarchy.api.result import Result, as_result
from hierarchy.api.signatures import takes
from hierarchy.common.progress import meanwhile
from hierarchy.display.layout.numbers import with_interval
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.result_record import effect_name, effect_of, has_many_arms


@takes(Options)
def analyze(data: Any, graph: Any = None, **keywords: Any) -> Result:
    """Estimate a treatment's effects by the strongest method that a graph and a table support.

    Parameters
    ----------
    data
        A path, a pattern or list of paths, or a pandas, Polars, Arrow or Dask frame.
    graph
        Whatever `read_graph` takes, or a verdict from `check`.
    **keywords

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the graph, the table or a keyword is unusable.
    NotIdentifiable
        If the graph permits no level, or the data cannot answer.
    """
    options = Options(**keywords)
    return analyze_in_turn(data, graph, options, preview if options.progress else None)


def analyze_in_turn(
    data: Any, graph: Any, options: Options, first: Callable[[Result], None] | None
) -> Result:
    """Analyse, and hand the estimate to `first` before any cross-check starts."""
    with open_study(data, graph, options) as study:
        answer = route(study)
        edges = ForbiddenEdges.if_small(answer)
        if options.bayes is False:
            return replace(as_result(answer.result), _edges=edges)
        if first:
            first(as_result(answer.result))
        from hierarchy.analysis.crosscheck.cross_checking import cross_check

        checked = cross_check(answer, bayes=options.bayes, progress=options.progress)
        return replace(as_result(checked), _edges=edges)


def preview(result: Result) -> None:
    """Give the effect to whoever waits at a terminal."""
    if not has_many_arms(result):
        meanwhile(
            f"The {effect_name(result)} is {with_interval(effect_of(result), result.confidence)}. "
            "The full answer follows the cross-check, which Ctrl-C skips."
        )
