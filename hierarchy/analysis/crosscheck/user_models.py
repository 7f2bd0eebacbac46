"""The cross-check's model under the user's names, and the relabelling of the user's own draws."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hierarchy.analysis.crosscheck.model_choice import model_for
from hierarchy.analysis.crosscheck.named_figures import OF_TWO_ARMS, Asked, estimated_classes
from hierarchy.analysis.crosscheck.posterior_fit import observed_order
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.common.errors import InputError
from hierarchy.records.estimates import Column
from hierarchy.records.options.bayes_settings import Priors
from hierarchy_models.bayes.base.figures import Data, Tensor
from hierarchy_models.bayes.base.guest import TURN, library, quietly
from hierarchy_models.bayes.base.libraries import groups_of, inference_data
from hierarchy_models.bayes.base.model import Model, bare_pymc_model, empty_pymc_model
from hierarchy_models.bayes.chains.relabelling import consistent_order, order_of
from hierarchy_models.bayes.likelihoods.by_row import (
    Names,
    add_rows,
    mixture_variables,
    regression_variables,
    turns_with_trait,
)
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.normal_traits import TraitsModel
from hierarchy_models.bayes.likelihoods.regression import RegressionModel
from hierarchy_models.data.hidden import THIRDS
from hierarchy_models.data.sample import Integers
from hierarchy_models.estimators.latent.model.item import Item

MOST_ROWS = 250_000


def pymc_model(answer: Answer, priors: Priors, *, by_row: bool) -> Any:
    """Return the `pm.Model` that would cross-check an answer, with the result's labels."""
    result, sample = answer.result, answer.dataset.sample
    if by_row and sample.layout.n > MOST_ROWS:
        raise InputError(
            f"by_row=True takes at most {MOST_ROWS:,} rows, and there are {result.n:,}. Use a "
            "random part of them, or leave it out: equal rows are then counted once."
        )
    asked = Asked.by(result, answer.dataset)
    model, is_estimated = model_for(answer, asked.question, priors), bool(asked.classes)
    if isinstance(model, LatentModel) and by_row and not (asked.classes or model.is_trait):
        # Named variables have an axis of classes even where the result reports none.
        asked = replace(asked, classes=tuple(str(at + 1) for at in range(model.hidden.nodes)))
    pm, pt = library("pymc"), library("pytensor.tensor")
    with TURN, quietly(), empty_pymc_model() if by_row else bare_pymc_model(model) as built:
        built.add_coords(asked.coords)
        data = {name: pt.as_tensor(v) if by_row else built[name] for name, v in model.data.items()}
        parameters = _add_variables(answer, model) if by_row else built["parameters"]
        _record(answer, asked, model, parameters, data)
        if isinstance(model, LatentModel) and is_estimated:
            estimates = estimated_classes(result)
            built.add_coord("figure", OF_TWO_ARMS if asked.has_ate else range(estimates.shape[1]))
            pm.Data("estimates", estimates, dims=("class", "figure"))
    return built


def _add_variables(answer: Answer, model: Model) -> Tensor:
    """Add the free variables and the observed rows, and return the parameters as one vector."""
    reading = answer.result.reading
    if isinstance(model, LatentModel):
        names = _names(answer, model)
        free, columns = mixture_variables(model, names), [names.items[at] for at in model.items]
        if model.amounts and not model.question.has_dose:
            columns[-1] += " (bin)"
        columns += [reading.outcome.name] * bool(model.amounts)
    else:
        assert isinstance(model, RegressionModel)
        owner = model.indicators.owner.tolist() if isinstance(model, TraitsModel) else []
        columns = [  # unordered categories have several scores
            reading.columns[at].name + f" ({owner[:place].count(at) + 1})" * (owner.count(at) > 1)
            for place, at in enumerate(owner)
        ]
        free, columns = regression_variables(model), [*columns, reading.outcome.name]
    parameters = library("pytensor.tensor").concatenate([one.ravel() for one in free])
    add_rows(model, parameters, columns)
    return parameters


def _record(answer: Answer, asked: Asked, model: Model, parameters: Tensor, data: Data) -> None:
    """Add the effects to the open `pm.Model`, with the covariates averaged as observed."""
    pm, pt = library("pymc"), library("pytensor.tensor")
    order = list(range(len(asked.classes)))
    if isinstance(model, RegressionModel) and order:
        order = observed_order(answer, model)
    elif isinstance(model, LatentModel) and model.is_trait:
        order = list(map(THIRDS.index, asked.classes))
    figures = model.figures(parameters, data["strata"], data, pt).with_classes(order)
    variables = asked.variables(figures) | (asked.of_classes(figures) if order else {})
    if isinstance(model, LatentModel) and order:
        pm.modelcontext(None).add_coord("line", _names(answer, model).of_lines(model))
        variables["profile"] = (
            ("class", "line"),
            model.profiles(parameters, data, pt)[np.array(order)],
        )
    for name, (dims, values) in variables.items():
        pm.Deterministic(name, values, dims=dims or None)


def _names(answer: Answer, model: LatentModel) -> Names:
    reading, coding = answer.result.reading, model.table.coding
    columns = [*(reading.columns[at] for at in coding.columns), reading.treatment, reading.outcome]
    codes = [_code_names(*pair) for pair in zip(columns, coding.items, strict=True)]
    if not coding.outcome.categories:  # its bins are of what the arm and the covariates leave
        codes[-1] = [f"bin {at + 1}" for at in range(coding.items[-1].size)]
    if model.question.has_dose:
        codes[-2:] = ["any"], ["any"]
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
        names = OF_TWO_ARMS if "treatment_rate" in known else ("share", "class_mean", "effect")
        if absent := [name for name in (*names, "profile") if name not in posterior]:
            raise InputError(f"relabel needs {absent[0]!r} among the draws. Keep it in var_names.")
        estimates = known["estimates"].get_value() if "estimates" in known else None
        order = _order(posterior, names, estimates)
        groups["posterior"] = _reordered(posterior, order, is_trait="trait_skew" in known)
    return inference_data(groups, draws.attrs)


def _order(posterior: Any, names: tuple[str, ...], estimates: Any) -> Integers:
    """Return [draw, label]: the class that takes each label, chain after chain."""

    def flat(name: str) -> Any:
        values = posterior[name].transpose("chain", "draw", "class", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    figures = np.dstack(list(map(flat, names)))  # the share, the means, and last an effect
    means = np.dstack([flat(name) for name in names if name.startswith(("outcome", "class"))])
    order = consistent_order(flat("profile"), figures[..., 0], means, pivot=-1)
    figures = np.take_along_axis(figures, order[..., None], axis=1)
    by_effect = np.argsort(figures[..., -1].mean(axis=0))
    return order[:, by_effect if estimates is None else order_of(estimates, figures)]


def _reordered(posterior: Any, order: Integers, *, is_trait: bool) -> Any:
    import xarray

    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    places = xarray.DataArray(order.reshape(shape), dims=("chain", "draw", "label"))
    found = posterior.copy()
    for name, values in posterior.data_vars.items():
        if "class" in values.dims:
            moved = values.drop_vars("class").isel({"class": places}).rename(label="class")
            found[name] = values.copy(data=moved.transpose(*values.dims).to_numpy())
        elif is_trait and turns_with_trait(name):
            objective = np.array([THIRDS.index(label) for label in posterior["class"].to_numpy()])
            slope = (objective[order] @ (objective - 1)).reshape(shape[:2])
            found[name] = values.where(xarray.DataArray(slope > 0, dims=places.dims[:2]), -values)
    return found
