"""The small immutable records that a result is made of. Their fields are the JSON keys."""

from dataclasses import dataclass
from math import nan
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


UNKNOWN = Estimate(nan, nan, nan, nan)


def known(estimate: Estimate | None) -> Estimate:
    """Return an estimate that this kind of result always has."""
    assert estimate is not None
    return estimate


def by_arm(figure: Estimate | tuple[Estimate, ...]) -> tuple[Estimate, ...]:
    """Return a cause's figure for each arm but the reference."""
    return figure if isinstance(figure, tuple) else (figure,)


@dataclass(frozen=True)
class ProfileEntry:
    """A proxy's mean in a class or, if `category` is set, the chance of that category."""

    column: str
    category: str | None
    mean: Estimate


@dataclass(frozen=True)
class SurvivalPoint:
    """The chance of being free of the event at a time."""

    time: float
    probability: Estimate


@dataclass(frozen=True)
class FollowUp:
    """How one arm's rows end by the horizon, and how many are at risk at each time of its curve."""

    arm: str
    events: int
    competing: int
    censored: int
    at_risk: tuple[int, ...]


@dataclass(frozen=True)
class ResponsePoint:
    """The mean outcome if a whole group got one dose, and for a time survival to the horizon."""

    dose: float
    mean: Estimate
    survival: Estimate | None = None


@dataclass(frozen=True)
class ArmResult:
    """The mean outcome of a group if all of it got one arm, and that less the reference's.

    `n` counts the group's rows that did get the arm, or for a hidden class their expected number.
    """

    label: str
    n: int
    mean: Estimate
    effect: Estimate
    risk_ratio: Estimate | None = None  # over the reference's, for an event
    survival: tuple[SurvivalPoint, ...] = ()
    survival_difference: Estimate | None = None  # from the reference's, at the horizon


@dataclass(frozen=True)
class ClassResult:
    """One class: how large it is, what the treatment does to it, and who is in it.

    With more than two arms its effects are in `arms`, and the treated are all but the reference.
    With a dose its `effect` is the average slope of its `response`.
    """

    label: str
    share: Estimate
    effect: Estimate | None
    treatment_rate: Estimate | None
    outcome_untreated: Estimate | None
    outcome_treated: Estimate | None
    profile: tuple[ProfileEntry, ...] = ()
    risk_ratio: Estimate | None = None  # for an event
    arms: tuple[ArmResult, ...] = ()
    response: tuple[ResponsePoint, ...] = ()


@dataclass(frozen=True)
class Contrasts:
    """The effect on the treated and on the untreated and, for an event, ratios.

    The ratios are for the estimand's people, and their intervals are symmetric in the logarithm.
    An effect is None if its people have no counterparts in the other arm.
    """

    att: Estimate | None
    atu: Estimate | None
    risk_ratio: Estimate | None
    odds_ratio: Estimate | None
    survival_difference: Estimate | None = None  # at the horizon


@dataclass(frozen=True)
class Difference:
    """The first class's effect less the second's."""

    classes: tuple[str, str]
    effect: Estimate


@dataclass(frozen=True)
class Subgroup:
    """The rows with one value of a column, and their effect or the `reason` that there is none."""

    label: str
    n: int
    effect: Estimate | None
    arms: tuple[ArmResult, ...] = ()
    reason: str | None = None
    response: tuple[ResponsePoint, ...] = ()


@dataclass(frozen=True)
class Subgroups:
    """The effects by one column. `p_value` tests that those which could be estimated are equal."""

    column: str
    p_value: float | None
    groups: tuple[Subgroup, ...]


@dataclass(frozen=True)
class Balance:
    """A covariate's largest standardised gap between arms, and that once they are weighted.

    With a dose these are correlations.
    """

    column: str
    before: float
    after: float


@dataclass(frozen=True)
class Propensities:
    """One arm's shares in equal bins, from 0 to 1, of the covariates' chance of treatment."""

    arm: str
    shares: tuple[float, ...]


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

    arm: str  # "untreated" or "treated", or the label of one of more arms, or a half of the doses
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
    """How strongly a proxy reflects a trait, which is named where there may be several."""

    column: str
    correlation: float
    cause: str | None = None


@dataclass(frozen=True)
class Cause:
    """One of several traits, in its own standard deviations.

    `imbalance` is its mean among the treated less that among the untreated. `moderation` is the
    change in the effect for one more of it, with the other traits held. With more arms each is a
    list, against the reference. With a dose, `imbalance` is a correlation and the effect a slope.
    """

    name: str
    proxies: tuple[str, ...]
    imbalance: Estimate | tuple[Estimate, ...]
    moderation: Estimate | tuple[Estimate, ...]


@dataclass(frozen=True)
class Column:
    """How one column of the table was read."""

    name: str  # as the graph spells it
    kind: Literal["categorical", "numeric"]
    categories: tuple[str, ...] = ()  # in the order of their codes
    missing: int = 0  # rows on which it had no value
    missing_values: tuple[str, ...] = ()  # the codes and labels that were read as missing
    merged: tuple[tuple[str, int], ...] = ()  # rare or pooled values, and the code of each
    label: str | None = None  # the file's own description of it
    learned: bool = False  # a learner's score, which is not in the table
    not_missing: tuple[str, ...] = ()  # spellings such as NA that were read as values


@dataclass(frozen=True)
class Reading:
    """How the table was read, and what was compared with what."""

    source: str  # the file's name, or "data frame"
    treatment: Column  # numeric for a dose, or else the arms, with the reference first
    outcome: Column  # if binary, categories: no event, then event
    columns: tuple[Column, ...]  # proxies and covariates
    notes: tuple[str, ...] = ()
    status: Column | None = None  # categories: censored, the event, and any competing ones
    reference: str | None = None  # with more than two arms, why the first is the reference
    decimal: Literal[".", ","] | None = None  # the mark that was given, or that the text showed
    encoding: str | None = None  # if one was given
    sheet: str | None = None  # likewise


@dataclass(frozen=True)
class Provenance:
    """What is needed to get the same result again."""

    seed: int
    versions: tuple[tuple[str, str], ...]  # (package, version)
    command: str  # the shell command, or the Python call
