"""Censored times as ordinary outcomes, by the doubly robust censoring unbiased transformation.

Let Qⱼ be a guess at a row's outcome from its history up to the j-th of a few times, and Rⱼ be 0 if
it was censored by then, and else one over the chance that it was not. The pseudo-outcome

    Q₀ + Σ Rⱼ (Qⱼ − Qⱼ₋₁)

has the outcome's mean in any group that censoring does not depend on, if either the chances or the
guesses are right. So an error in the chances cancels, to first order, and the pseudo-outcomes' own
spread gives the standard error. With no covariates their mean is Kaplan and Meier's estimate, or
Aalen and Johansen's, and their spread is Greenwood's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hierarchy_models.data.design import CovariateDesign, least_squares
from hierarchy_models.data.features import Basis, outer
from hierarchy_models.data.sample import MAX_HELD_ROWS, Floats, HeldSample, Layout, Rows, Sample
from hierarchy_models.data.thinning import thinned
from hierarchy_models.nuisance.cox import Cox, RiskSets
from hierarchy_models.nuisance.predictors import predictors

CENSORED, EVENT, COMPETING = range(3)
_STEPS = 20  # from 0 to the horizon
_MOST_NUMBERS = 20_000_000  # in the design of the rows that the models are fitted to
_LEAST_CHANCE = 0.05  # to which covariates may lower an arm's chance of staying uncensored
_BY_CHANCE = 7.0  # minus the logarithm of a p-value
_MOST_HAZARD = 20.0
_AT_RISK = 0.1, 10  # the share and the rows of each arm that a default horizon leaves


@dataclass(frozen=True)
class Censoring:
    """Cox models, on the arm and some `predictors`, of censoring and of each kind of event."""

    times: Floats
    design: Callable[[Rows], Floats]
    models: tuple[Cox, ...]  # [status]

    @classmethod
    def of(cls, sample: Sample, basis: Basis, horizon: float) -> "Censoring":
        """Nothing past the horizon is fitted, since the end of follow-up is not proportional."""
        layout, arms = sample.layout, len(sample.layout.treatment)
        rows = thinned(sample, min(MAX_HELD_ROWS, _MOST_NUMBERS / arms / (1 + basis.width))).rows
        plain = CovariateDesign.of(replace(rows, values=predictors(basis, rows)), basis)
        design = partial(_design, layout, plain)
        features, weight = design(rows), rows.weight * rows.weight.sum() / rows.weight_squared.sum()
        blocks = np.repeat([1] + [2] * (arms - 1), plain.width - 1)
        models = []
        for status in (CENSORED, EVENT, COMPETING):
            ended, early = _endings(rows, status, horizon)
            ends = weight * ended
            sets = [RiskSets.of(rows.arm == arm, rows.time, ends, early) for arm in range(arms)]
            models.append(Cox.of(sets, features, blocks, weight, ends))
        return cls(np.linspace(0, horizon, _STEPS + 1), design, tuple(models))

    def restricted_time(self, rows: Rows) -> Floats:
        return self(rows, curve=False)[:, 0]

    def __call__(self, rows: Rows, *, curve: bool = True) -> Floats:
        """Return pseudo-outcomes [row, ·].

        The first is the horizon less the time lost to the event. The rest say whether the row is
        free of the event at each of `times`.
        """
        time, status, design = rows.time[:, None], rows.status[:, None], self.design(rows)
        grid, horizon = self.times, self.times[-1]
        of_event, of_others = (
            own.on_grid(grid)[rows.arm] * own.ratios(design)[:, None] for own in self.models[EVENT:]
        )
        free = np.exp(-(of_event + of_others).clip(max=_MOST_HAZARD))
        rises = np.diff(of_event, prepend=0), np.diff(of_others, prepend=0)
        steps = -np.diff(free, prepend=1) * rises[0] / (rises[0] + rises[1] + 1e-300)
        risk, had = steps.cumsum(axis=1), (status == EVENT) & (time <= grid)
        # The inverse of `free` for a row that is still at risk, and otherwise 0.
        scaled = ((status == CENSORED) | (time > grid)) / free
        weights = self._weights(rows, design, grid)
        losses = steps * np.r_[horizon, horizon - (self.times[1:] + self.times[:-1]) / 2]
        to_come = losses[:, :0:-1].cumsum(axis=1)[:, ::-1]
        guesses = had * (horizon - time) + scaled * np.pad(to_come, ((0, 0), (0, 1)))
        lost = np.vecdot(weights, np.diff(guesses, prepend=0))
        if not curve:
            return np.asarray(horizon - lost[:, None])
        known = (weights * np.diff(had - scaled * risk, prepend=0)).cumsum(axis=1)
        risks = known + risk * (weights * np.diff(scaled, prepend=0)).cumsum(axis=1)
        return np.column_stack([horizon - lost, 1 - risks])

    def weights(self, rows: Rows) -> Floats:
        """Return one over the chance of staying uncensored to the horizon, or 0 if not so."""
        return self._weights(rows, self.design(rows), self.times[-1:])[:, 0]

    def _weights(self, rows: Rows, design: Floats, grid: Floats) -> Floats:
        model, time = self.models[CENSORED], rows.time[:, None]
        until_the_end = model.baseline(rows.arm, time, before=True)
        usual = np.minimum(model.on_grid(grid, before=True)[rows.arm], until_the_end)
        hazard = np.minimum(
            usual * model.ratios(design)[:, None], np.maximum(usual, -np.log(_LEAST_CHANCE))
        )
        is_known = (rows.status[:, None] != CENSORED) | (time >= grid)
        return np.asarray(is_known * np.exp(hazard.clip(max=_MOST_HAZARD)))

    def unfollowed(self, rows: Rows) -> np.ndarray:
        """Mark the censored rows that are likelier to be so than any in their arm that last.

        An arm counts only if it has more of them than chance would put at the head of that order.
        """
        ratios, horizon = self.models[CENSORED].ratios(self.design(rows)), self.times[-1]
        lasts, found = rows.time >= horizon, np.zeros(len(rows), bool)
        for own in rows.arm == np.unique(rows.arm)[:, None]:
            lost, kept = own & ~lasts & (rows.status == CENSORED), rows.count @ (own & lasts)
            beyond = lost & (ratios > ratios[own & lasts].max(initial=0))
            found |= beyond & (rows.count @ beyond * kept > _BY_CHANCE * (kept + rows.count @ lost))
        return found

    def martingales(self, rows: Rows) -> Floats:
        """Return the martingale residuals [row, status]: each ending, less its hazard so far."""
        design, horizon, found = self.design(rows), self.times[-1], []
        for status, model in enumerate(self.models):
            ended, early = _endings(rows, status, horizon)
            until = np.minimum(np.where(early, np.nextafter(rows.time, -1), rows.time), horizon)
            hazards = model.baseline(rows.arm, until[:, None])[:, 0] * model.ratios(design)
            found.append(ended - hazards)
        return np.array(found).T

    def residuals(self, part: HeldSample, features: Floats) -> Floats:
        """Return each row's scores [row, feature], were the features in censoring's model."""
        rows, design = part.rows, self.design(part.rows)
        left = self.martingales(rows)[:, CENSORED]
        expected = _endings(rows, CENSORED, self.times[-1])[0] - left
        given = np.hstack([part.layout.treatment.indicators(rows.arm), design])
        slopes = least_squares(given, features, rows.weight * (expected + 1e-9))
        return np.asarray((features - given @ slopes) * left[:, None])


def _endings(rows: Rows, status: int, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows that end so in time, and those that would leave before it in a tie."""
    in_time = rows.time <= horizon if status else rows.time < horizon
    early = (rows.status != CENSORED) & (rows.status != status) & (status != EVENT)
    return (rows.status == status) & in_time, early


