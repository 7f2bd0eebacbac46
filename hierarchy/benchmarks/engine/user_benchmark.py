"""`hierarchy.benchmark`: any estimators on any scenarios."""

import inspect
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine import baselines
from hierarchy.benchmarks.engine.case import Case, Row
from hierarchy.benchmarks.engine.csv_tables import write_csv
from hierarchy.benchmarks.engine.estimators import analyze_rows, posterior_mean
from hierarchy.benchmarks.engine.fingerprint import fingerprint
from hierarchy.benchmarks.engine.leaderboard import Benchmark, write_standings
from hierarchy.benchmarks.engine.runner import MAX_RUNS, Execution, run_cases
from hierarchy.benchmarks.engine.scoring import read_answer, score
from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.files import PathLike
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.scenario import MAX_ROWS, Seed, generator, whole_number

Estimator = Callable[..., Any]
Estimators = str | Estimator | Iterable[str | Estimator] | Mapping[str, str | Estimator]

BUILT_IN: Mapping[str, Estimator] = {
    "hierarchy": analyze_rows,
    "unrefined": partial(analyze_rows, refine=False),
    "posterior-mean": posterior_mean,
    "difference-of-means": baselines.difference_of_means,
    "proxy-regression": baselines.proxy_regression,
    "pooled-2sls": baselines.pooled_two_stage,
    "stepmix": baselines.stepmix,
}


def benchmark(
    scenarios: str | Scenario | Iterable[str | Scenario],
    estimators: Estimators = ("hierarchy", "unrefined", "difference-of-means"),
    *,
    n: int | Iterable[int] = 1000,
    runs: int = 100,
    rng: Seed = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Benchmark:
    """Run estimators on simulated tables, and compare their answers with the truth.

    In each run every estimator gets the same table. A run that raises, or returns no finite
    estimate, is counted as a failure.

    Parameters
    ----------
    scenarios
        Names that `simulate` knows, or your own `Scenario`s.
    estimators
        Functions and built-in names, or a mapping from your names to those. A function takes the
        data frame, and also `rng` and `scenario` if it has parameters of those names. It returns
        the ATE, a `Result`, or a dict with "ate" and any of "se", "lower", "upper", "shares" and
        "effects". The names are "hierarchy", "unrefined", "posterior-mean",
        "difference-of-means", "proxy-regression", "pooled-2sls" and "stepmix".
    n
        The number of rows, or several.
    runs
        Tables drawn for each scenario and number of rows.
    rng
        The seed. It gives the same numbers however the work is shared out.
    out
        A folder for the runs, tables and figure. Runs that it already holds are not run again,
        and it is refused if they came from another seed or other code.
    workers
        Processes to use; by default one for each core.
    scheduler
        A Dask scheduler's address, or a client, to use instead.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Benchmark
        With `runs` and `table` as data frames, `summary()` and `plot()`.

    Examples
    --------
    >>> def naive(data):
    ...     return data.groupby("T")["Y"].mean().diff().iloc[-1]
    >>> benchmark("model-a", ["hierarchy", naive], runs=10, workers=1).table["failures"].tolist()
    [0, 0]
    """
    studies, entrants = _scenarios(scenarios), _estimators(estimators)
    sizes = dict.fromkeys(
        whole_number(size, "The number of rows", most=MAX_ROWS) for size in _listed(n, "n")
    )
    runs = whole_number(runs, "The number of runs", most=MAX_RUNS)
    seed = int(rng) if isinstance(rng, int | np.integer) else int(generator(rng).integers(2**63))
    execution = Execution(seed, workers, scheduler, progress)
    cases = [
        contest_case(scenario, size, name, estimator, runs)
        for scenario in studies
        for size in sizes
        for name, estimator in entrants.items()
    ]
    if out is None:
        return Benchmark(run_cases(cases, execution))
    settings = {"the benchmark": "custom"}
    settings |= {f"scenario {scenario.name!r}": fingerprint(scenario) for scenario in studies}
    settings |= {f"estimator {name!r}": fingerprint(value) for name, value in entrants.items()}
    store = execution.open_store(out, settings)
    standings = Benchmark(run_cases(cases, execution, store))
    write_csv(standings.runs, store.folder / "runs.csv")
    write_standings(standings, store.folder)
    return standings


def contest_case(scenario: Scenario, n: int, name: str, estimator: Estimator, runs: int) -> Case:
    """One estimator on one scenario, drawing the same tables as every other estimator does."""
    labels = {"scenario": scenario.name, "n": n, "estimator": name}
    attempt = partial(_attempt, scenario, n, estimator, _extras(name, estimator))
    return Case(labels, attempt, runs, stream=f"{scenario.name} {n}")


def _attempt(
    scenario: Scenario,
    n: int,
    estimator: Estimator,
    extras: tuple[str, ...],
    rng: np.random.Generator,
) -> Row:
    data = scenario.sample(n, rng)
    offered = {"scenario": scenario, "rng": rng}
    start = time.perf_counter()
    returned = estimator(data, **{name: offered[name] for name in extras})
    seconds = time.perf_counter() - start
    return {**score(read_answer(returned), scenario), "seconds": seconds}


def _extras(name: str, estimator: Estimator) -> tuple[str, ...]:
    """Which of `scenario` and `rng` an estimator asks for."""
    try:
        signature = inspect.signature(estimator)
    except ValueError:  # some compiled functions have none
        return ()
    extras = tuple(extra for extra in ("scenario", "rng") if extra in signature.parameters)
    try:
        signature.bind(None, **dict.fromkeys(extras))
    except TypeError as error:
        raise InputError(
            f"Estimator {name!r} must take the data frame first, and may take scenario and rng: "
            f"{error}."
        ) from error
    return extras


def _listed(value: Any, what: str) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str | pd.DataFrame)
    values = list(value) if several else [value]
    if not values:
        raise InputError(f"{what} is empty. Give at least one.")
    return values


def _scenarios(given: object) -> list[Scenario]:
    scenarios: dict[str, Scenario] = {}
    for entry in _listed(given, "scenarios"):
        if not isinstance(entry, str | Scenario):
            raise InputError(
                f"A scenario is a name or a hierarchy.Scenario(name, draw, ate), which also holds "
                f"the truth, not a {type(entry).__name__}."
            )
        scenario = get_scenario(entry) if isinstance(entry, str) else entry
        if scenario.name in scenarios:
            raise InputError(f"Two scenarios are called {scenario.name!r}. Rename one.")
        scenarios[scenario.name] = scenario
    return list(scenarios.values())


def _estimators(given: object) -> dict[str, Estimator]:
    estimators: dict[str, Estimator] = {}
    for entry in _listed(given, "estimators"):
        name = entry if isinstance(entry, str) else getattr(entry, "__name__", type(entry).__name__)
        if isinstance(given, Mapping):
            name, entry = str(entry), given[entry]
        if name in estimators:
            raise InputError(f"Two estimators are called {name!r}. Give a dict that names them.")
        estimators[name] = entry if callable(entry) else built_in(entry)
    return estimators


def built_in(name: object) -> Estimator:
    """The built-in estimator of that name, if what it needs is installed."""
    if not isinstance(name, str) or name not in BUILT_IN:
        raise InputError(
            f"{name!r} is neither a function nor a built-in estimator."
            f"{did_you_mean(str(name), BUILT_IN)} The built-in ones are {', '.join(BUILT_IN)}."
        )
    if name == "stepmix" and find_spec("stepmix") is None:
        raise InputError(
            "The StepMix baseline needs StepMix. Install the extra: pip install '.[benchmark]' in "
            "the project's folder."
        )
    return BUILT_IN[name]
