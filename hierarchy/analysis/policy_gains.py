"""From an answer to a rule for whom to treat, judged on rows that it was not fitted to."""

from dataclasses import replace
from functools import partial

import numpy as np

from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.routes.intervals import ANYTHING, PROBABILITY, Intervals, Range
from hierarchy.analysis.row_prediction import Predictor
from hierarchy.common.errors import NotIdentifiable
from hierarchy.records.estimates import Estimate
from hierarchy.records.policy_record import GainPoint, PolicyRecord, Rule
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.adjustment.refitting import Refitted
from hierarchy_models.core.cross_fitting import SHARES, Gains, cross_fitted_gains
from hierarchy_models.core.fit import Unidentified
from hierarchy_models.core.sample import Floats, HeldSample
from hierarchy_models.core.thinning import thinned

_MOST_ROWS = 100_000  # distinct ones, since the model is fitted again for each fold


def make_policy(answer: Answer, rule: Rule) -> PolicyRecord:
    result, origin = answer.result, answer.result.provenance
    part = thinned(answer.dataset.sample, _MOST_ROWS)
    try:
        gains = _gains(result, part, rule)
    except Unidentified as error:
        raise NotIdentifiable(str(error)) from error
    intervals = Intervals.of(result.confidence, gains.folds - 1)

    def estimate(found: Floats, possible: Range = ANYTHING) -> Estimate:
        return intervals(found[0] + 0.0, found[1], possible)  # which turns −0 into 0

    call = origin.command.replace("analyze", "policy", 1).removesuffix(")")
    origin = replace(origin, command=f"{call}, better={rule.better!r}, cost={rule.cost!r})")
    return PolicyRecord(
        **vars(replace(result, provenance=origin)),
        better=rule.better,
        cost=rule.cost,
        share_treated=estimate(gains.share.round(12), PROBABILITY),
        gain_over_none=estimate(gains.over_none),
        gain_over_all=estimate(gains.over_all),
        gain_curve=tuple(
            GainPoint(round(share, 6), estimate(gains.curve[at]))
            for at, share in enumerate(SHARES.tolist())
        ),
        folds=gains.folds,
        rows_judged=round(part.layout.n),
    )


def _gains(result: ResultRecord, part: HeldSample, rule: Rule) -> Gains:
    rng, values = np.random.default_rng(result.provenance.seed), part.rows.values
    if form := result.row_model:
        return cross_fitted_gains(part, partial(Refitted, form), rule.net, form(values)[0], rng)
    placer = Predictor(result).placer
    effects, least = placer.expected(part.rows), partial(placer.errors_of_sums, values)
    return cross_fitted_gains(part, placer.refitted, rule.net, effects, rng, least)
