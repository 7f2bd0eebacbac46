"""`hierarchy policy`, and `hierarchy predict` on what it and `analyze` saved."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy.cli import main
from hierarchy.cli.shared.table_writing import write_table

STUDY = "study.csv --assume 3 --treatment T --outcome Y --z Z --x X --no-bayes --quiet"
IDS = ["007", "=1+1", "@home", "-5", "a,b", "x\r=1"]


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    hierarchy.simulate("model-b", 3000, rng=0).to_csv("study.csv", index=False)
    rows = pd.DataFrame({"who": IDS, "Z": ["0", "1", "", "1", "9", "0"], "X": [0, 1, 1, 0, 1, 1]})
    rows.to_parquet("new.parquet")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_predict_gives_what_python_does_and_counts_the_unplaced(run):
    assert run(f"analyze {STUDY} --out result.json --row-effects own.csv")[0] == 0
    code, out, err = run("predict result.json new.parquet --id who --out rows.csv")
    assert (code, out) == (0, "")
    assert "1 of 6 rows could not be placed" in err and "never seen in 'Z'" in err
    found, result = pd.read_csv("rows.csv", dtype={"who": str}), hierarchy.load("result.json")
    assert list(found) == ["who", "row", "class_1", "class_2", "estimate", "se", "lower", "upper"]
    assert found["who"].tolist() == ["007", "'=1+1", "'@home", "-5", "a,b", "x\n=1"]
    expected = np.hstack([result.membership("new.parquet"), result.row_effects("new.parquet")])
    np.testing.assert_allclose(found.iloc[:, 2:], expected)
    np.testing.assert_allclose(pd.read_csv("own.csv").iloc[:, 1:], result.row_effects("study.csv"))


def test_a_saved_policy_adds_its_choice(run):
    files = "--out policy.json --plot gain.svg --report policy.html"
    code, out, _ = run(f"policy {STUDY} --cost 0.2 --better lower --json {files}")
    assert code == 0 and json.loads(out)["gain_over_all"]["lower"] > 0
    assert "gain over treating nobody" in Path("policy.html").read_text("utf-8")
    assert "share treated" in Path("gain.svg").read_text("utf-8")
    assert run("predict policy.json new.parquet --id who --out whom.parquet")[0] == 0
    found = pd.read_parquet("whom.parquet")
    assert found["who"].tolist() == IDS
    assert found["treat"].tolist() == [True, False, False, False, pd.NA, False]


@pytest.mark.parametrize(
    ("options", "line", "code", "cause"),
    [
        ("--level 4", "study.csv --out rows.csv", 3, "level 4"),
        ("", "study.csv --id patient --out rows.csv", 2, "patient"),
        ("", "study.csv --out study.csv", 2, "is an input"),
        ("", "study.csv --out rows.xlsx", 2, ".csv"),
    ],
)
def test_a_refusal_leaves_no_file(run, options, line, code, cause):
    run(f"analyze {STUDY} {options} --out result.json")
    before = sorted(Path().iterdir())
    found, _, err = run(f"predict result.json {line}")
    assert (found, sorted(Path().iterdir())) == (code, before) and cause in err


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
def test_parts_make_one_table(tmp_path, name):
    write_table((pd.DataFrame({"a": [at, at + 1]}) for at in (0, 2)), str(tmp_path / name))
    read = pd.read_parquet if name.endswith("parquet") else pd.read_csv
    assert read(tmp_path / name)["a"].tolist() == [0, 1, 2, 3]
