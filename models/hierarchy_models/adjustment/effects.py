"""The effect in each observed class, by exact strata where they allow it."""

from dataclasses import dataclass, replace

import numpy as np

from hierarchy_models.adjustment.doubly_robust import Regressions
from hierarchy_models.adjustment.exact import ExactStrata
from hierarchy_models.adjustment.row_effects import RowModel
from hierarchy_models.core.features import Basis, outer
from hierarchy_models.core.fit import (
    EFFECT,
    FIRST_TRAIT,
    SHARE,
    TREATED,
    UNTREATED,
    Fit,
    average_effect,
    class_table,
    differs,
    from_totals,
    overall_means,
)
from hierarchy_models.core.sample import Floats, Integers, Rows, Sample, Sums
from hierarchy_models.core.uncertainty import Uncertain, covariance_of_mean
from hierarchy_models.covariates.shapes import simplest_adequate
from hierarchy_models.covariates.strata import combinations_of, count_strata, stratum_of

POOR_PROPENSITY = 0.02
_HOPELESS_PROPENSITY = 1e-3
_MOST_STRATA = 1 << 16
_ROWS_TO_EXPECT_BOTH_ARMS = 30


@dataclass(frozen=True)
class Adjustment:
    """An adjusted estimate, with how well the arms overlap."""

    fit: Fit
    codes: Integers  # [class]: each one's combination of the `by` columns
    counts: Floats  # [class, arm]
    row_model: RowModel
    poor: float  # the share of rows with a propensity beyond POOR_PROPENSITY
    hopeless: float  # the share for whom one arm is all but impossible
    unresolved: tuple[int, ...] = ()  # covariates that act in more ways than the regressions take


def adjust(sample: Sample, by: tuple[int, ...], *, curves: bool = True) -> Adjustment:
    """Adjust for all of a sample's columns, and estimate the effect in each combination of `by`.

    Each combination must have rows in both arms. With `curves`, regressions take curves and
    products of the covariates if those move the average effect noticeably.
    """
    layout, one_armed = sample.layout, 0.0
    covariates = tuple(range(len(layout.variables)))
    if 0 < combinations_of(layout, covariates) <= _MOST_STRATA:
        counts = count_strata(sample, covariates)
        shares, fewer = counts.sum(axis=1) / layout.n, counts.min(axis=1)
        if shares[fewer == 0].sum() <= 0.01 and shares[fewer == 1].sum() <= 0.25:
            return _adjust(sample, ExactStrata(sample, covariates, counts), by)
        large = shares * layout.n >= _ROWS_TO_EXPECT_BOTH_ARMS
        one_armed = float(shares[large & (fewer == 0)].sum())

    def regress(basis: Basis) -> Adjustment:
        found = _adjust(sample, Regressions(sample, basis), by)
        return replace(found, fit=replace(found.fit, curved=basis.curved))

    plain = Basis.of(layout.variables, covariates)
    found, unresolved = (
        simplest_adequate(sample, plain, regress, lambda one, other: differs(one.fit, other.fit))
        if curves
        else (regress(plain), ())
    )
    poor, hopeless = max(found.poor, one_armed), max(found.hopeless, one_armed)
    return replace(found, poor=poor, hopeless=hopeless, unresolved=unresolved)


def _adjust(sample: Sample, model: ExactStrata | Regressions, by: tuple[int, ...]) -> Adjustment:
    layout = sample.layout
    counts = count_strata(sample, by)
    codes = np.flatnonzero(counts.any(axis=1))

    def members(rows: Rows) -> Floats:
        return np.asarray(stratum_of(rows, layout, by)[:, None] == codes, float)

    def terms(rows: Rows, outcomes: Floats) -> Floats:
        own = class_table(
            np.ones((len(rows), 1)),
            rows.arm[:, None] * 1.0,
            outcomes[:, :, None],
            rows.outcome[:, None, None] - layout.outcome.mean,  # as a trait, for `_overall`
        )
        return outer(own[..., 0], members(rows))

    def summand(rows: Rows) -> Sums:
        nearest = 0.5 - np.abs(model.propensity(rows) - 0.5)
        beyond = nearest[:, None] < [1, POOR_PROPENSITY, _HOPELESS_PROPENSITY]
        sums = rows.weight @ beyond, rows.weight @ terms(rows, model.outcomes(rows))
        if isinstance(model, ExactStrata):
            return sums
        return *sums, (members(rows).T * rows.weight) @ model.slopes(rows).swapaxes(0, 1)

    (weight, poor, hopeless), totals, *slopes = sample.total(summand)

    def influence(rows: Rows) -> Floats:
        own = terms(rows, model.outcomes(rows, for_variance=True))
        if isinstance(model, ExactStrata):
            return own
        # The regressions' own errors matter whenever one of them is wrong.
        passed_on = (slopes[0] @ model.influence(rows).T / weight).transpose(2, 0, 1)
        nothing = np.zeros((len(rows), len(codes)))
        return own + class_table(nothing, nothing, passed_on, nothing[:, None]).reshape(own.shape)

    mean = totals.reshape(-1, len(codes)) / weight
    classes = Uncertain.from_covariance(mean, covariance_of_mean(sample, influence)).map(
        from_totals
    )
    classes = Uncertain(_in_own_units(classes.value, sample), classes.errors)
    order = np.argsort(classes.value[EFFECT], kind="stable")
    fit = Fit(
        "strata" if isinstance(model, ExactStrata) else "doubly-robust",
        average_effect(classes),
        classes[:FIRST_TRAIT, order],
        converged=isinstance(model, ExactStrata) or model.converged,
        means=classes.map(_overall),
    )
    poor, hopeless = float(poor / weight), float(hopeless / weight)
    return Adjustment(
        fit, codes[order], counts[codes[order]], model.row_model(sample), poor, hopeless
    )


def _overall(table: Floats) -> Floats:
    """What the treated gained is the mean outcome less the mean if nobody were treated."""
    means = overall_means(table)
    means[:, -1] = (table[:, SHARE] * (table[:, FIRST_TRAIT] - table[:, UNTREATED])).sum(axis=-1)
    return means


def _in_own_units(table: Floats, sample: Sample) -> Floats:
    """Add the outcome's mean back. A doubly robust mean can stray past 0 or 1, so hold it there."""
    table, outcome = table.copy(), sample.layout.outcome
    outcomes = table[UNTREATED:]
    outcomes += outcome.mean
    if outcome.categories:
        np.clip(outcomes, 0, 1, out=outcomes)
        table[EFFECT] = table[TREATED] - table[UNTREATED]
    return table
