"""The work on which a user would wait the longest, each kind with the seconds that it may take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from hierarchy.api.analyzing import analyze
from hierarchy.api.planning import plan
from hierarchy.api.sensitivity_analysis import sensitivity
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.population import HIDDEN_KINDS, random_study
from hierarchy.scenarios.realistic import many_items
from hierarchy.scenarios.scenario import dag_text, level_graph
from hierarchy_models.data.sample import Floats

Work = Callable[[], object]


@dataclass(frozen=True)
class Workload:
    """`prepare(table, rng)` draws one of so many `tables`, and returns the work to be timed."""

    title: str
    prepare: Callable[[int, np.random.Generator], Work]
    tables: int
    slowest: float  # seconds
    median: float = np.inf
    is_sound: bool = False  # whether the graph holds so plainly that any warning is false


def _analysis(table: pd.DataFrame, graph: str | None, **keywords: Any) -> Work:
    return partial(analyze, table, graph, bayes=False, rng=0, **keywords)


def _of_the_population(table: int, rng: np.random.Generator) -> Work:
    turn, kind = divmod(table, len(HIDDEN_KINDS))
    study = random_study(HIDDEN_KINDS[kind], rng, named=kind > 1 and turn % 2 == 1)
    return _analysis(study.table, study.graph, subgroups=list(study.subgroups))


def _confounded(hidden: Floats, proxies: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Add a treatment and an outcome, whose average effect is 1 if `hidden` is centred."""
    arm = rng.binomial(1, expit(hidden))
    table = pd.DataFrame(proxies, columns=[f"p{at + 1:03}" for at in range(proxies.shape[1])])
    return table.assign(T=arm, Y=hidden + arm * (1 + hidden / 2) + rng.standard_normal(len(arm)))


def _with_one_cause(table: pd.DataFrame) -> Work:
    return _analysis(table, level_graph(2, list(table.columns.drop(["T", "Y"])), ()))


def _dependent(_: int, rng: np.random.Generator) -> Work:
    """Three classes. The noise has random correlations of about 0.2, which the graph lacks."""
    classes, correlations = rng.integers(3, size=1000), np.corrcoef(rng.normal(size=(13, 20)))
    noise = rng.multivariate_normal(np.zeros(13), correlations, len(classes), method="cholesky")
    proxies = rng.normal(0, 0.9, (3, 13))[classes] + noise
    return _with_one_cause(_confounded(classes - 1.0, proxies, rng))


def _many_proxies(table: int, rng: np.random.Generator) -> Work:
    """A trait, two classes and three classes take turns."""
    if k := (0, 2, 3)[table % 3]:
        classes = rng.integers(k, size=500)
        hidden, means = np.linspace(-1, 1, k)[classes], rng.normal(0, 0.7, (k, 200))[classes]
    else:
        hidden = rng.standard_normal(500)
        means = np.outer(hidden, rng.uniform(0.5, 1, 200))
    return _with_one_cause(_confounded(hidden, rng.normal(means), rng))


def _sensitivity(_: int, rng: np.random.Generator) -> Work:
    scenario = many_items(100)
    return partial(sensitivity, scenario.sample(3000, rng), scenario.graph)


def _plan(_: int, rng: np.random.Generator) -> Work:
    scenario = many_items(100)
    return partial(plan, analyze(scenario.sample(3000, rng), scenario.graph, bayes=False, rng=0))


def _counted(_: int, rng: np.random.Generator) -> Work:
    """Each row counts up to 50 times, so the tests take the rows themselves for classes."""
    scenario = get_scenario("profiles")
    table = scenario.sample(300, rng).assign(n=rng.integers(1, 51, 300))
    return _analysis(table, scenario.graph, counts="n", refine=False)


WORKLOADS = {
    "population": Workload("studies of the population", _of_the_population, 100, 5, median=0.5),
    "dependent": Workload("13 dependent numeric proxies, 1,000 rows", _dependent, 5, 2),
    "proxies-200": Workload("200 numeric proxies, 500 rows", _many_proxies, 3, 5, is_sound=True),
    "sensitivity": Workload("sensitivity, 100 items, 3,000 rows", _sensitivity, 1, 10),
    "plan": Workload("plan from a pilot of 100 items, 3,000 rows", _plan, 1, 10),
    "counts": Workload("300 rows with counts, refine=False", _counted, 3, 3),
}


def three_traits() -> Scenario:
    """Ten proxies for each trait, and 30 covariates that bear on everything."""
    fixed, owner = np.random.default_rng(0), np.arange(30) // 10
    slopes, loadings = fixed.normal(0, 0.3 / 30**0.5, (30, 34)), fixed.uniform(0.5, 0.9, 30)
    covariates = [f"c{at + 1:02}" for at in range(30)]

    def draw(n: int, rng: np.random.Generator) -> pd.DataFrame:
        seen = rng.standard_normal((n, 30))
        parts = seen @ slopes
        traits = parts[:, :3] + 0.8 * rng.standard_normal((n, 3)) + rng.normal(0, 0.6, (n, 1))
        proxies = rng.normal(traits[:, owner] * loadings + parts[:, 3:33] / 2, 0.7)
        table = _confounded(traits @ [0.5, -0.4, 0.5] + parts[:, 33], proxies, rng)
        return table.assign(**dict(zip(covariates, seen.T, strict=True)))

    caused = [*(f"p{at + 1:03}" for at in range(30)), "T", "Y"]
    edges = [(cause, node) for cause in ("U", *covariates) for node in caused]
    edges += [("T", "Y"), *((one, "U") for one in covariates)]
    return Scenario("three-traits", draw, 1.0, graph=dag_text(edges))
