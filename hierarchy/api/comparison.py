"""Several posteriors of one table, and what their scores do and do not show."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from hierarchy.api.result import Result
from hierarchy.common.wording import count
from hierarchy.display.layout import numbers
from hierarchy.display.layout.blocks import Bullets, Paragraph, Row, Section, Table
from hierarchy.records.estimates import Estimate, PosteriorClass
from hierarchy.storage.documents import to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
LEAST_LOSS = 4
"""A smaller difference of scores is never a loss: its standard error is not to be trusted."""

POOR_PREDICTION = 0.01


@dataclass(frozen=True)
class Score:
    """The log-probability of each row given all the others, summed. Higher is better.

    `behind` is the best converged model's total less this one's. `unreliable_rows` counts those
    whose Pareto shape is over 0.7.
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
    """A posterior predictive check of two variables' table with the arm. A small p is a misfit."""

    first: str
    second: str
    p_value: float


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One level and number of classes.

    Attributes
    ----------
    permitted
        Whether the graph permits the level.
    ate, classes
        The posterior's summary, with classes in the order of the estimate's.
    loo
        The leave-one-out score.
    predictive
        The posterior predictive checks, worst first.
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
    ate: Estimate
    classes: tuple[PosteriorClass, ...]
    loo: Score
    predictive: tuple[Predictive, ...]
    converged: bool
    rhat: float
    ess: float
    divergences: int
    estimate: Result | None = field(repr=False)
    bayes: Any = field(repr=False, compare=False)

    @property
    def label(self) -> str:
        return f"level {self.level}, k = {self.k}"


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    models
        By level, and then by number of classes.
    n, confidence
        The rows used, and the coverage of every interval.
    binned
        Whether the scores are those of bins, and not of the columns as they were given.
    """

    models: tuple[Candidate, ...]
    n: int
    confidence: float
    binned: bool

    @property
    def best(self) -> Candidate:
        """The model with the highest score among those that converged. Others may tie with it."""
        trusted = [one for one in self.models if one.converged] or self.models
        return max(trusted, key=lambda one: one.loo.total)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the scores show, and what they cannot."""
        return tuple(_notes(self))

    def summary(self) -> str:
        """Return the finding, the scores and the posteriors as text."""
        from hierarchy.display.layout.text import render

        return render(_sections(self)).plain

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the draws, as strict JSON data."""
        plain = [one.name for one in fields(Candidate) if one.name not in ("estimate", "bayes")]
        models = [
            {name: to_json(getattr(one, name)) for name in plain}
            | {"loses": one.loo.loses, "estimate": one.estimate and one.estimate.to_dict()}
            for one in self.models
        ]
        common = {"n": self.n, "confidence": self.confidence, "binned": self.binned}
        return {"format": FORMAT, **common, "models": models, "notes": list(self.notes)}

    def plot(self) -> "Figure":
        """Draw each model's posteriors with the point estimates over them, and the scores."""
        from hierarchy.display.plots.comparison_plot import plot_comparison

        return plot_comparison(self)

    def __repr__(self) -> str:
        return f"<Comparison of {count(len(self.models), 'model')}: best {self.best.label}>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from hierarchy.display.html import render

        return render(_sections(self))


def _sections(comparison: Comparison) -> tuple[Section, ...]:
    best, interval = comparison.best, numbers.coverage(comparison.confidence)
    lead = f"{best.label.capitalize()} best predicts a row left out of the {comparison.n:,}."
    scores = Table(
        ("", "score", "behind", "std. error", "standing", "predictive p", "R-hat", "ESS"),
        tuple(_score_row(one, best) for one in comparison.models),
    )
    posteriors = Table(
        ("", "estimate", "posterior", interval, "share"),
        tuple(row for one in comparison.models for row in _effect_rows(one)),
    )
    return (
        Section("answer", "", (Paragraph(lead, strong=True), scores, Bullets(comparison.notes))),
        Section("effects", "Effects", (posteriors,)),
    )


def _score_row(one: Candidate, best: Candidate) -> Row:
    standing = "best" if one is best else "loses" if one.loo.loses else "ties"
    return (
        one.label,
        *(f"{value:z,.1f}" for value in (one.loo.total, one.loo.behind, one.loo.behind_se)),
        standing if one.converged else "not converged",
        f"{one.predictive[0].p_value:.3f}",
        f"{one.rhat:.3f}",
        f"{one.ess:,.0f}",
    )


def _effect_rows(one: Candidate) -> Iterator[Row]:
    def row(label: str, estimate: Estimate | None, posterior: Estimate, share: str) -> Row:
        shown = numbers.show(posterior)
        point = numbers.show(estimate).estimate if estimate else numbers.NOT_AVAILABLE
        return label, point, shown.estimate, shown.interval, share

    yield row(f"{one.label}: average", one.estimate.ate if one.estimate else None, one.ate, "")
    for place, group in enumerate(one.classes):
        estimate = one.estimate.classes[place].effect if one.estimate else None
        share = numbers.percent(group.share.estimate)
        yield row(f"{one.label}: class {place + 1}", estimate, group.effect, share)


def _notes(comparison: Comparison) -> Iterator[str]:
    for one in comparison.models:
        yield from _faults(one)
    standing = {(m.level, m.k) for m in comparison.models if m.converged and not m.loo.loses}
    if any((4, k) in standing for level, k in standing if level == 3):
        yield (
            "Levels 3 and 4 tie. Level 4 only adds an arrow from X to the outcome, and data made "
            "with that arrow can have just the distribution of a level 3 model whose classes are "
            "wrong. So the tie is no evidence for level 3's class effects: only the graph can "
            "rule the arrow out."
        )
    if barred := sorted({one.level for one in comparison.models if not one.permitted}):
        yield (
            f"The graph does not permit level {' or '.join(map(str, barred))}. If the graph is "
            "right, the effects there may be wrong however well the model scores."
        )
    if comparison.binned:
        yield "Some columns are binned. The scores are those of the bins, the same for every model."
    yield "Scores can refute a level, but cannot confirm one."


def _faults(one: Candidate) -> Iterator[str]:
    name = one.label.capitalize()
    if not one.converged:
        yield (
            f"{name} did not converge, so its score and effects are not to be relied on. That is "
            "usual where the data hold fewer classes, or contradict the level."
        )
    if one.estimate is None and one.k > 1:
        yield (
            f"{name} has no point estimate, as these proxies cannot identify it. The prior, not "
            "just the data, is speaking in its effects."
        )
    if one.estimate and one.converged:
        ours, theirs = one.estimate.ate, one.ate
        if abs(ours.estimate - theirs.estimate) > 2 * max(ours.se, theirs.se):
            yield (
                f"{name} puts the average effect over two standard errors from its point estimate. "
                "The posterior leans harder on there being just this many classes, so doubt that."
            )
    if poor := [f"{p.first} by {p.second}" for p in one.predictive if p.p_value < POOR_PREDICTION]:
        listed = "; ".join(poor[:3]) + (f"; and {len(poor) - 3} more" if len(poor) > 3 else "")
        yield f"{name} does not reproduce these tables within the arms: {listed}."
    if one.loo.unreliable_rows:
        rows = count(one.loo.unreliable_rows, "row")
        yield f"{name} leans heavily on {rows}, whose scores are too hopeful."
