import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy.cli import main
from hierarchy.scenarios.numeric import regression_model
from hierarchy.tables.passes import coding


def figures(result):
    estimates = [result.ate, *(group.effect for group in result.classes)]
    return np.array([(each.estimate, each.se) for each in estimates])


@pytest.mark.parametrize("source", ["csv", "parquet", "dask"])
def test_a_streamed_table_with_a_mean_of_a_billion_gives_the_same_answer(
    source, tmp_path, monkeypatch
):
    scenario = regression_model(level=4)
    frame = scenario.sample(3000, 0).round(3)
    options = {"classes": 2, "bayes": False, "rng": 0}
    expected = hierarchy.analyze(frame, scenario.graph, **options)
    frame[["X", "Y"]] += 1e9
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    if source == "dask":
        data = dd.from_pandas(frame, npartitions=3)
    else:
        data = tmp_path / "*"
        for part, rows in frame.groupby(frame.index // 1000):
            getattr(rows, f"to_{source}")(tmp_path / str(part))
    found = hierarchy.analyze(data, scenario.graph, **options)
    np.testing.assert_allclose(figures(found), figures(expected), rtol=1e-5)


def test_the_raw_heart_study_gives_the_answer_of_a_coded_copy(shared):
    path = shared / "data/rhc_raw.csv"
    raw = pd.read_csv(path)
    covariates = pd.get_dummies(raw[["age", "cat1", "cat2", "income"]])
    roles = {"assume": 4, "treatment": "swang1", "outcome": "t3d30", "classes": 2, "bayes": False}
    roles |= {"z": ["pafi1", "paco21"], "x": ["ph1", "hema1"]}
    coded = raw.assign(swang1=raw["swang1"] == "RHC", **covariates)
    named = [name for name in covariates if name not in ("cat1_ARF", "income_Under $11k")]
    expected = hierarchy.analyze(coded, covariates=named, **roles)
    found = hierarchy.analyze(
        path, covariates=["age", "cat1", "cat2", "income"], missing="category", **roles
    )
    assert found.n == 5735
    np.testing.assert_allclose(figures(found), figures(expected), rtol=1e-5)


STUDY = {"assume": 1, "treatment": "T", "outcome": "Y", "covariates": "X", "bayes": False}


def test_whole_numbers_name_columns_in_every_role(frame):
    frame = frame.assign(w=frame.index % 3 + 1)
    named = hierarchy.analyze(frame, **STUDY, weights="w")
    numbers = {"treatment": 0, "outcome": 1, "covariates": 3, "numeric": 3, "weights": 4}
    assert hierarchy.analyze(frame.set_axis(range(5), axis=1), **STUDY | numbers).ate == named.ate


@pytest.mark.parametrize("keyword", ["treatment", "outcome", "covariates", "by", "numeric"])
def test_a_series_in_place_of_a_name_is_named(keyword, frame):
    with pytest.raises(hierarchy.InputError, match=f"--{keyword} .*not this Series of values"):
        hierarchy.analyze(frame, **STUDY | {keyword: frame["T"]})


def test_the_command_takes_negative_codes(frame, tmp_path, capsys):
    frame.assign(X=[-99, -98, *range(118)]).to_csv(tmp_path / "a.csv")
    roles = "--assume 1 --treatment T --outcome Y --covariates X --no-bayes --json"
    words = ["analyze", str(tmp_path / "a.csv"), *roles.split()]
    assert main(words) == 2
    assert "--missing-values X=-99,-98" in capsys.readouterr().err
    assert main([*words, "--missing-values", "-99,-98"]) == 0
    assert json.loads(capsys.readouterr().out)["dropped"] == 2
