"""The answer from the moments of Z and X: the number of classes, the level, and the estimate."""

from dataclasses import replace
from typing import Any

from hierarchy.analysis.checks import fit_checks, hidden_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.checks.relevance import relevance
from hierarchy.analysis.inputs.feature_maps import feature_maps
from hierarchy.analysis.inputs.rare_categories import pool_proxies
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer, arm_strength, effect_estimate, make_answer
from hierarchy.analysis.routes.many_proxies import from_choice
from hierarchy.analysis.routes.step_down import step_down
from hierarchy.analysis.routes.unusable import are_unrelated, require_overlap, without_proxies
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.estimates import AteForK, Check
from hierarchy_models import class_tests, routing
from hierarchy_models.core.fit import MAX_CLASSES, Unidentified
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.blanks import reweighted
from hierarchy_models.likelihood.mending import choose
from hierarchy_models.likelihood.model.hidden import Trait
from hierarchy_models.likelihood.rows.matching import matching_model
from hierarchy_models.likelihood.selection import Selection
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.evidence import gather, plain_design
from hierarchy_models.moments.geometry import Geometry

MAX_PROXY_FEATURES = 200


def by_two_sides(whole: Study, structure: Structure) -> Answer:
    """Count the classes by rank tests, and fit the strongest level that the data do not reject."""
    options, own = whole.options, whole.options.features or {}
    plain = [at for at in structure.z_columns + structure.x_columns if whole.columns[at] not in own]
    study = replace(whole, dataset=pool_proxies(whole.dataset, plain))
    _refuse_wide_proxies(study, structure)
    sample = reweighted(study.dataset.sample, structure.covariates)
    design = plain_design(sample, structure, feature_maps(study, sample))
    evidence = gather(sample, design, options.k, curves=options.curves)
    geometry = evidence.geometry
    require_overlap(study, structure, geometry)
    if are_unrelated(study, p_value := evidence.test_for(2).pooled.p_value):
        z = named(study, structure.z_columns, "Z proxies")
        x = named(study, structure.x_columns, "X proxies")
        constant = "" if evidence.tests else _poorer_side(study, structure, geometry)
        return without_proxies(study, f"between {z} and {x}", p_value, constant)
    k = options.k or max(2, min(evidence.classes, geometry.most_classes, MAX_CLASSES))
    try:
        start = structure if structure.level == 4 else structure.as_two_sides()
        attempt, steps = step_down(study, evidence, start, k)
        if options.refine and structure.level < 4 and routing.may_be_trait(evidence, attempt):
            selection = Selection(whole.dataset.sample, start, evidence.design.covariates)
            choice = choose(selection, options.hidden, options.k, mend=False)
            if isinstance(choice.hidden, Trait):
                return from_choice(whole, choice, evidence.geometry, evidence.unresolved)
            steps += hidden_checks.continuum(whole, choice)
        return _answer(study, structure, attempt, steps, k)
    except Unidentified as error:
        if k <= geometry.most_classes:
            raise
        poorer = _poorer_side(study, structure, geometry)
        raise NotIdentifiable(f"{error} Too few come from {poorer}.") from error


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


def _poorer_side(study: Study, structure: Structure, geometry: Geometry) -> str:
    z = min(arm.z.shape[1] for arm in geometry.arms)
    x = min(arm.x.shape[1] for arm in geometry.arms)
    return named(study, structure.z_columns if z <= x else structure.x_columns, "proxies of a side")


def _answer(
    study: Study, drawn: Structure, attempt: routing.Attempt, steps: list[Check], k: int
) -> Answer:
    evidence, structure, fit = attempt.evidence, attempt.structure, attempt.fit
    geometry, options, layout = evidence.geometry, study.options, evidence.sample.layout
    test = class_tests.heterogeneity(evidence, fit, k)
    found = [
        *steps,
        fit_checks.rank(evidence, k, chosen=options.k is None, level=structure.level),
        fit_checks.strength(evidence, k),
        fit_checks.goodness(fit, structure.level if fit.split else 4),
        fit_checks.heterogeneity(test, fit.count),
        *relevance(study, *class_tests.bearings_of_sides(evidence, k)),
    ]
    particular: dict[str, Any] = {
        "k": k,
        "hidden": "classes" if structure.level < 4 or evidence.design.x.categorical else None,
        "strength": arm_strength(geometry, k),
        "ate_by_k": tuple(
            AteForK(rank, effect_estimate(study, spo_ate(geometry, rank, refine=False).ate))
            for rank in range(1, min(geometry.most_classes, MAX_CLASSES) + 1)
        ),
    }
    paper = (
        None if options.refine else routing.unrefined(evidence, structure.level, k, options.solver)
    )
    if paper is None and not options.refine:
        detail = "The paper's estimator takes no such covariates at this level, so this is refined."
        found.append(Check("refine", "warn", None, detail))
    fit = paper or fit
    found += [
        *fit_checks.separation(fit, k, alike=class_tests.look_alike(structure, fit)),
        *fit_checks.class_size(fit, layout),
        fit_checks.overlap(fit, list(geometry.moments.arm_shares), geometry.one_armed_share()),
        *fit_checks.of_solution(fit, layout),
    ]
    if not fit.stratified:
        found += fit_checks.covariates(named(study, evidence.unresolved, "covariates"))
    as_drawn = study.structure(structure.level)
    if structure.level < 4:
        # The graph's blocks make a far smaller model than two sides do, if the data allow them.
        blocks = drawn if structure.level == drawn.level else structure
        particular["model"] = matching_model(
            study.dataset.sample, blocks, evidence.design.covariates, k, attempt.fit, fit
        )
    if structure.level == 2 and structure.z_columns == as_drawn.x_columns:
        structure = replace(structure, z=structure.x, x=structure.z)  # the level is symmetric
    if fit.count == 1:
        return make_answer(study, structure, fit, found, ["all"], method="spo-ate", **particular)
    return make_answer(study, structure, fit, found, **particular)
