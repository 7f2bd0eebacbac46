import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy.benchmarks.engine.fingerprint import fingerprint

NOISE = hierarchy.Scenario(
    "noise",
    lambda n, rng: pd.DataFrame({"Y": rng.normal(size=n)}),
    ate=0.0,
    shares=[0.25, 0.75],
    effects=[-3, 1],
)

SCRIPT = """
import os
import hierarchy

shift = 2
mine = hierarchy.Scenario("mine", lambda n, rng: rng.normal(size=n), ate=0)
estimators = {"mean": lambda data, rng: data.mean() + shift * rng.random()}
estimators["pid"] = lambda data: os.getpid()
one, two = (hierarchy.benchmark(mine, estimators, runs=8, workers=w).runs["ate"] for w in (1, 2))
print(one[:8].equals(two[:8]), one[:8].nunique(), set(one[8:]) & set(two[8:]))
"""


def run(estimators, scenarios=NOISE, **keywords):
    return hierarchy.benchmark(scenarios, estimators, **{"runs": 4, "workers": 1, **keywords})


def test_figures_are_those_that_theory_gives():
    def shifted(data):
        return {"ate": data["Y"].mean() + 0.1, "se": 0.1}

    (row,) = run(shifted, n=100, runs=600).table.itertuples()
    assert (row.estimator, row.runs, row.failures) == ("shifted", 600, 0)
    assert row.bias == pytest.approx(0.1, abs=3 * row.bias_se)
    assert row.mse == pytest.approx(0.02, abs=3 * row.mse_se)
    assert row.coverage == pytest.approx(0.830, abs=3 * row.coverage_se)  # Φ(0.96) − Φ(−2.96)
    expected = np.array([0.1, 0.01 * np.sqrt(6), np.sqrt(0.83 * 0.17)]) / np.sqrt(600)
    assert [row.bias_se, row.mse_se, row.coverage_se] == pytest.approx(expected, rel=0.2)


def test_classes_are_compared_in_order_of_effect():
    answers = {
        "swapped": lambda data: {"ate": 0, "shares": [0.7, 0.3], "effects": [1.5, -3]},
        "one class": lambda data: {"ate": 0, "shares": [1], "effects": [0]},
    }
    mixture = run(answers).table["mixture"].tolist()
    assert mixture == pytest.approx([2 * 0.05**2 + 0.5**2, np.nan], nan_ok=True)


def test_failed_runs_are_counted_and_miss_their_interval():
    def fussy(data):
        return {"ate": 0 if data["Y"][0] > 0 else np.nan, "lower": -1, "upper": 1}

    estimators = {"fussy": fussy, "first": lambda data: data["Y"][0], "text": lambda data: "1"}
    found = run(estimators, runs=20)
    table = found.table.set_index("estimator")
    negative = (found.runs.query("estimator == 'first'")["ate"] < 0).sum()
    assert 0 < negative < 20
    assert table["failures"].tolist() == [negative, 0, 20]
    assert table.loc["fussy", "coverage"] == pytest.approx(1 - negative / 20)
    assert "must return a number" in found.summary()


def test_an_estimator_that_changes_its_table_harms_no_other():
    def vandal(data):
        data["Y"] = 7.0
        return 0

    assert (run([vandal, lambda data: data["Y"][0]]).runs["ate"] != 7).all()


def test_built_in_estimators_run_beside_a_users_result():
    def mine(data, scenario):
        return hierarchy.analyze(data, scenario.graph, classes=2, bayes=False, rng=0)

    table = run(["hierarchy", mine, "difference-of-means"], "appendix", n=20_000, runs=2).table
    assert table["failures"].sum() == 0
    assert table["mse"][:2].max() < 0.002
    assert table["mixture"][:2].max() < 0.02


def test_lambdas_run_in_workers_from_a_script_with_no_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("True 8 set()\n", "")


def test_a_folder_is_extended_but_never_mixed_with_a_changed_estimator(tmp_path):
    name = "=<i>a</i> & $x^$"
    run({name: lambda data: 1}, out=tmp_path)
    more = run({name: lambda data: 1, "new": lambda data: 2}, runs=6, out=tmp_path)
    assert more.runs.attrs["resumed"] == 4
    assert pd.read_csv(tmp_path / "summary.csv")["estimator"].tolist() == [f"'{name}", "new"]
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
    assert "<i>" not in more._repr_html_()
    with pytest.raises(hierarchy.InputError, match="differs: estimator 'new'"):
        run({"new": lambda data: 3}, out=tmp_path)


def test_a_fingerprint_follows_what_a_function_depends_on():
    def cell(source):
        namespace = {"__name__": "notebook"}
        exec(source, namespace)
        return fingerprint(namespace["f"])

    source = (
        "k = {'a': 1}\ndef g(x): return x + k['a']\ndef f(x, y=2): return [g(z) * y for z in x]"
    )
    assert cell(source) == cell("\n\n# moved\n" + source)
    for old, new in [("1", "5"), ("+", "-"), ("y=2", "y=3"), ("* y", "/ y")]:
        assert cell(source) != cell(source.replace(old, new))
    assert fingerprint(partial(max, np.zeros(2))) != fingerprint(partial(max, np.ones(2)))


def test_a_fingerprint_covers_the_methods_of_a_users_class():
    def cell(step):
        namespace = {"__name__": "notebook"}
        exec(f"class M:\n  def fit(self): return {step}\nf = lambda data: M().fit()", namespace)
        return fingerprint(namespace["f"])

    assert cell(1) == cell(1) != cell(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimators": "stepmx"}, "Did you mean 'stepmix'"),
        ({"estimators": []}, "estimators is empty"),
        ({"estimators": [lambda data: 0, lambda data: 1]}, "Give a dict"),
        ({"estimators": lambda data, k: 0}, "must take the data frame first"),
        ({"scenarios": lambda n, rng: None}, "hierarchy.Scenario"),
        ({"scenarios": ["model-a", "model-a"]}, "Two scenarios"),
        ({"n": [100, 0]}, "number of rows"),
        ({"rng": "x"}, "seed"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(hierarchy.InputError, match=message):
        run(**{"estimators": "hierarchy", **arguments})


def test_arms_a_dose_and_a_censored_time_are_scored_or_refused():
    names = ["three-arms", "dose", "survival"]
    runs = hierarchy.benchmark(names, ["hierarchy", "difference-of-means"], runs=1, workers=1).runs
    ours, theirs = runs[::2], runs[1::2]
    assert (ours["ate_error"].abs() < ours["upper"] - ours["lower"]).all()
    for error, cause in zip(theirs["error"], ["two arms", "two arms", "censoring"], strict=True):
        assert cause in error
