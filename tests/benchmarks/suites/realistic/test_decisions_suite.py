"""The `decisions` suite."""

import pandas as pd

from hierarchy.benchmarks import run_suite


def test_a_case_is_judged_on_new_rows(tmp_path):
    run_suite("decisions:two-scores", tmp_path, runs=2, workers=1)
    found = pd.read_csv(tmp_path / "results.csv").query("part == 'rows'").set_index("figure")
    assert found["missing"].sum() == 0
    assert 0 < found["value"]["miscalibration"] < 0.05
    assert 0.8 < found["value"]["gain / true model's"] < 1.05
    assert "odds_ratio coverage" in found.index
