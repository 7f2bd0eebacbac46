"""One generator for tables with many proxies, behind which are classes or a trait.

The hidden cause U is a number: a class's index, or a trait with mean 0 and variance 1. All that
depends on it is a `Curve`, so one set of sums over a grid of U gives the truth for both.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, gammainccinv, ndtr, ndtri, softmax

from hierarchy.scenarios.scenario import Scenario, Seed, dag_text, generator
from hierarchy_models.data.sample import Floats, choose

Curve = Callable[[Any], Any]
"""A function of U, applied to each element of an array."""

_DIGITS = 12  # so that a truth of 0.85 is not shown as 0.8500000000000001
_MEAN_AGE, _AGE_SPREAD = 50, 10


@dataclass(frozen=True)
class Classes:
    """U is 0, 1, …, in order of rising effect. `shares` hold at the mean age."""

    shares: Sequence[float]
    age_slope: float = 0.0  # on the log-odds of each class against the one before

    def grid(self, age: Floats) -> tuple[Floats, Floats]:
        """U's values, [value], and their chances at each standardised age, [row, value]."""
        values: Any = np.arange(len(self.shares))
        return values, softmax(np.log(self.shares) + self.age_slope * np.outer(age, values), axis=1)

    def draw(self, age: Floats, rng: np.random.Generator) -> np.ndarray:
        return choose(self.grid(age)[1], rng.random(len(age)))


@dataclass(frozen=True)
class Trait:
    """U is normal, or with a positive `skewness` a standardised gamma variable."""

    skewness: float = 0.0

    def grid(self, age: Floats) -> tuple[Floats, Floats]:
        """U's values, [value], and their chances, which are the same at every age, [row, value]."""
        scores = np.linspace(-8, 8, 129)
        chances = softmax(-(scores**2) / 2)
        return self.at(scores), np.broadcast_to(chances, (len(age), len(scores)))

    def draw(self, age: Floats, rng: np.random.Generator) -> np.ndarray:
        return self.at(rng.standard_normal(len(age)))

    def at(self, scores: Floats) -> Floats:
        """The trait at the percentiles of these standard normal scores."""
        if not self.skewness:
            return scores
        shape = 4 / self.skewness**2
        return np.asarray((gammainccinv(shape, ndtr(-scores)) - shape) / np.sqrt(shape))


@dataclass(frozen=True)
class AnsweredItem:
    """A proxy with a few `answers`. `logits` adds a last axis, of their log-odds."""

    logits: Curve
    answers: Sequence[int] | Sequence[str] = (0, 1)

    def chances(self, hidden: np.ndarray) -> Floats:
        return np.asarray(softmax(self.logits(hidden), axis=-1))

    def draw(self, hidden: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self.answers)[choose(self.chances(hidden), rng.random(len(hidden)))]

    def log_likelihood(self, seen: pd.Series, values: Floats) -> Floats:
        """[row, value of U]."""
        places = [list(self.answers).index(answer) for answer in seen]
        return np.asarray(np.log(self.chances(values)).T[places])


