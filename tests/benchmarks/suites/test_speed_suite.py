import numpy as np
import pandas as pd

from hierarchy.benchmarks.suites import speed_measurements, speed_suite


def test_a_peak_is_the_childs_own(tmp_path, monkeypatch):
    monkeypatch.setattr(speed_measurements, "_WRITTEN_AT_ONCE", 700)
    path = tmp_path / "table.parquet"
    speed_measurements.write_table("model-a", 2000, np.random.default_rng(0), path)
    ballast = np.ones(500_000_000, np.uint8)
    measured = speed_suite.in_fresh_process("peak", data="model-a", path=str(path))
    assert measured["n"] == 2000
    assert 20 < measured["megabytes"] < ballast.nbytes / 1e6


def test_the_report_can_miss_each_target(tmp_path):
    def run(part, work, **values):
        return {"part": part, "work": work, "data": "model-a", "error": None, **values}

    def peaks(work, small, large):
        sizes = zip((5_000_000, 50_000_000), (small, large), strict=True)
        return [run("memory", work, n=n, megabytes=size, ours=1.0) for n, size in sizes]

    runs = [
        run("time", "stepmix-1000", ours=0.01, theirs=0.3),
        run("time", "stepmix-100000", ours=0.01, theirs=0.9),
        run("time", "bincount-10000000", error="RuntimeError"),
        run("time", "read_csv-10000000", ours=2.9, theirs=1.0),
        *peaks("flat", 300, 310),
        *peaks("growing", 300, 400),
        *peaks("large", 610, 610),
        run("memory", "failed", error="RuntimeError"),
        run("wide", "csv", megabytes=990),
        run("wide", "csv", megabytes=1010),
    ]
    summary = speed_suite.SUITE.report(pd.DataFrame(runs), tmp_path)
    assert pd.read_csv(tmp_path / "time.csv")["met"].tolist() == [True, False, False, True]
    assert pd.read_csv(tmp_path / "memory.csv")["met"].tolist() == [True, False, False, False]
    assert pd.read_csv(tmp_path / "wide.csv")["met"].tolist() == [True, False]
    assert "90 times faster" in summary
