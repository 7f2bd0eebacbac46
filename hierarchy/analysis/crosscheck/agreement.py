"""The rule for `agrees`, and the words that go with its outcome.

The posterior agrees if the chains converged and, for each effect, share and point of a curve,
 the posterior mean is near the estimate. Near is within z times the larger of the
standard error and the posterior's standard deviation, where z is the two-sided normal quantile for
5% divided among the quantities. Both routes see the same rows, so their difference varies less
than the looser of them does, and a sound analysis fails the rule less than one time in twenty.
"""

from dataclasses import dataclass, replace
from math import isfinite
from statistics import NormalDist

import numpy as np

from hierarchy.common.rounding import rounded
from hierarchy.records.estimates import Check, Estimate, Status
from hierarchy.records.paired_figures import paired
from hierarchy.records.posterior_figures import CrossCheck, PosteriorClass, PosteriorFigures
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.bayes.chains.diagnostics import LEAST_ESS, MOST_RHAT, RIVAL_RHAT, Diagnostics

FALSE_ALARMS = 0.05
NOT_THE_GRAPH = "Agreement does not confirm the graph, since both routes assume it."

_CAUSES = {
    "convergence": "the estimate's own search did not converge",
    "range": "the estimate is at or past the edge of what is possible",
    "fit": "the model does not fit these data, and the two routes weigh the misfit differently",
    "dependence": "some proxies depend on each other, and the two routes weigh that differently",
    "continuum": "the hidden cause may be of another kind",
    "covariates": "the covariates act in more ways than the estimate can follow",
    "step-down": "the graph or the number of classes is wrong",
    "rank": "the data do not support this many classes",
    "strength": "the proxies are weak",
    "separation": "the classes are hard to tell apart",
    "class-size": "a class is too small to be estimated well",
    "overlap": "some rows have next to no chance of one of the arms",
}
"""What a warning from each other check suggests, the most telling first."""


@dataclass(frozen=True)
class _Pair:
    """One quantity by both routes."""

    name: str
    estimate: Estimate
    posterior: Estimate
    prior: Estimate

    @property
    def gap(self) -> float:
        """The distance between the routes, in units of the looser one's uncertainty."""
        unit = np.fmax(self.estimate.se, self.posterior.se)
        return float(abs(self.posterior.estimate - self.estimate.estimate) / unit)

    @property
    def hardly_narrowed(self) -> bool:
        """Whether the posterior is over half as wide as the prior.

        An observed class's share is constant in the prior draws, as its prior has no weight.
        """
        spread = self.posterior.se
        return bool(1e-9 * spread < self.prior.se < 2 * spread)

    @property
    def far_surer(self) -> bool:
        """Whether the posterior is under a third as wide as the estimate's error."""
        return bool(self.posterior.se < self.estimate.se / 3)


def judge(
    result: ResultRecord,
    posterior: PosteriorFigures,
    prior: PosteriorFigures,
    diagnostics: Diagnostics,
    approximation: str,
) -> tuple[CrossCheck, Check]:
    """Compare the posterior with the estimate.

    `approximation` says where the Bayesian model is only approximate, or is empty.
    """
    pairs = [
        _Pair(one.name, one.estimate, one.posterior, before.posterior)
        for one, before in zip(paired(result, posterior), paired(result, prior), strict=True)
        if isfinite(one.estimate.estimate)
    ]
    status: Status = "warn"
    if not diagnostics.converged:
        agrees, detail = False, why_not_converged(diagnostics)
    elif not pairs:
        agrees, detail = False, "There is no estimate to compare the posterior with."
    else:
        worst = max(pairs, key=lambda pair: pair.gap)
        agrees = worst.gap <= NormalDist().inv_cdf(1 - FALSE_ALARMS / 2 / len(pairs))
        at_limit = _is_efficient(result)
        led = [one.name for one in pairs if one.hardly_narrowed or (at_limit and one.far_surer)]
        if agrees:
            status = "warn" if led else "pass"
            detail = _agreement(worst, led, len(pairs))
        else:
            status = "fail"
            detail = _disagreement(worst, _likely_cause(result, pairs, approximation))

    if len(result.classes) == 1:
        effect = posterior.ate or posterior.effect
        whole = PosteriorClass(Estimate(1.0, 0.0, 1.0, 1.0), effect, posterior.arms * (not effect))
        posterior = replace(posterior, classes=(whole,))
    record = CrossCheck(
        **vars(posterior),
        agrees=agrees,
        rhat=diagnostics.rhat,
        ess=diagnostics.ess,
        divergences=diagnostics.divergences,
        detail=detail,
    )
    return record, Check("bayes", status, None, detail)


def why_not_converged(diagnostics: Diagnostics) -> str:
    """Say what is wrong with the chains, and what may help."""
    if diagnostics.stray_chains:
        cause = (
            f"{diagnostics.stray_chains} of them stayed in another mode that fits worse. The "
            "number of classes or the level may be wrong"
        )
    elif diagnostics.diverged:
        cause = (
            f"{diagnostics.divergences:,} of {diagnostics.draws:,} draws diverged. Try fewer "
            "classes, or a higher target_accept in BayesSettings"
        )
    else:
        advice = "Try more draws in BayesSettings"
        if diagnostics.draws > 2 * LEAST_ESS and not diagnostics.rhat < RIVAL_RHAT:
            advice = "They may be in rival modes, as when the data hold other classes than these"
        cause = (
            f"R-hat is {diagnostics.rhat:.3f} and the effective sample size {diagnostics.ess:.0f}, "
            f"where at most {MOST_RHAT} and at least {LEAST_ESS} are needed. {advice}"
        )
    return f"The chains did not converge, so the posterior is not to be relied on: {cause}."


def _is_efficient(result: ResultRecord) -> bool:
    """Whether the estimate uses all that the data hold, so that only a prior can be much surer.

    With numeric columns it uses their moments, and their bins may well say more.
    """
    columns = (result.reading.outcome, *result.reading.columns)
    return result.refined and all(column.kind == "categorical" for column in columns)


def _agreement(worst: _Pair, led: list[str], compared: int) -> str:
    which = "every posterior mean is" if compared > 1 else "its mean is"
    gap = max(np.ceil(10 * worst.gap) / 10, 0.1)
    detail = f"The posterior agrees: {which} within {gap:.1f} standard errors of the estimate."
    if led:
        named = " and ".join(led) if len(led) <= 2 else f"{led[0]} and {len(led) - 1} other figures"
        detail += f" But the prior, not just the data, is speaking about {named}."
    return f"{detail} {NOT_THE_GRAPH}"


def _disagreement(worst: _Pair, cause: str) -> str:
    theirs, ours = (
        rounded(float(one), worst.estimate.se)
        for one in (worst.posterior.estimate, worst.estimate.estimate)
    )
    return (
        f"The posterior disagrees: it puts {worst.name} at {theirs}, which is "
        f"{worst.gap:.1f} standard errors from the estimate of {ours}. "
        f"The likely cause is that {cause}."
    )


def _likely_cause(result: ResultRecord, pairs: list[_Pair], approximation: str) -> str:
    if any(pair.hardly_narrowed for pair in pairs):
        return "the prior, not just the data, is speaking"
    raised = {check.name for check in result.checks if check.status in ("warn", "fail")}
    for name, cause in _CAUSES.items():
        if name in raised:
            return f"{cause} (see the {name} check)"
    if not result.refined and result.k is not None:
        return "the estimate skipped the efficient step, and is noisier than its interval shows"
    return approximation or "the likelihood has rival peaks, or the priors exclude the estimate"
