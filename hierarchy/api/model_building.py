"""`build_model`: the cross-check's PyMC model, for a user to sample or extend. And `relabel`."""

from typing import Any

from hierarchy.analysis.crosscheck.user_models import pymc_model, relabelled
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.api.signatures import also_takes
from hierarchy.common.errors import InputError
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.bayes_settings import BayesSettings, settings_of


@also_takes(Options)
def build_model(
    data: Any,
    graph: Any = None,
    *,
    bayes: BayesSettings | None = None,
    by_row: bool = False,
    **keywords: Any,
) -> Any:
    """Return the cross-check's `pm.Model` for this analysis, without sampling it.

    Parameters
    ----------
    data, graph
        As for `analyze`, which settles the level and the hidden cause's form in the same way.
    bayes
        Settings, of which only the priors matter here.
    by_row
        If true, the model has named free variables and the observed variable `rows`, with an
        observation for each row, so that predictive draws and ArviZ's `loo` work. Otherwise it has
        the standard normal vector `parameters` and a potential, which is quicker to sample.
    **keywords

    Returns
    -------
    pymc.Model
        It records the result's effects under the result's labels: `ate`, those of arms, doses
        and subgroups, and each class's `share` and `effect`. Chains number hidden classes as they
        please: see `relabel`.
    """
    if by_row not in (True, False):
        raise InputError(f"by_row must be True or False, not {by_row!r}.")
    priors = settings_of(bayes).priors
    with open_study(data, graph, Options(**keywords)) as study:
        return pymc_model(route(study), priors, by_row=bool(by_row))


def relabel(draws: Any, model: Any) -> Any:
    """Give the hidden classes of every draw the labels that `analyze` gives them.

    Parameters
    ----------
    draws
        What `pm.sample` returned.
    model
        The model from `build_model` that was sampled.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        A copy. Every variable of the posterior with the dimension `class` is reordered draw by
        draw, and a trait is turned the right way up. Observed classes are left as they are.
    """
    return relabelled(draws, model)
