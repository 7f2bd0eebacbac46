"""Choosing the model for a sample, sampling it, and naming what comes out."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from time import monotonic
from typing import Any

import numpy as np

from hierarchy.analysis.routes.adjusting import observed_label
from hierarchy.common.errors import InputError
from hierarchy.common.progress import progress_bar
from hierarchy.records.estimates import Estimate, PosteriorClass
from hierarchy.records.options.bayes_settings import BayesSettings, Priors
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.bayes.base.guest import TURN
from hierarchy_models.bayes.base.model import FIGURES, Classes, Model
from hierarchy_models.bayes.chains.diagnostics import Diagnostics
from hierarchy_models.bayes.chains.relabelling import order_of
from hierarchy_models.bayes.chains.sampling import Chains, Plan
from hierarchy_models.bayes.libraries import inference_data
from hierarchy_models.bayes.likelihoods.adjustment_model import ObservedModel
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.tabulation import (
    Table,
    coding_for,
    parent_of,
    with_outcome_unbinned,
)
from hierarchy_models.bayes.posterior import Posterior, forecast_seconds, sample_posterior
from hierarchy_models.core.sample import MAX_HELD_ROWS, Floats, Rows, Sample
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.blanks import reweighted
from hierarchy_models.likelihood.model import hidden

_COSTLY_GRADIENT = 100e-6
"""Seconds. It takes many distinct rows to cost this, and then the posterior is about normal."""

_SHORT_PAST_GRADIENT = 400e-6
_SHORT_DRAWS, _SHORT_TUNE = 600, 150
"""Past that cost a run is half as long, unless its length was chosen."""


def held_rows(sample: Sample) -> Rows:
    """Return the rows, or raise the reason why they are not in memory."""
    if sample.rows is None:
        raise InputError(
            f"The Bayesian models need the rows in memory, and this table has over "
            f"{MAX_HELD_ROWS:,} distinct ones. Use a random part of it."
        )
    return sample.rows


def model_for(
    result: ResultRecord, sample: Sample, structure: Structure, priors: Priors
) -> LatentModel | ObservedModel:
    """Return the model with the result's form and codes. No estimate goes into it."""
    rows = held_rows(sample)
    if result.k is None or not (structure.z or structure.x):
        return ObservedModel.of(rows, sample.layout, structure, priors)
    cause = hidden.Trait() if result.hidden == "trait" else hidden.Classes(result.k)
    # On the moment routes a stored model only matches the estimate, and has no say here.
    if result.model is not None and (result.class_counts or result.hidden == "trait"):
        return LatentModel(Table.of(rows, sample.layout, result.model.coding), cause, priors)
    if structure.level == 4:  # the outcome's table is given X, so X cannot be blank
        sample = reweighted(sample, structure.covariates)
    coding = coding_for(sample, structure, result.k)
    coding = coding if has_classes(result) else with_outcome_unbinned(coding)
    table = Table.of(held_rows(sample), sample.layout, coding)
    return LatentModel(table, cause, priors, parent_of(coding, structure))


def has_classes(result: ResultRecord) -> bool:
    """Whether the result reports each class, and not only the average or groups of classes."""
    return len(result.classes) > 1 and result.k in (None, len(result.classes))


def first_plan(model: Model, settings: BayesSettings, *, ate_only: bool) -> Plan:
    """Return how the first run samples."""
    is_hidden = isinstance(model, LatentModel) and model.hidden.nodes > 1
    is_loose = isinstance(model, LatentModel) and not model.table.coding.has_many_blocks
    plan = Plan(
        draws=int(settings.draws or Plan.draws),
        tune=int(settings.tune),
        chains=int(settings.chains),
        target_accept=float(settings.target_accept),
        sampler=settings.sampler,
        ridged=ate_only and is_hidden and is_loose,
        brisk=settings.draws is None and model.gradient_seconds > _COSTLY_GRADIENT,
    )
    is_default = settings.draws is None and plan.tune == Plan.tune
    if is_default and not plan.ridged and model.gradient_seconds > _SHORT_PAST_GRADIENT:
        return replace(plan, draws=_SHORT_DRAWS, tune=_SHORT_TUNE)
    return plan


