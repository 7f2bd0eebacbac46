"""The confidence set that holds however weak the proxies, and the warning when it is much wider."""

from dataclasses import replace

from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.records.estimates import Check
from hierarchy.records.result_record import RobustSpan, effect_of, has_factors, has_many_arms
from hierarchy_models.estimators.series.bridge_moments import bridge_moments
from hierarchy_models.inference.anderson_rubin import accepted_effects

_MOST_REACH = 2.0  # the set's width, over the interval's
_WIDER = Check(
    "strength",
    "warn",
    None,
    "The proxies are weak enough that the usual interval may be too narrow. More rows or better "
    "proxies would help.",
)


def with_robust_set(study: Study, answer: Answer) -> Answer:
    """Add it wherever two arms have a bridge."""
    result = answer.result
    if answer.bridge is None or has_many_arms(result):
        return answer
    sample, scale = answer.bridge[0], answer.bridge[0].layout.outcome.family.scale
    table = bridge_moments(sample, answer.bridge[1], study.options.estimand)
    robust = tuple(
        RobustSpan(*(None if end is None else scale * end for end in ends))
        for ends in accepted_effects(table, result.confidence)
    )
    effect, checks = effect_of(result), result.checks
    reach = _MOST_REACH * (effect.upper - effect.lower)
    is_wide = any(
        one.lower is None or one.upper is None or one.upper - one.lower > reach for one in robust
    )
    if (
        is_wide and table.value.shape[1:] == (2, 2) and not has_factors(result)
    ):  # or else the estimate is the more efficient
        checks = tuple(
            _WIDER if (one.name, one.status) == ("strength", "pass") else one for one in checks
        )
    return replace(answer, result=replace(result, robust=robust, checks=checks))