def _design(layout: Layout, terms: CovariateDesign, rows: Rows) -> Floats:
    """Return the predictors' terms, and their products with the arms."""
    features = terms(predictors(terms.basis, rows))[:, 1:]
    return np.hstack([features, outer(layout.treatment.contrasts[rows.arm], features)])


def longest_times(sample: Sample) -> Floats:
    """Return each arm's."""
    arms = sample.layout.treatment

    def summand(rows: Rows) -> Any:
        return ([[rows.time[rows.arm == arm].max(initial=0) for arm in arms]],)

    return np.asarray(np.max(sample.total(summand)[0], axis=0))  # lists add up by joining


def supported_horizon(sample: Sample) -> float:
    """Return a time, of two digits, at which every arm still has enough rows at risk."""
    rows, ends = thinned(sample, MAX_HELD_ROWS).rows, []
    for own in map(rows.in_arm, sample.layout.treatment):
        share = min(max(_AT_RISK[0], _AT_RISK[1] / float(own.count.sum())), 0.5)
        ends.append(np.quantile(own.time, 1 - share, weights=own.count, method="inverted_cdf"))
    if not (end := float(min(ends))):
        return 0.0
    unit = 10 ** (np.floor(np.log10(end)) - 1)
    return min(float(f"{np.floor(end / unit + 1e-9) * unit:.2g}"), end)


def count_endings(sample: Sample, times: Floats) -> tuple[Floats, Floats]:
    """Count rows by how they end by the last time [arm, status], and at risk [arm, time]."""
    arms = sample.layout.treatment

    def summand(rows: Rows) -> tuple[Floats, Floats]:
        got, time = arms.indicators(rows.arm).T * rows.count, rows.time[:, None]
        in_time = np.c_[time < times[-1], time <= times[-1], time <= times[-1]]
        return got @ ((rows.status[:, None] == np.arange(3)) & in_time), got @ (time >= times)

    endings, at_risk = sample.total(summand)
    return endings, at_risk
