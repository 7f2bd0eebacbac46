"""From an answer to a rule for whom to treat, judged on rows that it was not fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hierarchy.analysis.arm_contrasts import place_of
from hierarchy.analysis.inputs.plausible_values import limits_of
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.row_prediction import Predictor
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.estimates import Check, Estimate
from hierarchy.records.options.policy_options import PolicyOptions
from hierarchy.records.policy_record import GainPoint, PolicyOption, PolicyRecord, Rule
from hierarchy.records.result_record import ResultRecord, has_dose, require_everyone
from hierarchy.tables.columns.fields import number_label
from hierarchy_models.data.outcome import ANYTHING, PROBABILITY, Range
from hierarchy_models.data.sample import Floats, HeldSample, Rows, Unidentified
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.adjustment.projection import Projection, with_pseudo_outcomes
from hierarchy_models.estimators.adjustment.refitting import Refitted
from hierarchy_models.estimators.series.dose_effects import DoseModel
from hierarchy_models.inference.intervals import Intervals
from hierarchy_models.inference.policy_value import (
    MOST_ROWS_TO_JUDGE,
    SHARES,
    Gains,
    Learned,
    cross_fitted_gains,
)
from hierarchy_models.selection.row_terms import projected


def with_covariate_rule(answer: Answer, *, curves: bool) -> Answer:
    """Give a level 4 answer a row model, on the covariates alone."""
    result, dataset = answer.result, answer.dataset
    require_everyone(result)
    seen = tuple(at for at in answer.structure.covariates if not result.reading.columns[at].learned)
    if not seen:
        raise NotIdentifiable(
            "This result is level 4, which cannot tell people apart by the hidden cause, and there "
            "are no covariates to go by. Add some to the graph, or see `hierarchy check` for what "
            "stands in the way of a stronger level."
        )
    limits = limits_of(dataset, seen)
    if has_dose(result) and answer.refit:
        found = replace(result, dose_model=answer.refit(answer.sample), limits=limits)
        return replace(answer, result=found)
    model = projected(answer.fit.received, seen, curves=curves)
    return replace(answer, result=replace(result, row_model=model, limits=limits))


def _costs(result: ResultRecord, cost: float | Mapping[Any, float]) -> dict[float, float]:
    """Map each dose, or each arm's place, to its cost. An arm that is not named costs nothing."""
    doses = [one.dose for one in result.response]
    places = doses or list(map(float, range(len(result.arms))))
    if len(places) < 2:
        raise InputError(f"A policy picks among doses, so give {option('doses')} at least two.")
    if not isinstance(cost, Mapping):
        return {at: float(cost) * (at if doses else at > 0) for at in places}
    named = {place_of(result, name): float(value) for name, value in cost.items()}
    if doses and named.keys() != set(doses):
        raise InputError(
            f"{option('cost')} must be one number, for a unit of the dose, or have one for each of "
            f"{option('doses')}."
        )
    return dict.fromkeys(places, 0.0) | named


def make_policy(answer: Answer, options: PolicyOptions) -> PolicyRecord:
    result, origin = answer.result, answer.result.provenance
    costs = _costs(result, options.cost)
    if result.row_model and result.row_model.columns:
        part = with_pseudo_outcomes(answer.fit.received)
    else:
        sample = answer.sample if has_dose(result) else answer.dataset.sample
        part = thinned(sample, MOST_ROWS_TO_JUDGE)
    labels = [arm.label for arm in result.arms] or list(map(number_label, costs))
    first, *others = costs.values()
    rule = Rule(options.better, tuple(own - first for own in others))
    cost = (
        dict(zip(labels, costs.values(), strict=True))
        if isinstance(options.cost, Mapping)
        else float(options.cost)
    )
    try:
        gains = _gains(answer, part, rule)
    except Unidentified as error:
        raise NotIdentifiable(str(error)) from error
    intervals, shares = Intervals.of(result.confidence, gains.folds - 1), gains.shares.round(12)

    def estimate(found: Floats, possible: Range = ANYTHING) -> Estimate:
        return Estimate(*intervals(found[0] + 0.0, found[1], possible))  # which turns −0 into 0

    call = origin.command.replace("analyze", "policy", 1).removesuffix(")")
    origin = replace(origin, command=f"{call}, better={rule.better!r}, cost={cost!r})")
    doubts = (Check("covariates", "warn", None, doubt) for doubt in Predictor(result).doubts)
    return PolicyRecord(
        **vars(replace(result, provenance=origin, checks=(*result.checks, *doubts))),
        better=rule.better,
        cost=cost,
        options=tuple(
            PolicyOption(
                label, price, estimate(share, PROBABILITY), at if has_dose(result) else None
            )
            for label, (at, price), share in zip(labels, costs.items(), shares, strict=True)
        ),
        best_for_all=labels[gains.single],
        share_treated=estimate(np.array([round(1 - shares[0, 0], 12), shares[0, 1]]), PROBABILITY),
        gain_over_none=estimate(gains.over_none),
        gain_over_all=estimate(gains.over_all),
        gain_curve=tuple(
            GainPoint(round(share, 6), estimate(gains.curve[at]))
            for at, share in enumerate(SHARES.tolist())
        ),
        folds=gains.folds,
        rows_judged=round(part.layout.n),
    )


@dataclass(frozen=True)
class _Deployed:
    """A model whose rule does without a learner's scores, as it must on new rows."""

    model: Learned
    known: Floats  # [column]: 0 for a score, and otherwise 1

    def expected(self, rows: Rows) -> Floats:
        return self.model.expected(replace(rows, values=rows.values * self.known))

    def evidence(self, rows: Rows) -> Floats:
        return self.model.evidence(rows)


@dataclass(frozen=True)
class _Dosing:
    """A dose's model, at the doses to pick among."""

    predictor: Predictor
    model: DoseModel
    terms: Floats  # [dose, term]

    def expected(self, rows: Rows) -> Floats:
        return self.model.row_effects(self.predictor.dose_features(rows.values), self.terms)

    evidence = expected


def _gains(answer: Answer, part: HeldSample, rule: Rule) -> Gains:
    result, refit, form = answer.result, answer.refit, answer.result.row_model
    rng, predictor = np.random.default_rng(result.provenance.seed), Predictor(result)
    known = np.ones(part.rows.values.shape[1])
    known[: len(result.reading.columns)] = [not one.learned for one in result.reading.columns]
    rows = replace(part.rows, values=part.rows.values * known)

    def refitted(own: HeldSample) -> Learned:
        if refit and (basis := answer.dataset.dose):
            return _Dosing(
                predictor, refit(own), basis(np.array([one.dose for one in result.response]))
            )
        if form:
            return Projection(form.basis, own) if form.columns else Refitted(form, own)
        if refit and predictor.traits:
            return replace(predictor.traits, model=refit(own))
        return predictor.classifier.refitted(own)

    def learn(own: HeldSample) -> Learned:
        return _Deployed(refitted(own), known)

    if result.dose_model:
        return cross_fitted_gains(part, learn, rule.net, learn(part).expected(rows), rng)
    if form:
        return cross_fitted_gains(part, learn, rule.net, form(rows.values)[0], rng)
    model = predictor.traits or predictor.classifier
    least = partial(model.errors_of_sums, rows.values)
    return cross_fitted_gains(part, learn, rule.net, model.expected(rows), rng, least)
