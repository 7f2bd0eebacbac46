import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import InputError
from hierarchy.tables import Request, open_table
from hierarchy.tables.columns.numerals import parse_numerals


def cycled(values):
    return [values[row % len(values)] for row in range(120)]


@pytest.mark.parametrize(
    ("values", "options", "categories"),
    [
        (range(10), {}, tuple("0123456789")),
        (range(11), {}, ()),
        ([100.0, -0.0, 0.0, 20.0], {}, ("0", "20", "100")),
        (np.array([-100, 20], np.int8), {}, ("-100", "20")),
        ([0.5, 1.5], {}, ()),
        ([0.5, 1.5], {"categorical": ("x",)}, ("0.5", "1.5")),
        ([0, 1], {"numeric": ("X",)}, ()),
        ([2.5], {}, ("2.5",)),
        ([True, False], {}, ("false", "true")),
        ([True, False], {"numeric": ("X",)}, ()),
        (["Yes", "yes ", "YES", "ｙｅｓ", "Yes\0", "None"], {}, ("None", "Yes")),
        (["none", "some", "0.5"], {}, ("0.5", "none", "some")),
        (["0", "1", "1.0", "2+"], {}, ("0", "1", "2+")),
    ],
)
def test_kinds(values, options, categories, frame, read):
    dataset = read(frame.assign(X=np.array(cycled(values))), **options)
    assert dataset.reading.columns[1].categories == categories
    assert dataset.sample.layout.variables[1].categories == len(categories)


def test_a_categorical_type_is_honoured_without_its_unused_values(frame, read, tmp_path):
    frame["X"] = pd.Categorical(cycled(range(12)), categories=range(20))
    frame.to_parquet(tmp_path / "a.parquet")
    for data in (frame, tmp_path / "a.parquet"):
        assert read(data).sample.layout.variables[1].categories == 12
    assert read(frame, numeric=("X",)).sample.layout.variables[1].mean == 5.5
    assert (
        read(frame.assign(X=pd.cut(np.arange(120), 3))).sample.layout.variables[1].categories == 3
    )


def test_a_likely_slip_in_a_label_is_noted(frame, read):
    (note,) = read(frame.assign(Z=cycled(["south", "South.", "A+", "A-"]))).reading.notes
    assert "'south' and 'South.'" in note


def test_kinds_are_decided_on_the_rows_that_are_kept(frame, read):
    frame["X"] = [0.5, "oops", *cycled([0, 1])[2:]]
    frame.loc[:1, "Y"] = None
    assert read(frame).reading.columns[1].categories == ("0", "1")


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (False, True),
        ("FALSE", "TRUE"),
        ("no", "Yes"),
        ("N", "Y"),
        ("Control", "Treated"),
        ("No RHC", "RHC"),
        ("non-smoker", "Smoker"),
        ("without aspirin", "aspirin"),
    ],
)
def test_evident_codings(low, high, frame, read, assert_holds):
    coded = frame.assign(**{name: frame[name].map({0: low, 1: high}) for name in "TY"})
    assert_holds(read(coded), frame)


@pytest.mark.parametrize(("low", "high"), [(1, 2), (2, 1), ("B", "A"), (1, -1), ("dead", "alive")])
def test_a_sign_is_never_guessed(low, high, frame, read, assert_holds):
    coded = frame.assign(**{name: frame[name].map({0: low, 1: high}) for name in "TY"})
    with pytest.raises(InputError, match="--treated"):
        read(coded, event=high)
    with pytest.raises(InputError, match="--event"):
        read(coded, treated=high)
    assert_holds(read(coded, treated=high, event=f" {high}".lower()), frame)
    dataset = read(coded, untreated=str(low), event=high)
    assert dataset.reading.treatment.categories == (str(low), str(high))


def test_the_users_word_overrides_an_evident_coding(frame, read, assert_holds):
    flipped = frame.assign(T=1 - frame["T"], Y=1 - frame["Y"])
    assert_holds(read(frame.astype({"T": bool}), treated=0, event=False), flipped)


def test_two_of_three_arms(frame, read, assert_holds):
    arms = frame.assign(T=cycled(["low", "high", "none"]))
    with pytest.raises(InputError, match=r"'high' \(40 rows\).*--untreated"):
        read(arms, treated="high")
    with pytest.raises(InputError, match=r"'hihg'.* 'high', 'low', 'none'"):
        read(arms, treated="hihg", untreated="none")
    with pytest.raises(InputError, match=r"'a'.* 'high', 'low', 'none'"):
        read(arms, treated="a", untreated="b")
    arms.loc[[0, 1], "X"] = arms.loc[2, "T"] = None
    dataset = read(arms, treated="HIGH", untreated="none", missing="drop")
    kept = arms.dropna().query("T != 'low'")
    assert_holds(dataset, kept.assign(T=kept["T"] == "high"))
    assert dataset.dropped == 2
    assert dataset.reading.notes[0].startswith(
        "Left out 40 rows in other arms of 'T'. The answer is"
    )


