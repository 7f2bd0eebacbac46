"""Exact populations, built by direct summation and apart from the package's own scenarios."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest

import hierarchy


@dataclass
class Population:
    """Every cell of a model, with counts so large that their rounding is negligible."""

    cells: pd.DataFrame
    level: int
    shares: np.ndarray
    effects: np.ndarray
    z: np.ndarray
    x: np.ndarray
    treatment_rates: np.ndarray
    outcomes: np.ndarray

    @property
    def ate(self):
        return self.shares @ self.effects

    def draw(self, n, seed=0):
        chances = self.cells["count"] / self.cells["count"].sum()
        rows = np.random.default_rng(seed).choice(len(chances), size=n, p=chances)
        return self.cells.iloc[rows].drop(columns="count").reset_index(drop=True)

    def analyze(self, data=None, **options):
        given = {"assume": self.level, "treatment": "T", "outcome": "Y", "z": "Z", "x": "X"}
        given |= {"bayes": False, "rng": 0} | ({"counts": "count"} if data is None else {})
        return hierarchy.analyze(self.cells if data is None else data, **given | options)


def make_population(k, level, categories=None, *, seed=0, effects=None, outcome=(0, 1)):
    """Z and X lean to the class's own number. The outcome takes one of two values."""
    rng = np.random.default_rng([k, level, seed])
    categories = categories or k
    shares = rng.dirichlet(np.full(k, 20))
    z, x = 0.45 * rng.dirichlet(np.full(categories, 4), (2, k)) + 0.55 * np.eye(k, categories)
    z, x = z / z.sum(axis=1, keepdims=True), x / x.sum(axis=1, keepdims=True)
    treated = np.linspace(0.3, 0.7, k)[:, None] + (level > 2) * rng.uniform(-0.2, 0.2, z.shape)
    effects = np.linspace(-0.4, 0.5, k) if effects is None else np.array(effects)
    untreated = np.linspace(0.6, 0.25, k)
    events = np.stack([untreated, untreated + effects], axis=1)[:, None]
    events = events + (level > 3) * rng.uniform(-0.12, 0.12, (k, categories, 2))
    cells = []
    for a, b, t, y in product(range(categories), range(categories), (0, 1), (0, 1)):
        arm = treated[:, a] if t else 1 - treated[:, a]
        event = events[:, b, t] if y else 1 - events[:, b, t]
        cells.append(
            (a, b, t, outcome[y], round(1e13 * shares @ (z[:, a] * x[:, b] * arm * event)))
        )
    means = outcome[0] + (outcome[1] - outcome[0]) * (x[:, :, None] * events).sum(axis=1)
    frame = pd.DataFrame(cells, columns=["Z", "X", "T", "Y", "count"])
    rates = (z * treated).sum(axis=1)
    return Population(frame, level, shares, means[:, 1] - means[:, 0], z, x, rates, means)


@pytest.fixture
def population():
    return make_population


@pytest.fixture
def numbers():
    """Every estimate and standard error of a result, in one array."""

    def flatten(result):
        parts = [result.ate, *(p for group in result.classes for p in (group.share, group.effect))]
        return np.array([(part.estimate, part.se) for part in parts])

    return flatten


@pytest.fixture
def checks():
    return lambda result: {check.name: check for check in result.checks}
