"""The answer to one analysis."""

from dataclasses import dataclass, field
from typing import Any, Literal

from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.estimates import (
    ArmResult,
    ArmStrength,
    AteForK,
    Balance,
    Cause,
    Check,
    ClassCount,
    ClassResult,
    Contrasts,
    CurvePoint,
    Dependence,
    Difference,
    Estimate,
    FollowUp,
    Limits,
    Loading,
    Propensities,
    Provenance,
    Reading,
    ResponsePoint,
    Subgroups,
    known,
)
from hierarchy.records.posterior_figures import CrossCheck
from hierarchy.records.treatment_means import TreatmentMeans
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy_models.estimators.adjustment.row_effects import RowModel
from hierarchy_models.estimators.latent.stored_model import StoredModel
from hierarchy_models.estimators.series.dose_effects import DoseModel
from hierarchy_models.estimators.traits.factor_model import FactorModel
from hierarchy_models.inference.contrasts import Estimand

PEOPLE: dict[Estimand, str] = {"ate": "everyone", "att": "the treated", "atu": "the untreated"}
EFFECTS: dict[Estimand, str] = {
    "ate": "average effect",
    "att": "effect on the treated",
    "atu": "effect on the untreated",
}


@dataclass(frozen=True)
class RobustSpan:
    """One piece of a confidence set. An open end is None."""

    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class ResultRecord:
    """What a graph and a table say about a treatment, and what that rests on.

    Attributes
    ----------
    level
        The level answered, which is below `verdict.level` if the data rejected that one.
    method
        "adjustment", "parafac", "spo-mte" or "spo-ate".
    estimator
        How the method was computed, in words.
    refined
        Whether the efficient step was taken.
    n, dropped, trimmed
        Rows used, rows left out for a missing value, and rows left out by `trim`.
    k
        The number of hidden classes in the model, or None for adjustment. For traits it is one
        more than their number.
    z, x
        The proxies as used. Where the graph allows either side, the data choose.
    confidence, degrees_of_freedom
        The coverage of every interval, and with clusters the degrees of freedom of Student's t.
    ate
        The average effect of two arms, or None if only that of `estimand` can be had.
    estimand, effect
        Whose effect was asked for, "ate" for everyone's or else "att" or "atu", and its estimate.
        With a dose that is the average slope, and with more than two arms None.
    robust
        Where two arms have a bridge, the confidence set for `effect` that holds however weak the
        proxies are. It is empty if the data reject that bridge.
    association
        For many proxies, the chi-squared and degrees of freedom by which they show a hidden cause.
    covers_everyone
        False if overlap allows only the estimand's effect, and not everyone's.
    arms, arms_p_value
        Those people's mean outcome and effect in each arm, the reference first, and the test that
        all are equal.
    response
        For a dose, everyone's mean outcome at each of some doses.
    means
        For more than two arms or a dose, what `contrast` works from.
    horizon, follow_up
        For a time to an event, the time up to which means are restricted, and each arm's counts.
    joint
        Whether the intervals within each list of arms, doses, subgroups or times hold together.
    classes
        The classes by rising effect. Empty at level 4.
    checks
        Tests and diagnostics.
    strength
        Canonical correlations and condition number in each arm.
    ate_by_k
        The average effect for each number of classes that was tried or that the features allow.
    assumptions
        What the answer rests on that these data cannot confirm.
    reading
        How the table was read.
    verdict
        What the graph permits.
    provenance
        Seed, versions and command.
    hidden
        "classes", "trait" or "traits" at levels 2 and 3. For one trait `classes` holds its thirds,
        and for "traits" it is empty.
    class_counts
        The likelihood's fit for each number of classes that was tried.
    dependence
        The pairs of columns that are related within a class, the strongest first.
    curve, loadings
        For a trait, the effect at each percentile, and each proxy's correlation with it.
    causes
        For "traits" at levels 2 and 3, how each bears on the treatment and on the effect.
    subgroups, by
        The effects by each column that was asked for, and any columns that make the `classes`.
    balance, propensities
        Each covariate's gap between the arms, and each arm's chances of treatment.
    contrasts
        The effects on the treated and the untreated, and the risk ratio and odds ratio.
    differences
        The difference between each two classes' effects.
    covariance
        That of the average effect, then of each class's share, effect, treatment rate and outcomes.
    model
        At levels 2 and 3, the likelihood that places rows, with its parameters' covariance.
    row_model, factor_model, dose_model
        At level 1, for "traits", and for a dose, what `row_effects` works from.
    limits
        For each numeric column, the values beyond which a new row is not placed.
    cross_check
        The posterior's summary and whether it agrees, or None. Its JSON key is "bayes".
    bayes
        The posterior as an ArviZ object with the shares and effects, or None.
    """

    level: int
    method: str
    estimator: str
    refined: bool
    n: int
    dropped: int
    k: int | None
    z: tuple[str, ...]
    x: tuple[str, ...]
    confidence: float
    ate: Estimate | None
    classes: tuple[ClassResult, ...]
    checks: tuple[Check, ...]
    strength: tuple[ArmStrength, ...]
    ate_by_k: tuple[AteForK, ...]
    assumptions: tuple[str, ...]
    reading: Reading
    verdict: VerdictRecord
    provenance: Provenance
    estimand: Estimand | None = None
    effect: Estimate | None = None
    arms: tuple[ArmResult, ...] = ()
    arms_p_value: float | None = None
    response: tuple[ResponsePoint, ...] = ()
    means: TreatmentMeans | None = None
    horizon: float | None = None
    follow_up: tuple[FollowUp, ...] = ()
    joint: bool = False
    covers_everyone: bool = True
    robust: tuple[RobustSpan, ...] | None = None
    association: tuple[float, float] | None = None
    hidden: Literal["classes", "trait", "traits"] | None = None
    class_counts: tuple[ClassCount, ...] = ()
    dependence: tuple[Dependence, ...] = ()
    curve: tuple[CurvePoint, ...] = ()
    loadings: tuple[Loading, ...] = ()
    causes: tuple[Cause, ...] = ()
    subgroups: tuple[Subgroups, ...] = ()
    balance: tuple[Balance, ...] = ()
    propensities: tuple[Propensities, ...] = ()
    by: tuple[str, ...] = ()
    trimmed: int = 0
    degrees_of_freedom: int | None = None
    contrasts: Contrasts | None = None
    differences: tuple[Difference, ...] = ()
    covariance: tuple[tuple[float, ...], ...] = ()
    model: StoredModel | None = None
    row_model: RowModel | None = None
    factor_model: FactorModel | None = None
    dose_model: DoseModel | None = None
    limits: tuple[Limits, ...] = ()
    cross_check: CrossCheck | None = field(default=None, metadata={"key": "bayes"})
    bayes: Any = field(default=None, compare=False, metadata={"key": None})

    def __repr__(self) -> str:
        found = f"{len(self.arms)} arms"
        if not has_many_arms(self):
            found = f"{effect_name(self)} {effect_of(self).estimate:.4g}"
        return f"<Result: level {self.level} by {self.method}, {found}>"


def has_dose(result: ResultRecord) -> bool:
    return not result.reading.treatment.categories


def has_many_arms(result: ResultRecord) -> bool:
    return len(result.reading.treatment.categories) > 2


def effect_name(result: ResultRecord) -> str:
    return "average slope" if has_dose(result) else EFFECTS[result.estimand or "ate"]


def effect_of(result: ResultRecord) -> Estimate:
    """Return the effect that was asked for. A result of an earlier release has only `ate`."""
    return known(result.effect or result.ate)


def require_everyone(result: ResultRecord) -> None:
    if not result.covers_everyone:
        raise NotIdentifiable(
            f"Only the {EFFECTS[result.estimand or 'ate']} can be had from this table, and this "
            f"needs the effect on everyone. Leave out the rows that have no counterpart with "
            f"{option('trim')}."
        )


def average_of(result: ResultRecord) -> Estimate:
    """Return everyone's effect, for what cannot do without it."""
    require_everyone(result)
    return known(result.ate)


def has_learner(result: ResultRecord) -> bool:
    return any(one.learned for one in result.reading.columns)


def has_factors(result: ResultRecord) -> bool:
    """Whether the estimate is from bridges on factor scores."""
    return any(one.cause for one in result.loadings)
