"""The named scenarios with three arms, a dose or a censored time, and the demand benchmark."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from hierarchy.scenarios.scenario import Scenario, level_graph
from hierarchy_models.data.sample import Floats, Integers, choose

_SHARES, _SCORES = np.array([0.6, 0.4]), [f"score{at}" for at in range(1, 7)]
_ARMS = np.array(["control", "drug", "surgery"])
_EFFECTS = np.array([[0, 1, 0.5], [0, -0.5, 1.5]])  # [class, arm]
_SLOPES, _BEND, _DOSES = np.array([0.8, 0.2]), -0.05, np.array([4.0, 6.0])
_HAZARDS, _HORIZON = np.array([[0.10, 0.04], [0.20, 0.30]]), 5  # [class, arm], a year

DEMAND_GRAPH = level_graph(4, ("Z1", "Z2"))
DEMAND_PRICES = np.linspace(10, 30, 10).tolist()


def _people(n: int, rng: np.random.Generator) -> tuple[Integers, pd.DataFrame]:
    """Two classes behind six scores."""
    hidden = (rng.random(n) < _SHARES[1]).astype(int)
    return hidden, pd.DataFrame(rng.normal(1.5 * hidden[:, None], size=(n, 6)), columns=_SCORES)


def _three_arms(n: int, rng: np.random.Generator) -> pd.DataFrame:
    hidden, table = _people(n, rng)
    arm = choose(
        softmax(np.array([[0.5, 0, -0.5], [-0.5, 0.5, 0.3]]), axis=1)[hidden], rng.random(n)
    )
    return table.assign(T=_ARMS[arm], Y=rng.normal(2 * hidden + _EFFECTS[hidden, arm]))


def _dose(n: int, rng: np.random.Generator) -> pd.DataFrame:
    hidden, table = _people(n, rng)
    dose = rng.gamma(8, _DOSES[hidden] / 8)
    return table.assign(T=dose, Y=rng.normal(2 * hidden + _SLOPES[hidden] * dose + _BEND * dose**2))


def _survival(n: int, rng: np.random.Generator) -> pd.DataFrame:
    hidden, table = _people(n, rng)
    arm = rng.binomial(1, expit(1.6 * hidden - 0.8))
    time = rng.exponential(1 / _HAZARDS[hidden, arm])
    lost = np.minimum(rng.exponential(np.where(arm, 10, 16)), 8)
    return table.assign(
        T=arm, Y=np.minimum(time, lost), status=np.where(time <= lost, "dead", "alive")
    )


def _scenario(
    name: str,
    draw: Callable[[int, np.random.Generator], pd.DataFrame],
    effects: Floats,
    **options: object,
) -> Scenario:
    graph = level_graph(2, _SCORES[:3], _SCORES[3:])
    return Scenario(
        name, draw, float(_SHARES @ effects), _SHARES.tolist(), effects.tolist(), graph, 2, options
    )


_RESTRICTED = -np.expm1(-_HORIZON * _HAZARDS) / _HAZARDS
TREATMENTS = {
    one.name: one
    for one in (
        _scenario("three-arms", _three_arms, _EFFECTS[:, 1]),
        _scenario("dose", _dose, _SLOPES + 2 * _BEND * _SHARES @ _DOSES),
        _scenario(
            "survival", _survival, np.diff(_RESTRICTED)[:, 0], status="status", horizon=_HORIZON
        ),
    )
}


def _season(hidden: Floats) -> Floats:
    return np.asarray(
        2 * ((hidden - 5) ** 4 / 600 + np.exp(-4 * (hidden - 5) ** 2) + hidden / 10 - 2)
    )


def _sales(price: Floats, views: Floats, season: Floats) -> Floats:
    return np.asarray(price * np.minimum(np.exp((views - price) / 10), 5) - 5 * season)


def demand(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw from the benchmark of Xu, Kanagawa and Gretton (NeurIPS 2021)."""
    hidden, noise = rng.uniform(0, 10, n), rng.normal(size=(5, n))
    season, angle = _season(hidden), np.pi * hidden / 5
    z1, z2, views = (
        2 * np.sin(angle) + noise[0],
        2 * np.cos(angle) + noise[1],
        7 * season + 45 + noise[2],
    )
    price = 35 + (z1 + 3) * season + z2 + noise[3]
    return pd.DataFrame(
        {"Z1": z1, "Z2": z2, "X": views, "T": price, "Y": _sales(price, views, season) + noise[4]}
    )


def demand_truth() -> Floats:
    """Return the mean sales at each of `DEMAND_PRICES`, by quadrature."""
    season, (noise, weights) = (
        _season(np.arange(0.005, 10, 0.01))[:, None],
        np.polynomial.hermite_e.hermegauss(21),
    )
    sales = _sales(np.array(DEMAND_PRICES)[:, None, None], 7 * season + 45 + noise, season)
    return np.asarray(sales.mean(axis=1) @ weights / weights.sum())
