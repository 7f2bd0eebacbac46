"""From a model to its classes' posterior, relabelled and diagnosed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hierarchy_models.bayes.diagnostics import Diagnostics, diagnose
from hierarchy_models.bayes.latent import LatentModel
from hierarchy_models.bayes.libraries import quietly
from hierarchy_models.bayes.model import Classes, Model
from hierarchy_models.bayes.relabelling import relabel
from hierarchy_models.bayes.sampling import Chains, Plan, Progress, run_chains
from hierarchy_models.core.sample import Floats

PRIOR_DRAWS = 400
_COMPILE_SECONDS = 20
_GRADIENTS_PER_DRAW = 25
_CORES = 2


@dataclass(frozen=True)
class Posterior:
    """Draws of the classes' quantities, chain after chain, with their diagnostics."""

    classes: Classes
    prior: Classes  # draws before the data, with the covariates as observed
    chains: Chains
    diagnostics: Diagnostics


def forecast_seconds(model: Model, plan: Plan) -> float:
    """Guess how long `sample_posterior` takes on two cores. The same input gives the same guess."""
    gradients = plan.steps * (2**plan.depth if plan.ridged else _GRADIENTS_PER_DRAW)
    averaging = 30e-9 * model.draw_cost * (plan.chains * plan.draws + PRIOR_DRAWS)
    return _COMPILE_SECONDS + gradients * model.gradient_seconds / _CORES + averaging


def sample_posterior(
    model: Model,
    plan: Plan,
    rng: np.random.Generator,
    *,
    ate_only: bool,
    advance: Progress = lambda steps: None,
) -> Posterior:
    """Sample, relabel and diagnose. With `ate_only` the classes' own draws mean nothing."""
    with quietly():
        chains = run_chains(model, plan, rng, advance)
        parameters = chains.parameters.reshape(-1, model.size)
        classes = _classes(model, parameters, rng)
        if isinstance(model, LatentModel) and not ate_only:
            classes = _relabelled(model, classes, parameters, int(chains.log_density.argmax()))
        reported = [classes.ate] if ate_only else [classes.ate, classes.share, classes.effect]
        quantities = np.column_stack(reported).reshape(plan.chains, plan.draws, -1)
        prior = _classes(model, rng.normal(size=(PRIOR_DRAWS, model.size)), None)
        return Posterior(classes, prior, chains, diagnose(quantities, chains))


def batches(parameters: Floats, cost: int) -> Iterator[Floats]:
    """Split draws so that a batch holds a few million numbers, at `cost` for each draw."""
    step = max(2_000_000 // cost, 1)
    return (parameters[start : start + step] for start in range(0, len(parameters), step))


def _classes(model: Model, parameters: Floats, rng: np.random.Generator | None) -> Classes:
    """Average over the covariates: by the Bayesian bootstrap or, without `rng`, as observed."""
    parts = []
    for batch in batches(parameters, model.draw_cost):
        rows = np.tile(model.strata, (len(batch), 1))
        weights = rows if rng is None else rng.gamma(rows)
        parts.append(model.classes(batch, weights / weights.sum(axis=1, keepdims=True)))
    return Classes(*map(np.concatenate, zip(*parts, strict=True)))


def _relabelled(model: LatentModel, classes: Classes, parameters: Floats, pivot: int) -> Classes:
    scale = 2 * model.table.amounts.scale if model.table.amounts else 1.0
    means = [(values - values.mean()) / scale for values in (classes.untreated, classes.treated)]
    order = relabel(np.dstack([model.profiles(parameters), classes.share, *means]), pivot)
    return Classes(*(np.take_along_axis(values, order, axis=1) for values in classes))
