"""What survey tools export: label rows, ticked options and long notes."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import InputError
from hierarchy.tables import open_table
from hierarchy.tables.readers import dialect


def saved(frame, **options):
    return io.StringIO(frame.to_csv(index=False, **options))


def as_workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file, index=False)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    ("source", "labels"), [(saved, 2), (saved, 1), (as_workbook, 1), (lambda f: f.astype(str), 2)]
)
def test_qualtrics_label_rows_are_left_out(source, labels, frame, read, assert_holds):
    data = frame.assign(StartDate="2024-01-01", ResponseId="R_1")
    questions = ["Took it?", "Better,\nor not?", "Where?", "How much?", "Start Date", "Response ID"]
    above = [questions, [f'{{"ImportId":"{name}"}}' for name in data]][:labels]
    data = pd.concat([pd.DataFrame(above, columns=data.columns), data], ignore_index=True)
    dataset = read(source(data))
    assert_holds(dataset, frame)
    assert dataset.reading.notes[0].startswith(f"Left out {labels} row")
    data.loc[labels, "X"] = "oops"
    with pytest.raises(
        InputError, match=f"'oops' in row {labels + 1 + (source in (saved, as_workbook))} "
    ):
        read(source(data))


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (["1", "3", "3,1", "3,10"], {}),
        (["1", "3", "3,1", "3,10"], {"decimal": ","}),
        (["1", "1,2", "1,2,45", "2"], {}),
        (["1", "1,2", "1,3", "2", "2,3", "3"], {}),
        (["1", "45,1", "45,10", "45,100"], {"categorical": ("Z",)}),
    ],
)
def test_ticked_options_are_categories_as_typed(values, options, frame, read, assert_holds):
    frame = frame.assign(Z=np.repeat(values, 120 // len(values)), X=frame.index % 12)
    dataset = read(saved(frame), **options)
    assert_holds(dataset, frame)
    assert sorted(dataset.reading.columns[0].categories) == sorted(values)
    with open_table({"Z": values[-1:]}) as table:
        (chunk,) = table.code_rows(dataset.reading, ["Z"])
    assert dataset.reading.columns[0].categories[int(chunk.values[0, 0])] == values[-1]


@pytest.mark.parametrize(
    ("values", "sep"),
    [
        (["1", "1,5", "2", "2,5", "5"], ","),
        (["1,7", "1,70", "1,65"], ","),
        (["1", "1,2", "2", "2,2"], ","),
        (["1,2", "1,3", "1,4"], ","),
        (["1", "1,2", "2", "2,3", "3"], ";"),
    ],
)
def test_decimal_commas_stay_decimals(values, sep, frame, read):
    data = frame.assign(X=np.resize(values, 120))
    mean = np.mean([float(value.replace(",", ".")) for value in values])
    assert read(saved(data, sep=sep)).sample.layout.variables[1].mean == pytest.approx(mean)


@pytest.mark.parametrize("row", [0, 60])
@pytest.mark.parametrize("note", ["a" * 140_000, 'she said, "no"\n' * 90_000], ids=["word", "page"])
def test_a_long_note_is_no_fault(note, row, frame, read, assert_holds):
    data = frame.assign(note="ok")
    data.loc[row, "note"] = note
    limit = csv.field_size_limit()
    assert_holds(read(io.StringIO(saved(data).getvalue() + "\n\n")), frame)
    assert csv.field_size_limit() == limit


@given(st.text('a,"\n\r ', min_size=1), st.sampled_from(", "))
def test_a_long_record_is_split_as_csv_would(text, separator):
    record, end = next(dialect.split_records(text.encode(), separator))
    assert dialect._long_record(text, 0, separator) == (record or [""], end)


@pytest.mark.parametrize(
    ("name", "options", "like"),
    [
        *((name, {}, "one_row_site.csv") for name in ("qualtrics.csv", "redcap.csv")),
        *((f"study.{suffix}", {}, "one_row_site.csv") for suffix in ("sav", "por", "xpt", "rds")),
        ("scale_ends_labelled.dta", {}, "one_row_site.csv"),
        ("repeated_labels.dta", {}, "one_row_site.csv"),
        ("scale_refusals_labelled.dta", {}, "codes_blanked.csv"),
        ("codes_77_88_99.csv", {"missing_values": "77,88,99"}, "codes_blanked.csv"),
        ("codes_negative.csv", {"missing_values": {"score": [-99, -98]}}, "codes_blanked.csv"),
    ],
)
def test_reported_files_give_the_clean_rows(name, options, like, shared, read):
    roles = {"treatment": "drug", "outcome": "score", "proxies": ("visits", "marker")}
    rows = read(shared / "inputs" / name, **roles, **options).sample.rows
    found = np.column_stack([rows.arm, rows.outcome, rows.values + 1]).repeat(
        rows.count.astype(int), 0
    )
    clean = pd.read_csv(shared / "inputs" / like)[["drug", "score", "visits", "marker"]].dropna()
    assert sorted(found.tolist()) == sorted(clean.to_numpy().tolist())
