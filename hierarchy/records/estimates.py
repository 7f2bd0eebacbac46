"""The small immutable records that a result is made of. Their fields are the JSON keys."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "warn", "fail", "skipped"]


@dataclass(frozen=True)
class Estimate:
    """A number with its standard error and interval.

    In a cross-check these are the posterior mean, standard deviation and equal-tailed interval.
    A value that the data cannot give is NaN, and null in JSON.
    """

    estimate: float
    se: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Trait:
    """A proxy's mean in a class or, if `category` is set, the chance of that category."""

    column: str
    category: str | None
    mean: Estimate


@dataclass(frozen=True)
class ClassResult:
    """One class: how large it is, what the treatment does to it, and who is in it."""

    label: str
    share: Estimate
    effect: Estimate
    treatment_rate: Estimate
    outcome_untreated: Estimate
    outcome_treated: Estimate
    profile: tuple[Trait, ...] = ()
    risk_ratio: Estimate | None = None  # for a binary outcome


@dataclass(frozen=True)
class Contrasts:
    """The effect on the treated and on the untreated and, for a binary outcome, two ratios.

    A ratio's interval is symmetric in its logarithm.
    """

    att: Estimate
    atu: Estimate
    risk_ratio: Estimate | None
    odds_ratio: Estimate | None


@dataclass(frozen=True)
class Difference:
    """The first class's effect less the second's."""

    classes: tuple[str, str]
    effect: Estimate


@dataclass(frozen=True)
class Limits:
    """The values of a numeric column beyond which a new row is not placed."""

    column: str
    lower: float
    upper: float


@dataclass(frozen=True)
class Check:
    """One test or diagnostic. `detail` is a sentence or two for the user."""

    name: str
    status: Status
    p_value: float | None
    detail: str


@dataclass(frozen=True)
class ArmStrength:
    """How strongly Z and X are related in one arm, with covariates partialled out."""

    arm: Literal["untreated", "treated"]
    n: float
    canonical_correlations: tuple[float, ...]
    condition_number: float


@dataclass(frozen=True)
class AteForK:
    """The average effect by `spo-ate` if there were `k` classes. One class means no hidden one."""

    k: int
    ate: Estimate


@dataclass(frozen=True)
class ClassCount:
    """The likelihood with `k` classes. With weights or clusters it is divided by the design effect.

    `entropy` is 1 if every row's class is certain, and 0 if the rows say nothing of it.
    """

    k: int
    log_likelihood: float
    parameters: int
    bic: float
    entropy: float
    smallest_share: float
    ate: Estimate


@dataclass(frozen=True)
class Dependence:
    """Two columns that are related within a class, although the graph says not."""

    columns: tuple[str, str]
    correlation: float
    p_value: float  # allowing for the number of pairs


@dataclass(frozen=True)
class CurvePoint:
    """The effect at one percentile of a trait."""

    percentile: int
    effect: Estimate


@dataclass(frozen=True)
class Loading:
    """How strongly a proxy reflects a trait."""

    column: str
    correlation: float


@dataclass(frozen=True)
class Column:
    """How one column of the table was read."""

    name: str  # as the graph spells it
    kind: Literal["categorical", "numeric"]
    categories: tuple[str, ...] = ()  # in the order of their codes
    missing: int = 0  # rows on which it had no value
    missing_values: tuple[str, ...] = ()  # the codes and labels that were read as missing
    merged: tuple[tuple[str, int], ...] = ()  # rare categories, and the code that each was given


@dataclass(frozen=True)
class Reading:
    """How the table was read, and what was compared with what."""

    source: str  # the file's name, or "data frame"
    treatment: Column  # categories: untreated, then treated
    outcome: Column  # if binary, categories: no event, then event
    columns: tuple[Column, ...]  # proxies and covariates
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class PosteriorClass:
    """A class's share and effect under the posterior."""

    share: Estimate
    effect: Estimate


@dataclass(frozen=True)
class CrossCheck:
    """The Bayesian second opinion. Its classes are in the order of the estimate's."""

    ate: Estimate
    classes: tuple[PosteriorClass, ...]
    agrees: bool
    rhat: float
    ess: float
    divergences: int
    detail: str


@dataclass(frozen=True)
class Provenance:
    """What is needed to get the same result again."""

    seed: int
    versions: tuple[tuple[str, str], ...]  # (package, version)
    command: str  # the shell command, or the Python call
