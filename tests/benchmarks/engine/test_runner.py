import csv
import json
import threading
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from hierarchy import InputError, NotIdentifiable
from hierarchy.benchmarks import run_suite
from hierarchy.benchmarks.engine.case import Case, Suite
from hierarchy.benchmarks.engine.csv_tables import with_error, write_csv
from hierarchy.benchmarks.engine.runner import Execution, run_and_report, run_cases

HERE = Execution(workers=1)


def draws(runs, name="a", **keywords):
    return Case({"name": name}, lambda rng: {"value": rng.random()}, runs, **keywords)


def numbers(table):
    return table.drop(columns="seconds")


def test_a_runs_numbers_depend_only_on_seed_stream_and_run():
    alone = run_cases([draws(3)], HERE)["value"].tolist()
    among = run_cases([draws(5, "b"), draws(45)], HERE)["value"]
    assert among[5:8].tolist() == alone
    assert among.is_unique
    assert not set(alone) & set(run_cases([draws(3)], Execution(1, workers=1))["value"])
    paired = run_cases([draws(2, "a", stream="s"), draws(2, "b", stream="s")], HERE)["value"]
    assert paired[:2].tolist() == paired[2:].tolist()


def test_failures_refusals_and_warnings_are_kept():
    def refuse(rng):
        raise NotIdentifiable("no")

    def warn(rng):
        warnings.warn("careful", RuntimeWarning, stacklevel=1)
        return [{"value": 1}, {"value": 2}]

    measures = [lambda rng: 1 / 0, refuse, lambda rng: {"value": object()}, warn]
    table = run_cases([Case({"case": n}, measure) for n, measure in enumerate(measures)], HERE)
    kinds = table["error"].fillna("").str.split(":").str[0].tolist()
    assert kinds == ["ZeroDivisionError", "NotIdentifiable", "TypeError", "", ""]
    assert table["refused"].tolist() == [False, True, False, False, False]
    assert table["warning"].dropna().tolist() == ["RuntimeWarning: careful"] * 2


def test_shared_work_gets_one_blas_thread():
    def threads(rng):
        return {"threads": max(pool["num_threads"] for pool in threadpool_info())}

    assert run_cases([Case({"name": "a"}, threads)], HERE)["threads"].tolist() == [1]


def test_timed_cases_stay_in_this_process_and_others_must_be_portable():
    lock, seen = threading.Lock(), []

    def measure(rng):
        seen.append(lock.locked())
        return {}

    run_cases([Case({"name": "a"}, measure, 3, serial=True)], Execution(workers=2))
    assert seen == [False] * 3
    with pytest.raises(InputError, match="workers=1"):
        run_cases([Case({"name": "a"}, measure, 3)], Execution(workers=2))


def test_a_dask_cluster_gives_the_same_numbers():
    from distributed import LocalCluster

    cases = [draws(25), draws(3, "b")]
    with LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        table = run_cases(cases, Execution(scheduler=cluster.scheduler_address))
    pd.testing.assert_frame_equal(numbers(table), numbers(run_cases(cases, HERE)))


def test_an_interrupted_benchmark_resumes_where_it_stopped(tmp_path):
    calls = []

    def measure(rng):
        calls.append(None)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return {"value": rng.random()}

    cases = [Case({"name": "a"}, measure, 10)]
    with pytest.raises(KeyboardInterrupt):
        run_cases(cases, HERE, HERE.open_store(tmp_path, {}))
    with (tmp_path / "runs.jsonl").open("a") as file:
        file.write('{"case": "cut off mid')
    for expected in (5, 10):
        table = run_cases(cases, HERE, HERE.open_store(tmp_path, {}))
        assert (table.attrs["resumed"], len(calls)) == (expected, 11)
        pd.testing.assert_frame_equal(numbers(table), numbers(run_cases([draws(10)], HERE)))


def test_a_folder_of_other_settings_is_refused_and_left_alone(tmp_path):
    run_cases([draws(2)], HERE, HERE.open_store(tmp_path, {"the benchmark": "one"}))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="differs: the benchmark, the seed"):
        Execution(seed=1).open_store(tmp_path, {"the benchmark": "two"})
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("settings.json", json.dumps({"format": 2, "settings": {}}), "has format 2"),
        ("settings.json", "[1]", "not a benchmark's"),
        ("results.csv", "mine", "would be overwritten"),
    ],
)
def test_a_folder_with_other_files_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        HERE.open_store(tmp_path, {})
    with pytest.raises(InputError, match="as a folder"):
        HERE.open_store(tmp_path / name, {})


def test_a_damaged_store_names_the_line(tmp_path):
    store = HERE.open_store(tmp_path, {})
    (tmp_path / "runs.jsonl").write_text("nonsense\n")
    with pytest.raises(InputError, match="Line 1"):
        store.read()


def test_words_select_cases_and_the_summary_counts_failures(tmp_path):
    def cases(runs):
        return [draws(runs, "good"), Case({"name": "bad"}, lambda rng: 1 / 0, runs)]

    suite = Suite(cases, lambda table, folder: " ".join(table["name"]))
    assert run_and_report("s", suite, tmp_path, 2, ["good"], HERE) == "good good"
    summary = run_and_report("s", suite, tmp_path, 3, [], HERE)
    assert "3 runs failed" in summary
    assert "2 runs were already" in summary
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 6
    with pytest.raises(InputError, match="Did you mean 'good'"):
        run_and_report("s", suite, tmp_path, 2, ["goood"], HERE)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("papr", {}, "Did you mean 'paper'"),
        ("paper", {"runs": 0}, "number of runs"),
        ("paper", {"workers": -1}, "number of workers"),
        ("paper", {"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, name, keywords, message):
    with pytest.raises(InputError, match=message):
        run_suite(name, tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()


@given(st.text(' \t\r\n=+-@a,"', min_size=1, max_size=6))
def test_no_text_becomes_a_formula_and_numbers_stay_numbers(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "inert.csv"
    write_csv(pd.DataFrame({text: [text], "number": [-1.5]}), path)
    with path.open(newline="") as file:
        (heading, _), (cell, number) = csv.reader(file)
    assert heading == cell
    assert not cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
    assert number == "-1.5"


def test_figures_are_rounded_to_their_monte_carlo_error():
    assert with_error(0.123456, 0.00456) == "0.1235 ± 0.0046"
    assert with_error(11234.5, 2100) == "11,200 ± 2,100"
    assert with_error(1.0, 0.0) == "1"
    assert with_error(float("nan"), float("nan")) == "-"
