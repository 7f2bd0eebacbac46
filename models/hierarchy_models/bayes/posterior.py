"""From a model to its classes' posterior: relabelled, diagnosed, and corrected for the design."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hierarchy_models.bayes.base.guest import quietly
from hierarchy_models.bayes.base.model import Classes, Model
from hierarchy_models.bayes.chains.diagnostics import Diagnostics, diagnose
from hierarchy_models.bayes.chains.relabelling import consistent_order
from hierarchy_models.bayes.chains.sampling import Chains, Plan, Progress, run_chains
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.core.sample import Floats

PRIOR_DRAWS = 400
_COMPILE_SECONDS = 20
_GRADIENTS_PER_DRAW = 16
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
    gradients = plan.steps * min(2**plan.depth, 64 if plan.ridged else _GRADIENTS_PER_DRAW)
    each = 20e-9 * model.draw_cost
    if not model.survey.is_simple:
        each += model.gradient_seconds + 20e-9 * len(model.survey.rows)
    averaging = each * (plan.chains * plan.draws + PRIOR_DRAWS)
    return _COMPILE_SECONDS + gradients * model.gradient_seconds / _CORES + averaging


def sample_posterior(
    model: Model,
    plan: Plan,
    rng: np.random.Generator,
    *,
    ate_only: bool,
    advance: Progress = lambda steps: None,
) -> Posterior:
    """Sample, relabel and diagnose. With `ate_only` all the classes are returned as one."""
    chains = run_chains(model, plan, rng, advance)
    parameters = chains.parameters.reshape(-1, model.size)
    with quietly():
        figures = _figures(model, parameters, rng, ate_only=ate_only)
        if isinstance(model, LatentModel) and not ate_only:
            parts = batches(parameters, model.draw_cost)
            profiles = np.concatenate([model.profiles(part, model.data) for part in parts])
            pivot = int(chains.log_density.argmax())
            order = consistent_order(Classes(*figures[:, 0]), profiles, pivot)
            figures = np.take_along_axis(figures, order[None, None], axis=-1)
        classes = Classes(*figures[:, 0])
        has_shares = not (ate_only or (isinstance(model, LatentModel) and model.is_trait))
        reported = [classes.ate, classes.effect, *[classes.share] * has_shares]
        diagnostics = diagnose(
            np.column_stack(reported).reshape(plan.chains, plan.draws, -1), chains
        )
        if not model.survey.is_simple:
            classes = _corrected(model, parameters, figures)
        before = rng.normal(size=(PRIOR_DRAWS, model.size))
        prior = Classes(*_figures(model, before, rng, ate_only=ate_only)[:, 1])
    return Posterior(classes, prior, chains, diagnostics)


def batches(parameters: Floats, cost: int) -> Iterator[Floats]:
    """Split draws so that a batch's arrays stay in the cache, at `cost` numbers for each draw."""
    step = max(300_000 // cost, 1)
    return (parameters[start : start + step] for start in range(0, len(parameters), step))


def _figures(
    model: Model, parameters: Floats, rng: np.random.Generator, *, ate_only: bool
) -> Floats:
    """Return [figure, 2, draw, class], with the covariates bootstrapped and then as observed."""
    parts, observed = [], model.survey.strata / model.survey.strata.sum()
    for batch in batches(parameters, model.draw_cost):
        drawn = model.survey.bootstrap(len(batch), rng)
        weights = np.stack([drawn, np.broadcast_to(observed, drawn.shape)])
        parts.append(np.array(model.classes(batch, weights, model.data)))
    figures = np.concatenate(parts, axis=2)
    if ate_only:
        figures[1:] *= figures[0]
        return np.asarray(figures.sum(axis=-1, keepdims=True))
    return figures


def _corrected(model: Model, parameters: Floats, figures: Floats) -> Classes:
    """Give the shares and effects the design's spread. The bootstrap's part has it already."""
    drawn, observed = Classes(*figures[:, 0]), Classes(*figures[:, 1])
    cost = model.draw_cost + 20 * len(model.survey.rows)
    log_likelihoods = map(model.row_log_likelihoods, batches(parameters, cost))
    before = np.hstack([observed.share, observed.effect])
    share, effect = np.hsplit(model.survey.corrected(before, log_likelihoods) - before, 2)
    share = np.maximum(drawn.share + share, 0)
    return drawn._replace(
        share=share / share.sum(axis=1, keepdims=True), treated=drawn.treated + effect
    )
