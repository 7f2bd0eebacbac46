"""Tables that could be read wrongly without a word, and ordinary ones that resemble them."""

import csv
import io
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

from hierarchy import InputError


@pytest.fixture(params=[False, True], ids=["whole", "chunked"])
def any_chunks(request):
    if request.param:
        request.getfixturevalue("small_chunks")


def saved(frame, **options):
    return io.StringIO(frame.to_csv(**{"index": False, "lineterminator": "\n", **options}))


def workbook(frame):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [list(frame), *frame.astype(object).to_numpy().tolist()]:
        book.active.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


def grouped(numbers, mark="."):
    return [f"{number:,}".replace(",", mark) for number in numbers]


WHOLE = np.random.default_rng(1).integers(300, 2500, 120)
SOURCES = {
    "tabs": lambda f: saved(f, sep="\t"),
    "quoted": lambda f: saved(f, quoting=csv.QUOTE_ALL),
    "frame": lambda f: f,
    "workbook": workbook,
}


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("numbers", [WHOLE, -WHOLE, WHOLE | 1, np.where(WHOLE < 1000, 7, WHOLE)])
def test_thousands_points_are_not_taken_for_decimals(source, numbers, frame, read, assert_holds):
    written = frame.assign(X=grouped(numbers))
    with pytest.raises(InputError, match=r"'X'.*thousands separator.*--decimal"):
        read(SOURCES[source](written))
    assert_holds(read(SOURCES[source](written), decimal=","), frame.assign(X=numbers))


def test_thousands_points_in_another_file_than_the_small_numbers(frame, read, tmp_path):
    written = frame.assign(X=grouped(WHOLE))
    written[WHOLE < 1000].to_csv(tmp_path / "1.csv")
    written[WHOLE >= 1000].to_csv(tmp_path / "2.csv")
    with pytest.raises(InputError, match="thousands separator"):
        read(tmp_path / "*.csv")


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_other_columns_confirm_grouping_but_cannot_deny_it(mark, other, frame, read, assert_holds):
    written = frame.assign(X=grouped(WHOLE, mark), Y=frame["X"])
    expected = frame.assign(X=WHOLE, Y=frame["X"])
    assert_holds(read(saved(written, sep="\t", decimal=other)), expected)
    with pytest.raises(InputError, match="thousands separator"):
        read(saved(written, sep="\t", decimal=mark))


