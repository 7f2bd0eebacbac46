"""The `plan` suite counts what `analyze` does, and not what the plan says."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hierarchy.benchmarks.suites.realistic import plan_suite
from hierarchy.records.plan_record import Needed


@pytest.mark.parametrize("rows", [20, 20_000])
def test_a_wrong_size_misses_the_target(rows, monkeypatch, tmp_path):
    wrong = SimpleNamespace(needed=Needed(rows, rows, rows), runs=Needed(0, 0, 0))
    monkeypatch.setattr(plan_suite, "plan", lambda *_, **__: wrong)
    case = plan_suite.SUITE.cases(4)[0]
    table = pd.DataFrame({**case.labels, **row} for row in case.measure(np.random.default_rng(0)))
    summary = plan_suite.SUITE.report(table, tmp_path)
    assert table["met"].tolist() == [rows > 20] * 8
    assert "0 of 2 targets met" in summary
