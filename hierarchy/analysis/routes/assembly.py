"""Putting names and intervals on a fit, to make a result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib.metadata import version
from itertools import combinations
from platform import python_version
from typing import Any

import numpy as np
from numpy.linalg import norm

from hierarchy.analysis.checks.assumptions import assumptions
from hierarchy.analysis.checks.dropped_rows import dropped_rows
from hierarchy.analysis.checks.fit_checks import ARMS
from hierarchy.analysis.inputs.plausible_values import limits_of
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.intervals import ANYTHING, PROBABILITY, RISK_DIFFERENCE, Intervals
from hierarchy.records.estimates import (
    ArmStrength,
    Check,
    ClassResult,
    Contrasts,
    Difference,
    Estimate,
    Provenance,
    Trait,
)
from hierarchy.records.levels import METHODS
from hierarchy.records.options.analysis_options import Options, seed_of
from hierarchy.records.result_record import ResultRecord
from hierarchy.tables import Dataset
from hierarchy_models.core.fit import (
    EFFECT,
    FIRST_TRAIT,
    MAX_CLASSES,
    SHARE,
    TREATED,
    TREATMENT_RATE,
    UNTREATED,
    Estimator,
    Fit,
)
from hierarchy_models.core.sample import Floats
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.moments.geometry import Geometry

_ESTIMATORS: dict[Estimator, str] = {
    "paper": "the paper's estimator, without refinement",
    "likelihood": "maximum likelihood",
    "class-regression": "latent-class regression",
    "gmm": "the generalised method of moments",
    "strata": "exact strata",
    "doubly-robust": "doubly robust regression",
}


@dataclass(frozen=True)
class Answer:
    """A result without its cross-check, and the data and model that it came from."""

    result: ResultRecord
    dataset: Dataset
    structure: Structure


def make_answer(
    study: Study,
    structure: Structure,
    fit: Fit,
    checks: Iterable[Check],
    labels: Sequence[str] = (),
    **particular: Any,
) -> Answer:
    """Assemble a result. `particular` sets the fields that only some methods have."""
    dataset, columns = study.dataset, study.columns
    pieces = (
        ", in each stratum" if fit.stratified else f", in {fit.bands} bands" if fit.bands else ""
    )
    classes = _classes(study, fit, labels)
    result = ResultRecord(
        level=structure.level,
        method=METHODS[structure.level if structure.z else 1],
        estimator=_ESTIMATORS[fit.estimator] + pieces,
        refined=fit.estimator != "paper",
        n=round(dataset.sample.layout.n),
        dropped=int(dataset.dropped),
        k=None,
        z=tuple(columns[at] for at in structure.z_columns),
        x=tuple(columns[at] for at in structure.x_columns),
        confidence=float(study.options.confidence),
        ate=effect_estimate(study, fit.ate),
        classes=classes,
        checks=(*checks, *dropped_rows(dataset)),
        strength=(),
        ate_by_k=(),
        assumptions=(),
        contrasts=_contrasts(study, fit),
        differences=_differences(study, fit, classes),
        limits=limits_of(dataset) if structure.level < 4 else (),
        covariance=_covariance(fit) if structure.z else (),
        reading=dataset.reading,
        verdict=study.verdict,
        provenance=_provenance(study),
    )
    if model := particular.get("model"):
        freedom = dataset.sample.layout.degrees_of_freedom
        particular["model"] = replace(model, degrees_of_freedom=freedom)
    result = replace(result, **particular)
    result = replace(result, assumptions=assumptions(study, structure, fit, result))
    return Answer(result, dataset, structure)


def arm_strength(geometry: Geometry, k: int) -> tuple[ArmStrength, ...]:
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
        for name, count, arm in zip(ARMS, geometry.moments.counts, geometry.arms, strict=True)
    )


def _covariance(fit: Fit) -> tuple[tuple[float, ...], ...]:
    """Return that of the average effect, then of each class's first five estimates."""
    errors = fit.ate.errors[:, None]
    if fit.classes is not None:
        own = fit.classes.errors[: len(errors), :FIRST_TRAIT]
        errors = np.hstack([errors, own.swapaxes(1, 2).reshape(len(errors), -1)])
    return tuple(map(tuple, (errors.T @ errors).tolist()))


