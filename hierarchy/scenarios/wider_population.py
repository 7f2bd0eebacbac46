"""The population's studies with three arms, with a bent dose, or with a censored time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, gamma, gammainc, softmax

from hierarchy.scenarios.population import (
    ROWS_FOR_THE_TRUTH,
    HiddenKind,
    StudyEquations,
    random_size,
)
from hierarchy_models.data.sample import Floats, Integers, choose

_BENDS: dict[str, Callable[[Floats], Floats]] = {
    "square": lambda dose: 0.15 * dose**2,
    "wave": lambda dose: 0.6 * np.sin(dose + 0.5),
    "plateau": lambda dose: -0.7 * np.logaddexp(0, 2 * dose - 0.5) / 2,
}
_DOSES = (0.05, 0.275, 0.5, 0.725, 0.95)  # as quantiles


@dataclass(frozen=True)
class WiderStudy:
    """One table, with what it hides. `means` are true, and are [outcome, treatment]."""

    table: pd.DataFrame
    graph: str
    options: Mapping[str, Any]
    hidden: Floats  # [row, dimension]
    terms: Floats  # [row, ·]: the covariates, with their true terms
    means: Floats
    classes: Integers  # [row], all 0 unless the hidden cause is classes alone
    class_means: Floats  # [class, outcome, treatment]
    drawn: Mapping[str, object]
    uncensored: Floats = field(default_factory=lambda: np.empty(0))  # [row]: the true chance


class _Draw:
    """A study's people, and many more like them for its truth."""

    def __init__(self, kind: HiddenKind, rng: np.random.Generator) -> None:
        self.model, self.n, self.rng = StudyEquations(kind, rng), random_size(rng), rng
        self.terms, *self.people = self.model.people(self.n, rng)
        self.everyone = self.model.people(ROWS_FOR_THE_TRUTH, rng)[1:]

    def study(
        self, columns: dict[str, Any], truth: Floats, options: dict[str, Any], **more: Any
    ) -> WiderStudy:
        """Take the `truth` [outcome, treatment, row] of `everyone`."""
        model, (_, hidden, scores), blanks = (
            self.model,
            self.people,
            0.08 * (self.rng.random() < 0.5),
        )
        both = np.r_[hidden[:, 0], self.everyone[1][:, 0]] * (not model.traits)
        both += np.r_[hidden.sum(axis=1), self.everyone[1].sum(axis=1)] * np.pi * (not model.traits)
        own, others = np.split(np.unique(both.round(9), return_inverse=True)[1], [self.n])
        return WiderStudy(
            model.table(self.terms, scores, blanks, self.rng).assign(**columns),
            model.graph(["U"] * model.dimensions),
            options,
            hidden,
            self.terms,
            truth.mean(axis=-1),
            own,
            np.array([truth[..., others == at].mean(axis=-1) for at in range(others.max() + 1)]),
            model.drawn(self.n, blanks),
            **more,
        )


def three_arms(kind: HiddenKind, rng: np.random.Generator) -> WiderStudy:
    """The third arm has an effect, a modification and a confounding of its own."""
    draw = _Draw(kind, rng)
    model, effect, size = draw.model, rng.uniform(-0.8, 0.8), draw.model.dimensions
    leaning, gain = (rng.uniform(-most, most, size) / size**0.25 for most in (0.8, 0.5))

    def means(parts: Floats, hidden: Floats, scores: Floats) -> Floats:
        third = model.baseline(parts, hidden, scores) + effect + hidden @ gain
        return np.vstack([model.means(parts, hidden, scores), model.mean(third)])

    second, (parts, hidden, scores) = model.leaning(*draw.people), draw.people
    third = hidden @ leaning + (parts[:, -2] + scores @ model.on_treatment) / 2 - 0.2
    arm = choose(softmax(np.c_[0 * second, second, third], axis=1), rng.random(draw.n))
    outcome = model.outcomes(means(*draw.people)[arm, np.arange(draw.n)], rng)
    return draw.study({"T": arm, "Y": outcome}, means(*draw.everyone)[None], {})


def bent_dose(kind: HiddenKind, rng: np.random.Generator) -> WiderStudy:
    """The dose's own noise is normal or skewed, and the hidden cause changes its slope."""
    draw = _Draw(kind, rng)
    model, bend = draw.model, _BENDS[str(rng.choice(list(_BENDS)))]
    sign = rng.choice([-1, 1])

    def means(dose: Floats, parts: Floats, hidden: Floats, scores: Floats) -> Floats:
        slope = (model.effect + hidden @ model.gain) / 2
        return model.mean(model.baseline(parts, hidden, scores) + slope * dose + sign * bend(dose))

    noise = (
        rng.normal(size=draw.n) if rng.random() < 0.5 else (rng.gamma(6, size=draw.n) - 6) / 6**0.5
    )
    dose = 0.6 * model.leaning(*draw.people) + noise
    doses, outcome = np.quantile(dose, _DOSES), model.outcomes(means(dose, *draw.people), rng)
    truth = means(doses[:, None], *draw.everyone)[None]
    return draw.study({"T": dose, "Y": outcome}, truth, {"doses": doses.tolist()})


def censored_time(kind: HiddenKind, rng: np.random.Generator) -> WiderStudy:
    """Weibull times to a horizon of 1. The outcomes are the restricted time, and survival."""
    draw = _Draw(kind, rng)
    model, shape, level = draw.model, rng.uniform(0.7, 1.8), rng.uniform(-1, 0.3)
    model.outcome = "number"

    def hazards(*people: Floats) -> Floats:
        return np.asarray(np.exp(level + 0.7 * model.means(*people)))

    arm, rows = rng.binomial(1, expit(model.leaning(*draw.people))), np.arange(draw.n)
    time = (rng.exponential(size=draw.n) / hazards(*draw.people)[arm, rows]) ** (1 / shape)
    rate = np.exp(-0.7 + rng.uniform(-0.6, 0.6) * (arm - 0.5) + draw.people[0][:, -1])
    lost, rates = np.minimum(rng.exponential(1 / rate), 1.3), hazards(*draw.everyone)
    restricted = gamma(1 + 1 / shape) * gammainc(1 / shape, rates) / rates ** (1 / shape)
    return draw.study(
        {"T": arm, "Y": np.minimum(time, lost), "died": (time <= lost).astype(int)},
        np.array([restricted, np.exp(-rates)]),
        {"status": "died", "horizon": 1},
        uncensored=np.exp(-rate * np.minimum(time, 1)),
    )
