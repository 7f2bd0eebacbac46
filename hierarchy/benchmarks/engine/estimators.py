"""The library's own estimators, run on a scenario through the public interface."""

import inspect
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.api.analyzing import analyze
from hierarchy.api.result import Result
from hierarchy.api.verdict import Verdict, check
from hierarchy.benchmarks.engine.scoring import EstimatorOutput, read_answer
from hierarchy.common.errors import InputError
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.discrete import DiscreteScenario

_GRAPH_KEYWORDS = inspect.signature(check).parameters.keys() - {"classes", "categories"}


def analyze_rows(
    data: pd.DataFrame, scenario: Scenario, rng: np.random.Generator, **options: Any
) -> Result:
    """Analyse a scenario's table, with its true number of classes and no cross-check."""
    keywords: dict[str, Any] = {
        "classes": len(scenario.effects) or "auto",
        "bayes": False,
        "rng": rng,
    }
    keywords |= {**scenario.options, **options}
    others = {name: value for name, value in keywords.items() if name not in _GRAPH_KEYWORDS}
    return analyze(data, verdict_of(scenario, **options), **others)


def analyze_draw(scenario: Scenario, n: int, rng: np.random.Generator, **options: Any) -> Result:
    """Draw `n` rows, as cell counts where the scenario can, and analyse them."""
    if isinstance(scenario, DiscreteScenario):
        return analyze_rows(
            scenario.sample_counts(n, rng), scenario, rng, counts="count", **options
        )
    return analyze_rows(scenario.sample(n, rng), scenario, rng, **options)


def posterior_mean(
    data: pd.DataFrame, scenario: Scenario, rng: np.random.Generator
) -> EstimatorOutput:
    """The cross-check's posterior mean and interval."""
    result = analyze_rows(data, scenario, rng, bayes=True, level=verdict_of(scenario).level)
    if result.cross_check is None:
        reasons = (found.detail for found in result.checks if found.name == "bayes")
        raise InputError(f"There is no posterior. {' '.join(reasons)}")
    return read_answer(result.cross_check)


def verdict_of(scenario: Scenario, **options: Any) -> Verdict:
    """What the scenario's graph permits. It is worked out once in each process."""
    given = {"graph": scenario.graph, **scenario.options, **options}
    return _verdict(
        **{
            name: tuple(value) if isinstance(value, list) else value
            for name, value in given.items()
            if name in _GRAPH_KEYWORDS
        }
    )


@lru_cache(maxsize=64)
def _verdict(**keywords: Any) -> Verdict:
    return check(**keywords)
