"""Several posteriors of one table, with their scores."""

from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from hierarchy.common.wording import count
from hierarchy.records.posterior_figures import PosteriorFigures
from hierarchy.records.result_record import ResultRecord

R_co = TypeVar("R_co", bound=ResultRecord, covariant=True)

LEAST_LOSS = 4
"""A smaller difference of scores is never a loss: its standard error is not to be trusted."""


@dataclass(frozen=True)
class LooScore:
    """The log-probability of each row given all the others, summed. Higher is better.

    `behind` is the best converged model's total less this one's. `unreliable_rows` counts those
    whose Pareto shape is over 0.7. With weights the sum is weighted, and with clusters a whole
    cluster is left out at a time.
    """

    total: float
    se: float
    behind: float
    behind_se: float
    effective_parameters: float
    unreliable_rows: int

    @property
    def loses(self) -> bool:
        """Whether the model is behind by more than 4 and by more than two standard errors."""
        return self.behind > max(LEAST_LOSS, 2 * self.behind_se)


@dataclass(frozen=True)
class Predictive:
    """A posterior predictive check of how two variables go together. A small p is a misfit."""

    first: str
    second: str
    p_value: float


@dataclass(frozen=True, kw_only=True)
class Candidate(PosteriorFigures, Generic[R_co]):
    """One level, with a number of classes, a trait or several.

    Attributes
    ----------
    hidden
        "classes" or "trait". For a trait `k` is 3, and `classes` holds its thirds. Or "traits",
        where `k` is one more than their number, as in a result.
    permitted
        Whether the graph permits the level.
    ate, effect, arms, response, subgroups, classes
        The posterior's summary, with classes in the order of the estimate's.
    loo
        The leave-one-out score.
    predictive
        The posterior predictive checks, worst first. There are none with weights or clusters.
    converged, rhat, ess, divergences
        The diagnostics after relabelling.
    estimate
        What `analyze` gives at this level, or None where it refuses, and for one class.
    bayes
        The posterior as an ArviZ object.
    """

    level: int
    k: int
    permitted: bool
    loo: LooScore
    predictive: tuple[Predictive, ...]
    converged: bool
    rhat: float
    ess: float
    divergences: int
    estimate: R_co | None = field(repr=False)
    bayes: Any = field(repr=False, compare=False, metadata={"key": None})
    hidden: Literal["classes", "trait", "traits"] = "classes"

    @property
    def label(self) -> str:
        return label_of(self.level, self.hidden, self.k)


def label_of(level: int, hidden: str, k: int) -> str:
    forms = {"classes": f"k = {k}", "trait": "trait", "traits": count(k - 1, "trait")}
    return f"level {level}, {forms[hidden]}"


@dataclass(frozen=True, repr=False)
class ComparisonRecord(Generic[R_co]):
    """What `compare` returns.

    Attributes
    ----------
    models
        By level, and then by number of classes. Those with a trait, or a trait fewer, come last.
    n, confidence
        The rows used, and the coverage of every interval.
    binned
        Whether the scores are those of bins, and not of the columns as they were given.
    clusters
        How many clusters there are, if those are left out in place of rows.
    """

    models: tuple[Candidate[R_co], ...]
    n: int
    confidence: float
    binned: bool
    clusters: int | None = None

    @property
    def best(self) -> Candidate[R_co]:
        """The model with the highest score among those that converged. Others may tie with it."""
        trusted = [one for one in self.models if one.converged] or self.models
        return max(trusted, key=lambda one: one.loo.total)
