"""From a study to its answer: the number of classes, the level, and the estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from hierarchy.analysis.adjusting import MOST_EXTRAPOLATED, by_adjustment
from hierarchy.analysis.assembly import Answer, effect_estimate, make_answer
from hierarchy.analysis.checks import fit_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.inputs.feature_maps import feature_maps
from hierarchy.analysis.inputs.study import Study, read
from hierarchy.analysis.step_down import step_down
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.estimates import ArmStrength, AteForK, Check
from hierarchy.records.options.method_options import MAX_CLASSES
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy_models import class_tests, routing
from hierarchy_models.core.fit import Unidentified
from hierarchy_models.core.structure import Structure
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.evidence import ALPHA, Evidence, gather
from hierarchy_models.moments.geometry import Geometry

MAX_PROXY_FEATURES = 200


def route(study: Study) -> Answer:
    """Run the strongest method that the graph permits and the data support."""
    level = _starting_level(study)
    if not study.verdict.roles.z:
        return by_adjustment(study, level)
    structure = study.structure(level)
    _refuse_wide_proxies(study, structure)
    evidence = gather(study.dataset.sample, structure, study.options.k, feature_maps(study))
    one_armed = evidence.geometry.one_armed_share()
    if one_armed > MOST_EXTRAPOLATED:
        raise NotIdentifiable(
            f"For {one_armed:.0%} of rows, {named(study, structure.covariates, 'covariates')} "
            "settles the treatment, so nothing like them is seen in the other arm. Restrict the "
            "table to rows that could have been in either arm."
        )
    # A k that the user names is evidence in itself, so it takes less to go on.
    if evidence.test_for(2).pooled.p_value >= (
        fit_checks.SIGNIFICANT if study.options.k else ALPHA
    ):
        return _without_proxies(study, structure, evidence)
    k = study.options.k or max(
        2, min(evidence.classes, evidence.geometry.most_classes, MAX_CLASSES)
    )
    try:
        return _with_proxies(study, *step_down(study, evidence, structure, k), k)
    except Unidentified as error:
        short = k > evidence.geometry.most_classes
        poorer = f" Too few come from {_poorer_side(study, structure, evidence.geometry)}." * short
        raise NotIdentifiable(f"{error}{poorer}") from error


def _starting_level(study: Study) -> int:
    verdict, pinned = study.verdict, study.options.level
    permitted = [int(one.level) for one in verdict.levels if one.permitted]
    if not verdict.roles.z:
        permitted = sorted({min(permitted), 4})
    if pinned is not None and pinned not in permitted:
        raise NotIdentifiable(
            f"The graph does not permit level {pinned}. {_why_not(verdict, pinned)} Leave out "
            f"{option('level')}, or choose {' or '.join(map(str, permitted))}."
        )
    level = int(pinned or permitted[0])
    if study.options.by and level != 1:
        raise InputError(
            f"{option('by')} names observed classes, at level 1, and this analysis is level "
            f"{level}. Leave it out, or analyse each group's rows separately."
        )
    return level


def _why_not(verdict: VerdictRecord, level: int) -> str:
    failed = next((one for one in verdict.levels[level - 1].conditions if not one.holds), None)
    if failed is None:
        return verdict.reason
    path = f", but {failed.path} is open" if failed.path else ""
    return f"It needs that {failed.words.removesuffix('.')}{path}."


def _refuse_wide_proxies(study: Study, structure: Structure) -> None:
    variables = study.dataset.sample.layout.variables
    for side in (structure.z_columns, structure.x_columns):
        width = sum(max(variables[at].categories - 1, 1) for at in side)
        if width > MAX_PROXY_FEATURES:
            raise InputError(
                f"There are {width} features in {named(study, side, 'proxies of one side')}, and "
                f"the limit for a side is {MAX_PROXY_FEATURES}. Merge rare categories, or pin "
                f"fewer proxies with {option('z')} and {option('x')}."
            )


def _without_proxies(study: Study, structure: Structure, evidence: Evidence) -> Answer:
    """Fall back to adjustment if the graph allows it, or else refuse."""
    verdict, p_value = study.verdict, evidence.test_for(2).pooled.p_value
    z, x = (
        named(study, structure.z_columns, "Z proxies"),
        named(study, structure.x_columns, "X proxies"),
    )
    finding = (
        f"The data show no association between {z} and {x} within the arms that is clear enough to "
        f"use (p = {p_value:.2g}), so they say nothing of {' and '.join(verdict.roles.latent)}."
    )
    if verdict.adjustment is None or study.options.level not in (None, 4):
        raise NotIdentifiable(f"{finding} {_why_unrelated(study, structure, evidence)}")
    dataset = read(study.table, verdict, study.options, (), tuple(verdict.adjustment))
    detail = f"{finding} Observed columns close every back door, so the average effect is adjusted."
    reason = Check("step-down", "warn", p_value, detail)
    return by_adjustment(replace(study, dataset=dataset), 4, [reason])


def _poorer_side(study: Study, structure: Structure, geometry: Geometry) -> str:
    z = min(arm.z.shape[1] for arm in geometry.arms)
    x = min(arm.x.shape[1] for arm in geometry.arms)
    return named(study, structure.z_columns if z <= x else structure.x_columns, "proxies of a side")


def _why_unrelated(study: Study, structure: Structure, evidence: Evidence) -> str:
    layout = evidence.sample.layout
    if not evidence.tests:
        poorer = _poorer_side(study, structure, evidence.geometry)
        return f"Within an arm there is no variation in {poorer}. Use another proxy."
    if 0 < layout.clusters < fit_checks.FEW_CLUSTERS:
        return f"With only {layout.clusters} clusters, even a strong association may not show."
    frequencies = f" If the weights count rows, give them as {option('counts')}." * layout.weighted
    return (
        "The proxies are too weak, or the rows too few, to estimate any effect. Measure proxies "
        f"that depend more strongly on the hidden class.{frequencies}"
    )


def _with_proxies(study: Study, attempt: routing.Attempt, steps: list[Check], k: int) -> Answer:
    evidence, structure, fit = attempt.evidence, attempt.structure, attempt.fit
    geometry, options, layout = evidence.geometry, study.options, evidence.sample.layout
    found = [
        *steps,
        fit_checks.rank(evidence, k, chosen=options.k is None),
        fit_checks.strength(evidence, k),
        fit_checks.goodness(fit, structure.level if fit.split else 4),
        fit_checks.heterogeneity(class_tests.heterogeneity(evidence, fit, k)),
    ]
    particular: dict[str, Any] = {
        "k": k,
        "strength": _strength(geometry, k),
        "ate_by_k": _ate_by_k(study, geometry),
    }
    paper = (
        None if options.refine else routing.unrefined(evidence, structure.level, k, options.solver)
    )
    if paper is None and not options.refine:
        detail = "The paper's estimator takes no such covariates at this level, so this is refined."
        found.append(Check("refine", "warn", None, detail))
    fit = paper or fit
    found += [
        *fit_checks.separation(fit, k, alike=class_tests.look_alike(evidence, structure, fit)),
        *fit_checks.class_size(fit, layout),
        fit_checks.overlap(fit, list(geometry.moments.arm_shares), geometry.one_armed_share()),
        *fit_checks.of_solution(fit, layout),
    ]
    if not fit.stratified:
        unresolved = named(study, evidence.unresolved, "covariates")
        found += fit_checks.covariates(unresolved, class_tests.if_curved(evidence, k))
    if fit.count == 1:
        return make_answer(study, structure, fit, found, ["all"], method="spo-ate", **particular)
    return make_answer(study, structure, fit, found, **particular)


def _strength(geometry: Geometry, k: int) -> tuple[ArmStrength, ...]:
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
            fit_checks.ARMS, geometry.moments.counts, geometry.arms, strict=True
        )
    )


def _ate_by_k(study: Study, geometry: Geometry) -> tuple[AteForK, ...]:
    return tuple(
        AteForK(k, effect_estimate(study, spo_ate(geometry, k, refine=False).ate))
        for k in range(1, min(geometry.most_classes, MAX_CLASSES) + 1)
    )