def fit(
    model: Model,
    settings: BayesSettings,
    seed: int,
    *,
    ate_only: bool,
    progress: bool,
    description: str,
    seconds: float = inf,
) -> Posterior:
    """Sample, and once more at length if that is needed and allowed.

    Raises `TimeoutError` if the first run takes over `seconds`.
    """
    rng = np.random.default_rng(seed if settings.seed is None else settings.seed)

    def run(plan: Plan, title: str) -> Posterior:
        with progress_bar(title, plan.steps, enabled=progress) as advance:
            return sample_posterior(model, plan, rng, ate_only=ate_only, advance=advance)

    with TURN:  # waiting for another thread's run does not count towards the deadline
        plan = first_plan(model, settings, ate_only=ate_only)
        plan = replace(plan, deadline=monotonic() + seconds)
        posterior = run(plan, description)
        # Smaller steps cure divergences, but would slow a chain that is only mixing poorly.
        careful = max(plan.target_accept, 0.95 if posterior.diagnostics.diverged else 0)
        draws = Plan.draws if plan.brisk else 3 * plan.draws  # longer paths cost enough
        longer = replace(plan, draws=draws, tune=2 * plan.tune, target_accept=careful, brisk=False)
        allowed = settings.draws is None and forecast_seconds(model, longer) <= seconds
        if allowed and not posterior.diagnostics.converged:
            with suppress(TimeoutError):
                return run(longer, f"{description}, once more")
    return posterior


@dataclass(frozen=True)
class Draws:
    """A posterior with named classes, which are none where only the average effect is known."""

    labels: tuple[str, ...]
    ate: Floats  # [draw]
    share: Floats  # [draw, class]
    effect: Floats  # [draw, class]

    @classmethod
    def select(cls, classes: Classes, labels: Sequence[str], order: Sequence[int]) -> "Draws":
        """Give the class at `order[i]` the name `labels[i]`."""
        places = np.array(order, dtype=int)
        return cls(tuple(labels), classes.ate, classes.share[:, places], classes.effect[:, places])

    def summarise(self, confidence: float) -> tuple[Estimate, tuple[PosteriorClass, ...]]:
        """Return the average effect and the classes, with equal-tailed intervals."""

        def estimate(draws: Floats) -> Estimate:
            ends = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
            return Estimate(float(draws.mean()), float(draws.std(ddof=1)), *ends)

        pairs = zip(self.share.T, self.effect.T, strict=True)
        return estimate(self.ate), tuple(PosteriorClass(*map(estimate, pair)) for pair in pairs)

    def to_arviz(self, chains: Chains, attributes: Mapping[str, float | str]) -> Any:
        """Return the installed ArviZ's container, with `attributes` on it and on its posterior."""
        import xarray

        shape, axes = chains.diverging.shape, ("chain", "draw")
        places = {axis: np.arange(size) for axis, size in zip(axes, shape, strict=True)}
        posterior = xarray.Dataset(coords=places, attrs=dict(attributes))
        if self.labels:
            posterior.coords["class"] = np.array(self.labels, dtype=object)
            posterior["share"] = (*axes, "class"), self.share.reshape(*shape, -1)
            posterior["effect"] = (*axes, "class"), self.effect.reshape(*shape, -1)
        posterior["ate"] = axes, self.ate.reshape(shape)
        stats = {"lp": chains.log_density, "diverging": chains.diverging, "energy": chains.energy}
        sample_stats = xarray.Dataset({name: (axes, v) for name, v in stats.items()}, places)
        return inference_data({"posterior": posterior, "sample_stats": sample_stats}, attributes)


def diagnostic_attributes(diagnostics: Diagnostics) -> dict[str, float]:
    """Return the diagnostics as numbers, which is what netCDF keeps."""
    return {
        "rhat": diagnostics.rhat,
        "ess": diagnostics.ess,
        "divergences": diagnostics.divergences,
    }


def class_order(
    result: ResultRecord, structure: Structure, model: Model, classes: Classes
) -> list[int]:
    """Return the model's class for each of the result's, or nothing if it has only an average."""
    if not has_classes(result):
        return []
    if isinstance(model, ObservedModel):
        return observed_order(result, structure, model)
    return list(order_of(estimated_figures(result), classes))


def estimated_figures(result: ResultRecord) -> Floats:
    """Return [class, figure], by which a posterior's classes are paired with the result's."""
    return np.array([[getattr(one, name).estimate for name in FIGURES] for one in result.classes])


def observed_order(result: ResultRecord, structure: Structure, model: ObservedModel) -> list[int]:
    """Return the model's class for each of the result's, by their names."""
    columns = [result.reading.columns[place] for place in structure.by]
    labels = [observed_label(columns, codes) for codes in model.class_codes]
    return [labels.index(one.label) for one in result.classes]
