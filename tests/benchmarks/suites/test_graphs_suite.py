"""The `graphs` suite runs the real command."""

import pandas as pd

from hierarchy.benchmarks import run_suite


def test_the_suite_times_the_command_and_records_its_verdict(tmp_path):
    summary = run_suite("graphs:model-b", tmp_path, runs=1)
    (run,) = pd.read_csv(tmp_path / "runs.csv").itertuples()
    assert (run.level, run.exact) == (3, True)
    assert "under 1 s" in summary
