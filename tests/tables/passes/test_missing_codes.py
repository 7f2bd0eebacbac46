"""Codes that stand for a missing value, and the honest numbers that resemble them."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import InputError
from hierarchy.records.options.table_options import parse_missing_values, spell_missing_values
from hierarchy.tables import open_table
from hierarchy.tables.passes.missing_codes import find_codes


def codes_in(numbers):
    values, counts = np.unique(np.asarray(numbers, float), return_counts=True)
    return find_codes(values, counts.astype(float), len(numbers))


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("answers", "codes"),
    [
        (range(11), [77, 88, 99]),
        (range(11), [88]),
        (range(11), [-99, -98]),
        (range(11), [-9, -8, -1]),
        ([1, 2], [7, 9]),
        ([1, 2], [7]),
        ([1, 2], [-2, -1]),
        ([0, 1], [8, 9]),
        (range(4), [7, 9]),
        (range(1, 6), [9]),
        (range(1, 6), [-1]),
        (range(1, 6), [-9, 8, 9, 99]),
        (range(1, 8), [9]),
        (range(-2, 3), [9]),
        (range(51), [77, 88, 99]),
        (range(18, 91), [-1]),
        (range(18, 91), [997, 998, 999]),
        (RNG.normal(26, 4, 200).round(1), [999.9]),
        (RNG.normal(size=200), [-9]),
        ([0, *RNG.lognormal(10, 1, 200).round()], [-1]),
    ],
)
def test_codes_are_found(answers, codes):
    assert codes_in([*np.resize(list(answers), 380), *np.resize(codes, 20)]) == codes


@pytest.mark.parametrize(
    "numbers",
    [
        [*np.resize(range(31), 399), 88],
        [*np.resize(range(11), 399), 250],
        [*RNG.poisson(1, 399), 9],
        np.repeat([0, 1, 2, 3, 4, 5, 7], [90, 70, 60, 50, 30, 40, 45]),
        np.resize([-2, -1, 1, 2], 400),
        np.resize([-1, 0, 1], 400),
        np.resize([-5, 0, 5, 10, 20], 400),
        np.resize([0, 33, 66, 99], 400),
        np.resize([*range(0, 100, 5), 99], 400),
        np.resize([9.99, 19.99, 99.99], 400),
        np.resize([1, 2, 7], 400),
        np.resize([4, 6, 8], 400),
        np.repeat([88, 90, 95, 96, 97, 98, 99], [1, 2, 20, 50, 90, 120, 60]),
        np.repeat([-3, -1, 0, 1, 2, 3, 4], [1, 30, 60, 90, 90, 60, 20]),
    ],
)
def test_honest_numbers_pass(numbers):
    assert codes_in(numbers) == []


def test_counts_and_long_tails_seldom_look_like_codes():
    rng = np.random.default_rng(1)
    draws = [
        lambda n: rng.poisson(rng.uniform(0.1, 4), n),
        lambda n: rng.negative_binomial(0.3, 0.1, n),
        lambda n: rng.lognormal(2, 1, n).round(),
        lambda n: (2 + 2 * rng.standard_t(3, n)).round(),
    ]
    assert sum(bool(codes_in(draw(n))) for draw in draws for n in (60, 400, 2000) * 50) <= 3


def test_no_public_column_has_codes(shared):
    for path in [*shared.glob("data/*.csv"), *shared.glob("trials/*.csv")]:
        for name, column in pd.read_csv(path).select_dtypes("number").items():
            assert codes_in(column.dropna()) == [], (path.name, name)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("missing", ["keep", "drop"])
def test_the_refusal_gives_an_option_that_blanks_every_code(missing, frame, read):
    clean = frame.assign(
        Y=frame.index % 11, Z=frame.index % 4 + 1, **{"an age": frame.index % 70 + 18}
    )
    codes = {"T": [9], "Y": [77, 88, 99], "Z": [8, 9], "an age": [-99, -98]}
    coded, blanked = clean.copy(), clean.astype(float)
    for start, (name, values) in enumerate(codes.items()):
        coded.loc[start::20, name], blanked.loc[start::20, name] = np.resize(values, 6), np.nan
    roles = {"covariates": ("an age",), "missing": missing}
    with pytest.raises(
        InputError, match=r"'T' has '9' in row 1 .*'77', '88', '99' in 'Y'"
    ) as caught:
        read(coded, **roles)
    words = shlex.split(
        re.search(r"--missing-values .*(?= \(missing_values)", str(caught.value))[0]
    )
    assert repr(codes) in str(caught.value)
    expected = read(blanked, **roles)
    for option in (words[1:], codes):
        found = read(coded, **roles, missing_values=option)
        assert found.dropped == expected.dropped
        for name, array in vars(expected.sample.rows).items():
            np.testing.assert_array_equal(array, getattr(found.sample.rows, name))
    assert "Read as missing in 'Z': '8' in 3 cells, '9' in 3 cells." in found.reading.notes


def test_a_code_is_found_among_more_values_than_are_listed(read):
    rng = np.random.default_rng(2)
    data = {name: rng.integers(2, size=3000) for name in "TYZ"} | {"X": rng.normal(50, 9, 3000)}
    data["X"][[5, 2900]] = 998, 999
    with pytest.raises(InputError, match="--missing-values X=998,999"):
        read(data)
    assert "Took '998', '999' in 'X' as true" in read(data, numeric=("X",)).reading.notes[0]


def test_a_list_spares_counts_and_clusters_and_a_name_does_not(frame, read):
    data = frame.assign(n=9, site=frame.index % 10)
    design = {"counts": "n", "cluster": "site"}
    assert read(data, **design, missing_values=[9]).sample.layout.n == 9 * 120
    assert read(data, **design, missing_values={"Site": 9}).dropped == 9 * 12


def test_words_and_single_precision_can_be_codes(frame, read):
    data = frame.assign(X=frame["X"].mask(frame.index < 3, 99.9).astype("float32"))
    dataset = read(data, missing_values=[99.9, "CAFÉ"])
    assert [column.missing for column in dataset.reading.columns] == [
        (frame["Z"] == "café").sum(),
        3,
    ]


def test_new_rows_lose_the_same_codes(frame, read):
    reading = read(frame, missing_values="X=999").reading
    with open_table(io.StringIO("X\n999\n998\n")) as table:
        (chunk,) = table.code_rows(reading, ["X"])
    np.testing.assert_array_equal(chunk.values[:, 0], [np.nan, 998])
    assert not chunk.unknown.any()


@pytest.mark.parametrize(
    ("given_", "message"),
    [({"Zed": 9}, "no column 'Zed'.*--missing-values"), ([[9]], "not this list")],
)
def test_a_bad_option_is_named(given_, message, frame, read):
    with pytest.raises(InputError, match=message):
        read(frame, missing_values=given_)


WORD = st.from_regex(r'[a9,"-]( ?[a9,"-]){0,4}', fullmatch=True)


@given(st.dictionaries(WORD, st.lists(WORD, min_size=1, max_size=3), min_size=1, max_size=3))
def test_the_option_reads_back(codes):
    pairs = [(name, code) for name in codes for code in codes[name]]
    assert parse_missing_values(spell_missing_values(codes)) == pairs


def test_refused_is_missing_among_numbers_and_outcomes_but_may_be_an_answer(frame, read):
    silent = frame.index % 10 == 0
    data = frame.assign(
        Y=frame["Y"].map({0: "No", 1: "Yes"}).mask(silent, "Don’t know"),
        X=frame["X"].astype(object).mask(silent, "Refused"),
        Z=frame["Z"].mask(frame.index % 10 == 1, "Refused"),
        T=frame["T"].map({0: "Refused", 1: "Accepted"}),
    )
    dataset = read(data, treated="Accepted")
    assert (dataset.dropped, dataset.reading.treatment.categories) == (12, ("Refused", "Accepted"))
    assert dataset.reading.columns[1].missing == 12
    assert "Refused" in dataset.reading.columns[0].categories


@pytest.mark.parametrize("mark", ["#DIV/0!", "#NAME?", "#WERT!", "#¡VALOR!", "Err:502"])
def test_error_cells_are_missing_and_counted(mark, frame, read, assert_holds):
    data = frame.astype(object).assign(site=frame.index.astype(object) % 7)
    data.loc[:1, "X"] = data.loc[2, "Z"] = data.loc[3, "site"] = mark
    dataset = read(io.StringIO(data.to_csv()), cluster="site", missing="drop")
    assert_holds(dataset, frame[4:])
    assert f"Read as missing in 'X': '{mark}' in 2 cells." in dataset.reading.notes
