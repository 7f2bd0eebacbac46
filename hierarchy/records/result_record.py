"""The answer to one analysis."""

from dataclasses import dataclass, field
from typing import Any, Literal

from hierarchy.records.estimates import (
    ArmStrength,
    AteForK,
    Check,
    ClassCount,
    ClassResult,
    Contrasts,
    CrossCheck,
    CurvePoint,
    Dependence,
    Difference,
    Estimate,
    Limits,
    Loading,
    Provenance,
    Reading,
)
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy_models.adjustment.row_effects import RowModel
from hierarchy_models.likelihood.stored_model import StoredModel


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
    n, dropped
        Rows used, and rows left out for a missing value.
    k
        The number of hidden classes in the model, or None for adjustment.
    z, x
        The proxies as used. Where the graph allows either side, the data choose.
    confidence
        The coverage of every interval.
    ate
        The average treatment effect.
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
        "classes" or "trait" at levels 2 and 3. For a trait, `classes` holds its thirds.
    class_counts
        The likelihood's fit for each number of classes that was tried.
    dependence
        The pairs of columns that are related within a class, the strongest first.
    curve, loadings
        For a trait, the effect at each percentile, and each proxy's correlation with it.
    contrasts
        The effects on the treated and the untreated, and the risk ratio and odds ratio.
    differences
        The difference between each two classes' effects.
    covariance
        That of the average effect, then of each class's share, effect, treatment rate and outcomes.
    model
        At levels 2 and 3, the likelihood that places rows, with its parameters' covariance.
    row_model
        At level 1, what `row_effects` works from.
    limits
        For each numeric column, the values beyond which a new row is not placed.
    cross_check
        The posterior's summary and whether it agrees, or None. Its JSON key is "bayes".
    bayes
        The posterior as an ArviZ object with `share`, `effect` and `ate`, or None.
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
    ate: Estimate
    classes: tuple[ClassResult, ...]
    checks: tuple[Check, ...]
    strength: tuple[ArmStrength, ...]
    ate_by_k: tuple[AteForK, ...]
    assumptions: tuple[str, ...]
    reading: Reading
    verdict: VerdictRecord
    provenance: Provenance
    hidden: Literal["classes", "trait"] | None = None
    class_counts: tuple[ClassCount, ...] = ()
    dependence: tuple[Dependence, ...] = ()
    curve: tuple[CurvePoint, ...] = ()
    loadings: tuple[Loading, ...] = ()
    contrasts: Contrasts | None = None
    differences: tuple[Difference, ...] = ()
    covariance: tuple[tuple[float, ...], ...] = ()
    model: StoredModel | None = None
    row_model: RowModel | None = None
    limits: tuple[Limits, ...] = ()
    cross_check: CrossCheck | None = field(default=None, metadata={"key": "bayes"})
    bayes: Any = field(default=None, compare=False, metadata={"key": None})

    def __repr__(self) -> str:
        return (
            f"<Result: level {self.level} by {self.method}, average effect {self.ate.estimate:.4g}>"
        )