@pytest.mark.parametrize("style", ["%.3f", "%.15g", None])
@pytest.mark.parametrize("mean", [5, 50, 500])
def test_three_decimals_stay_decimals(style, mean, frame, read, assert_holds):
    rng = np.random.default_rng(mean)
    for size in (8, 12, 30, 120) * 4:
        x = rng.normal(mean, mean / 5, size).round(3)
        x[2::2] = rng.choice([0, 1]) * x[2::2].round()
        small = frame[:size].assign(X=x, T=np.arange(size) % 2, Y=np.arange(size) // 2 % 2)
        assert_holds(read(saved(small, sep="\t", float_format=style)), small)


def with_notes(frame, notes, at):
    frame = frame.copy()
    frame.insert(at, "note", notes)
    return frame


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize("at", [0, 2, 4])
@pytest.mark.parametrize(("sep", "ending"), [(",", "\n"), ("\t", "\r\n"), (";", "\r")])
@pytest.mark.parametrize(
    "strays", [{50: "@", 60: "@"}, {50: "@", 51: "@"}, {3: "6@", 4: "6@", 50: "@tall", 53: "6@"}]
)
def test_stray_quotes_do_not_swallow_rows(at, sep, ending, strays, frame, read, assert_holds):
    frame["Z"] = frame["Z"].str[0]
    noted = with_notes(frame, [strays.get(row, "ok") for row in range(120)], at)
    text = saved(noted, sep=sep, lineterminator=ending).getvalue()
    with pytest.raises(InputError, match=r"Row 52 .*look like rows.*stray quotation mark"):
        read(io.BytesIO(text.replace("@", '"').encode()))
    assert_holds(read(io.BytesIO(text.replace("@", '""""').encode())), frame)


def test_a_quote_in_the_header_does_not_swallow_rows(frame, read):
    noted = frame.assign(Z="a", **{"@note": ["6@" if row == 9 else "ok" for row in range(120)]})
    with pytest.raises(InputError, match=r"Row 1 .*look like rows"):
        read(io.StringIO(saved(noted).getvalue().replace("@", '"')))


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize("at", [0, 2, 4])
def test_comments_may_span_lines_with_any_number_of_commas(at, frame, read, assert_holds):
    rng = np.random.default_rng(2)
    words = ["tired", "pale", "seen on day 3", 'said "no"']
    lines = [", ".join(rng.choice(words, rng.integers(1, 7))) for _ in range(360)]
    comments = ["\n".join(lines[3 * row : 3 * row + 2 + row % 2]) for row in range(120)]
    assert_holds(read(saved(with_notes(frame, comments, at))), frame)


SECONDS = np.random.default_rng(3).integers(0, 400, 120) * 21_600


@pytest.mark.parametrize(
    "source",
    [
        lambda f: f,
        lambda f: f.astype({"X": "timedelta64[ms]"}),
        lambda f: f.astype({"X": object}),
        lambda f: pl.from_pandas(f),
        workbook,
    ],
)
def test_durations_are_read_in_days(source, frame, read, assert_holds):
    dataset = read(source(frame.assign(X=pd.to_timedelta(SECONDS, unit="s"))))
    assert_holds(dataset, frame.assign(X=SECONDS / 86_400))
    assert dataset.reading.notes == ("The durations in 'X' were read in days.",)


def test_a_missing_duration_is_missing(frame, read, assert_holds):
    spans = [timedelta(seconds=int(seconds)) for seconds in SECONDS[1:]]
    for data in (frame.assign(X=[None, *spans]), workbook(frame.assign(X=["NA", *spans]))):
        assert_holds(read(data, missing="drop"), frame.assign(X=SECONDS / 86_400)[1:])


@pytest.mark.parametrize(
    ("values", "kinds", "labels"),
    [
        ([timedelta(1), timedelta(20)], (pa.duration("s"), pa.duration("ns")), ("1", "20")),
        (
            [datetime(2024, 3, 1), datetime(2024, 3, 1, 9, 30, 0, 500_000)],
            (pa.timestamp("ms"), pa.timestamp("ns")),
            ("2024-03-01", "2024-03-01 09:30:00.5"),
        ),
        (
            [datetime(2024, 3, 1), datetime(2024, 3, 2)],
            (pa.timestamp("ms", "Asia/Tokyo"), pa.timestamp("us", "UTC")),
            ("2024-03-01 00:00:00Z", "2024-03-02 00:00:00Z"),
        ),
        ([time(0), time(9, 30)], (pa.time32("ms"), pa.time64("ns")), ("00:00:00", "09:30:00")),
    ],
)
def test_files_in_different_units_agree(values, kinds, labels, frame, read, tmp_path):
    for index, kind in enumerate(kinds):
        table = pa.table(frame.drop(columns="Z")).append_column("Z", pa.array(values * 60, kind))
        pyarrow.parquet.write_table(table, tmp_path / f"{index}.parquet")
    assert read(tmp_path / "*.parquet").reading.columns[0].categories == labels
    clustered = read(tmp_path / "*.parquet", proxies=("X",), cluster="Z")
    assert clustered.sample.layout.clusters == 2


def test_a_date_is_one_category_in_every_format(frame, read, tmp_path):
    frame["Z"] = [date(2024, 3, 1), date(2024, 3, 2)] * 60
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "b.parquet")
    frame.assign(Z=pd.to_datetime(frame["Z"])).to_parquet(tmp_path / "c.parquet")
    frame.to_excel(tmp_path / "d.xlsx")
    assert read(tmp_path / "*").reading.columns[0].categories == ("2024-03-01", "2024-03-02")


@pytest.mark.parametrize("columns", ["X", "TYZX"])
def test_a_formula_with_no_saved_value_is_named(columns, frame, read):
    frame = frame.astype(object)
    frame.loc[5, list(columns)] = "=1+0"
    with pytest.raises(InputError, match=r"formula with no saved value in cell [AD]7 .*save it"):
        read(workbook(frame))


def test_formulas_that_are_unused_or_give_empty_text_are_no_fault(frame, read, assert_holds):
    written = frame.assign(other="=1+0", X=['=""', *frame["X"][1:]])
    file = io.BytesIO()
    with zipfile.ZipFile(workbook(written)) as old, zipfile.ZipFile(file, "w") as new:
        for part in old.namelist():
            new.writestr(part, old.read(part).replace(b'<c r="D2"', b'<c r="D2" t="str"'))
    dataset = read(io.BytesIO(file.getvalue()), missing="drop")
    assert_holds(dataset, frame[1:])
    assert dataset.dropped == 1


def test_counts_with_thousands_points_have_a_way_out(frame, read):
    written = frame.assign(X=frame.index % 3, n=grouped(WHOLE))
    with pytest.raises(InputError, match=r"separates thousands.*--decimal"):
        read(written, counts="n")
    assert read(written, counts="n", decimal=",").sample.layout.n == WHOLE.sum()
