"""SPSS, Stata and SAS files, with their value labels and declared missing values."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hierarchy import InputError
from hierarchy.tables import open_table
from hierarchy.tables.columns.value_labels import is_nonresponse

WRITERS = {
    "sav": lambda f, path, labels: pyreadstat.write_sav(f, path, variable_value_labels=labels),
    "dta": lambda f, path, labels: f.to_stata(path, version=118, value_labels=labels),
}


@pytest.fixture(params=WRITERS)
def labelled(request, tmp_path):
    def write(frame, name="a", **labels):
        WRITERS[request.param](frame, tmp_path / name, labels)
        return tmp_path / name

    return write


def counts(dataset, column):
    rows = dataset.sample.rows
    seen = ~np.isnan(rows.values[:, column])
    found = np.bincount(rows.values[seen, column].astype(int), rows.count[seen])
    return list(zip(dataset.reading.columns[column].categories, found, strict=True))


def test_arms_are_read_by_label_and_may_be_named_by_code(labelled, frame, read):
    path = labelled(frame, T={0: "treated", 1: "control"})
    for options, code in (({}, 0), ({"treated": 1}, 1), ({"numeric": ("T",)}, 1)):
        rows = read(path, **options).sample.rows
        assert rows.count @ rows.arm == (frame["T"] == code).sum()


def test_files_that_code_a_label_differently_agree(labelled, frame, read, assert_holds):
    first = labelled(frame[:50], T={0: "no", 1: "yes"})
    second = labelled(frame[50:].assign(T=2 - frame["T"]), "b", T={1: "yes", 2: "no"})
    assert_holds(read([first, second]), frame)


@pytest.mark.parametrize(
    "labels",
    [
        {0: "Worst", 11: "Best"},
        {0: "Worst", **{code: str(code) for code in range(1, 11)}, 11: "Best"},
        {0: "Worst", **dict.fromkeys(range(1, 11), " "), 11: "Best"},
    ],
)
def test_a_scale_with_some_labels_is_a_number(labels, labelled, frame, read, assert_holds):
    frame = frame.assign(Y=frame.index % 12, X=frame.index // 10)
    assert_holds(read(labelled(frame, Y=labels, X=labels)), frame)


def test_full_labels_are_categories_in_the_order_of_their_codes(labelled, frame, read):
    labels = {-1: "never", 2: "few", 3: "few", 10: "always"}
    data = frame.assign(Z=np.repeat([10, 2, -1, 3], [10, 20, 40, 50]))
    dataset = read(labelled(data, Z=labels))
    assert counts(dataset, 0) == [("never", 40), ("few (2)", 20), ("few (3)", 50), ("always", 10)]
    assert dataset.sample.layout.variables[0].ordered
    with pytest.raises(InputError, match=r"--numeric .* codes under value labels"):
        read(labelled(data.assign(Y=data["Z"]), Y=labels))


def test_a_list_of_names_with_a_gap_is_no_quantity(labelled, frame, read):
    path = labelled(
        frame.assign(Z=frame.index % 15), Z={code: f"Land {code}" for code in range(14)}
    )
    assert len(read(path).reading.columns[0].categories) == 15


@pytest.mark.parametrize("options", [{}, {"numeric": ("Y",)}])
def test_labels_for_no_answer_are_missing(options, labelled, frame, read, assert_holds):
    clean = frame.assign(Y=frame.index % 11)
    data = clean.assign(Y=[77, 88, 88, *clean["Y"][3:]], T=[*clean["T"][:-1], 3])
    labels = {0: "Worst", 10: "Best", 77: "Refusal", 88: "Don't know"}
    dataset = read(labelled(data, Y=labels, T={0: "No", 1: "Yes", 3: "No answer"}), **options)
    assert_holds(dataset, clean[3:-1])
    assert any("'77 (Refusal)' in 1 cell" in note for note in dataset.reading.notes)


def test_a_covariate_that_seldom_applies_keeps_its_rows(labelled, frame, read):
    labels = {1: "Full time", 2: "Part time", 6: "Not applicable", 7: "Refused"}
    path = labelled(frame.assign(C=np.repeat([1, 2, 6, 7], [20, 20, 78, 2])), C=labels)
    dataset = read(path, covariates=("C",))
    assert counts(dataset, 2) == [("Full time", 20), ("Part time", 20), ("Not applicable", 78)]


def test_a_code_without_a_label_is_still_caught(labelled, frame, read):
    data = frame.assign(Z=np.repeat([1, 2, 3, 4, 9], [30, 30, 30, 24, 6]))
    path = labelled(data, Z=dict(enumerate("abcd", start=1)))
    with pytest.raises(InputError, match="--missing-values Z=9"):
        read(path)
    for option in ([9, "d"], [9, 4]):
        assert counts(read(path, missing_values=option), 0) == [("a", 30), ("b", 30), ("c", 30)]


def test_new_rows_are_read_as_the_first_table_was(labelled, frame, read):
    labels = {"Z": {1: "low", 5: "high", 8: "Refused"}, "T": {0: "yes", 1: "no"}}
    data = frame.assign(Z=frame.index % 5 + 1)
    reading = read(labelled(data, **labels)).reading
    with open_table(labelled(data[:3].assign(Z=[5, 1, 8], T=[0, 1, 0]), "b", **labels)) as table:
        (chunk,) = table.code_rows(reading, ["Z", "T"])
    np.testing.assert_array_equal(chunk.values, [[4, 1], [0, 0], [np.nan, 1]])
    assert not chunk.unknown.any()


def test_declared_missing_values_are_honoured(frame, read, assert_holds, tmp_path):
    data = frame.assign(X=[0.25, 3e5, 4e5, *frame["X"][3:]], Z=[*frame["Z"][:-1], "?"])
    ranges = {"X": [0.25, {"lo": 1e5, "hi": 1e6}], "Z": ["?"]}
    pyreadstat.write_sav(data, tmp_path / "a.sav", missing_ranges=ranges)
    dataset = read(tmp_path / "a.sav", missing="drop")
    assert_holds(dataset, frame[3:-1])
    assert "In 'X', a.sav declares as missing: 100000 to 1000000, 0.25." in dataset.reading.notes
    data = frame.assign(X=["a", *frame["X"][1:]])
    pyreadstat.write_dta(data, tmp_path / "a.dta", missing_user_values={"X": ["a"]})
    assert_holds(read(tmp_path / "a.dta", missing="drop"), frame[1:])


def test_a_label_on_statas_extended_missing_value_leaves_a_scale_a_number(frame, read, tmp_path):
    data = frame.assign(Y=["a", *(frame.index[1:] % 5)])
    options = {
        "missing_user_values": {"Y": ["a"]},
        "variable_value_labels": {"Y": {0: "low", 4: "high", "a": "Refused"}},
    }
    pyreadstat.write_dta(data, tmp_path / "a.dta", **options)
    assert read(tmp_path / "a.dta").sample.layout.outcome.mean == pytest.approx(240 / 119)


def test_a_portable_file_has_labels_and_missing_values(frame, read, tmp_path):
    path = tmp_path / "a.por"
    pyreadstat.write_por(frame.assign(Z=frame.index % 3, X=frame.index % 4), path)
    text = "".join(path.read_text().splitlines())
    # After the last variable: 3 is missing in it, and the codes of Z have labels.
    text = text.replace("1/X5/8/2/5/8/2/", "1/X5/8/2/5/8/2/83/D1/1/Z3/0/1/c1/1/b2/1/a").rstrip("Z")
    text += "Z" * (80 - len(text) % 80)
    path.write_text("".join(text[at : at + 80] + "\r\n" for at in range(0, len(text), 80)))
    dataset = read(path, missing="drop")
    assert (dataset.dropped, counts(dataset, 0)) == (30, [("c", 30), ("b", 30), ("a", 30)])


@pytest.mark.parametrize("form", ["sav", "dta", "xport", "por"])
def test_a_file_cut_short_is_refused(form, frame, read, tmp_path):
    getattr(pyreadstat, f"write_{form}")(frame.assign(Z=1), tmp_path / "a")
    with pytest.raises(InputError, match="cut short"):
        read(io.BytesIO((tmp_path / "a").read_bytes()[:-601]))


def test_stata_text_in_the_wrong_encoding_is_read(frame, read, assert_holds, tmp_path):
    frame.to_stata(tmp_path / "a.dta", version=118)
    old = (tmp_path / "a.dta").read_bytes().replace("café".encode(), b"caf\xe9\0")
    assert_holds(read(io.BytesIO(old)), frame)


@pytest.mark.parametrize("period", ["td", "tw", "tm", "tq", "th", "ty"])
def test_stata_dates_are_those_that_pandas_reads(period, frame, read, tmp_path):
    data = frame.assign(Z=pd.to_datetime(["1958-08-20", "2021-12-02", None] * 40))
    data.to_stata(tmp_path / "a.dta", version=118, convert_dates={"Z": period})
    expected = pd.to_datetime(pd.read_stata(tmp_path / "a.dta")["Z"][:2]).dt.strftime("%Y-%m-%d")
    column = read(tmp_path / "a.dta").reading.columns[0]
    assert (column.categories, column.missing) == (tuple(expected), 40)


def test_sas_labels_come_from_a_catalogue(read, tmp_path):
    """ReadStat wrote the files. T alternates 1 and 2, and Y is 0.5, 1, …, 5.5 and a blank."""
    for packed in Path(__file__).with_name("sas").iterdir():
        (tmp_path / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    dataset = read(tmp_path / "study.sas7bdat")
    rows = dataset.sample.rows
    assert dataset.reading.treatment.categories == ("control", "treated")
    assert (dataset.dropped, rows.count @ (rows.arm * rows.outcome)) == (1, 18)
    with pytest.raises(InputError, match="catalogue of labels"):
        read(tmp_path / "formats.sas7bcat")
    (tmp_path / "formats.sas7bcat").unlink()
    assert read(tmp_path / "study.sas7bdat", treated=1).reading.treatment.categories == ("2", "1")


@pytest.mark.parametrize(
    ("label", "silent"),
    [
        ("-8. Don't know", True),
        ("DK/Refused", True),
        ("Don’t know/Not sure", True),
        ("Prefer not to say", True),
        ("Weiß nicht", True),
        ("Refused treatment", False),
        ("Missing teeth", False),
        ("Not sure", False),
        ("None", False),
    ],
)
def test_labels_that_mean_no_answer(label, silent):
    assert is_nonresponse(label) == silent


@pytest.mark.parametrize(
    "codes",
    [("00", "01"), ("01", "1"), ("1.10", "1.1"), ("+1", " 2"), ("NA", "EU"), ("1,000", "2.000")],
)
def test_codes_that_are_text_keep_their_labels(codes, frame, read, assert_holds, tmp_path):
    labels = {"T": {codes[0]: "treated", codes[1]: "control"}}
    data = frame.assign(T=frame["T"].map({1: codes[0], 0: codes[1]}))
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_value_labels=labels)
    assert_holds(read(tmp_path / "a.sav"), frame)


def test_padded_codes_give_an_order_and_may_mean_no_answer(frame, read, tmp_path):
    labels = {"01": "never", "02": "often", "10": "always", "09": "Refused", "NA": "Not asked"}
    data = frame.assign(Z=np.repeat(list(labels), [20, 30, 60, 4, 6]))
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_value_labels={"Z": labels})
    assert counts(read(tmp_path / "a.sav"), 0) == [("never", 20), ("often", 30), ("always", 60)]


@pytest.mark.parametrize(
    ("form", "shown"),
    [
        *(("sav", shown) for shown in ("TIME8", "TIME11.2", "DTIME13", "MTIME8")),
        *(("xport", shown) for shown in ("TIME8.", "TIME12.2", "HHMM5.", "HOUR4.", "MMSS8.")),
        ("por", "TIME8"),
    ],
)
def test_durations_are_days(form, shown, frame, read, assert_holds, tmp_path):
    clean = frame.assign(Y=(frame.index - 3) / 8, Z=frame.index % 3)
    data = clean.assign(Y=(clean["Y"] * 86_400).mask(frame.index == 0))
    getattr(pyreadstat, f"write_{form}")(data, tmp_path / "a", variable_format={"Y": shown})
    dataset = read(tmp_path / "a", missing="drop", proxies=("Z",))
    assert_holds(dataset, clean[1:])
    assert "The durations in 'Y' were read in days." in dataset.reading.notes


def test_dates_and_durations_may_have_codes_for_missing(frame, read, assert_holds, tmp_path):
    clean = frame.assign(Y=frame.index / 8, Z=["1582-10-15", "1582-10-17"] * 60)
    data = frame.assign(Y=[-1, -2, *clean["Y"][2:] * 86_400], Z=[86_400, 259_200] * 59 + [0, 0])
    pyreadstat.write_sav(
        data,
        tmp_path / "a.sav",
        variable_format={"Y": "TIME8", "Z": "DATE11"},
        missing_ranges={"Y": [-1], "Z": [0]},
        variable_value_labels={"Y": {-2: "Refused"}},
    )
    dataset = read(tmp_path / "a.sav", missing="drop")
    assert_holds(dataset, clean[2:-2])
    assert "In 'Z', a.sav declares as missing: 0." in dataset.reading.notes


def test_a_date_past_the_calendar_is_no_damage(frame, read, tmp_path):
    pyreadstat.write_xport(frame.assign(Z=9999999), tmp_path / "a", variable_format={"Z": "DATE"})
    with pytest.raises(InputError, match="a date before the year 1 or after 9999"):
        read(tmp_path / "a")


def test_the_reference_files_hold_the_clean_table(shared, read):
    def sums(name, **options):
        dataset = read(shared / "inputs" / name, proxies=("q1", "q2"), **options)
        rows = dataset.sample.rows
        return rows.count @ rows.arm, rows.count @ (rows.arm * rows.outcome), dataset.dropped

    assert sums("padded_codes.sav") == pytest.approx(sums("items.csv"))
    assert sums("date_declared_missing.sav", covariates=("c",))[2] == 100
    path = shared / "inputs" / "durations.sav"
    raw = pyreadstat.read_sav(path, disable_datetime_conversion=True)[0]
    assert sums("durations.sav")[1] == pytest.approx(raw["T"] @ raw["Y"] / 86_400)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("latin-1", "café"), ("mac_roman", "café"), ("euc_jp", "東京"), ("utf_8", "çà")],
)
def test_an_encoding_has_its_python_name(encoding, word, frame, read, tmp_path):
    path, stored = tmp_path / "a.sav", word.encode(encoding)
    data = frame.assign(Z=["wxyz", "none"] * 60, X=frame.index % 2)
    pyreadstat.write_sav(data, path, variable_value_labels={"X": {0: "wxyz", 1: "other"}})
    path.write_bytes(path.read_bytes().replace(b"wxyz", stored))
    dataset = read(path, encoding=encoding)
    assert counts(dataset, 0) == sorted([(word, 60), ("none", 60)])
    assert counts(dataset, 1) == [(word, 60), ("other", 60)]
    with pytest.raises(InputError, match="is not valid ascii"):
        read(path, encoding="ascii")


@pytest.mark.parametrize("spoilt", ["café", "naïf"])
def test_one_bad_byte_leaves_the_rest_in_utf8(spoilt, frame, read, assert_holds, tmp_path):
    clean = frame.assign(Z=["café", "größer", "süß"] * 40).rename(columns={"Z": "größe"})
    clean.to_stata(path := tmp_path / "a.dta", version=118, variable_labels={"X": "naïf"})
    bad = spoilt.encode("cp1252") + b"\0"
    path.write_bytes(path.read_bytes().replace(spoilt.encode(), bad, 1))
    dataset = read(path, proxies=("größe", "X"))
    assert_holds(dataset, clean)


def test_statas_long_strings_are_decoded_once(frame, read, assert_holds, tmp_path):
    frame.to_stata(path := tmp_path / "a.dta", version=118, convert_strl=["Z"])
    assert_holds(read(path, encoding="utf-8"), frame)
    path.write_bytes(path.read_bytes().replace("café".encode(), b"caf\xe9s"))
    with pytest.raises(InputError, match=r"long strings \(strL\) that are not UTF-8, in 'Z'"):
        read(path)


def transport(tmp_path, version, **frames):
    parts = []
    for title, data in frames.items():
        pyreadstat.write_xport(data, tmp_path / "a", table_name=title, file_format_version=version)
        parts.append((tmp_path / "a").read_bytes()[240 * bool(parts) :])
    (tmp_path / "a").write_bytes(b"".join(parts))
    return tmp_path / "a"


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_may_hold_several_data_sets(version, frame, read, assert_holds, tmp_path):
    frame, other = frame.assign(X=frame.index / 4), pd.DataFrame({"T": [1.0], "AGE": [3.0]})
    for order in ({"ADSL": frame, "DM": other}, {"DM": other, "ADSL": frame}):
        dataset = read(transport(tmp_path, version, **order))
        assert_holds(dataset, frame)
        assert dataset.reading.notes == ("Read 'ADSL' in a.",)
    path = transport(tmp_path, version, ALL=frame, SOME=frame[:61])
    with pytest.raises(InputError, match=r"several data sets .*'ALL', 'SOME'.*--sheet"):
        read(path)
    assert_holds(read(path, sheet="some"), frame[:61])
