"""How far an answer moves if its graph is wrong."""

from dataclasses import dataclass
from typing import Literal

from hierarchy.records.estimates import Estimate

Kind = Literal["Z -> Y", "Z <-> X", "X -> T", "X -> Y", "T <-> Y"]


@dataclass(frozen=True)
class Span:
    """From one value to another. An end that has no bound is infinite, and null in JSON."""

    lower: float
    upper: float


@dataclass(frozen=True)
class StrengthPoint:
    """The estimates at one strength, which are None if it is impossible.

    `gap` is the last class's effect less the first's, if there are several classes.
    """

    strength: float
    ate: Estimate | None
    effects: tuple[Estimate, ...] | None
    gap: Estimate | None


@dataclass(frozen=True)
class Violation:
    """One edge that the graph rules out. For X -> Y, read "the gap" for "the average effect".

    Attributes
    ----------
    to_zero, to_doubt
        The strength nearest to 0 that takes the average effect, or its interval, to zero. It has
        a sign, and is None if the curve ends first.
    unbroken
        The strengths round 0 that are possible, and at which the equations have a solution.
    yardstick
        The table's yardstick, on this edge's scale.
    span
        That of the average effect's intervals, at strengths up to the yardstick either way. It is
        cut to the bounds that hold without any graph.
    """

    edge: str
    kind: Kind
    curve: tuple[StrengthPoint, ...]
    to_zero: float | None
    to_doubt: float | None
    unbroken: Span
    yardstick: float
    span: Span

    @property
    def of_gap(self) -> bool:
        return self.kind == "X -> Y"


@dataclass(frozen=True)
class BenchmarkCovariate:
    """A partial correlation to judge one kind of edge by, and the columns that show it.

    At a proxy it is the strongest dependence of that kind seen within a class. For a missed cause
    it is that of the proxy or covariate that bears the most on treatment and outcome. With no
    columns it is a convention, as the table shows nothing as strong.
    """

    kind: Kind
    correlation: float
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Without:
    """The average effect with one proxy left out."""

    column: str
    ate: Estimate


@dataclass(frozen=True)
class OtherChoice:
    """The average effect at a weaker level, or under other roles that the graph allows."""

    level: int
    z: tuple[str, ...]
    x: tuple[str, ...]
    covariates: tuple[str, ...]
    ate: Estimate


@dataclass(frozen=True, kw_only=True, repr=False)
class SensitivityRecord:
    """What `sensitivity` returns.

    Attributes
    ----------
    treatment, outcome, level, z, x, covariates, confidence, ate
        Those of the analysis that is put in doubt.
    estimand
        Whose effect `ate` is, here and in the refits and violations.
    contrast
        The two arms or doses that `ate` compares, where there are more than two.
    gap
        Its largest class effect less its smallest, or None with fewer than two classes.
    violations
        Every forbidden edge of the five kinds, by the yardsticks that it takes to doubt the average
        effect, then the gap. Those that cannot come last, the widest `span` first.
    yardsticks
        One for each kind among those.
    without, choices
        The refits that gave an answer.
    range
        It spans the intervals of the analysis, of the refits, and of each violation alone at up
        to its yardstick. It is no confidence interval.
    notes
        What the refits hold fixed, which were refused, and what is approximate.
    """

    treatment: str
    outcome: str
    level: int
    z: tuple[str, ...]
    x: tuple[str, ...]
    covariates: tuple[str, ...]
    confidence: float
    ate: Estimate
    gap: Estimate | None
    violations: tuple[Violation, ...]
    yardsticks: tuple[BenchmarkCovariate, ...]
    without: tuple[Without, ...] = ()
    choices: tuple[OtherChoice, ...] = ()
    estimand: Literal["ate", "att", "atu"] = "ate"
    contrast: tuple[str, ...] = ()
    range: Span
    notes: tuple[str, ...] = ()