def effect_estimate(study: Study, effect: Uncertain) -> Estimate:
    binary = study.dataset.sample.layout.outcome.categories
    return _intervals(study)(
        float(effect.value), float(effect.se), RISK_DIFFERENCE if binary else ANYTHING
    )


def _contrasts(study: Study, fit: Fit) -> Contrasts:
    def by_arm(means: Floats) -> Floats:
        untreated, treated, rate, gain = means.T
        return np.stack([gain / rate, (treated - untreated - gain) / (1 - rate)], axis=1)

    means, interval = fit.overall, _intervals(study)
    effects = means.map(by_arm)
    att, atu = (effect_estimate(study, effects[at]) for at in (0, 1))
    if not study.dataset.sample.layout.outcome.categories:
        return Contrasts(att, atu, None, None)
    risks = means.value[:2], means.errors[:, :2]
    return Contrasts(att, atu, interval.ratio(*risks), interval.ratio(*risks, of_odds=True))


def _differences(study: Study, fit: Fit, classes: Sequence[ClassResult]) -> tuple[Difference, ...]:
    if fit.classes is None:
        return ()
    interval, errors = _intervals(study), fit.classes.errors[:, EFFECT].T
    return tuple(
        Difference(
            (high.label, low.label),
            interval(high.effect.estimate - low.effect.estimate, float(norm(above - below))),
        )
        for (low, below), (high, above) in combinations(zip(classes, errors, strict=True), 2)
    )


def _intervals(study: Study) -> Intervals:
    return Intervals.of(study.options.confidence, study.dataset.sample.layout.degrees_of_freedom)


def _classes(study: Study, fit: Fit, labels: Sequence[str]) -> tuple[ClassResult, ...]:
    if fit.classes is None:
        return ()
    interval, columns = _intervals(study), study.dataset.reading.columns
    binary = study.dataset.sample.layout.outcome.categories
    outcomes, effects = (PROBABILITY, RISK_DIFFERENCE) if binary else (ANYTHING, ANYTHING)
    ranges = {SHARE: PROBABILITY, EFFECT: effects, TREATMENT_RATE: PROBABILITY}
    ranges |= {UNTREATED: outcomes, TREATED: outcomes}
    for row, (_, category) in enumerate(fit.traits, FIRST_TRAIT):
        ranges[row] = ANYTHING if category is None else PROBABILITY
    values, errors, risks = fit.classes.value, fit.classes.errors, slice(UNTREATED, TREATED + 1)
    if fit.estimator != "paper":  # a moment estimate of a profile can stray past 0 or 1
        least, most = np.array([ranges[row] for row in range(len(values))]).T[:, :, None]
        values = np.clip(values, least, most)

    def described(u: int, value: Sequence[float], se: Sequence[float]) -> ClassResult:
        rows = [interval(value[row], se[row], ranges[row]) for row in range(len(value))]
        profile = tuple(
            Trait(columns[at].name, None if code is None else columns[at].categories[code], mean)
            for (at, code), mean in zip(fit.traits, rows[FIRST_TRAIT:], strict=True)
        )
        return ClassResult(
            labels[u] if labels else str(u + 1),
            share=rows[SHARE],
            effect=rows[EFFECT],
            treatment_rate=rows[TREATMENT_RATE],
            outcome_untreated=rows[UNTREATED],
            outcome_treated=rows[TREATED],
            profile=profile,
            risk_ratio=interval.ratio(values[risks, u], errors[:, risks, u]) if binary else None,
        )

    pairs = zip(values.T.tolist(), fit.classes.se.T.tolist(), strict=True)
    return tuple(described(u, value, se) for u, (value, se) in enumerate(pairs))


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
