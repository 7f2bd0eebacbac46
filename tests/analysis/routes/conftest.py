"""Studies with many proxies, drawn here and not by the package's own scenarios."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy


class Study:
    """Proxies q0, q1, … of a hidden `u`, whose effect is 1 + u."""

    def __init__(self, n=2000, seed=0):
        self.n, self.rng = n, np.random.default_rng(seed)

    def two_classes(self, items=8):
        self.u = 1.0 * (self.rng.random(self.n) < 0.4)
        return self.yes_no(np.tile(0.2 + 0.6 * self.u, (items, 1)))

    def trait(self):
        self.u = self.rng.normal(0, 0.5, self.n)
        return 2 * self.u

    def yes_no(self, chances):
        return self.named(1 * (self.rng.random(np.shape(chances)) < chances))

    def named(self, columns):
        return pd.DataFrame({f"q{at}": column for at, column in enumerate(columns)})

    def treated(self, proxies, on_arm=0, on_outcome=0):
        arm = self.rng.random(self.n) < expit(2 * self.u - 1 + on_arm)
        return proxies.assign(
            T=1 * arm, Y=self.rng.normal(2 * self.u + arm * (1 + self.u) + on_outcome)
        )


@pytest.fixture
def study():
    return Study


@pytest.fixture
def analyze():
    def run(rows, edges="", **options):
        proxies = " ".join(name for name in rows if name.startswith("q"))
        graph = f"T [exposure] Y [outcome] U [latent] U -> {{T Y {proxies}}} T -> Y {edges}"
        return hierarchy.analyze(rows, graph, bayes=False, rng=0, **options)

    return run


@pytest.fixture
def near():
    return lambda found, truth: abs(found.estimate - truth) < 3.3 * found.se < 0.6


@pytest.fixture
def doubts():
    return lambda result: {c.name: c.detail for c in result.checks if c.status in ("warn", "fail")}