@dataclass(frozen=True)
class Score:
    """A numeric proxy: its `mean` plus standard normal noise, or the exponential of that."""

    mean: Curve
    log_normal: bool = False

    def draw(self, hidden: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        score = self.mean(hidden) + rng.standard_normal(len(hidden))
        return np.asarray(np.exp(score) if self.log_normal else score)

    def log_likelihood(self, seen: pd.Series, values: Floats) -> Floats:
        """[row, value of U], up to a constant in each row."""
        score = np.log(seen.to_numpy(float)) if self.log_normal else seen.to_numpy(float)
        return np.asarray(-((score[:, None] - self.mean(values)) ** 2) / 2)


class TrueContrasts(NamedTuple):
    """The effects on the treated and the untreated and, for a yes/no outcome, the ratios."""

    att: float
    atu: float
    risk_ratio: float | None
    odds_ratio: float | None


@dataclass(frozen=True)
class Mechanism:
    """How U, and perhaps age, bring about the proxies, the treatment T and the outcome Y."""

    hidden: Classes | Trait
    proxies: Mapping[str, AnsweredItem | Score]
    treatment: Curve  # log-odds
    untreated: Curve  # the mean outcome, or the log-odds of a yes/no one
    gain: Curve  # what the treatment adds to that
    outcome: str = "normal"  # or "skewed", both with noise of variance 1, or "binary"
    symptoms: Mapping[str, float] = field(default_factory=dict)  # a yes's log-odds on treatment
    age_slopes: tuple[float, float] | None = None  # on `treatment` and `untreated`
    blanks: tuple[float, float] = (0.0, 0.0)  # a proxy's chance, if Y is up to 1 and if above

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """The observed columns."""
        return self.draw_with_truth(n, rng)[0]

    def draw_with_truth(self, n: int, rng: Seed = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The table that `draw` gives for this seed, and each row's `hidden` value and `effect`."""
        rng = generator(rng)
        age = rng.standard_normal(n) if self.age_slopes else np.zeros(n)
        hidden = self.hidden.draw(age, rng)
        table = pd.DataFrame({name: item.draw(hidden, rng) for name, item in self.proxies.items()})
        push = sum(slope * table[name].to_numpy() for name, slope in self.symptoms.items())
        arm = rng.binomial(1, self._treated(hidden, age, push))
        untreated, treated = self._means(hidden, age)
        outcome = self._observe(np.where(arm, treated, untreated), rng)
        if any(self.blanks):
            chance = np.where(outcome > 1, self.blanks[1], self.blanks[0])
            table = table.mask(rng.random(table.shape) < chance[:, None])
        if self.age_slopes:
            table["age"] = _MEAN_AGE + _AGE_SPREAD * age
        truth = pd.DataFrame({"hidden": hidden, "effect": treated - untreated})
        return table.assign(T=arm, Y=outcome), truth

    def membership(self, rows: pd.DataFrame) -> Floats:
        """P(U | a row's proxies and age), [row, class]; for a trait, over the points of its grid.

        A blank is passed over, even where being blank says something of the outcome.
        """
        values, chances = self.hidden.grid(self._ages(rows))
        logs = np.log(chances)
        for name, proxy in self.proxies.items():
            given = rows[name].notna().to_numpy()
            logs[given] += proxy.log_likelihood(rows[name][given], values)
        return np.asarray(softmax(logs, axis=1))

    def row_effects(self, rows: pd.DataFrame) -> Floats:
        """The mean effect among people with each row's proxies and age, [row]."""
        age = self._ages(rows)
        untreated, treated = self._means(self.hidden.grid(age)[0], age[:, None])
        return np.asarray((self.membership(rows) * (treated - untreated)).sum(axis=1))

    def effect_at(self, percentile: float) -> float:
        """The mean effect at a percentile of the trait, between 0 and 100."""
        if not isinstance(self.hidden, Trait):
            raise TypeError("Classes have no percentiles.")
        age, weights = self._age_grid()
        untreated, treated = self._means(self.hidden.at(ndtri(percentile / 100)), age)
        return float(weights @ (treated - untreated))

    def contrasts(self) -> TrueContrasts:
        """The true contrasts, under the names that a result gives them."""
        values, age, people = self._population()
        untreated, treated = self._means(values, age)
        chance = self._propensity(values, age)
        att, atu = (
            float(np.average(treated - untreated, weights=people * arm))
            for arm in (chance, 1 - chance)
        )
        if self.outcome != "binary":
            return TrueContrasts(att, atu, None, None)
        without, under = (float((people * risk).sum()) for risk in (untreated, treated))
        return TrueContrasts(
            att, atu, under / without, under / without * (1 - without) / (1 - under)
        )

    def scenario(self, name: str, rows: int) -> "StructuralScenario":
        """This mechanism with its graph and its truth, to be benchmarked at `rows` rows."""
        values, age, people = self._population()
        untreated, treated = self._means(values, age)
        shares, gains = people.sum(axis=0), (people * (treated - untreated)).sum(axis=0)
        classes = isinstance(self.hidden, Classes)
        edges = [("U", node) for node in (*self.proxies, "T", "Y")] + [("T", "Y")]
        edges += [(symptom, "T") for symptom in self.symptoms]
        edges += [("age", node) for node in "UTY" if self.age_slopes]
        return StructuralScenario(
            name=name,
            draw=self.draw,
            ate=round(float(gains.sum()), _DIGITS),
            shares=shares.round(_DIGITS).tolist() if classes else (),
            effects=(gains / shares).round(_DIGITS).tolist() if classes else (),
            graph=dag_text(edges),
            level=3 if self.symptoms else 2,
            # The graph also permits level 2, on the other proxies alone, so name the Z side.
            options={"z": tuple(self.symptoms)} if self.symptoms else {},
            mechanism=self,
            rows=rows,
        )

    def _ages(self, rows: pd.DataFrame) -> Floats:
        if not self.age_slopes:
            return np.zeros(len(rows))
        return np.asarray((rows["age"].to_numpy(float) - _MEAN_AGE) / _AGE_SPREAD)

    def _age_grid(self) -> tuple[Floats, Floats]:
        age, weights = np.polynomial.hermite_e.hermegauss(61 if self.age_slopes else 1)
        return age, weights / weights.sum()

    def _population(self) -> tuple[Floats, Floats, Floats]:
        """U's values, [value], ages, [age, 1], and the share of people at each, [age, value]."""
        age, weights = self._age_grid()
        values, chances = self.hidden.grid(age)
        return values, age[:, None], weights[:, None] * chances

    def _treated(self, hidden: np.ndarray, age: Floats, push: Any) -> Floats:
        slope, _ = self.age_slopes or (0, 0)
        return np.asarray(expit(self.treatment(hidden) + slope * age + push))

    def _propensity(self, values: Floats, age: Floats) -> Floats:
        """P(T = 1 | U, age), summed over the patterns of symptoms, [age, value]."""
        total = np.zeros((len(age), len(values)))
        for pattern in product((0, 1), repeat=len(self.symptoms)):
            chance, push = np.ones(len(values)), 0.0
            for (name, slope), answer in zip(self.symptoms.items(), pattern, strict=True):
                symptom = self.proxies[name]
                assert isinstance(symptom, AnsweredItem)
                chance, push = chance * symptom.chances(values)[:, answer], push + slope * answer
            total += chance * self._treated(values, age, push)
        return total

    def _means(self, hidden: np.ndarray, age: Floats) -> tuple[Floats, Floats]:
        """The mean outcome without the treatment and with it."""
        _, slope = self.age_slopes or (0, 0)
        untreated = self.untreated(hidden) + slope * age
        treated = untreated + self.gain(hidden)
        if self.outcome == "binary":
            return expit(untreated), expit(treated)
        return untreated, treated

    def _observe(self, means: Floats, rng: np.random.Generator) -> np.ndarray:
        if self.outcome == "binary":
            return np.asarray(rng.binomial(1, means))
        if self.outcome == "skewed":
            return np.asarray(means + rng.standard_exponential(len(means)) - 1)
        return np.asarray(means + rng.standard_normal(len(means)))


@dataclass(frozen=True, eq=False, kw_only=True)
class StructuralScenario(Scenario):
    """A scenario whose `mechanism` knows the truth about each row."""

    mechanism: Mechanism = field(repr=False)
    rows: int  # the size at which it is benchmarked