@pytest.mark.parametrize(
    ("values", "options"), [(range(6), {}), ([1, 2], {"numeric": ("Y",)}), ([0.5, 7], {})]
)
def test_numeric_outcomes(values, options, frame, read):
    outcome = read(frame.assign(Y=cycled(values)), **options).sample.layout.outcome
    assert (outcome.categories, outcome.mean) == (0, pytest.approx(np.mean(values)))
    assert outcome.scale == pytest.approx(np.std(values))


def test_missing_values_are_dropped_and_counted_by_column(frame, read, assert_holds):
    gaps = frame.astype(object).assign(unused=None)
    gaps.loc[:5, "Z"] = ["NA", "", " ", "n/a", None, "#N/A"]
    gaps.loc[5:7, "X"] = [np.nan, "NaN", pd.NA]
    gaps.loc[8, "Y"] = "."
    dataset = read(gaps, missing="drop")
    assert_holds(dataset, frame[9:])
    assert [column.missing for column in dataset.reading.columns] == [6, 3]
    assert dataset.reading.notes == (
        "Read as missing in 'Z': '#N/A' in 1 cell, 'NA' in 1 cell, 'n/a' in 1 cell. If that is a "
        "value, keep it with --not-missing 'Z=#N/A,NA,n/a' (not_missing=).",
        "Dropped 9 rows for a missing value: 'Z' on 6, 'X' on 3, 'Y' on 1.",
    )
    frame.loc[:4, "Z"] = "(missing)"
    assert_holds(read(gaps, missing="category"), frame.drop([5, 6, 7, 8]))


def test_half_the_rows_may_go_and_no_more(frame, read):
    frame.loc[:59, "X"] = None
    assert read(frame, missing="drop").dropped == 60
    frame.loc[60, "X"] = None
    for missing in ("drop", "category"):
        with pytest.raises(InputError, match=r"61 of 120 rows, over half.*'X' on 61"):
            read(frame, missing=missing)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"T": 1}, {}, "only one arm"),
        ({"Y": 0}, {}, "constant"),
        ({"Y": 2.5}, {}, "constant"),
        ({"Y": "yes"}, {}, "constant"),
        ({"Y": cycled("abc")}, {}, "binary or numeric"),
        ({"Y": [*cycled([0, 1])[1:], "eh"]}, {}, "'eh' in row 120"),
        ({"Y": [*cycled([0, 1])[1:], np.inf]}, {}, "row 120 .*infinite"),
        ({"X": [*cycled([0, 1])[1:], "eh"]}, {}, "'eh' in row 120.*--categorical"),
        ({"X": range(120)}, {}, "looks like an id"),
        ({"X": [f"p{row}" for row in range(120)]}, {}, "looks like an id"),
        ({"caseID": np.arange(120) * 9973}, {"proxies": ("caseID",)}, "looks like an id"),
        ({"X": [[1]] * 120}, {}, "neither numbers nor text"),
        ({"X": 1j}, {}, "complex"),
        ({}, {"numeric": ("Z",)}, "not a number"),
        ({}, {"numeric": ("X",), "categorical": ("X",)}, "cannot be both"),
        ({}, {"numeric": ("W",)}, "no column 'W'.*--numeric"),
        ({}, {"treated": 1, "untreated": "1.0"}, "must be different"),
        ({"weight": 1}, {"required": ("wieght",)}, "Did you mean 'weight'.*hidden"),
        ({}, {"covariates": ("z",)}, "'Z' and 'z' both match"),
        ({}, {"counts": "Y"}, "another role"),
        ({"n": 1.5}, {"counts": "n"}, "'1.5' in row 1 .*--weights"),
        ({"n": -1}, {"counts": "n"}, "'-1' in row 1 "),
        ({"n": np.nan}, {"counts": "n"}, "no value in row 1 "),
        ({"n": 0}, {"counts": "n"}, "no rows"),
        ({"w": -0.1}, {"weights": "w"}, "'-0.1' in row 1 "),
        ({"w": "heavy"}, {"weights": "w"}, "'heavy' in row 1 "),
        ({"site": "a"}, {"cluster": "site"}, "one cluster"),
    ],
)
def test_refusals(columns, options, message, frame, read):
    with pytest.raises(InputError, match=message):
        read(frame.assign(**columns), **options)


def test_whole_measurements_are_not_taken_for_ids(frame, read):
    rng = np.random.default_rng(1)
    for spread in (10, 300, 10**4, 10**7):
        assert read(frame.assign(X=rng.integers(spread, size=120) * 3)).sample.layout.n == 120
    assert read(frame.assign(X=range(120)), numeric=("X",)).sample.layout.n == 120


