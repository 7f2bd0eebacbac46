"""Putting names and intervals on a fit, to make a result."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np

from hierarchy.analysis.checks.assumptions import assumptions
from hierarchy.analysis.checks.dropped_rows import dropped_rows
from hierarchy.analysis.inputs.plausible_values import limits_of
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.named_estimates import Reporter, covariance_of
from hierarchy.records.estimates import (
    ArmStrength,
    AteForK,
    Check,
    CurvePoint,
    Estimate,
    Provenance,
)
from hierarchy.records.levels import METHODS
from hierarchy.records.options.analysis_options import Options, seed_of
from hierarchy.records.result_record import ResultRecord
from hierarchy.tables import Dataset
from hierarchy_models.data.hidden import MAX_CLASSES
from hierarchy_models.data.sample import Floats, Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.adjustment.adjusted_means import undiluted
from hierarchy_models.estimators.bridge import average_effects
from hierarchy_models.estimators.fit import (
    Estimator,
    Fit,
)
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.series.bridge_sides import BridgeSides
from hierarchy_models.inference.influence import Uncertain

_ESTIMATORS: dict[Estimator, str] = {
    "paper": "the paper's estimator, without refinement",
    "likelihood": "maximum likelihood",
    "class-regression": "latent-class regression",
    "gmm": "the generalised method of moments",
    "strata": "exact strata",
    "doubly-robust": "doubly robust regression",
    "proximal": "doubly robust bridges on factor scores",
}


@dataclass(frozen=True)
class Answer:
    """A result without its cross-check, and the data and model that it came from."""

    result: ResultRecord
    dataset: Dataset
    structure: Structure
    fit: Fit
    sides: Callable[[], BridgeSides]  # for a dose or a survival curve
    effects: Uncertain  # of each arm but the reference, or a dose's average slope
    bridge: tuple[Sample, BridgeSides] | None = None  # for a set that holds with weak proxies
    refit: Callable[[Any], Any] | None = None  # the model of traits or of a dose, to other rows

    @property
    def sample(self) -> Sample:
        """The rows as the estimator saw them."""
        return self.fit.received.table.source.sample


def make_answer(
    study: Study,
    structure: Structure,
    fit: Fit,
    checks: Iterable[Check],
    labels: Sequence[str] = (),
    *,
    counts: Floats,
    sides: Callable[[], BridgeSides],
    bridge: tuple[Sample, BridgeSides] | None = None,
    **particular: Any,
) -> Answer:
    """Assemble a result. `particular` sets the fields that only some methods have.

    `counts` are the rows [arm], or [class, arm] where the classes are seen.
    """
    dataset, columns = study.dataset, study.columns
    pieces = (
        ", in each stratum" if fit.stratified else f", in {fit.bands} bands" if fit.bands else ""
    )
    if study.scores and structure.z:
        before, fit = fit, undiluted(fit, structure.covariates, study.scores)
        shift = float(fit.ate.value - before.ate.value)
        particular["curve"] = tuple(_moved(one, shift) for one in particular.get("curve", ()))
    report, in_class = Reporter(study), counts
    if fit.classes is not None and counts.ndim == 1:
        shares = fit.classes.shares.value[:, None] * fit.classes.rates.value
        in_class = counts * shares / shares.sum(axis=0)
    classes, ate = report.classes(fit, labels, in_class), report.effect(fit.ate)
    people = fit.among(study.options.estimand)
    (arms,) = report.arms(people, np.atleast_2d(counts).sum(axis=0, keepdims=True))
    result = ResultRecord(
        level=structure.level,
        method=METHODS[structure.level if structure.z else 1],
        estimator=with_learner(study, _ESTIMATORS[fit.estimator] + pieces),
        refined=fit.estimator != "paper",
        n=round(dataset.sample.layout.n),
        dropped=int(dataset.dropped),
        k=None,
        z=tuple(columns[at] for at in structure.z_columns),
        x=tuple(columns[at] for at in structure.x_columns),
        confidence=float(study.options.confidence),
        ate=ate,
        estimand=study.options.estimand,
        effect=report.effect(people.effect),
        trimmed=dataset.trimmed,
        degrees_of_freedom=dataset.sample.layout.degrees_of_freedom,
        arms=arms,
        arms_p_value=people.equal_arms().p_value,
        joint=bool(study.options.joint),
        classes=classes,
        checks=(*checks, *dropped_rows(dataset)),
        strength=(),
        ate_by_k=(),
        assumptions=(),
        contrasts=report.contrasts(fit),
        differences=report.differences(fit, classes),
        limits=limits_of(dataset, structure.covariates) if structure.level < 4 else (),
        covariance=covariance_of(fit) if structure.z else (),
        reading=dataset.reading,
        verdict=study.verdict,
        provenance=_provenance(study),
    )
    result = replace(result, **particular)
    result = replace(result, assumptions=assumptions(study, structure, fit, result))
    return Answer(result, dataset, structure, fit, sides, people.effects[0, 1:], bridge)


def _moved(point: CurvePoint, shift: float) -> CurvePoint:
    own = point.effect
    effect = Estimate(own.estimate + shift, own.se, own.lower + shift, own.upper + shift)
    return replace(point, effect=effect)


def with_learner(study: Study, estimator: str) -> str:
    if not study.scores:
        return estimator
    learner = study.options.learner
    name = learner if isinstance(learner, str) else type(learner).__name__
    return f"{estimator}, with cross-fitted {name}"


def arm_strength(study: Study, canonical: CanonicalAnalysis, k: int) -> tuple[ArmStrength, ...]:
    """The condition number is that of the whitened moments of Z and X, projected on rank k."""
    return tuple(
        ArmStrength(
            name,
            float(count),
            tuple(arm.correlations[:MAX_CLASSES].tolist()),
            float(1 / max(arm.correlations[k - 2], 1e-300))
            if k - 2 < len(arm.correlations)
            else np.nan,
        )
        for name, count, arm in zip(
            study.arms.labels, canonical.moments.counts, canonical.arms, strict=True
        )
    )


def ate_by_k(study: Study, canonical: CanonicalAnalysis) -> tuple[AteForK, ...]:
    ranks = range(1, min(canonical.most_classes, MAX_CLASSES) + 1)
    return tuple(map(AteForK, ranks, Reporter(study).effects(average_effects(canonical, ranks))))


def _provenance(study: Study) -> Provenance:
    options, seed = study.options, seed_of(study.options.rng)
    keywords = [
        f"{field.name}={'...' if field.name in ('features', 'scheduler') else repr(value)}"
        for field in fields(Options)
        if field.name not in ("bayes", "rng", "progress")
        and (value := getattr(options, field.name)) is not None
        and value != field.default
    ]
    graph = [] if options.assume else ["graph"]
    call = f"hierarchy.analyze({', '.join(['data', *graph, *keywords, f'rng={seed}'])})"
    return Provenance(seed, _versions(), call)


@cache
def _versions() -> tuple[tuple[str, str], ...]:
    packages = ("mixture-hierarchy", "networkx", "numpy", "pandas", "pyarrow", "scipy", "tensorly")
    return (("python", python_version()), *((name, version(name)) for name in packages))
