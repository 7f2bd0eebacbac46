"""Whom an answer is about: overlap, balance and subgroups, added to that of any route."""

from dataclasses import replace
from typing import Any

from hierarchy.analysis.arm_contrasts import without_one_effect
from hierarchy.analysis.checks import fit_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.checks.overlap_checks import CovariateOverlap, merged_into
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.subgroup_effects import subgroups_of
from hierarchy.analysis.survival_curves import SurvivalCurves
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.estimates import Check
from hierarchy.records.result_record import PEOPLE, ResultRecord
from hierarchy_models.selection.omitted_shapes import omitted_shapes

_OF_CLASSES = ("heterogeneity", "class-size", "separation")


def with_populations(
    study: Study, answer: Answer, overlap: CovariateOverlap, curves: SurvivalCurves | None
) -> Answer:
    result = answer.result
    if answer.structure.z and not answer.structure.covariates:
        return answer
    checks = with_shapes(study, merged_into(result.checks, overlap.check()), overlap)
    result = replace(
        result,
        checks=checks,
        balance=overlap.balance(),
        propensities=overlap.propensities(),
        subgroups=tuple(subgroups_of(study, answer.fit.received, overlap.propensity, curves)),
    )
    if not overlap.supports("ate"):
        result = _without_everyone(study, result)
    return replace(answer, result=result)


def with_shapes(
    study: Study, checks: tuple[Check, ...], overlap: CovariateOverlap
) -> tuple[Check, ...]:
    """Add a warning of shapes in the covariates that no model took, unless there is one."""
    if not study.curves or any(one.name == "covariates" for one in checks):
        return checks
    shaped = omitted_shapes(overlap.propensity, study.dataset.sample.layout.n)
    return (*checks, *fit_checks.covariates(named(study, shaped, "covariates")))


def _without_everyone(study: Study, result: ResultRecord) -> ResultRecord:
    """Leave out every figure that would rest on rows with no counterpart in the other arm."""
    whose = study.options.estimand
    if study.options.by:
        raise NotIdentifiable(
            f"{option('by')} gives effects on everyone in a group, and only the effect on "
            f"{PEOPLE[whose]} can be had. Use {option('subgroups')} in its place."
        )
    assert result.contrasts is not None
    other: dict[str, Any] = {"atu" if whose == "att" else "att": None}
    return replace(
        without_one_effect(result),
        covers_everyone=False,
        contrasts=replace(result.contrasts, **other),
        checks=tuple(one for one in result.checks if one.name not in _OF_CLASSES),
        model=None,
        row_model=None,
        factor_model=None,
        classes=(),
        causes=(),
        means=result.means and result.means.first_alone(),
    )
