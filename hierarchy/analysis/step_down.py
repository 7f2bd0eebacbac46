"""Stepping down from a level that the data reject, until one fits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.inputs.study import Study
from hierarchy.common.wording import option
from hierarchy.records.estimates import Check
from hierarchy.records.options.analysis_options import MAX_CLASSES
from hierarchy_models.core.features import MAX_CLASS_COVARIATES
from hierarchy_models.core.fit import Fit, Unidentified
from hierarchy_models.core.structure import Structure
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.evidence import ALPHA, Evidence
from hierarchy_models.routing import refined, separable, uses_blocks


@dataclass(frozen=True)
class Attempt:
    """One model, fitted efficiently."""

    evidence: Evidence
    structure: Structure
    fit: Fit

    @classmethod
    def of(cls, evidence: Evidence, structure: Structure, k: int) -> "Attempt":
        if structure.level < 4 and not separable(evidence, structure, k):
            fit = spo_ate(evidence.geometry, k, refine=True, as_one_class=True)
            return cls(evidence, structure, replace(fit, curved=evidence.design.covariates.curved))
        return cls(evidence, structure, refined(evidence, structure, k))

    @property
    def p_value(self) -> float:
        return 1.0 if self.fit.p_fit is None else self.fit.p_fit


def step_down(
    study: Study, evidence: Evidence, structure: Structure, k: int
) -> tuple[Attempt, list[Check]]:
    """Return the strongest model that fits, or the weakest tried, and the reasons for each step."""
    pinned = study.options.level is not None
    if (
        structure.level < 4
        and evidence.design.covariates.width > MAX_CLASS_COVARIATES
        and not (pinned or evidence.stratifies(k))
    ):
        detail = (
            f"A model of the classes takes at most {MAX_CLASS_COVARIATES} covariate features, and "
            f"there are {evidence.design.covariates.width}, so this is level 4. Pin the level to "
            "fit it regardless."
        )
        attempt = Attempt.of(evidence, replace(structure, level=4), k)
        return attempt, [Check("step-down", "warn", None, detail)]
    attempt, reasons = Attempt.of(evidence, structure, k), list[Check]()
    steps = _weaker_models(evidence, structure, k)
    while not pinned and attempt.p_value < ALPHA and (choices := next(steps, None)):
        tried = [Attempt.of(sides, model, k) for sides, model in choices]
        best = max(tried, key=lambda one: one.p_value)
        detail = _reason(study, attempt, best) + _doubt(study, best, tried)
        if not reasons:
            detail += _one_more_class(attempt, k)
        reasons.append(Check("step-down", "warn", attempt.p_value, detail))
        attempt = best
    return attempt, reasons


def _weaker_models(
    evidence: Evidence, structure: Structure, k: int
) -> Iterator[list[tuple[Evidence, Structure]]]:
    """Yield the models of each step. They are lazy, as most data take no step."""
    merged = replace(
        structure, z=(structure.z_columns,), x=(structure.x_columns,), detached=frozenset()
    )
    if uses_blocks(evidence, structure, k):
        yield [(evidence, merged)]
    sides = [(evidence, merged)]
    if structure.level == 2:
        sides.append((evidence.swapped(), replace(merged, z=merged.x, x=merged.z)))
    for level in range(structure.level + 1, 5):
        if k <= evidence.geometry.most_classes:
            yield [(own, replace(model, level=level)) for own, model in sides]


def _reason(study: Study, rejected: Attempt, taken: Attempt) -> str:
    roles, before, after = study.verdict.roles, rejected.structure, taken.structure
    z, x = named(study, after.z_columns, "Z proxies"), named(study, after.x_columns, "X proxies")
    if after.level == before.level:
        return (
            "The data contradict the graph's independences among the proxies, so only those that "
            f"level {after.level} needs are used."
        )
    allowed = (
        f"{z} to be related to {roles.treatment}"
        if after.level == 3
        else f"{x} to affect {roles.outcome}"
    )
    linear = before.covariates and not rejected.fit.stratified
    form = ", or the covariates do not act linearly" if linear else ""
    return (
        f"The data reject level {before.level}, so the analysis steps down to level {after.level}, "
        f"which allows {allowed}. The graph is wrong somewhere, or there are more classes{form}."
    )


def _one_more_class(rejected: Attempt, k: int) -> str:
    """Say so if a class that the rank tests miss would explain the misfit."""
    if k >= MAX_CLASSES:
        return ""
    try:
        fit = refined(rejected.evidence, rejected.structure, k + 1)
    except Unidentified:
        return ""
    if fit.p_fit is None or fit.doubtful or fit.count <= k:
        return ""
    return (
        f" With {k + 1} classes the graph fits as drawn (p of {fit.p_fit:.2g}), and gives an "
        f"average effect of {float(fit.ate.value):.4g}. If you trust the graph, ask for that many "
        f"with {option('classes')}."
    )


def _doubt(study: Study, best: Attempt, tried: list[Attempt]) -> str:
    """Say so if the sides could as well be swapped."""
    rivals = [one for one in tried if one is not best and one.p_value >= ALPHA]
    if not rivals:
        return ""
    other = rivals[0]
    return (
        f" The data also allow {named(study, other.structure.z_columns, 'other proxies')} as Z, "
        f"which gives an average effect of {float(other.fit.ate.value):.4g}. Only a corrected "
        "graph can say which side is right."
    )
