"""The answer for a dose: response curves, on the hidden cause that its halves showed."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hierarchy.analysis.arm_contrasts import NO_CONTRASTS, without_one_effect
from hierarchy.analysis.checks import dose_checks, fit_checks
from hierarchy.analysis.checks.overlap_checks import CovariateOverlap, merged_into
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.populations import with_shapes
from hierarchy.analysis.routes.assembly import Answer, with_learner
from hierarchy.analysis.routes.named_estimates import Reporter
from hierarchy.analysis.subgroup_effects import Partition
from hierarchy.records.estimates import (
    Cause,
    Check,
    ClassResult,
    Estimate,
    ResponsePoint,
    Subgroups,
)
from hierarchy.records.result_record import ResultRecord
from hierarchy.records.treatment_means import TreatmentMeans
from hierarchy_models.data.outcome import PROBABILITY
from hierarchy_models.data.sample import Floats, Rows
from hierarchy_models.estimators.series.dose_effects import DoseFit, Responses
from hierarchy_models.estimators.traits.traits_fit import TraitsFit
from hierarchy_models.inference.contrasts import equal
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.small_samples import hotelling

_ALL = ClassResult("all", Estimate(1.0, 0.0, 1.0, 1.0), None, None, None, None)


def doses_of(study: Study) -> Floats:
    assert study.dataset.dose is not None
    return np.array(study.options.doses or study.dataset.dose.grid, float)


def with_response(study: Study, answer: Answer, overlap: CovariateOverlap) -> Answer:
    """Put the series bridge's estimates in the place of the halves'."""
    result, basis, outcomes = answer.result, study.dataset.dose, study.dataset.outcomes
    assert basis is not None
    assert outcomes is not None
    sides = answer.sides()
    sides = sides if len(result.classes) > 1 else replace(sides, hidden=None, seen=None)
    sides = sides if result.causes else replace(sides, loadings=None)
    fit = DoseFit.of(answer.sample, sides, basis, outcomes)
    checks = dose_checks.with_strength(study, result.checks, fit.bridge.read.strength)
    responses = fit.overall()
    if len(responses.slopes.value) == 1 and result.classes:  # which no likelihood tells apart
        result = replace(result, classes=(_ALL,), model=None)
        responses = responses[[0, 0]]
    order, report = np.argsort(responses.slopes.value[1:], kind="stable"), Reporter(study)
    if sides.hidden:
        hidden = replace(sides.hidden, groups=sides.hidden.groups[:, order])
        fit = replace(fit, sides=replace(sides, hidden=hidden))
    responses = responses[np.r_[0, 1 + order]]
    model, slopes, refit = fit.by_row(responses)
    (effect, *effects), (response, *curves) = (
        report.each(responses.slopes),
        _points(study, responses),
    )
    result = _in_order(replace(result, checks=checks), order)
    varying = slopes[
        len(slopes.value) - (0 if sides.loadings is None else sides.loadings.shape[2]) :
    ]
    seen = dose_checks.DoseCoverage(study, overlap)
    checks = merged_into(_for_a_dose(result, responses, varying), seen.check(doses_of(study)))
    result = replace(
        without_one_effect(result),
        estimator=with_learner(
            study, f"{'two-stage ' * bool(result.z)}least squares on a penalised spline of the dose"
        ),
        effect=effect,
        arms_p_value=responses.flat().p_value,
        response=response,
        means=TreatmentMeans.of(responses.coefficients[:, :, 0], basis),
        contrasts=NO_CONTRASTS,
        classes=tuple(
            replace(
                one,
                effect=slope,
                response=own,
                treatment_rate=None,
                outcome_untreated=None,
                outcome_treated=None,
                risk_ratio=None,
            )
            for one, slope, own in zip(result.classes, effects, curves, strict=True)
        ),
        causes=tuple(_causes(study, answer, varying)),
        checks=with_shapes(study, checks, overlap) if overlap.covariates else checks,
        balance=seen.balance(),
        subgroups=tuple(_subgroups(study, fit, name, overlap) for name in study.subgroups),
        assumptions=(
            result.assumptions[0],
            dose_checks.assumption(study, sides),
            *result.assumptions[1:],
        ),
        row_model=None,
        dose_model=model if result.model or result.factor_model or result.level == 1 else None,
    )
    return replace(answer, result=result, effects=responses.slopes[:1], refit=refit)


def _points(study: Study, responses: Responses) -> Iterator[tuple[ResponsePoint, ...]]:
    """Yield each group's curve. A line knows no bounds, so a mean is held within them."""
    report, doses = Reporter(study), doses_of(study)
    ranges = (report.bounds, PROBABILITY)[: responses.coefficients.value.shape[2]]
    curves = (responses.at(doses, at) for at in range(len(ranges)))
    lists = (
        report.lists(replace(own, value=own.value.clip(*possible)), possible)
        for own, possible in zip(curves, ranges, strict=True)
    )
    for own in zip(*lists, strict=True):
        yield tuple(map(ResponsePoint, doses.tolist(), *own))


