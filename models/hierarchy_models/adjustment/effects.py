"""The effect in each observed class, by exact strata where they allow it."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.adjustment.doubly_robust import Regressions
from hierarchy_models.adjustment.exact import ExactStrata
from hierarchy_models.adjustment.row_effects import RowModel
from hierarchy_models.features import outer
from hierarchy_models.fit import (
    EFFECT,
    TREATED,
    UNTREATED,
    Fit,
    average_effect,
    class_table,
    from_totals,
)
from hierarchy_models.sample import Floats, Integers, Rows, Sample, Sums
from hierarchy_models.strata import combinations_of, count_strata, stratum_of
from hierarchy_models.uncertainty import Uncertain, covariance_of_mean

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


def adjust(sample: Sample, covariates: tuple[int, ...], by: tuple[int, ...]) -> Adjustment:
    """Estimate the effect in each combination of `by`. Each must have rows in both arms."""
    layout = sample.layout
    model, one_armed = _nuisance(sample, covariates)
    counts = count_strata(sample, by)
    codes = np.flatnonzero(counts.any(axis=1))

    def members(rows: Rows) -> Floats:
        return np.asarray(stratum_of(rows, layout, by)[:, None] == codes, float)

    def terms(rows: Rows, outcomes: Floats) -> Floats:
        own = class_table(
            np.ones((len(rows), 1)),
            rows.arm[:, None] * 1.0,
            outcomes[:, :, None],
            np.empty((len(rows), 0, 1)),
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
        return own + class_table(nothing, nothing, passed_on, passed_on[:, :0]).reshape(own.shape)

    mean = totals.reshape(-1, len(codes)) / weight
    classes = Uncertain.from_covariance(mean, covariance_of_mean(sample, influence)).map(
        from_totals
    )
    classes = Uncertain(_in_own_units(classes.value, sample), classes.errors)
    order = np.argsort(classes.value[EFFECT], kind="stable")
    fit = Fit(
        "strata" if isinstance(model, ExactStrata) else "doubly-robust",
        average_effect(classes),
        classes[:, order],
        converged=isinstance(model, ExactStrata) or model.converged,
    )
    poor, hopeless = (max(float(share / weight), one_armed) for share in (poor, hopeless))
    return Adjustment(
        fit, codes[order], counts[codes[order]], model.row_model(sample), poor, hopeless
    )


def _nuisance(
    sample: Sample, covariates: tuple[int, ...]
) -> tuple[ExactStrata | Regressions, float]:
    """Choose the model, and find the share of rows in large strata that lack an arm."""
    if not 0 < combinations_of(sample.layout, covariates) <= _MOST_STRATA:
        return Regressions(sample, covariates), 0.0
    counts = count_strata(sample, covariates)
    sizes, fewer = counts.sum(axis=1), counts.min(axis=1)
    lacking = sizes[fewer == 0]
    if not lacking.any() and sizes[fewer == 1].sum() <= sizes.sum() / 4:
        return ExactStrata(sample, covariates, counts), 0.0
    one_armed = lacking[lacking >= _ROWS_TO_EXPECT_BOTH_ARMS].sum() / sizes.sum()
    return Regressions(sample, covariates), float(one_armed)


def _in_own_units(table: Floats, sample: Sample) -> Floats:
    """Add the outcome's mean back. A doubly robust mean can stray past 0 or 1, so hold it there."""
    table, outcome = table.copy(), sample.layout.outcome
    outcomes = table[UNTREATED : TREATED + 1]
    outcomes += outcome.mean
    if outcome.categories:
        np.clip(outcomes, 0, 1, out=outcomes)
        table[EFFECT] = table[TREATED] - table[UNTREATED]
    return table
