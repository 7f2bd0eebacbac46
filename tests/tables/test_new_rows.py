"""New rows are read as the study was, and each gets a line."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import hierarchy
from hierarchy import InputError
from hierarchy.cli import main

ROLES = {"assume": 1, "treatment": "T", "outcome": "Y", "bayes": False}


@pytest.fixture(scope="module")
def study():
    rng, n = np.random.default_rng(0), 300
    data = pd.DataFrame({"T": rng.integers(2, size=n), "X": rng.integers(1000, 3000, n)})
    data["Z"] = rng.choice(["EU", "NA", "Азия"], n)
    effect = data["X"] / 1000 + (data["Z"] == "NA")
    return data.assign(Y=(data["T"] * effect + rng.normal(size=n)).round(1))


@pytest.fixture
def saved(tmp_path):
    def saved(data, covariates="X", **options):
        hierarchy.analyze(data, **ROLES, covariates=covariates, **options).save(tmp_path / "r.json")
        return hierarchy.load(tmp_path / "r.json")

    return saved


def effects(result, rows, **reading):
    rows = io.StringIO(rows) if isinstance(rows, str) else rows
    return result.row_effects(rows, **reading)["estimate"].to_numpy()


def assert_same(result, text, clean, **reading):
    np.testing.assert_allclose(effects(result, text, **reading), effects(result, clean))


@pytest.mark.parametrize("options", [{"decimal": ","}, {}])
def test_the_decimal_mark_settles_what_new_rows_leave_in_doubt(study, saved, options):
    result = saved(io.StringIO(study.to_csv(sep="\t", decimal=",")), **options)
    assert result.reading.decimal == ","
    assert_same(result, "X\n1.200\n2.750\n", {"X": [1200, 2750]})
    assert_same(result, "X\n1200.5\n2750\n", {"X": [1200.5, 2750]})
    assert_same(result, "X;id\n1,200;a\n", {"X": [1200]}, decimal=".")


def test_a_decimal_point_is_remembered_too(study, saved):
    assert_same(saved(io.StringIO(study.to_csv())), "X;id\n1,200;a\n", {"X": [1200]})


def test_new_rows_that_contradict_the_mark_are_refused(study, saved):
    result = saved(study.assign(W=study["X"] % 17), ["X", "W"], decimal=",")
    with pytest.raises(InputError, match="--decimal"):
        effects(result, "X,W\n1.200,3.5\n")


def test_missing_codes_and_kept_spellings_carry_over(study, saved):
    result = saved(study, ["X", "Z"], not_missing="NA", missing_values={"X": 2000})
    text = "X,Z\n1500,NA\n2000,EU\n1500,EU\n"
    found = effects(result, text)
    assert found[0] - found[2] == pytest.approx(1, abs=0.5) and np.isnan(found[1])
    turned = effects(result, text, missing_values="Z=NA", not_missing=2000)
    assert np.isnan(turned).tolist() == [True, False, False]
    assert result.to_dict()["format"] == 2  # an earlier release would take NA for a blank
    with pytest.raises(InputError, match="no column 'age'"):
        effects(result, text, missing_values="age=9")


@pytest.mark.parametrize(
    ("declared", "blank"),
    [
        ([2000, 2002.5], [True, False, True, False]),
        ([{"lo": 2000, "hi": 2001}], [True, True, False, False]),
        ([{"lo": 2900, "hi": 1e9}], [False, False, False, True]),
    ],
)
def test_so_do_the_codes_that_the_file_declared(study, saved, declared, blank, tmp_path):
    pyreadstat.write_sav(
        study,
        tmp_path / "study.sav",
        missing_ranges={"X": declared},
        variable_value_labels={"X": {2901: "Off the scale"}},
    )
    result, text = saved(tmp_path / "study.sav"), "X\n2000\n2001\n2002.5\n2901\n"
    assert np.isnan(effects(result, text)).tolist() == blank
    assert np.isfinite(effects(result, text, not_missing=[2000, 2001, 2002.5, 2901])[:3]).all()


def test_a_category_of_a_frame_is_one_in_a_new_file(study, saved):
    result = saved(study.astype({"Z": "category"}), "Z")
    assert np.isfinite(effects(result, "Z\nNA\n")).all()


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8", "utf-16"])
def test_the_encoding_serves_a_file_that_does_not_show_its_own(study, saved, encoding):
    result = saved(io.BytesIO(study.to_csv().encode("cp1251")), "Z", encoding="cp1251")
    found = effects(result, io.BytesIO("Z\nАзия\n".encode(encoding)))
    assert found.tolist() == effects(result, {"Z": ["Азия"]}).tolist()


def test_the_sheet_settles_a_tie_and_is_not_required(study, saved, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        study[:9].to_excel(book, sheet_name="pilot")
        study.to_excel(book, sheet_name="main")
    result = saved(path, sheet="main")
    assert (len(effects(result, path)), len(effects(result, path, sheet="pilot"))) == (300, 9)
    assert len(effects(result, "X\n1500\n")) == 1


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("id,X\n,\na,1200\n,\n\nb,2750\n , \n", [None, 1200, None, 2750, None]),
        ('X\r\n1200\r\n\r\n""\r\n2750\r\n\x1a', [1200, None, None, 2750]),
    ],
)
def test_a_row_of_empty_cells_keeps_its_place(study, saved, text, values, small_chunks):
    assert_same(saved(study), text, {"X": values})


def test_so_does_one_within_a_sheet(study, saved, tmp_path):
    book = openpyxl.Workbook()
    for row in (["X"], [1200], [], [2750], [" "]):
        book.active.append(row)
    book.save(tmp_path / "new.xlsx")
    assert_same(saved(study), tmp_path / "new.xlsx", {"X": [1200, None, 2750]})


def test_the_commands_take_the_flags(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study.to_csv("study.csv")
    (tmp_path / "new.csv").write_text("X,Z\n1500,NA\n,\n1501,EU\n1502,EU\n")
    roles = "--assume 1 --treatment T --outcome Y --covariates X,Z --no-bayes --json"
    assert main(f"analyze study.csv {roles} --not-missing Z=NA --out r.json".split()) == 0
    assert json.loads(capsys.readouterr().out)["n"] == 300
    assert main(["predict", "r.json", "new.csv", "--missing-values", "1501"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert found["estimate"].isna().tolist() == [False, True, True, False]


def test_somebody_who_answered_nothing_gets_the_shares():
    data = hierarchy.simulate("model-b", 1500, rng=0)
    result = hierarchy.analyze(data, **ROLES | {"assume": 3}, z="Z", x="X", classes=2)
    _, blank, _ = result.membership(io.StringIO("Z,X\n0,1\n,\n1,1\n")).to_numpy()
    assert blank == pytest.approx([one.share.estimate for one in result.classes], abs=0.01)
