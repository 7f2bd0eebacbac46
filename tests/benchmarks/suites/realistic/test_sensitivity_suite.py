"""The suite's tables have the violation that they claim, and its targets can be missed."""

import numpy as np
import pandas as pd
import pytest

from hierarchy.benchmarks.suites.realistic import sensitivity_suite


@pytest.mark.parametrize("kind", ["Z -> Y", "Z <-> X", "X -> T", "X -> Y"])
def test_a_large_table_gives_the_truth_at_the_suites_strength(kind, monkeypatch):
    monkeypatch.setattr(sensitivity_suite, "_ROWS", 50_000)
    row = sensitivity_suite._at_true_strength("two-sides", kind, np.random.default_rng(0))
    assert abs(row["ate_error"]) < 3 * row["ate_se"] < 0.06
    assert kind == "X -> Y" or not row["uncorrected_covered"]


def test_a_range_that_always_holds_the_raw_difference_misses_its_target():
    runs = pd.DataFrame({"scenario": "opt", "refused": [False, False, True]})
    runs = runs.assign(holds=[1, 1, None], excludes=[0, 0, None], ate_covered=1)
    runs = runs.assign(width=9.0, widening=9.0, cpu=1.0)
    met = {one.figure: one.met for one in sensitivity_suite._of_range(runs, 0.9) if one.target}
    assert met == {"range holds the truth": True, "range excludes the raw difference": False}