@pytest.mark.parametrize(("categories", "columns", "message"), [(501, 1, "500"), (450, 5, "2,000")])
def test_limits(categories, columns, message, read):
    row = np.arange(2000)
    wide = {f"c{column}": [f"v{value}" for value in row % categories] for column in range(columns)}
    with pytest.raises(InputError, match=message):
        read({"T": row % 2, "Y": row // 2 % 2, **wide}, proxies=tuple(wide))


def test_hidden_and_optional_nodes(frame, read):
    reading = read(frame.assign(u=1), hidden=("U", "x"), covariates=("S",), optional=("S",)).reading
    assert [column.name for column in reading.columns] == ["Z", "X"]
    (note,) = reading.notes
    assert note.startswith("'U' is hidden") and "level 1" in note


@pytest.mark.usefixtures("small_chunks")
def test_a_new_table_is_coded_row_by_row(frame, tmp_path):
    with open_table(frame) as table:
        reading = table.read(Request(treatment="T", outcome="Y", covariates=("Z", "X"))).reading
    (tmp_path / "new.csv").write_text("x;z\n1.234;NONE\n2,5;unseen\nNA;B, C\n")
    with open_table(tmp_path / "new.csv") as table:
        values = np.concatenate([part.values for part in table.code_rows(reading, ("Z", "X"))])
    np.testing.assert_array_equal(values, [[2, 1234], [np.nan, 2.5], [0, np.nan]])


@given(
    cents=st.integers(-(10**13), 10**13),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
    told=st.booleans(),
)
def test_numerals_round_trip(cents, marks, told):
    written = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    numbers, _ = parse_numerals(pa.array([written]), marks[1] if told else None)
    assert numbers.tolist() == [cents / 100]


@pytest.mark.parametrize("text", ["1,2,3", "1.2.3", "12 34", "1-2", "5%", "1e", "1_0", "1,234 567"])
def test_what_is_not_a_numeral(text):
    assert np.isnan(parse_numerals(pa.array([text]), None)[0]).all()


@pytest.mark.parametrize(
    ("column", "values", "code"),
    [
        ("X", range(18, 96), 999),
        ("X", range(18, 96), -99),
        ("X", np.linspace(0, 20, 50), 99),
        ("Y", [0, 1], 9),
        ("Y", np.linspace(90, 180, 50), -9999),
    ],
)
def test_a_code_for_missing_is_not_averaged_in(column, values, code, frame, read, small_chunks):
    frame[column] = cycled(values)
    frame.loc[100, column] = code
    with pytest.raises(InputError, match=rf"'{code}' in row 101 .* code for a missing value"):
        read(frame)
    layout = read(frame, numeric=(column,)).sample.layout
    variable = layout.outcome if column == "Y" else layout.variables[1]
    assert variable.mean == pytest.approx(frame[column].mean())


@pytest.mark.parametrize("values", [range(18, 100), [0, 1, 2, 9], [9, 30, 31], range(-99, 0)])
def test_nines_that_belong_to_their_column_are_kept(values, frame, read):
    frame["Y"] = cycled(values)
    assert read(frame).sample.layout.outcome.mean == pytest.approx(frame["Y"].mean())


@pytest.mark.parametrize("form", ["{}%", "${},000", "{},50 €", "{} kg"])
def test_amounts_with_a_unit_are_not_taken_for_categories(form, frame, read):
    frame["X"] = cycled([form.format(number) for number in range(1, 16)])
    with pytest.raises(InputError, match="numbers with a unit"):
        read(frame)
    assert read(frame, categorical=("X",)).sample.layout.variables[1].categories == 15


@pytest.mark.parametrize("form", ["{0}-{0}9", "{}A", "site {}", "{}+"])
def test_labels_with_digits_are_categories(form, frame, read):
    frame["X"] = cycled([form.format(number) for number in range(1, 16)])
    assert read(frame).sample.layout.variables[1].categories == 15


@pytest.mark.parametrize("column", ["X", "Y"])
def test_the_wrong_decimal_mark_is_named(column, frame, read):
    frame["X"] = 1
    frame[column] = cycled([f"{number}.5" for number in range(15)])
    with pytest.raises(InputError, match="another decimal mark"):
        read(frame, decimal=",")


def test_dates_read_as_categories_are_noted(frame, read):
    frame["X"] = cycled(pd.date_range("2020-01-01", periods=15))
    assert "15 dates in 'X'" in read(frame).reading.notes[0]
    assert not read(frame, categorical=("X",)).reading.notes


@pytest.mark.parametrize("mark", ["#NULL!", r"\N"])
def test_the_missing_marks_of_spss_and_databases(mark, frame, read):
    frame.loc[:4, "Z"] = mark
    assert read(frame, missing="drop").dropped == 5


@pytest.mark.parametrize("keyword", ["counts", "weights", "cluster"])
def test_values_in_place_of_a_columns_name_are_refused(keyword, frame, read):
    with pytest.raises(InputError, match="name of one column"):
        read(frame, **{keyword: frame["X"]})


@pytest.mark.parametrize("given", [{"event": 1}, {"categorical": ("Y",)}])
def test_the_option_that_a_numeric_outcome_cannot_take_is_named(given, frame, read):
    with pytest.raises(InputError, match=rf"binary outcome takes --{next(iter(given))} .*Leave"):
        read(frame.assign(Y=frame["X"]), **given)


def test_a_treatment_with_no_column_has_a_way_out(frame, read):
    with pytest.raises(
        InputError, match=r"no column 'T'.*--treatment.*rename the column.*a column: 'Y', 'X'\.$"
    ):
        read(frame.rename(columns={"T": "arm", "Y": "days", "X": "age"}))
