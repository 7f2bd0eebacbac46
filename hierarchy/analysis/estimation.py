"""From a study to its answer: the level to start from, and the route that takes it."""

from dataclasses import replace
from functools import partial

from hierarchy.analysis.arm_contrasts import with_every_arm
from hierarchy.analysis.checks.censoring_checks import with_follow_up
from hierarchy.analysis.checks.dose_checks import DoseCoverage
from hierarchy.analysis.checks.overlap_checks import CovariateOverlap
from hierarchy.analysis.dose_response import with_response
from hierarchy.analysis.influence_check import with_influence
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.populations import with_populations
from hierarchy.analysis.routes.adjusting import by_adjustment, observed_groups
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.routes.many_proxies import by_likelihood
from hierarchy.analysis.routes.several_causes import FactorRoute, require_traits_allowed
from hierarchy.analysis.routes.two_sides import by_two_sides
from hierarchy.analysis.survival_curves import SurvivalCurves
from hierarchy.analysis.weak_proxies import with_robust_set
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy_models.data.sample import Unidentified
from hierarchy_models.data.structure import Structure
from hierarchy_models.selection.routing import MOST_COVARIATES, chooses_by_bic, may_show_traits


def route(study: Study, *, factors: bool = True) -> Answer:
    """Run the strongest method that the graph permits and the data support.

    Without `factors` the data are not asked whether there are several traits.
    """
    return with_influence(study, partial(_answer, factors=factors))


def _answer(study: Study, *, factors: bool) -> Answer:
    level = _starting_level(study)
    if study.options.by:
        observed_groups(study)  # whose refusals name the group
    overlap = CovariateOverlap(study.dataset, study.covariates, study.options)
    if study.dataset.dose:
        DoseCoverage(study, overlap).require()
    else:
        overlap.require()
    return finished(study, _estimate(study, level, factors), overlap)


def finished(study: Study, answer: Answer, overlap: CovariateOverlap | None = None) -> Answer:
    """Add to any route's answer what its treatment, its outcome and its people call for.

    `overlap` is that of the study's own covariates, which a route may have changed.
    """
    study, covariates = replace(study, dataset=answer.dataset), answer.structure.covariates
    if overlap is None or overlap.dataset.reading.columns != answer.dataset.reading.columns:
        overlap = CovariateOverlap(answer.dataset, covariates, study.options)
        if not (answer.structure.z or study.dataset.dose):
            overlap.require()
    if study.dataset.dose:
        answer = with_response(study, answer, overlap)
    else:
        answer = with_robust_set(study, answer)
        curves = SurvivalCurves.of(study, answer, overlap)
        answer = curves.added_to(answer) if curves else answer
        answer = with_populations(study, with_every_arm(study, answer), overlap, curves)
    return replace(answer, result=with_follow_up(study, answer.result))


def _estimate(study: Study, level: int, factors: bool) -> Answer:
    options = study.options
    if not study.verdict.roles.z:
        return by_adjustment(study, level)
    is_open = options.hidden == "auto" and options.refine and not (options.k or options.features)
    try:
        if options.hidden != "traits" and not (factors and is_open):
            return _by_one_cause(study, level)
        several = FactorRoute(*study.with_every_proxy(level), level)
        if options.hidden == "traits":
            return several.answer()
        if not may_show_traits(several.structure):
            return _by_one_cause(study, level)
        if several.is_needed():
            return several.answer()
        return several.in_place_of(_by_one_cause(study, level))
    except Unidentified as error:
        raise NotIdentifiable(str(error)) from error


def _by_one_cause(study: Study, level: int) -> Answer:
    """Fit classes, which may combine several causes, or one trait.

    A dose's bridge is linear in a trait, so it takes factor scores.
    """
    options, structure = study.options, study.sides(study.structure(level))
    widened, wants_trait = study.with_spares(structure), options.hidden == "trait"
    takes = chooses_by_bic(
        widened, trait=wants_trait, refine=options.refine, features=bool(options.features)
    )
    if not (takes and (answer := by_likelihood(study, widened))):
        if wants_trait:
            _require_linear_proxies(study, structure)
        answer = by_two_sides(study, structure)
    if len(study.measures) > 1 and (wants_trait or answer.result.hidden == "trait"):
        require_traits_allowed(study)
    if study.dataset.dose and answer.result.hidden == "trait":
        return FactorRoute(*study.with_every_proxy(level), level, one_trait=True).answer()
    return answer


def _require_linear_proxies(study: Study, structure: Structure) -> None:
    """The bridge of level 4 is right for a trait only if the proxies are numbers."""
    if structure.level < 4:
        raise NotIdentifiable(
            f"A trait is fitted with at most {MOST_COVARIATES} covariates unless the "
            f"level is pinned. Pin it with {option('level')}, or use fewer covariates."
        )
    variables = study.dataset.sample.layout.variables
    if categorical := [at for at in structure.x_columns if variables[at].categories]:
        raise NotIdentifiable(
            f"At level 4 a trait needs X to be numbers that follow it in a straight line, and "
            f"{study.columns[categorical[0]]!r} is categorical. Name it in {option('numeric')} if "
            f"that holds, or leave out {option('hidden')}."
        )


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
            f"{option('by')} names observed groups, at level 1, and this analysis is level "
            f"{level}. Use {option('subgroups')} in its place."
        )
    return level


def _why_not(verdict: VerdictRecord, level: int) -> str:
    failed = next((one for one in verdict.levels[level - 1].conditions if not one.holds), None)
    if failed is None:
        return verdict.reason
    path = f", but {failed.path} is open" if failed.path else ""
    return f"It needs that {failed.words.removesuffix('.')}{path}."
