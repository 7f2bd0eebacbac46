"""Figures that others computed on public data."""

import json

import pandas as pd
import pytest

import hierarchy
from hierarchy.cli import main


def run(capsys, shared, data, graph, classes, *more):
    files = [str(shared / "data" / data), "--graph", str(shared / "graphs" / graph)]
    assert main(["analyze", *files, "--classes", classes, "--no-bayes", "--json", *more]) == 0
    return json.loads(capsys.readouterr().out)


def test_maths_training(capsys, shared):
    result = run(capsys, shared, "wsc_observational.csv", "wsc.dag", "2")
    assert (result["level"], result["n"], result["classes"]) == (4, 1105, [])
    assert result["ate"]["estimate"] == pytest.approx(0.7722, abs=5e-5)
    assert result["ate"]["se"] == pytest.approx(0.4300, abs=5e-5)
    assert result["ate_by_k"][0]["ate"]["estimate"] == pytest.approx(3.4506, abs=5e-5)


def test_heart_catheterisation(capsys, shared):
    result = run(capsys, shared, "rhc.csv", "rhc.dag", "3", "--no-curves")
    assert result["level"] == 4
    assert result["ate"]["estimate"] == pytest.approx(-1.9792, abs=5e-5)
    assert result["ate"]["se"] == pytest.approx(0.5704, abs=5e-5)
    assert {"name": "rank", "status": "warn"}.items() <= result["checks"][0].items()
    correlations = [value for arm in result["strength"] for value in arm["canonical_correlations"]]
    assert correlations == pytest.approx([0.558, 0.016, 0.499, 0.061], abs=5e-4)
    assert any("linear" in sentence for sentence in result["assumptions"])


def test_heart_catheterisation_without_covariates_says_nothing(shared):
    rows = pd.read_csv(shared / "data" / "rhc.csv")
    roles = {"treatment": "RHC", "outcome": "days", "z": ["pafi1", "paco21"], "x": ["ph1", "hema1"]}
    result = hierarchy.analyze(rows, assume=4, classes=3, bayes=False, **roles)
    assert (result.ate.estimate, result.ate.se) == pytest.approx((-7.1, 24.5), abs=0.05)
