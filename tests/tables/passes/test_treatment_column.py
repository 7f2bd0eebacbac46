"""Several arms and their reference, a picked pair, and a dose."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hierarchy import InputError


def having(frame, values):
    return frame.assign(T=[values[at % len(values)] for at in range(len(frame))])


def as_csv(frame):
    return io.StringIO(frame.to_csv(index=False))


def events_by_arm(dataset):
    rows, arms = dataset.sample.rows, dataset.reading.treatment.categories
    return dict(zip(arms, np.bincount(rows.arm, rows.count * rows.outcome), strict=True))


@pytest.mark.parametrize(
    ("values", "options", "arms", "reason"),
    [
        ([2, 10, 1], {}, "1|2|10", "comes first"),
        (["B", "A", "C", "B"], {}, "B|A|C", "most rows"),
        (["B", "A", "C"], {"untreated": "c"}, "C|A|B", "you named"),
        (["CBT", "usual_care", "SSRI", "CBT"], {}, "usual_care|CBT|SSRI", "control"),
        (["A", "Control group", "B", "A"], {}, "Control group|A|B", "control"),
        (["10 mg", "5 mg", "Placebo", "20 mg"], {}, "Placebo|5 mg|10 mg|20 mg", "control"),
        (["high dose", "low dose", "sham"], {}, "sham|low dose|high dose", "control"),
        (["high", "low", "medium"], {}, "low|medium|high", "comes first"),
        (["groupA", "groupB", "groupAB", "groupB"], {}, "groupB|groupA|groupAB", "most rows"),
        (["A", "-", "B"], {"untreated": "-"}, "-|A|B", "you named"),
    ],
)
def test_the_reference_comes_first_with_a_reason(frame, read, values, options, arms, reason):
    data = having(frame, values)
    dataset = read(as_csv(data), **options)
    assert "|".join(dataset.reading.treatment.categories) == arms
    assert reason in dataset.reading.reference
    assert events_by_arm(dataset) == dict(data.groupby(data["T"].astype(str))["Y"].sum())


def test_case_and_outer_spaces_make_no_arm(frame, read):
    dataset = read(having(frame, ["placebo", "placebo", "Placebo ", "A", "B"]))
    assert dataset.reading.treatment.categories == ("placebo", "A", "B")


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (["A", "B"] * 59 + ["C"] * 2, {}, "first 'C' is in row 120.*too few rows"),
        (["B", "drug A", "drugA"], {}, "first 'drug A' is in row 3.*spacing"),
        (["placebo", "aspirin", "asprin"], {}, "'asprin' and 'aspirin'"),
        (["placebo", "aspirin", "apsirin"], {}, "slip of the keys"),
        (["yes", "no", "Y", "N"], {}, "mean the same"),
        (["0", "1", "TRUE"], {}, "mean the same"),
        (["control", "ctrl", "treated"], {}, "mean the same"),
        (["A", "B", "?"], {}, "--missing-values"),
        (list("ABCDEFGHIJKLM"), {}, "At most 12"),
        (list("ABC"), {"treated": "A"}, "name only the reference"),
        (list("ABC"), {"treated": ["A", "Q"], "untreated": "B"}, "'Q'.*'A', 'B', 'C'"),
        (list("ABC"), {"treated": "A,B", "untreated": "b"}, "different values"),
        (list("ABC"), {"treated": "A", "untreated": []}, "each need a value"),
        (list("ABC"), {"doses": (0, 1)}, "three or more numbers"),
        (["0 mg", "5 mg", "9 mg"], {"numeric": ("T",)}, "not a number"),
        ([f"{at} mg" for at in range(20)], {}, "Remove the unit"),
        ([*range(20), "<5"], {}, "'<5' in row 22"),
        (range(20), {"untreated": 0}, "no reference arm"),
    ],
)
def test_what_cannot_be_arms_is_refused(frame, read, values, options, cause):
    with pytest.raises(InputError, match=cause):
        read(as_csv(having(frame, values)), **options)


@pytest.mark.parametrize(
    ("options", "groups"),
    [
        ({"treated": "C", "untreated": "A"}, ["A", "C"]),
        ({"treated": "B,C", "untreated": ["A"]}, ["A", "BC"]),
        ({"treated": ["B", "C", "D"]}, ["A", "BCD"]),
        ({"untreated": ["C", "D"]}, ["CD", "A", "B"]),
    ],
)
def test_arms_are_pooled_and_picked(frame, read, options, groups):
    data = having(frame, "ABCD")
    dataset = read(data, **options)
    expected = [(" + ".join(own), data["Y"][data["T"].isin(list(own))].sum()) for own in groups]
    assert list(events_by_arm(dataset).items()) == expected
    is_part = len("".join(groups)) < 4
    assert any("people in these two arms" in note for note in dataset.reading.notes) == is_part


def test_synonyms_may_be_pooled(frame, read):
    dataset = read(having(frame, ["control", "ctrl", "A", "B"]), untreated="control,ctrl")
    assert dataset.reading.treatment.categories == ("control + ctrl", "A", "B")


@pytest.mark.parametrize("values", [np.float32([0, 0.1, 0.3]), [0, 0.1, 0.3, 0.1 + 0.2]])
def test_rounding_neither_renames_nor_splits_an_arm(frame, read, values):
    data = having(frame, values)
    assert read(data).reading.treatment.categories == ("0", "0.1", "0.3")
    for treated in (0.1, float(values[1])):
        assert read(data, treated=treated, untreated=0).reading.treatment.categories == ("0", "0.1")


def test_a_decimal_comma_in_an_arm_is_no_list(frame, read):
    data = having(frame, ["0,5", "1,5", "2,5"])
    dataset = read(as_csv(data), treated="1,5", untreated="0,5")
    assert dataset.reading.treatment.categories == ("0.5", "1.5")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labelled_arms_keep_the_order_of_their_codes(frame, read, write, tmp_path):
    labels = {"T": {1: "surgery", 2: "drug", 3: "advice"}}
    write(having(frame, [3, 1, 2]), str(path := tmp_path / "study"), variable_value_labels=labels)
    assert read(path).reading.treatment.categories == ("surgery", "drug", "advice")
    assert read(path, untreated=3).reading.treatment.categories == ("advice", "surgery", "drug")
    pair = read(path, treated="2,3", untreated="surgery").reading.treatment
    assert pair.categories == ("surgery", "drug + advice")
    assert read(path, numeric=("T",)).reading.treatment.kind == "numeric"


def test_an_ordered_type_gives_the_reference_and_no_empty_arm(frame, read):
    kind = pd.CategoricalDtype(["unused", "z", "m", "a"], ordered=True)
    data = having(frame, "amz").astype({"T": kind})
    assert read(data).reading.treatment.categories == ("z", "m", "a")


@pytest.mark.parametrize(
    ("values", "options", "is_dose"),
    [
        (range(13), {}, True),
        (range(12), {}, False),
        (range(3), {"numeric": ("T",)}, True),
        (range(3), {"doses": (0.5, 1)}, True),
        (range(2), {"numeric": ("T",)}, False),
        (range(20), {"treated": 3, "untreated": 0}, False),
    ],
)
def test_many_numbers_are_a_dose(frame, read, values, options, is_dose):
    data = having(frame, values)
    dataset = read(data, **options)
    assert (dataset.reading.treatment.kind == "numeric") == is_dose
    if is_dose:
        rows = dataset.sample.rows
        assert rows.dose @ (rows.count * rows.outcome) == data["T"] @ data["Y"]


def test_a_dose_may_be_a_duration_or_have_a_decimal_comma(frame, read):
    data = having(frame, np.arange(20) / 4)
    text = io.StringIO(data.to_csv(sep=";", decimal=","))
    for source in (text, data.assign(T=pd.to_timedelta(data["T"], "D"))):
        rows = read(source).sample.rows
        assert sorted(rows.dose) == sorted(data["T"])


@pytest.mark.parametrize("values", ["ABC", np.arange(15) / 10])
def test_every_source_gives_the_same_rows(frame, read, values, tmp_path, small_chunks):
    data = having(frame, values).assign(X=frame["X"] > 0)
    data.to_excel(tmp_path / "study.xlsx")
    counted = data.value_counts().reset_index(name="n")
    expected, *others = (
        read(data),
        read(as_csv(data[::-1])),
        read(tmp_path / "study.xlsx"),
        read(dd.from_pandas(data, npartitions=3)),
        read(counted, counts="n"),
    )
    for dataset in others:
        assert dataset.reading.treatment == expected.reading.treatment
        for part in ("values", "arm", "dose", "outcome", "count"):
            found, wanted = (getattr(one.sample.rows, part) for one in (dataset, expected))
            np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    ("values", "note"),
    [
        ("A|B|C|b", "case were read as one arm: 'B' (30 rows), 'b' (30 rows)."),
        ("no|yes|yes ", "spacing were read as one arm: 'yes' (80 rows)."),
        (" A| B| C", None),
    ],
)
def test_merged_spellings_get_a_note(frame, read, values, note):
    notes = read(having(frame, values.split("|"))).reading.notes
    assert [note in one for one in notes] == [True] if note else not notes


@pytest.mark.parametrize(("stray", "advice"), [("none", "write 0"), ("(1.3)", "negative")])
def test_a_word_among_doses_gets_the_likely_way_out(frame, read, stray, advice):
    with pytest.raises(InputError, match=advice):
        read(having(frame, [stray, *map(str, range(1, 20))]))


def test_a_column_of_numbers_in_brackets_is_told_so(frame, read):
    with pytest.raises(InputError, match="brackets mark negative numbers"):
        read(frame.assign(X=[f"({at % 20}.5)" for at in frame.index]))
