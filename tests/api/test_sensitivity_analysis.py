"""`sensitivity` as a user meets it: its JSON, text, plot and command, and a result's report."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import hierarchy
from hierarchy.cli import main
from hierarchy.records.estimates import Check
from hierarchy.scenarios import get_scenario

NAME = "<b>$\\x$"
ROLES = {"assume": 3, "treatment": "T", "outcome": "Y", "z": NAME, "x": "X"}


@pytest.fixture(scope="module")
def table():
    return hierarchy.simulate("model-b", 3000, rng=0).rename(columns={"Z": NAME})


@pytest.fixture(scope="module")
def found(table):
    return hierarchy.sensitivity(table, strengths=np.array([-5, 0, 0.1]), **ROLES)


def test_the_json_has_the_keys_and_nulls_that_are_documented(found):
    document = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert {"format", "violations", "without", "choices", "range"} <= set(document)
    edges = {one["edge"]: one for one in document["violations"]}
    assert set(edges) == {f"{NAME} -> Y", f"{NAME} <-> X", "X -> T", "X -> Y", "T <-> Y"}
    impossible, start, _ = edges["T <-> Y"]["curve"]
    assert (impossible["strength"], impossible["ate"], impossible["effects"]) == (-5, None, None)
    assert start["ate"] == pytest.approx(document["ate"]) and len(start["effects"]) == 2
    assert {"level": 4, "z": [NAME], "x": ["X"]}.items() <= document["choices"][0].items()


def test_names_stay_text_in_the_page_and_the_plot(found, tmp_path):
    found.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<b>$" not in page and "&lt;b&gt;$" in page
    assert found.summary().startswith("The most fragile assumption is that")
    assert len(found.plot().axes) == 6


@pytest.mark.parametrize("strengths", ["0.1", [], [0.1, np.nan], [True], [[0.1]], [1e9], {"a": 1}])
def test_strengths_that_make_no_sense_are_refused_before_the_table_is_read(strengths):
    with pytest.raises(hierarchy.InputError, match="--strengths"):
        hierarchy.sensitivity("no such file.csv", strengths=strengths, **ROLES)


def test_the_command_takes_negative_strengths_and_writes_its_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hierarchy.simulate("model-c", 2000, rng=0).to_csv("study.csv", index=False)
    (tmp_path / "study.dag").write_text(get_scenario("model-c").graph)
    words = "sensitivity study.csv --graph study.dag --strengths -0.1,0.2 --json --plot a.svg"
    assert main(words.split()) == 0
    violations = json.loads(capsys.readouterr().out)["violations"]
    assert [[point["strength"] for point in one["curve"]] for one in violations] == [
        [-0.1, 0.2]
    ] * 4
    assert (tmp_path / "a.svg").stat().st_size > 1000


def test_a_report_has_the_section_while_its_result_has_the_rows(table, found, tmp_path):
    result = hierarchy.analyze(table, bayes=False, **ROLES)
    result.save(tmp_path / "result.json")
    lead = found._sections()[0].blocks[0].text.replace("'", "&#39;")
    result.report(tmp_path / "report.html")
    assert lead in (tmp_path / "report.html").read_text("utf-8")
    loaded = hierarchy.load(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    assert b"HeldSample" not in pickle.dumps(result)
    loaded.report(tmp_path / "report.html")
    assert "Run hierarchy sensitivity on the table" in (tmp_path / "report.html").read_text("utf-8")


def test_a_class_effect_that_is_unknown_leaves_the_curves_of_the_average(table):
    edges = hierarchy.analyze(table, bayes=False, **ROLES)._edges
    first, second = edges.result.classes
    unknown = replace(first, effect=replace(first.effect, se=np.nan))
    brief = replace(edges, result=replace(edges.result, classes=(unknown, second))).in_brief()
    assert brief.gap is None and len(brief.violations) == 4
    assert brief.range.lower < edges.result.ate.lower


def test_the_default_text_is_one_screen_and_passes_on_the_warnings(found):
    warned = replace(found._result, checks=(Check("fit", "warn", 0.001, "No."),))
    text = replace(found, _result=warned).summary()
    assert len(text.splitlines()) <= 30 and "warns of fit" in " ".join(text.split())
    assert "Refits" in found.summary(details=True) and "Refits" not in text
    assert f"from {found.range.lower:.3f} to {found.range.upper:.3f}." in " ".join(text.split())
