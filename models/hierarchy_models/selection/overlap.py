"""How far the covariates settle the treatment: the propensity, overlap and balance.

The hidden cause plays no part here, so the judgement is the same at every level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, HeldSample, Layout, Rows, Sample, Sums, View
from hierarchy_models.data.strata import stratum_of
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.adjustment.doubly_robust import Regressions
from hierarchy_models.estimators.adjustment.exact import are_well_filled, strata_counts
from hierarchy_models.inference.contrasts import WHOSE, Estimand
from hierarchy_models.selection.shapes import needed_terms

BINS = 20
_MISSED = 100  # rows of an arm that a range would hold at the table's own rate, where it holds none
_ROWS_TO_FIT = 20_000
_ROWS_TO_EXPECT_EVERY_ARM = 30


def limits_for(arms: int) -> Floats:
    """Return the chances of another arm under which a row has few counterparts there, or none."""
    return np.array([0.04 / arms, 0.002 / arms])


@dataclass(frozen=True)
class Propensity:
    """Each row's chance of each arm: logistic, or counted in strata that are large enough."""

    chances: Callable[[Rows], Floats]  # [row, arm]
    floors: Floats  # [limit, arm]: the chances under which overlap is poor, or hopeless
    part: HeldSample  # the rows that a regression was fitted to
    basis: Basis | None  # its terms, unless every stratum is counted

    @classmethod
    def of(cls, sample: Sample, covariates: tuple[int, ...], *, curves: bool) -> "Propensity":
        layout, part = sample.layout, thinned(sample, _ROWS_TO_FIT)
        basis, regressions, shares = None, None, None
        if (counts := strata_counts(sample, covariates)) is not None:
            sizes = counts.sum(axis=1, keepdims=True)
            least = 1e-9 if are_well_filled(counts) else _ROWS_TO_EXPECT_EVERY_ARM
            shares = np.where(sizes >= least, counts / sizes.clip(1e-9), np.nan)
        if counts is None or not are_well_filled(counts):
            basis = Basis.of(layout.variables, covariates)
            basis = needed_terms(part, basis, None)[0][-1] if curves else basis
            regressions = Regressions(part, basis)
        chances = partial(_chances, layout, covariates, shares, regressions)
        floors = np.maximum(
            _floors(part, chances(part.rows)), limits_for(len(layout.treatment))[:, None]
        )
        return cls(chances, floors, part, basis)

    @property
    def lacking(self) -> Callable[[Rows], Floats]:
        """Whether [row, limit] overlap is poor, or hopeless."""
        chances, floors = self.chances, self.floors  # so that the part is not sent to workers
        return lambda rows: _lacking(chances(rows), floors, rows)


def _floors(part: HeldSample, chances: Floats) -> Floats:
    """Return each arm's least chance among those who got it, if very many others lie below that.

    A regression seldom takes a chance all the way to 0, even where a rule bars the arm.
    """
    got, counts = part.layout.treatment.indicators(part.rows.arm), part.rows.count
    least = np.where(got > 0, chances, 1).min(axis=0) * (1 - 1e-6)
    missed = counts @ (chances < least) * (counts @ got) / counts.sum()
    return np.where(missed >= _MISSED, least, 0)


def _lacking(chances: Floats, floors: Floats, rows: Rows) -> Floats:
    is_other = rows.arm[:, None] != np.arange(floors.shape[1])
    return np.asarray(((chances < floors[:, None]) & is_other).any(axis=2).T, float)


def _chances(
    layout: Layout,
    covariates: tuple[int, ...],
    shares: Floats | None,
    regressions: Regressions | None,
    rows: Rows,
) -> Floats:
    fitted = regressions.fitted(rows)[1] if regressions else np.nan
    counted = np.nan if shares is None else shares[stratum_of(rows, layout, covariates)]
    return np.where(np.isnan(counted), fitted, counted)


@dataclass(frozen=True)
class Overlap:
    """Sums of the rows' weights, by the arm that they got."""

    sizes: Floats  # [arm]
    lacking: Floats  # [arm, poor or hopeless]
    histogram: Floats  # [arm, bin] of the chance of being treated
    gaps: Floats  # [before or after weighting, covariate]: the largest, in standard deviations

    @classmethod
    def of(
        cls, sample: Sample, propensity: Propensity, covariates: tuple[int, ...], whose: Estimand
    ) -> "Overlap":
        """Weight each arm to stand for the people of one estimand. This takes one pass."""
        layout, chances, floors = sample.layout, propensity.chances, propensity.floors
        terms = [(at, c) for at in covariates for c in range(layout.variables[at].categories or 1)]
        basis = Basis.of(layout.variables, covariates)

        def summand(rows: Rows) -> Sums:
            own, got = chances(rows), layout.treatment.indicators(rows.arm).T * rows.weight
            times = own[:, WHOSE[whose]].sum(axis=1) / own[np.arange(len(rows)), rows.arm]
            bins = ((1 - own[:, 0]) * BINS).astype(int).clip(0, BINS - 1)
            features = basis.terms(rows.values, terms) if terms else np.empty((len(rows), 0))
            both = np.stack([got, got * times])
            return (
                both.sum(axis=2),
                got @ _lacking(own, floors, rows),
                np.array([np.bincount(bins, one, BINS) for one in got], float),
                both @ features,
                got @ features**2,
            )

        sizes, beyond, histogram, sums, squares = sample.total(summand)
        means = sums / (sizes[..., None] + 1e-300)
        variances = np.mean(squares / sizes[0, :, None] - means[0] ** 2, axis=0)
        gaps = np.ptp(means, axis=1) / np.sqrt(variances.clip(1e-12))
        owner = np.array([at for at, _ in terms])
        largest = [gaps[:, owner == at].max(axis=1) for at in covariates]
        return cls(sizes[0], beyond, histogram, np.reshape(largest, (-1, 2)).T)

    def shares(self, whose: Estimand) -> tuple[float, float]:
        """Return those of an estimand's people for whom overlap is poor, and hopeless."""
        poor, hopeless = self.lacking[WHOSE[whose]].sum(axis=0) / self.sizes[WHOSE[whose]].sum()
        return float(poor), float(hopeless)


def trimmed(sample: Sample, propensity: Propensity, least: float) -> tuple[Sample, Floats]:
    """Leave out rows whose chance of any arm is under `least`, and count the rest [arm]."""
    chances, arms = propensity.chances, sample.layout.treatment

    def kept(rows: Rows) -> Rows:
        return rows[chances(rows).min(axis=1) >= least]

    (counts,) = View(sample, sample.layout, kept).total(
        lambda rows: (rows.count @ arms.indicators(rows.arm),)
    )
    return View(sample, replace(sample.layout, n=float(counts.sum())), kept), counts
