"""Benchmarks: one engine for the built-in suites and for a user's own.

A suite is a `Suite` (see `case`) and one line in `SUITES`. Importing this package loads nothing
heavy, so the command can list the suites quickly.
"""

from pkgutil import resolve_name
from typing import Any

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.files import PathLike

__all__ = ["SUITES", "run_suite"]

SUITES = {
    "paper": "hierarchy.benchmarks.suites.paper_suite:SUITE",
    "limit": "hierarchy.benchmarks.suites.limit_suite:SUITE",
    "tables": "hierarchy.benchmarks.suites.realistic.tables_suite:SUITE",
    "traits": "hierarchy.benchmarks.suites.realistic.traits_suite:SUITE",
    "trials": "hierarchy.benchmarks.suites.realistic.trials_suite:SUITE",
    "covariates": "hierarchy.benchmarks.suites.realistic.covariates_suite:SUITE",
    "population": "hierarchy.benchmarks.suites.realistic.population_suite:SUITE",
    "treatments": "hierarchy.benchmarks.suites.realistic.treatments_suite:SUITE",
    "fragile": "hierarchy.benchmarks.suites.realistic.fragile_suite:SUITE",
    "plan": "hierarchy.benchmarks.suites.realistic.plan_suite:SUITE",
    "decisions": "hierarchy.benchmarks.suites.realistic.decisions_suite:SUITE",
    "sensitivity": "hierarchy.benchmarks.suites.realistic.sensitivity_suite:SUITE",
    "speed": "hierarchy.benchmarks.suites.speed_suite:SUITE",
    "bayes": "hierarchy.benchmarks.suites.bayes_suite:SUITE",
    "graphs": "hierarchy.benchmarks.suites.graphs_suite:SUITE",
    "baselines": "hierarchy.benchmarks.suites.baselines_suite:SUITE",
    "scaling": "hierarchy.benchmarks.suites.scaling_suite:SUITE",
}
"""Each suite's name, and where it is defined."""


def run_suite(
    name: str,
    out: PathLike,
    *,
    runs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> str:
    """Run a built-in suite, write its tables and figures to the folder `out`, and summarise it.

    Words after colons in `name` keep only the cases with those labels, as in "limit:error:model-a".
    `runs` replaces each case's own number. The other keywords are those of `hierarchy.benchmark`.
    """
    title, *selection = str(name).split(":")
    if title not in SUITES:
        raise InputError(
            f"There is no benchmark {title!r}.{did_you_mean(title, SUITES)} "
            f"The benchmarks are {', '.join(SUITES)}."
        )
    from hierarchy.benchmarks.engine.runner import Execution, run_and_report

    execution = Execution(seed=seed, workers=workers, scheduler=scheduler, progress=progress)
    return run_and_report(title, resolve_name(SUITES[title]), out, runs, selection, execution)
