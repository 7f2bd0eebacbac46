"""The cross-check's model under the user's names, and the relabelling of the user's own draws."""

from itertools import pairwise
from typing import Any

import numpy as np

from hierarchy.analysis.crosscheck.posterior_fit import (
    estimated_figures,
    has_classes,
    model_for,
    observed_order,
)
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.routes.many_proxies import THIRDS
from hierarchy.common.errors import InputError
from hierarchy.records.estimates import Column
from hierarchy.records.options.bayes_settings import Priors
from hierarchy_models.bayes.base.guest import TURN, library, quietly
from hierarchy_models.bayes.base.model import (
    FIGURES,
    Classes,
    bare_pymc_model,
    empty_pymc_model,
    record_quantities,
)
from hierarchy_models.bayes.chains.relabelling import consistent_order, order_of
from hierarchy_models.bayes.libraries import groups_of, inference_data
from hierarchy_models.bayes.likelihoods.by_row import ODD, Names, add_mixture, add_regression
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.core.sample import Integers
from hierarchy_models.likelihood.model.item import Item

MOST_ROWS = 250_000


def pymc_model(answer: Answer, priors: Priors, *, by_row: bool) -> Any:
    """Return the `pm.Model` that would cross-check an answer, with the result's labels."""
    result, sample = answer.result, answer.dataset.sample
    if by_row and sample.layout.n > MOST_ROWS:
        raise InputError(
            f"by_row=True takes at most {MOST_ROWS:,} rows, and there are {result.n:,}. Use a "
            "random part of them, or leave it out: equal rows are then counted once."
        )
    model = model_for(result, sample, answer.structure, priors)
    labels = [one.label for one in result.classes] if has_classes(result) else []
    if not isinstance(model, LatentModel):
        order = observed_order(result, answer.structure, model) if labels else []
    elif model.is_trait:
        order = list(map(THIRDS.index, labels))
    else:
        # Named variables have an axis of classes even where the result reports none.
        labels = labels or [str(at + 1) for at in range(model.hidden.nodes)] * by_row
        order = list(range(len(labels)))
    pm, pt = library("pymc"), library("pytensor.tensor")
    with TURN, quietly(), empty_pymc_model() if by_row else bare_pymc_model(model) as built:
        if labels:
            built.add_coord("class", labels)
        if labels and isinstance(model, LatentModel):
            built.add_coords({"line": _names(answer, model).of_lines(model), "figure": FIGURES})
            if has_classes(result):
                pm.Data("estimates", estimated_figures(result), dims=("class", "figure"))
        data = {name: pt.as_tensor(v) if by_row else built[name] for name, v in model.data.items()}
        if not by_row:
            parameters = built["parameters"]
        elif isinstance(model, LatentModel):
            parameters = add_mixture(model, data, _names(answer, model))
        else:
            parameters = add_regression(model, data)
        record_quantities(model, parameters, data, order)
    return built


def _names(answer: Answer, model: LatentModel) -> Names:
    reading, coding = answer.result.reading, model.table.coding
    columns = [*(reading.columns[at] for at in coding.columns), reading.treatment, reading.outcome]
    codes = [_code_names(*pair) for pair in zip(columns, coding.items, strict=True)]
    if not coding.outcome.categories:  # its bins are of what the arm and the covariates leave
        codes[-1] = [f"bin {at + 1}" for at in range(coding.items[-1].size)]
    layers = [f"stratum {at + 1}" for at in range(model.layers)]
    return Names([column.name for column in columns], codes, layers)


def _code_names(column: Column, item: Item) -> list[str]:
    if not item.codes:
        return [f"[{low:.6g}, {high:.6g})" for low, high in pairwise([-np.inf, *item.cuts, np.inf])]
    pairs = list(zip(column.categories, item.codes, strict=False))
    return [" or ".join(name for name, own in pairs if own == code) for code in range(item.size)]


def relabelled(draws: Any, model: Any) -> Any:
    """Return a copy of ArviZ's container in which every draw has the same labels."""
    try:
        groups = groups_of(draws)
        posterior, known = groups["posterior"], model.named_vars
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(
            "relabel takes what pm.sample returned, and then the model from build_model."
        ) from error
    if "profile" in known:
        if absent := [name for name in (*FIGURES[:-1], "profile") if name not in posterior]:
            raise InputError(f"relabel needs {absent[0]!r} among the draws. Keep it in var_names.")
        order = _order(posterior, known["estimates"].get_value() if "estimates" in known else None)
        groups["posterior"] = _reordered(posterior, order, is_trait="trait_skew" in known)
    return inference_data(groups, draws.attrs)


def _order(posterior: Any, estimates: Any) -> Integers:
    """Return [draw, label]: the class that takes each label, chain after chain."""

    def flat(name: str) -> Any:
        values = posterior[name].transpose("chain", "draw", "class", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    classes = Classes(*map(flat, FIGURES[:-1]))
    order = consistent_order(classes, flat("profile"), pivot=-1)
    classes = Classes(*(np.take_along_axis(values, order, axis=1) for values in classes))
    by_effect = np.argsort(classes.effect.mean(axis=0))
    return order[:, by_effect if estimates is None else order_of(estimates, classes)]


def _reordered(posterior: Any, order: Integers, *, is_trait: bool) -> Any:
    import xarray

    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    places = xarray.DataArray(order.reshape(shape), dims=("chain", "draw", "label"))
    found = posterior.copy()
    for name, values in posterior.data_vars.items():
        if "class" in values.dims:
            moved = values.drop_vars("class").isel({"class": places}).rename(label="class")
            found[name] = values.copy(data=moved.transpose(*values.dims).to_numpy())
        elif is_trait and name.endswith(ODD):
            height = np.array([THIRDS.index(label) for label in posterior["class"].to_numpy()])
            slope = (height[order] @ (height - 1)).reshape(shape[:2])
            found[name] = values.where(xarray.DataArray(slope > 0, dims=places.dims[:2]), -values)
    return found
