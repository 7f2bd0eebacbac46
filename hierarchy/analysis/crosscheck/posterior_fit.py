"""Sampling a model for as long as it needs, and pairing its classes with a result's."""

from dataclasses import replace
from math import inf
from time import monotonic

import numpy as np

from hierarchy.analysis.crosscheck.named_figures import Asked, estimated_classes, has_classes
from hierarchy.analysis.routes.adjusting import observed_label
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.common.progress import progress_bar
from hierarchy.records.options.bayes_settings import BayesSettings
from hierarchy_models.bayes.base.figures import Figures
from hierarchy_models.bayes.base.guest import TURN
from hierarchy_models.bayes.base.model import Model
from hierarchy_models.bayes.chains.diagnostics import RIVAL_RHAT, Diagnostics
from hierarchy_models.bayes.chains.relabelling import order_of
from hierarchy_models.bayes.chains.sampling import Chains, SamplingPlan, run_chains
from hierarchy_models.bayes.likelihoods.regression import RegressionModel
from hierarchy_models.bayes.posterior import Posterior, forecast_seconds

_COSTLY_GRADIENT = 100e-6
"""Seconds. It takes many distinct rows to cost this, and then the posterior is about normal."""

_SHORT_DRAWS, _SHORT_TUNE = 300, 60
"""Such a run starts short, unless its length was chosen."""

_MORE_RUNS = 4
_POOR_MIXING = 0.2  # effective draws for each one


def first_plan(model: Model, asked: Asked, settings: BayesSettings) -> SamplingPlan:
    """Return how the first run samples."""
    plan = SamplingPlan(
        draws=int(settings.draws or SamplingPlan.draws),
        tune=int(settings.tune),
        chains=int(settings.chains),
        target_accept=float(settings.target_accept),
        sampler=settings.sampler,
        ridged=model.is_loose and not asked.classes,
        brisk=settings.draws is None and model.gradient_seconds > _COSTLY_GRADIENT,
    )
    if plan.brisk and plan.tune == SamplingPlan.tune:
        tune = _SHORT_TUNE * (1 + 2 * plan.ridged)
        return replace(plan, draws=_SHORT_DRAWS * SamplingPlan.chains // plan.chains, tune=tune)
    return plan


def fit(
    model: Model,
    asked: Asked,
    settings: BayesSettings,
    seed: int,
    *,
    progress: bool,
    description: str,
    seconds: float = inf,
) -> Posterior:
    """Sample and, unless the draws were chosen, go on until they converge or the time is spent.

    Raises `TimeoutError` if the first run takes over `seconds`.
    """
    rng = np.random.default_rng(seed if settings.seed is None else settings.seed)

    def run(plan: SamplingPlan, title: str, after: Chains | None = None) -> Chains:
        with progress_bar(title, plan.steps, enabled=progress) as advance:
            return run_chains(model, plan, rng, advance, after)

    with TURN:  # waiting for another thread's run does not count towards the deadline
        plan = replace(first_plan(model, asked, settings), deadline=monotonic() + seconds)
        chains, later_seed = run(plan, description), int(rng.integers(2**31))
        posterior = Posterior(model, chains, asked.reported, bool(asked.classes), later_seed)
        for runs in range(_MORE_RUNS * (settings.draws is None)):
            found, seconds = posterior.diagnostics, seconds - forecast_seconds(model, plan)
            before, plan = plan, _next_plan(plan, found)
            goes_on = replace(plan, draws=before.draws) == before
            is_stuck = found.stray_chains or (runs and goes_on and found.rhat > RIVAL_RHAT)
            if found.converged or is_stuck or forecast_seconds(model, plan) > seconds:
                break
            try:
                more = run(plan, f"{description}, drawing more", chains)
            except TimeoutError:
                break
            chains = chains.followed_by(more) if goes_on else more
            posterior = replace(posterior, chains=chains)
    return posterior


def _next_plan(plan: SamplingPlan, found: Diagnostics) -> SamplingPlan:
    """Smaller steps cure divergences, and longer paths poor mixing. Or else double the draws."""
    if found.diverged:
        return replace(plan, target_accept=(2 + plan.target_accept) / 3, brisk=False)
    if plan.brisk and not plan.ridged and found.ess < _POOR_MIXING * found.draws:
        return replace(plan, brisk=False)
    return replace(plan, draws=found.draws // plan.chains)


def diagnostic_attributes(diagnostics: Diagnostics) -> dict[str, float]:
    """Return the diagnostics as numbers, which is what netCDF keeps."""
    return {
        "rhat": diagnostics.rhat,
        "ess": diagnostics.ess,
        "divergences": diagnostics.divergences,
    }


def class_order(answer: Answer, model: Model, asked: Asked, figures: Figures) -> list[int]:
    """Return the model's class for each of the result's, or nothing if it has only an average."""
    if not has_classes(answer.result):
        return []
    if isinstance(model, RegressionModel):
        return observed_order(answer, model)
    draws = np.dstack([values for _, values in asked.of_classes(figures).values()])
    return list(order_of(estimated_classes(answer.result), draws))


def observed_order(answer: Answer, model: RegressionModel) -> list[int]:
    """Return the model's class for each of the result's, by their names."""
    columns = [answer.result.reading.columns[place] for place in answer.structure.by]
    labels = [observed_label(columns, codes) for codes in model.class_codes]
    return [labels.index(one.label) for one in answer.result.classes]
