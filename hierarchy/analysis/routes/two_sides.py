"""The answer from the moments of Z and X: the number of classes, the level, and the estimate."""

from dataclasses import replace
from functools import partial
from typing import Any

from hierarchy.analysis.checks import dependence_checks, fit_checks, hidden_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.checks.relevance import relevance
from hierarchy.analysis.inputs.feature_maps import feature_maps
from hierarchy.analysis.inputs.rare_categories import pool_proxies
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer, arm_strength, ate_by_k, make_answer
from hierarchy.analysis.routes.many_proxies import from_choice
from hierarchy.analysis.routes.step_down import require_agreement, step_down
from hierarchy.analysis.routes.unusable import are_unrelated, without_proxies
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.estimates import Check
from hierarchy_models.data.sample import Unidentified
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.nuisance.blanks import reweighted
from hierarchy_models.selection import class_tests, routing
from hierarchy_models.selection.local_dependence import choose
from hierarchy_models.selection.model_selection import ModelSelection
from hierarchy_models.selection.rank_selection import gather, plain_design
from hierarchy_models.selection.side_scores import canonical_sides, likelihood_sides

MAX_PROXY_FEATURES = 200
_STRAIGHT = (
    "Curves in the proxies show more of the hidden cause than straight lines do. A dose's bridge "
    "keeps to straight lines, since it would have to carry a curve to doses that X is never seen "
    "with, so some confounding may remain and the band may be too narrow. More proxies would help."
)


def by_two_sides(whole: Study, structure: Structure) -> Answer:
    """Count the classes by rank tests, and fit the strongest level that the data do not reject."""
    options, own = whole.options, whole.options.features or {}
    plain = [at for at in structure.z_columns + structure.x_columns if whole.columns[at] not in own]
    study = replace(whole, dataset=pool_proxies(whole.dataset, plain))
    _refuse_wide_proxies(study, structure)
    sample = reweighted(study.dataset.sample, structure.covariates)
    design = plain_design(sample, structure, feature_maps(study, sample))
    ranks = gather(sample, design, options.k, curves=study.curves)
    canonical = ranks.canonical
    if are_unrelated(study, p_value := ranks.test_for(2).pooled.p_value):
        z = named(study, structure.z_columns, "Z proxies")
        x = named(study, structure.x_columns, "X proxies")
        constant = "" if ranks.tests else _poorer_side(study, structure, canonical)
        return without_proxies(study, f"between {z} and {x}", p_value, constant)
    copies = dependence_checks.copies(study, structure.as_two_sides(), canonical)
    k = options.k or fit_checks.shown_in_every_arm(ranks)
    try:
        start = structure.as_two_sides()
        rungs, steps = step_down(study, ranks, start, k)
        attempt = rungs[-1][0]
        if options.refine and structure.level < 4 and attempt.may_be_trait:
            selection = ModelSelection(whole.dataset.sample, start, ranks.design.covariates)
            choice = choose(selection, options.hidden, options.k, relax=False)
            if choice.hidden.dimensions:
                return from_choice(whole, choice, ranks.canonical, ranks.unresolved)
            steps += hidden_checks.continuum(whole, choice)
        require_agreement(study, rungs)
        return _answer(study, structure, attempt, steps + copies)
    except Unidentified as error:
        if k <= canonical.most_classes:
            raise
        poorer = _poorer_side(study, structure, canonical)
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


def _poorer_side(study: Study, structure: Structure, canonical: CanonicalAnalysis) -> str:
    z = min(arm.z.shape[1] for arm in canonical.arms)
    x = min(arm.x.shape[1] for arm in canonical.arms)
    return named(study, structure.z_columns if z <= x else structure.x_columns, "proxies of a side")


def _answer(study: Study, drawn: Structure, attempt: routing.Attempt, steps: list[Check]) -> Answer:
    ranks, structure, k, fit = attempt.ranks, attempt.structure, attempt.k, attempt.fit
    canonical, options, layout = ranks.canonical, study.options, ranks.sample.layout
    test = class_tests.heterogeneity(ranks, fit, k)
    found = [
        *steps,
        fit_checks.rank(study.arms, ranks, k, chosen=options.k is None, level=structure.level),
        fit_checks.strength(study.arms, ranks, k),
        fit_checks.goodness(fit, structure.level if fit.split else 4),
        fit_checks.heterogeneity(test, fit.count),
        *relevance(study, *class_tests.bearings_of_sides(canonical, k)),
    ]
    particular: dict[str, Any] = {
        "counts": canonical.moments.counts,
        "k": k,
        "hidden": "classes" if structure.level < 4 or ranks.design.x.categorical else None,
        "strength": arm_strength(study, canonical, k),
        "ate_by_k": ate_by_k(study, canonical),
    }
    paper = None if options.refine else routing.unrefined(ranks, structure.level, k, options.solver)
    if paper is None and not options.refine:
        detail = "The paper's estimator takes no such covariates at this level, so this is refined."
        found.append(Check("refine", "warn", None, detail))
    fit = paper or fit
    found += [
        *fit_checks.separation(
            fit,
            k,
            alike=class_tests.look_alike(structure, fit),
            mixed=ranks.strata_disagree,
        ),
        *fit_checks.class_size(fit, layout),
        fit_checks.overlap(study.arms, fit, list(canonical.moments.arm_shares)),
        *fit_checks.of_solution(fit, layout),
    ]
    if not fit.stratified:
        found += fit_checks.covariates(named(study, ranks.unresolved, "covariates"))
    as_drawn = study.structure(structure.level)
    if structure.level < 4:
        # The graph's blocks make a far smaller model than two sides do, if the data allow them.
        blocks = drawn if structure.level == drawn.level else structure
        particular["model"] = attempt.model_for(fit, blocks)
    is_exact = fit.estimator == "likelihood" and all(
        one.status == "pass" for one in found if one.name == "strength"
    )
    if k <= canonical.most_classes and not (is_exact or fit.stratified or fit.bands):
        particular["bridge"] = ranks.sample, canonical_sides(canonical, k)
    # A curve that is X's own may run anywhere at doses that X is not seen with. A risk cannot.
    bends = structure.level < 4 or bool(ranks.design.outcome.categories)
    if model := particular.get("model"):
        particular["sides"] = partial(likelihood_sides, ranks.sample, model)
    elif study.dataset.dose and ranks.design.x.splines:
        straight = ranks.redesigned(x=replace(ranks.design.x, splines=())).canonical
        particular["sides"] = partial(canonical_sides, straight, k, bends=bends)
        found[len(steps)] = Check("rank", "warn", None, _STRAIGHT)
    else:
        particular["sides"] = partial(canonical_sides, canonical, k, bends=bends)
    if structure.level == 2 and structure.z_columns == as_drawn.x_columns:
        structure = replace(structure, z=structure.x, x=structure.z)  # the level is symmetric
    if fit.count == 1:
        return make_answer(study, structure, fit, found, ["all"], method="spo-ate", **particular)
    return make_answer(study, structure, fit, found, **particular)
