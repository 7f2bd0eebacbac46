"""Cox's model of the time to one kind of ending, with a product-limit baseline in each arm."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.features import weighted_square
from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.nuisance.shrinkage import prior_precisions

_STEPS, _SETTLED = 12, 1e-3
_MOST_LOG = 5.0  # of a hazard ratio


@dataclass(frozen=True)
class RiskSets:
    """One arm's rows from the last to end to the first, so that a risk set is a running sum."""

    places: Integers  # [row]: in the table
    times: Floats  # [ending]: the distinct times at which some row has one, rising
    lasts: Integers  # [ending]: the last row that is at risk of it
    weights: Floats  # [ending]: of the rows that have it

    @classmethod
    def of(cls, own: np.ndarray, time: Floats, ends: Floats, early: np.ndarray) -> "RiskSets":
        """`ends` weighs each row's ending, or is 0. An `early` row leaves first in a tie."""
        places = np.flatnonzero(own)
        places = places[np.lexsort([early[places], -time[places]])]
        ending = np.flatnonzero(ends[places])
        times, which = np.unique(time[places[ending]], return_inverse=True)
        tied = np.sort(time[places[early[places]]])
        lasts = np.searchsorted(-time[places], -times, "right") - 1
        lasts -= np.searchsorted(tied, times, "right") - np.searchsorted(tied, times)
        weights = np.bincount(which, ends[places[ending]], len(times)).astype(float)
        return cls(places, times, lasts, weights)

    def totals(self, terms: Floats) -> Floats:
        """Sum terms [row of the table, ...] over each risk set."""
        return np.asarray(terms[self.places].cumsum(axis=0)[self.lasts])

    def exposures(self, hazards: Floats) -> Floats:
        """Sum the hazards [ending] of which each of `places` was at risk."""
        return np.bincount(self.lasts, hazards, len(self.places))[::-1].cumsum()[::-1]


@dataclass(frozen=True)
class Cox:
    """With no covariates its survival is Kaplan and Meier's."""

    slopes: Floats
    times: tuple[Floats, ...]  # for each arm, those of its endings
    hazards: tuple[Floats, ...]  # and the baseline's −log survival, from before the first of them

    @classmethod
    def of(
        cls, sets: list[RiskSets], design: Floats, blocks: Integers, weight: Floats, ends: Floats
    ) -> "Cox":
        """The slopes of each of the design's `blocks`, from 1, are shrunk as the data call for."""
        slopes = np.zeros(design.shape[1])
        for _ in range(_STEPS if slopes.size and ends.any() else 0):
            risks = weight * _ratios(design, slopes)
            gradient, curvature = ends @ design, np.zeros((len(slopes),) * 2)
            for own in sets:
                sizes = own.totals(risks)
                means = own.totals(risks[:, None] * design) / sizes[:, None]
                exposed = risks[own.places] * own.exposures(own.weights / sizes)
                gradient -= own.weights @ means
                curvature += weighted_square(design[own.places], exposed)
                curvature -= weighted_square(means, own.weights)
            at_zero = gradient + curvature @ slopes
            prior = prior_precisions(curvature[None], at_zero[None], blocks, np.ones(len(slopes)))
            step = np.linalg.solve(curvature + np.diag(prior), at_zero) - slopes
            slopes = slopes + step / max(float(np.linalg.norm(step)), 1)
            if np.abs(step).max() < _SETTLED:
                break
        risks, hazards = weight * _ratios(design, slopes), []
        for own in sets:  # whose first sum makes the product right for the risk set's average row
            usual = own.totals(risks) / own.totals(weight)
            steps = -np.log1p(-(own.weights / own.totals(weight)).clip(max=1 - 1e-12)) / usual
            hazards.append(np.r_[0, steps.cumsum()])
        return cls(slopes, tuple(own.times for own in sets), tuple(hazards))

    def ratios(self, design: Floats) -> Floats:
        return _ratios(design, self.slopes)

    def baseline(self, arm: Integers, times: Floats, *, before: bool = False) -> Floats:
        """Return the cumulative hazard up to times [row, ·], or to just `before` them."""
        found = np.zeros(times.shape)
        for at, (ends, hazard) in enumerate(zip(self.times, self.hazards, strict=True)):
            found[arm == at] = hazard[
                ends.searchsorted(times[arm == at], "left" if before else "right")
            ]
        return found

    def on_grid(self, times: Floats, *, before: bool = False) -> Floats:
        """Return it [arm, time]."""
        arms = len(self.times)
        return self.baseline(np.arange(arms), np.tile(times, (arms, 1)), before=before)


def _ratios(design: Floats, slopes: Floats) -> Floats:
    return np.asarray(np.exp((design @ slopes).clip(-_MOST_LOG, _MOST_LOG)))
