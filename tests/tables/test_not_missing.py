"""Text such as NA, which is missing unless the user or the column's type says otherwise."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from hierarchy import InputError

ROLES = {"proxies": ("X",), "covariates": ("Z",)}


@pytest.fixture
def regions(frame):
    return frame.assign(Z=["EU", "NA", "AS"] * 40)


def as_csv(frame, **keywords):
    return io.StringIO(frame.to_csv(index=False, **keywords))


def test_a_note_names_the_spelling_and_the_way_to_keep_it(regions, read, small_chunks):
    dataset = read(as_csv(regions), **ROLES)
    assert dataset.dropped == 40
    assert dataset.reading.notes[0] == (
        "Read as missing in 'Z': 'NA' in 40 cells. If that is a value, keep it with --not-missing "
        "Z=NA (not_missing=)."
    )


def test_the_note_counts_the_rows_that_a_table_of_counts_stands_for(regions, read):
    counted = regions.assign(n=[1, 3, 3] * 20 + [1, 0, 1] * 20)
    assert "'NA' in 60 cells" in read(counted, **ROLES, counts="n").reading.notes[0]


def test_no_note_where_it_can_only_be_missing(regions, read):
    numbers = regions.assign(Z=[1, 2, None] * 40, X=regions["X"].mask(regions.index < 9))
    for dataset in (
        read(as_csv(numbers, na_rep="NA"), **ROLES),
        read(as_csv(regions), **ROLES, missing_values="NA"),
    ):
        assert "not-missing" not in " ".join(dataset.reading.notes)


@pytest.mark.parametrize("given", ["NA", "z=na", ["NA"], {"Z": "NA"}, {"Z": ["null", "NA"]}])
def test_it_is_given_like_missing_values(regions, read, assert_holds, given):
    assert_holds(read(as_csv(regions), **ROLES, not_missing=given), regions)


@pytest.mark.parametrize("value", ["NA", "#N/A", "."])
def test_it_is_kept_among_whole_numbers_too(frame, read, assert_holds, value):
    data = frame.assign(Z=["1", "2", value] * 40)
    assert_holds(read(as_csv(data), **ROLES, not_missing={"Z": value}), data)


def test_the_keyword_that_names_the_column_wins(regions, read):
    text = regions.assign(Y=regions["Y"].mask(regions.index < 3)).to_csv(na_rep="NA")
    for options in (
        {"not_missing": "NA", "missing_values": "Y=NA"},
        {"not_missing": "Z=NA", "missing_values": "NA"},
    ):
        assert read(io.StringIO(text), **ROLES, **options).dropped == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"not_missing": "NA", "missing_values": "na"}, "in both"),
        ({"not_missing": "region=NA"}, "no column 'region'.*--not-missing"),
        ({"not_missing": [None]}, "--not-missing.*takes a list"),
    ],
)
def test_a_bad_option_is_refused(regions, read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(regions, **ROLES, **options)


@pytest.mark.parametrize(
    "typed",
    [
        lambda data: data.astype({"Z": "category"}),
        lambda data: dd.from_pandas(data.astype({"Z": "category"}), npartitions=2),
        lambda data: pl.DataFrame(data.to_dict("list")).cast({"Z": pl.Categorical}),
    ],
)
def test_in_a_categorical_column_it_is_a_category(regions, read, assert_holds, typed):
    assert_holds(dataset := read(typed(regions), **ROLES), regions)
    assert dataset.reading.columns[1].not_missing == ("NA",)
    assert read(typed(regions), **ROLES, missing_values="NA").dropped == 40


def test_a_refusal_that_it_causes_names_it(frame, read):
    with pytest.raises(InputError, match=r"over half.*--not-missing Z=NA"):
        read(frame.assign(Z=["NA", "NA", "EU"] * 40), **ROLES)
    arms = frame.assign(T=["NA", "saline", "saline"] * 40)
    with pytest.raises(InputError, match=r"only one arm.*--not-missing T=NA"):
        read(arms)
    for source in (arms, arms.astype({"T": "category"})):
        assert read(source, treated="NA").reading.treatment.categories == ("saline", "NA")


def test_a_cluster_may_be_called_so(frame, read):
    data = frame.assign(country=["NA", "ZA", "BW"] * 40)
    assert "--not-missing country=NA" in read(data, cluster="country").reading.notes[0]
    assert read(data, cluster="country", not_missing="country=NA").sample.layout.clusters == 3


def test_it_keeps_labels_and_codes_that_look_missing(frame, read, tmp_path):
    labels, path = {"Z": {1: "EU", 2: "NA", 3: "Unknown", 4: "AS"}}, tmp_path / "study.sav"
    data = frame.assign(Z=[1, 2, 3, 4] * 30, X=np.r_[[99] * 3, np.arange(117) % 12])
    pyreadstat.write_sav(data, str(path), variable_value_labels=labels)
    reading = read(path, not_missing="Z=NA,Unknown,X=99").reading
    assert reading.columns[0].categories == ("EU", "NA", "Unknown", "AS")
    assert not reading.notes


def test_a_real_blank_in_a_categorical_column_stays_missing(regions, read):
    data = regions.assign(Z=pd.Categorical(regions["Z"].mask(regions.index < 5)))
    assert read(data, **ROLES).dropped == 5
