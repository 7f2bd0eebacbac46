"""The cost of the cross-check. Each time is taken in a fresh process, after its imports.

Run as a module with the name of a probe and a seed, this prints that probe's times as JSON.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.analysis.crosscheck.cross_checking import cross_check
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.benchmarks.engine.case import Row
from hierarchy.benchmarks.engine.workers import run_module
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.bayes_settings import BayesSettings
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.population import HIDDEN_KINDS, HiddenKind, random_study
from hierarchy_models.bayes.base.guest import quietly
from hierarchy_models.bayes.chains.sampling import SamplingPlan

_DEMO_ROWS = 5000
_BRIEF = BayesSettings(draws=10, tune=10, chains=2)
_FOUR_PROXIES = "T [exposure] Y [outcome] U [latent] U -> {A B C D T Y} T -> Y"
_NUMERIC_GRAPHS = {
    "four numeric proxies": _FOUR_PROXIES,
    "four in two pairs": f"{_FOUR_PROXIES} A <-> B C <-> D A -> T",
}
_SCENARIOS = "questionnaire", "mixed-items", "trait-ratings", "three-arms", "dose", "survival"
_DRAWN: dict[str, HiddenKind] = {f"{kind}, with subgroups": kind for kind in HIDDEN_KINDS[:3]}
_ROWS = dict.fromkeys([*_SCENARIOS, *_DRAWN], 2000) | dict.fromkeys(_NUMERIC_GRAPHS, 10_000)
_MOST_SECONDS = 20  # for the cross-check of each, once it is compiled

Times = list[float]
"""Seconds on the clock, and of CPU."""


def _timed(work: Callable[[], object]) -> Times:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return [time.perf_counter() - wall, time.process_time() - cpu]


def _four_numbers(n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    hidden = rng.random(n) < 0.4
    arm = rng.random(n) < 0.3 + 0.4 * hidden
    proxies = {name: rng.normal(1.5 * hidden) for name in "ABCD"}
    return pd.DataFrame({**proxies, "T": arm, "Y": rng.normal(hidden + arm * (1 + hidden))})


def _cross_check(name: str, n: int, seed: int) -> Callable[..., None]:
    """Make the estimate now, and return the work that checks it."""
    graph: str | None
    if name in _NUMERIC_GRAPHS:
        data, graph, options = _four_numbers(n, seed), _NUMERIC_GRAPHS[name], Options(rng=seed)
    elif name in _DRAWN:
        rng = np.random.default_rng(seed)
        while not (drawn := random_study(_DRAWN[name], rng, rows=n)).subgroups:
            pass  # until one has covariates
        data, graph = drawn.table, drawn.graph
        options = Options(subgroups=list(drawn.subgroups), rng=seed)
    else:
        scenario = get_scenario(name)
        data, graph = scenario.sample(n, seed), scenario.graph
        options = Options(level=scenario.level, rng=seed, **scenario.options)
    with open_study(data, graph, options) as study:
        answer = route(study)

    def work(bayes: bool | BayesSettings = True) -> None:
        result = cross_check(answer, bayes=bayes)
        if result.cross_check is None:
            raise RuntimeError(result.checks[-1].detail)

    return work


def _textbook(seed: int) -> None:
    """Sample level 3 as a PyMC user would first write it, on the same cells and draws."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    cells = get_scenario("model-b").sample(_DEMO_ROWS, seed).value_counts(["Z", "X", "T", "Y"])
    z, x, arm, outcome = np.array(cells.index.tolist()).T
    with pm.Model() as model:
        share = pm.Dirichlet("share", np.ones(2))
        treated = pm.Beta("treated", 1, 1, shape=2)
        z_table = pm.Dirichlet("z", np.ones((2, 2, 2)))  # [class, arm, category]
        x_table = pm.Dirichlet("x", np.ones((2, 2)))  # [class, category]
        event = pm.Beta("event", 1, 1, shape=(2, 2))  # [class, arm]
        joint = share[:, None] * pt.stack([1 - treated, treated], 1)[:, arm]
        joint *= (
            z_table[:, arm, z] * x_table[:, x] * pt.stack([1 - event, event], 2)[:, arm, outcome]
        )
        pm.Potential("likelihood", (cells.to_numpy() * pt.log(joint.sum(axis=0))).sum())
        effect = pm.Deterministic("effect", event[:, 1] - event[:, 0])
        pm.Deterministic("ate", (share * effect).sum())
    plan = {"draws": SamplingPlan.draws, "tune": SamplingPlan.tune, "chains": SamplingPlan.chains}
    nutpie.sample(nutpie.compile_pymc_model(model), seed=seed, progress_bar=False, **plan)


def _probe(name: str, seed: int) -> list[Times]:
    with quietly():
        import nutpie  # noqa: F401
        import pymc  # noqa: F401

        if name == "textbook":
            return [_timed(partial(_textbook, seed))]
        if name == "demo":
            return [_timed(_cross_check("model-b", _DEMO_ROWS, seed + run)) for run in range(2)]
        if name in _ROWS:
            work = _cross_check(name, _ROWS[name], seed)
            work(_BRIEF)  # compile first
            return [_timed(work)]
        _cross_check(name, 1000, seed + 1)()  # compile first, which would flatter the ratio
        return [_timed(_cross_check(name, n, seed)) for n in (1000, 1_000_000)]


def _cached_in(folder: str) -> dict[str, Any]:
    return {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}


def _times(name: str, seed: int, **environment: Any) -> list[Times]:
    return list(json.loads(run_module(__name__, name, str(seed), **environment)))


def _row(work: str, ours: Times, against: str, theirs: Times, most: float) -> Row:
    times = {"wall": ours[0], "cpu": ours[1], "their_wall": theirs[0]}
    return {"work": work, "against": against, "most": most, **times}


def _against_textbook(rng: np.random.Generator) -> Iterator[Row]:
    seed = int(rng.integers(2**30))
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        for state in ("cold", "warm"):
            first, second = _times("demo", seed, **_cached_in(ours))
            (textbook,) = _times("textbook", seed, **_cached_in(theirs))
            yield _row(f"demo's cross-check, {state}", first, "the textbook model", textbook, 0.6)
            if state == "cold":
                yield _row("a second fit in that process", second, "the first", first, 0.5)
        before = os.times()
        run_module("hierarchy", "demo", **_cached_in(ours))
        after = os.times()
    whole = [after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])]
    yield _row("the whole demo command, warm", whole, "15 seconds", [15], 1)


def _against_rows(rng: np.random.Generator) -> Iterator[Row]:
    for name in ("model-a", "model-b", "model-c"):
        thousand, million = _times(name, int(rng.integers(2**30)))
        yield _row(f"{name}, a million rows", million, "a thousand", thousand, 5)


def _against_limits(rng: np.random.Generator) -> Iterator[Row]:
    most = _MOST_SECONDS
    for name, rows in _ROWS.items():
        (times,) = _times(name, int(rng.integers(2**30)))
        yield _row(f"{name}, {rows:,} rows", times, f"{most} seconds", [most], 1)


MEASURES = {"textbook": _against_textbook, "rows": _against_rows, "tables": _against_limits}

if __name__ == "__main__":
    json.dump(_probe(sys.argv[1], int(sys.argv[2])), sys.stdout)
