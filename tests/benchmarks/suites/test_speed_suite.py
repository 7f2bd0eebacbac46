import numpy as np
import pandas as pd

import hierarchy
from hierarchy.benchmarks import run_suite
from hierarchy.benchmarks.suites import speed_measurements, speed_suite
from hierarchy.benchmarks.suites.speed_workloads import three_traits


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
        run("wide", "csv", data="items-100", megabytes=990, ours=40),
        run("wide", "csv", data="items-100", megabytes=1010, ours=40),
        run("wide", "csv", data="three-traits", megabytes=990, ours=31),
        *(run("slowest", "population", cpu=cpu, warned="") for cpu in (0.1, 0.6, 4)),
        *(run("slowest", "dependent", cpu=cpu, warned="fit") for cpu in (0.6, 1.9)),
        *(run("slowest", "counts", cpu=cpu, warned="") for cpu in (0.1, 0.1, 3.1)),
        run("slowest", "proxies-200", cpu=1, warned="fit"),
        run("slowest", "plan", error="RuntimeError"),
    ]
    summary = speed_suite.SUITE.report(pd.DataFrame(runs), tmp_path)
    assert pd.read_csv(tmp_path / "time.csv")["met"].tolist() == [True, False, False, True]
    assert pd.read_csv(tmp_path / "memory.csv")["met"].tolist() == [True, False, False, False]
    assert pd.read_csv(tmp_path / "wide.csv")["met"].tolist() == [True, False, False]
    slowest = pd.read_csv(tmp_path / "slowest.csv")
    assert slowest.loc[slowest["met"], "label"].tolist() == ["dependent"]
    assert "90 times faster" in summary


def test_one_kind_of_slow_work_runs_by_its_label(tmp_path):
    run_suite("speed:dependent", tmp_path, runs=1)
    (row,) = pd.read_csv(tmp_path / "slowest.csv").to_dict("records")
    assert (row["label"], row["tables"], row["with a warning"]) == ("dependent", 1, 1)


def test_the_wide_file_has_three_traits_and_its_stated_effect():
    scenario = three_traits()
    result = hierarchy.analyze(scenario.sample(3000, 0), scenario.graph, bayes=False)
    assert len(result.causes) == 3
    assert result.ate.lower < scenario.ate < result.ate.upper