def _in_order(result: ResultRecord, order: np.ndarray) -> ResultRecord:
    """Sort the classes, and number them afresh wherever they are named."""
    classes, model = [result.classes[at] for at in order], result.model
    names = {one.label: str(at + 1) for at, one in enumerate(classes) if one.label.isdecimal()}

    def renamed(check: Check) -> Check:
        detail = re.sub(
            r"(?<=class )\d+", lambda found: names.get(found[0], found[0]), check.detail
        )
        return replace(check, detail=detail)

    if model:
        groups = tuple(tuple(own[at] for at in order) for own in model.groups)
        model = replace(model, groups=groups, shifts=())
    return replace(
        result,
        classes=tuple(replace(one, label=names.get(one.label, one.label)) for one in classes),
        checks=tuple(map(renamed, result.checks)),
        model=model,
    )


def _for_a_dose(result: ResultRecord, responses: Responses, along: Uncertain) -> Iterator[Check]:
    """Test for heterogeneity on any classes' curves or traits' slopes, in place of the halves."""
    shown = len(result.classes)
    for check in result.checks:
        if check.name == "heterogeneity" and shown > 1:
            test = equal(responses[np.arange(1, 1 + shown)].rises())
            yield fit_checks.heterogeneity(test, shown, seen=result.level == 1)
        elif check.name == "heterogeneity" and along.value.size:
            yield fit_checks.heterogeneity(hotelling(along), 0)
        elif check.name == "overlap" and check.status == "warn":
            yield replace(check, detail=check.detail.replace("one arm", "one half of the doses"))
        elif check.name != "overlap":
            yield check


def _causes(study: Study, answer: Answer, moderation: Uncertain) -> Iterator[Cause]:
    fit, dose, report = answer.fit, answer.sample.layout.dose, Reporter(study)
    if not (isinstance(fit, TraitsFit) and dose and answer.result.causes):
        return
    causes = fit.causes

    def terms(rows: Rows) -> Floats:
        scores, own = (rows.dose[:, None] - dose.mean) / dose.scale, causes(rows)
        return np.hstack([scores, scores**2, own, own * scores])

    def correlations(means: Floats) -> Floats:
        centre, square, own, products = np.split(means, [1, 2, 2 + len(fit.scales)], axis=1)
        return np.asarray((products - centre * own) / (square - centre**2) ** 0.5)

    imbalance = report.each(Uncertain.mean_of(answer.sample, terms).map(correlations), (-1, 1))
    slopes = report.each(moderation.linear(fit.scales.__mul__))
    for cause, gap, slope in zip(answer.result.causes, imbalance, slopes, strict=True):
        yield replace(cause, imbalance=gap, moderation=slope)


def _subgroups(study: Study, fit: DoseFit, name: str, overlap: CovariateOverlap) -> Subgroups:
    listing = Partition.of(study.dataset, name).described(study, overlap.propensity)
    if not listing.usable:
        return listing.completed([], None)
    responses = fit.within(listing.partition)[listing.usable]
    figures = zip(
        Reporter(study).together(responses.slopes), _points(study, responses), strict=True
    )
    found = [{"effect": effect, "response": response} for effect, response in figures]
    return listing.completed(found, equal(responses.slopes) if listing.usable[1:] else None)
