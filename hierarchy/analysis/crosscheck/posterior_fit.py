"""Choosing the model for a sample, sampling it, and naming what comes out."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from time import monotonic
from typing import Any

import numpy as np

from hierarchy.common.errors import InputError
from hierarchy.common.progress import progress_bar
from hierarchy.records.estimates import Estimate, PosteriorClass
from hierarchy.records.options.bayes_settings import BayesSettings, Priors
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.bayes.adjustment_model import ObservedModel, observed_model
from hierarchy_models.bayes.diagnostics import Diagnostics
from hierarchy_models.bayes.latent import LatentModel
from hierarchy_models.bayes.libraries import inference_data, quietly
from hierarchy_models.bayes.model import Classes, Model
from hierarchy_models.bayes.posterior import Posterior, forecast_seconds, sample_posterior
from hierarchy_models.bayes.relabelling import match
from hierarchy_models.bayes.sampling import Chains, Plan
from hierarchy_models.bayes.tabulation import tabulate
from hierarchy_models.core.sample import MAX_HELD_ROWS, Floats, Rows, Sample
from hierarchy_models.core.structure import Structure


def held_rows(sample: Sample) -> Rows:
    """Return the rows if a likelihood of independent rows suits them, or raise the reason."""
    layout = sample.layout
    if layout.weighted or layout.clusters:
        design = "sampling weights" if layout.weighted else "clusters"
        raise InputError(
            f"The Bayesian models take rows as independent and equally likely, so with {design} "
            "they would answer another question, with intervals that are too narrow."
        )
    if sample.rows is None:
        raise InputError(
            f"The Bayesian models need the rows in memory, and this table has over "
            f"{MAX_HELD_ROWS:,} distinct ones. Use a random part of it."
        )
    return sample.rows


def model_for(result: ResultRecord, sample: Sample, structure: Structure, priors: Priors) -> Model:
    """Return the model with the result's level and number of classes. No estimate goes into it."""
    rows = held_rows(sample)
    if result.k is None or not (structure.z or structure.x):
        return observed_model(rows, sample.layout, structure, priors)
    table = tabulate(rows, sample.layout, structure, result.k, bin_outcome=has_classes(result))
    return LatentModel(table, structure, result.k, priors)


def has_classes(result: ResultRecord) -> bool:
    """Whether the result reports each class, and not only the average or groups of classes."""
    return len(result.classes) > 1 and result.k in (None, len(result.classes))


def first_plan(model: Model, settings: BayesSettings, *, ate_only: bool) -> Plan:
    """Return how the first run samples."""
    return Plan(
        draws=int(settings.draws or Plan.draws),
        tune=int(settings.tune),
        chains=int(settings.chains),
        target_accept=float(settings.target_accept),
        sampler=settings.sampler,
        ridged=ate_only and isinstance(model, LatentModel) and model.k > 1,
    )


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
    plan = replace(first_plan(model, settings, ate_only=ate_only), deadline=monotonic() + seconds)

    def run(plan: Plan, title: str) -> Posterior:
        with progress_bar(title, plan.steps, enabled=progress) as advance:
            return sample_posterior(model, plan, rng, ate_only=ate_only, advance=advance)

    posterior = run(plan, description)
    # Smaller steps cure divergences, but would slow a chain that is only mixing poorly.
    careful = max(plan.target_accept, 0.95 if posterior.diagnostics.diverged else 0)
    longer = replace(plan, draws=3 * plan.draws, tune=2 * plan.tune, target_accept=careful)
    allowed = settings.draws is None and forecast_seconds(model, longer) <= seconds
    if allowed and not posterior.diagnostics.converged:
        with suppress(TimeoutError):
            return run(longer, f"{description}, with more draws")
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
        with quietly():
            return inference_data(
                {"posterior": posterior, "sample_stats": sample_stats}, attributes
            )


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
        labels = observed_labels(result, structure, model)
        return [labels.index(one.label) for one in result.classes]
    estimates = [
        [one.share, one.outcome_untreated, one.outcome_treated, one.treatment_rate, one.effect]
        for one in result.classes
    ]
    draws = np.dstack([*classes, classes.effect])  # [draw, class, trait]
    reference = np.array([[trait.estimate for trait in traits] for traits in estimates])
    return list(match(reference, draws.mean(axis=0), draws.std(axis=0).mean(axis=0)))


def observed_labels(result: ResultRecord, structure: Structure, model: ObservedModel) -> list[str]:
    """Return the name of each of the model's classes."""
    columns = [result.reading.columns[place] for place in structure.by]
    return [
        ", ".join(f"{c.name}={c.categories[code]}" for c, code in zip(columns, codes, strict=True))
        for codes in model.class_codes
    ]
