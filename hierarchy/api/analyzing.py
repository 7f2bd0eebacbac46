"""`analyze`: the whole way from a graph and a table to a result."""

from typing import TYPE_CHECKING, Any, Literal

from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.api.result import Result
from hierarchy.records.options.analysis_options import Features, Names, Options, Seed, seed_of
from hierarchy_models.moments.spo import Solver

if TYPE_CHECKING:
    from hierarchy.analysis.crosscheck.settings import BayesSettings


def analyze(
    data: Any,
    graph: Any = None,
    *,
    treatment: str | None = None,
    outcome: str | None = None,
    latent: Names = None,
    z: Names = None,
    x: Names = None,
    covariates: Names = None,
    assume: int | None = None,
    by: Names = None,
    classes: int | Literal["auto"] = "auto",
    level: int | None = None,
    refine: bool = True,
    solver: Solver = "pencil",
    bayes: "bool | BayesSettings | None" = None,
    treated: object = None,
    untreated: object = None,
    event: object = None,
    categorical: Names = None,
    numeric: Names = None,
    counts: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    missing: Literal["drop", "category"] = "drop",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    scheduler: Any = None,
    features: Features | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    progress: bool = False,
) -> Result:
    """Estimate a treatment's effects by the strongest method that a graph and a table support.

    Parameters
    ----------
    data
        A path, a pattern or list of paths, or a pandas, Polars, Arrow or Dask frame.
    graph
        Whatever `read_graph` takes, or a verdict from `check`.
    treatment, outcome, latent
        These nodes, where the graph does not mark them. `latent` is the hidden class.
    z, x, covariates
        Roles to pin, which are otherwise searched for.
    assume
        In place of a graph, the level whose standard graph holds on the roles given.
    by
        At level 1, the categorical columns whose combinations are the classes.
    classes
        The number of hidden classes, or "auto" to let rank tests choose.
    level
        A level that the graph permits. A failed test of fit then warns, and does not step down.
    refine
        False gives the paper's estimator, whose values may be impossible.
    solver
        How the paper's estimator turns moments into a mixture: "pencil" or "prony".
    bayes
        Whether to cross-check, or the settings for it. By default it runs unless it would take
        over about two minutes.
    treated, untreated, event
        The values that mean each arm, and the value of a binary outcome that counts as 1.
    categorical, numeric
        Columns whose kind is given and not inferred.
    counts, weights, cluster
        The columns of frequencies, sampling weights and cluster ids.
    missing
        "drop" leaves out incomplete rows. "category" keeps a missing category as one of its own.
    sheet, encoding, decimal
        A workbook's sheet, a text file's encoding, and the decimal mark.
    scheduler
        The address of a Dask scheduler whose workers read the files, or a client.
    features
        For any proxy, a function from an array of its values (text, if it is categorical) to its
        features [row] or [row, feature]. It gets a batch at a time, so must treat rows separately.
    confidence
        The coverage of every interval.
    rng
        A seed or generator for the cross-check. The estimate depends on the data alone.
    progress
        Whether to show progress bars on standard error.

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
    keywords: dict[str, Any] = dict(locals(), rng=seed_of(rng))
    del keywords["data"], keywords["graph"], keywords["bayes"]
    with open_study(data, graph, Options(**keywords)) as study:
        answer = route(study)
        if bayes is False:
            return answer.result
        from hierarchy.analysis.crosscheck.cross_checking import cross_check

        return cross_check(
            answer.result, answer.dataset.sample, answer.structure, bayes=bayes, progress=progress
        )
