"""`build_model`: the cross-check's PyMC model, for a user to sample or extend."""

from typing import Any

from hierarchy.analysis.crosscheck.posterior_fit import (
    has_classes,
    model_for,
)
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.api.signatures import also_takes
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.bayes_settings import BayesSettings, settings_of
from hierarchy_models.bayes.libraries import quietly
from hierarchy_models.bayes.model import pymc_model


@also_takes(Options)
def build_model(
    data: Any, graph: Any = None, *, bayes: BayesSettings | None = None, **keywords: Any
) -> Any:
    """Return the cross-check's `pm.Model` for this analysis, without sampling it.

    Parameters
    ----------
    data, graph
        As for `analyze`, which settles the level and the number of classes in the same way.
    bayes
        Settings, of which only the priors matter here.
    **keywords

    Returns
    -------
    pymc.Model
        Its free variable is the standard normal vector `parameters`. It records `ate` and, where
        the analysis has classes, `share` and `effect`. Hidden classes are not relabelled.
    """
    priors = settings_of(bayes).priors
    with open_study(data, graph, Options(**keywords)) as study:
        answer = route(study)
        model = model_for(answer.result, answer.dataset.sample, answer.structure, priors)
    with quietly():
        return pymc_model(model, with_classes=has_classes(answer.result))
