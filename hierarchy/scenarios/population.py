"""Whole studies drawn at random, each with a true graph, so that none can be tuned to."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.data.sample import Floats

HiddenKind = Literal["classes", "trait", "traits", "classes and a trait"]
HIDDEN_KINDS: tuple[HiddenKind, ...] = get_args(HiddenKind)
IDLE = "c03"
"""A covariate of two values that bears on the treatment alone, and so changes no effect."""

_SHAPES = ("normal", "skewed", "flat", "heavy")
_PROXIES = ("yes/no", "rating", "score", "marker", "count")
_OUTCOMES = ("number", "event", "rare event", "cost", "count")
ROWS_FOR_THE_TRUTH = 60_000  # which give it to a tenth of the largest study's error, or better


@dataclass(frozen=True)
class RandomStudy:
    """One table, with what it hides."""

    table: pd.DataFrame
    graph: str
    seen: Floats  # [row, ·]: the hidden causes, and the covariates with their true terms
    ate: float
    moderation: dict[str, tuple[float, tuple[str, ...]]]  # by named trait, with its rising proxies
    subgroups: dict[str, list[float]]  # by column, the effect in each of its groups
    drawn: Mapping[str, object]  # for a table of results


class StudyEquations:
    """The equations of one study. A class is a corner of a simplex, so it has dimensions too."""

    def __init__(self, kind: HiddenKind, rng: np.random.Generator) -> None:
        self.k = {"classes": int(rng.integers(2, 5)), "classes and a trait": 2}.get(kind, 1)
        self.traits = {"classes": 0, "traits": int(rng.integers(2, 4))}.get(kind, 1)
        self.dimensions = size = self.k - 1 + self.traits
        self.shape, self.outcome = str(rng.choice(_SHAPES)), str(rng.choice(_OUTCOMES))
        self.correlation, self.level = rng.uniform(0, 0.6), int(rng.integers(2, 5))
        self.covariates, self.bent = int(rng.choice([0, 3, 8, 30])), bool(rng.random() < 0.5)
        self.logits = np.log(rng.dirichlet(np.full(self.k, 12.0)))
        counts = rng.integers(4, 9, size)
        self.owner, place = (
            np.repeat(range(size), counts),
            np.concatenate(list(map(np.arange, counts))),
        )
        self.on_treatment = (place < 2) * (self.level >= 3) * 0.3
        self.on_outcome = (place // 2 == 1) * (self.level == 4) * 0.15
        signs = np.where(rng.random(len(place)) < 0.2, -1, 1)
        self.loadings = (
            np.eye(size)[self.owner] * (signs * rng.uniform(0.45, 0.9, len(place)))[:, None]
        )
        second = np.eye(size)[(self.owner + rng.integers(1, max(size, 2), len(place))) % size]
        self.loadings += 0.2 * second * (rng.random((len(place), 1)) < 0.2 * (size > 1))
        is_mixed = rng.random() < 0.5
        self.kinds = (
            rng.choice(_PROXIES, len(place)) if is_mixed else rng.choice(_PROXIES, size)[self.owner]
        )
        self.cuts = rng.normal(0, 0.5, len(place))

        def signed(low: float, high: float) -> Floats:
            return np.asarray(rng.choice([-1, 1], size) * rng.uniform(low, high, size) / size**0.25)

        self.treatment, self.untreated, self.gain = signed(0.4, 1), signed(0.4, 1), signed(0, 0.5)
        self.effect, self.rate = rng.uniform(-0.8, 0.8), rng.uniform(-0.8, 0.3)
        # The covariates' part in each dimension, each proxy, the treatment and the outcome.
        scales = np.r_[[0.3] * size, [0.15] * len(place), 0.4, 0.5]
        self.slopes = (
            rng.normal(size=(self.covariates, len(scales)))
            * scales
            / max(self.covariates, 1) ** 0.5
        )
        if self.bent and self.covariates:
            self.slopes = np.vstack([self.slopes, rng.normal(size=(2, len(scales))) * scales * 0.6])

        self.slopes[2:3, np.arange(len(scales)) != len(scales) - 2] = 0

    def people(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the covariates' terms, their parts, the hidden causes and the proxies' scores."""
        terms = rng.standard_normal((n, self.covariates), np.float32).astype(float)
        terms[:, 2::3] = np.sign(terms[:, 2::3])
        if len(self.slopes) > self.covariates:
            terms = np.column_stack(
                [terms, (terms[:, 0] ** 2 - 1) / 2**0.5, terms[:, 0] * terms[:, 1]]
            )
        parts, corners = terms @ self.slopes, LatentClasses(self.k).basis[:, 1:]
        logits = self.logits + parts[:, : self.k - 1] @ corners.T
        classes = corners[(logits + rng.gumbel(size=logits.shape)).argmax(axis=1)]
        common, own = np.hsplit(rng.standard_normal((n, 1 + self.traits)), [1])
        normal = self.correlation**0.5 * common + (1 - self.correlation) ** 0.5 * own
        traits = {
            "normal": normal,
            "skewed": (np.exp(0.4 * normal) - 1.083) / 0.451,
            "flat": (ndtr(normal) - 0.5) * 12**0.5,
            "heavy": normal * np.exp(0.08 * normal**2) * 0.749,
        }[self.shape] + parts[:, self.k - 1 : self.dimensions]
        hidden, spread = (
            np.hstack([classes, traits]),
            np.sqrt(1 - np.abs(self.loadings).max(axis=1) ** 2),
        )
        noise = spread * rng.standard_normal((n, len(spread)), np.float32)
        return (
            terms,
            parts,
            hidden,
            hidden @ self.loadings.T + parts[:, self.dimensions : -2] + noise,
        )

    def means(self, parts: Floats, hidden: Floats, scores: Floats) -> Floats:
        """Return the mean outcome [arm, row]."""
        base = self.baseline(parts, hidden, scores)
        return self.mean(np.array([base, base + self.effect + hidden @ self.gain]))

    def baseline(self, parts: Floats, hidden: Floats, scores: Floats) -> Floats:
        """Return the untreated outcome's linear predictor."""
        return np.asarray(hidden @ self.untreated + parts[:, -1] + scores @ self.on_outcome)

    def leaning(self, parts: Floats, hidden: Floats, scores: Floats) -> Floats:
        """Return the log odds of treatment."""
        return np.asarray(
            self.rate + hidden @ self.treatment + parts[:, -2] + scores @ self.on_treatment
        )

    def mean(self, linear: Floats) -> Floats:
        if self.outcome in ("cost", "count"):
            return np.asarray(np.exp(0.5 + 1.5 * np.tanh(linear / 3.75)))
        return np.asarray(
            linear if self.outcome == "number" else expit(linear - 3 * (self.outcome != "event"))
        )

    def outcomes(self, means: Floats, rng: np.random.Generator) -> np.ndarray:
        if self.outcome == "number":
            return rng.normal(means)
        if self.outcome == "count":
            return rng.poisson(means * rng.gamma(3, 1 / 3, len(means)))
        if self.outcome == "cost":
            return np.asarray((rng.random(len(means)) < 0.7) * rng.gamma(2, means / 1.4))
        return rng.binomial(1, means)

    def proxy(self, at: int, scores: Floats, rng: np.random.Generator) -> Floats:
        match self.kinds[at]:
            case "yes/no":
                return np.asarray(scores > self.cuts[at], float)
            case "rating":
                return np.digitize(scores, self.cuts[at] + np.array([-1.3, -0.45, 0.45, 1.3])) + 1.0
            case "marker":
                return np.asarray(np.exp(0.7 * scores))
            case "count":
                return np.asarray(rng.poisson(np.exp(1.5 + 0.6 * scores.clip(-4, 4))), float)
        return 50 + 10 * scores

    @property
    def columns(self) -> tuple[list[str], list[str]]:
        """The names of the proxies and of the covariates."""
        proxies = [f"p{at + 1:02}" for at in range(len(self.owner))]
        return proxies, [f"c{at + 1:02}" for at in range(self.covariates)]

    def table(
        self, terms: Floats, scores: Floats, blanks: float, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Return the proxies and the covariates as they are seen."""
        proxies, covariates = self.columns
        table = pd.DataFrame(
            {name: self.proxy(at, scores[:, at], rng) for at, name in enumerate(proxies)}
        )
        table = table.mask(rng.random(table.shape) < blanks)
        return table.assign(**dict(zip(covariates, terms.T, strict=False)))

    def drawn(self, n: int, blanks: float) -> dict[str, object]:
        """Describe the study, for a table of results."""
        found = {
            name: getattr(self, name) for name in ("dimensions", "covariates", "shape", "outcome")
        }
        return {
            "rows": n,
            "proxies": len(self.owner),
            "blanks": blanks,
            "drawn_level": self.level,
            **found,
        }

    def graph(self, causes: list[str]) -> str:
        """`causes` names the node behind each dimension."""
        proxies, covariates = self.columns
        hidden = list(dict.fromkeys(causes))
        edges = {f"{causes[d]} -> {proxies[at]}" for at, d in np.argwhere(self.loadings)}
        edges |= {f"{one} <-> {other}" for one, other in combinations(hidden, 2)}
        for end, strengths in (("T", self.on_treatment), ("Y", self.on_outcome)):
            edges |= {f"{proxies[at]} -> {end}" for at in np.flatnonzero(strengths)}
        lines = ["T [exposure]", "Y [outcome]", "T -> Y", *sorted(edges)]
        lines += [f"{name} [latent]\n{name} -> {{T Y}}" for name in hidden]
        lines += [f"{name} -> {{{' '.join([*hidden, *proxies])} T Y}}" for name in covariates]
        return "\n".join(["dag {", *lines, "}"])


def random_size(rng: np.random.Generator) -> int:
    size: float = 400 * 15 ** rng.random()
    return round(size)


def random_study(
    kind: HiddenKind, rng: np.random.Generator, *, named: bool = False, rows: int = 0
) -> RandomStudy:
    """Draw a study. Unless they are `named`, the graph draws all hidden causes as one node."""
    model, n = StudyEquations(kind, rng), rows or random_size(rng)
    terms, parts, hidden, scores = model.people(n, rng)
    logits = model.leaning(parts, hidden, scores)
    arm, blanks = rng.binomial(1, expit(logits)), 0.08 * (rng.random() < 0.5)
    outcome = model.outcomes(model.means(parts, hidden, scores)[arm, np.arange(n)], rng)
    table = model.table(terms, scores, blanks, rng).assign(T=arm, Y=outcome)
    proxies, covariates = model.columns
    traits = ["A", "B", "C"][: model.traits]
    causes = ["K"] * (model.k - 1) + traits if named else ["U"] * model.dimensions

    known, parts, others, scores = model.people(ROWS_FOR_THE_TRUTH, rng)
    effects = np.diff(model.means(parts, others, scores), axis=0)[0]
    subgroups = dict[str, list[float]]()
    if covariates:
        quarter = np.searchsorted(np.quantile(terms[:, 0], [0.25, 0.5, 0.75]), known[:, 0])
        subgroups = {"c01": [float(effects[quarter == at].mean()) for at in range(4)]}
        subgroups[IDLE] = [float(effects.mean())] * 2
    others = others - parts[:, : model.dimensions]  # what the covariates leave of a trait
    slopes = np.linalg.lstsq(others - others.mean(axis=0), effects)[0] * others.std(axis=0)
    rising = [tuple(np.compress(own > 0.3, proxies).tolist()) for own in model.loadings.T]
    return RandomStudy(
        table,
        model.graph(causes),
        np.hstack([hidden, terms]),
        float(effects.mean()),
        dict(zip(traits, zip(slopes.tolist(), rising, strict=True), strict=False))
        if named and model.k == 1
        else {},
        subgroups,
        model.drawn(n, blanks),
    )
