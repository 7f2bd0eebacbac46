"""The `baselines` suite: the library beside what a researcher would otherwise use."""

from pathlib import Path

import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Suite
from hierarchy.benchmarks.engine.leaderboard import Benchmark, standings_text, write_standings
from hierarchy.benchmarks.engine.user_benchmark import BUILT_IN, built_in, contest_case
from hierarchy.benchmarks.suites.limit_suite import ROWS
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.numeric import regression_model

_RUNS = 200
_SLOW_RUNS = {"posterior-mean": 10, "stepmix": 20}


def _cases(runs: int | None) -> list[Case]:
    studies: list[tuple[Scenario, int]] = [(get_scenario(name), n) for name, n in ROWS.items()]
    studies.append((regression_model("skewed"), 2000))
    return [
        contest_case(scenario, n, name, built_in(name), runs or _SLOW_RUNS.get(name, _RUNS))
        for scenario, n in studies
        for name in BUILT_IN
    ]


def _report(table: pd.DataFrame, folder: Path) -> str:
    standings = Benchmark(table)
    write_standings(standings, folder)
    return standings_text(standings)


SUITE = Suite(_cases, _report)
