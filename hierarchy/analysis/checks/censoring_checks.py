"""How a study's times ended, what its answer assumes of the censoring, and the checks of that."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hierarchy.analysis.checks.assumptions import WITH_CURVES, named
from hierarchy.analysis.inputs.study import Study
from hierarchy.common.wording import count, joined, option
from hierarchy.records.estimates import Check, FollowUp
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.adjustment.learners import leading_components
from hierarchy_models.inference.significance import ALPHA, wald
from hierarchy_models.inference.variance import covariance_of_held_mean
from hierarchy_models.nuisance.blanks import filled
from hierarchy_models.nuisance.censoring import CENSORED, EVENT, Censoring, count_endings

_ROWS_TO_TEST = 50_000
_MOST_UNFOLLOWED, _FAR_TOO_MANY = 0.02, 0.2
_FEWEST = 10  # events in an arm, or rows at risk at the horizon


def with_follow_up(study: Study, result: ResultRecord) -> ResultRecord:
    if (censoring := study.dataset.censoring) is None:
        return result
    endings, at_risk = count_endings(study.dataset.sample, censoring.times)
    labels = result.reading.treatment.categories or study.arms.labels
    follow_up = tuple(
        FollowUp(label, round(events), round(competing), round(censored), tuple(map(round, own)))
        for label, (censored, events, competing), own in zip(
            labels, endings.tolist(), at_risk.tolist(), strict=True
        )
    )
    is_censored = bool(endings[:, CENSORED].any())
    checks = [_extrapolated(study, censoring) or _support(study, endings, at_risk[:, -1])]
    found = [_by_proxies(study, censoring)] if result.z and is_censored else []
    if shaped := study.dataset.censoring_shapes:
        detail = (
            f"Censoring and the events both follow {joined(shaped)} in a shape that their models' "
            "curves, steps and products miss, so the estimate may be biased, with a learner too. "
            f"Add a covariate that holds the shape, or try an earlier {option('horizon')}."
        )
        also = "".join(f" {one.detail}" for one in found if one.status == "warn")
        found = [Check("censoring", "warn", None, detail + also)]
    return replace(
        result,
        horizon=float(censoring.times[-1]),
        follow_up=follow_up,
        checks=(*result.checks, *checks, *found),
        assumptions=(*result.assumptions, *_assumptions(study, result, is_censored)),
    )


def _extrapolated(study: Study, censoring: Censoring) -> Check | None:
    if not study.covariates:
        return None
    rows = thinned(study.dataset.sample, _ROWS_TO_TEST).rows
    lost = censoring.unfollowed(rows)
    if (share := rows.weight @ lost / rows.weight.sum()) < _MOST_UNFOLLOWED:
        return None
    detail = (
        f"For {share:.0%} of rows, nobody with like covariates is followed to the horizon, and "
        f"none of them past {rows.time[lost].max():.3g}. What became of them is taken from other "
        f"people, and the interval does not allow for that. An earlier {option('horizon')} "
        "assumes less."
    )
    return Check("follow-up", "fail" if share > _FAR_TOO_MANY else "warn", None, detail)


def _support(study: Study, endings: Floats, at_risk: Floats) -> Check:
    at_risk = np.where(endings[:, CENSORED], at_risk, np.inf)  # else they stand for nobody else
    if at_risk.min() < _FEWEST:
        detail = (
            f"Among {study.arms.people[int(at_risk.argmin())]} the horizon has only "
            f"{count(round(at_risk.min()), 'row')} still at risk, so the curve's end rests on few, "
            f"and its interval may be too narrow. An earlier {option('horizon')} would help."
        )
    elif (events := endings[:, EVENT]).min() < _FEWEST:
        detail = (
            f"Among {study.arms.people[int(events.argmin())]} the horizon comes after only "
            f"{count(round(events.min()), 'event')}, so the intervals may be too narrow."
        )
    else:
        detail = "There are enough events, and enough rows still at risk at the horizon."
        return Check("follow-up", "pass", None, detail)
    return Check("follow-up", "warn", None, detail)


def _by_proxies(study: Study, censoring: Censoring) -> Check:
    """A score test of the proxies' leading components, in the model of censoring."""
    part = thinned(filled(study.dataset.sample), _ROWS_TO_TEST)
    covariates = Basis.of(part.layout.variables, study.covariates)(part.rows.values)
    scores = censoring.residuals(part, leading_components(part, covariates, study.covariates))
    mean = np.average(scores, 0, part.rows.weight)
    p_value = wald(mean, covariance_of_held_mean(part, scores - mean)).p_value
    if p_value >= ALPHA:
        return Check("censoring", "pass", p_value, "Censoring does not clearly follow the proxies.")
    detail = (
        f"Censoring follows the proxies, and so probably {joined(study.verdict.roles.latent)}, "
        "which the estimate assumes that it does not. It may be biased. An earlier "
        f"{option('horizon')} leaves less to assume."
    )
    return Check("censoring", "warn", p_value, detail)


def _assumptions(study: Study, result: ResultRecord, is_censored: bool) -> Iterator[str]:
    seen = study.seen_covariates
    given = joined(
        [result.reading.treatment.name, *filter(None, [named(study, seen, "covariates")])]
    )
    hidden = ", and of the hidden cause" * bool(result.z)
    if is_censored:
        yield (
            f"Censoring is independent of the time to the event{hidden}, given {given}."
            + (
                " The hazard of censoring, or else of the event, is proportional in the covariates"
                f"{WITH_CURVES * study.options.curves}."
            )
            * bool(seen)
        )
    if result.reading.status and result.reading.status.categories[2:]:
        yield (
            "A competing event rules the event out, and counts as time free of it. So a treatment "
            "can lower the event's incidence by causing the competing one: look at both."
        )
