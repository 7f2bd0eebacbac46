"""R's files, as R itself, rdata and the helpers here write them."""

import contextlib
import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from hierarchy import InputError
from hierarchy.tables.readers import r_files

WORKSPACES = Path(__file__).with_name("r")


def counts(dataset, column):
    rows = dataset.sample.rows
    seen = ~np.isnan(rows.values[:, column])
    found = np.bincount(rows.values[seen, column].astype(int), rows.count[seen])
    return list(zip(dataset.reading.columns[column].categories, found, strict=True))


def r_text(*words):
    return f"16\n{len(words)}\n" + "".join(f"262153\n{len(word)}\n{word}\n" for word in words)


def r_vector(kind, values, **attributes):
    """A vector in R's own text serialisation: 13 is integer, 14 double and 19 a list."""
    flags = kind + 512 * bool(attributes) + 256 * ("class_" in attributes)
    body = "".join(value if kind == 19 else f"{value}\n" for value in values)
    for name, value in attributes.items():
        name = name.rstrip("_")
        body += f"1026\n1\n262153\n{len(name)}\n{name}\n{value}"
    return f"{flags}\n{len(values)}\n{body}" + "254\n" * bool(attributes)


def r_frame(**columns):
    frame = r_vector(
        19, list(columns.values()), names=r_text(*columns), class_=r_text("data.frame")
    )
    return io.BytesIO(gzip.compress(f"A\n2\n263168\n131840\n{frame}".encode()))


def test_r_classes(read):
    columns = {
        "T": r_vector(13, [0, 1] * 6, labels=r_vector(13, [1, 0], names=r_text("no", "yes"))),
        "Y": r_vector(
            14,
            [0.5, 1.5, 2.5] * 3 + [-1, 50, "NA"],
            na_values=r_vector(14, [-1]),
            na_range=r_vector(14, [40, 60]),
        ),
        "Z": r_vector(
            13, [1, 2, 2] * 4, levels=r_text("low", "high"), class_=r_text("ordered", "factor")
        ),
        "day": r_vector(14, [19723, 19724] * 6, class_=r_text("Date")),
        "span": r_vector(14, [12, 36] * 6, units=r_text("hours"), class_=r_text("difftime")),
        "grid": r_vector(14, range(24), dim=r_vector(13, [12, 2])),
    }
    dataset = read(r_frame(**columns), proxies=("Z", "day", "span"))
    rows, layout = dataset.sample.rows, dataset.sample.layout
    assert (dataset.dropped, rows.count @ rows.arm, layout.outcome.mean) == (3, 5, 1.5)
    assert counts(dataset, 0) == [("low", 3), ("high", 6)]
    assert counts(dataset, 1) == [("2024-01-01", 5), ("2024-01-02", 4)]
    assert layout.variables[2].mean == pytest.approx((5 * 0.5 + 4 * 1.5) / 9)
    with pytest.raises(InputError, match=r"'grid' .* a matrix"):
        read(r_frame(**columns), proxies=("grid",))


def test_a_workspace_may_hold_several_frames(frame, read, assert_holds, tmp_path, monkeypatch):
    frame, path = frame.astype({"Z": "category"}), tmp_path / "a.RData"
    rdata.write_rda(path, {"notes": pd.DataFrame({"T": [1]}), "all": frame, "some": frame[:60]})
    with pytest.raises(InputError, match=r"several data frames .*'all', 'some'.*--sheet"):
        read(path)
    assert_holds(read(path, sheet="some"), frame[:60])
    monkeypatch.setattr(r_files, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="the limit for an R file"):
        read(path)


def test_an_r_file_with_no_frame(read, tmp_path):
    rdata.write_rds(tmp_path / "a.rds", np.arange(3.0))
    with pytest.raises(InputError, match="holds no data frame"):
        read(tmp_path / "a.rds")


@pytest.mark.parametrize("name", ["binary.RData", "ascii.RData", "native.rds"])
def test_a_frame_is_found_among_all_that_a_session_holds(name, read, assert_holds):
    """R wrote the files, with `make.R` beside them."""
    rows = np.arange(1, 25)
    expected = pd.DataFrame(
        {
            "T": rows % 2,
            "Y": 25 - rows,
            "level": ["10", "20", "30"] * 8,
            "sorted": rows + 0.5,
            "text": ["größe", "a b?", "café", "c\\?"] * 6,
            "spelled": rows / 4,
        }
    )
    assert_holds(read(WORKSPACES / name, proxies=tuple(expected)[2:]), expected)


@pytest.mark.parametrize("name", ["falling_ids.rds", "from_arrow.rds", "with_a_model.RData"])
def test_the_reference_files_are_read(name, shared, read):
    ids = {"cluster": "id"} if "ids" in name else {}
    dataset = read(shared / "inputs" / name, proxies=("Z",), **ids)
    assert dataset.dropped == 0
    assert len({count for _, count in counts(dataset, 0)}) == 1


def compact(form, state):
    symbol = f"1\n262153\n{len(form)}\n{form}\n"
    return f"238\n2\n{symbol}254\n{state}254\n"


PLAIN = {"T": r_vector(13, [0, 1] * 6), "Y": r_vector(14, range(12))}


def test_arrows_columns_are_read_and_other_packages_named(read):
    values = r_vector(14, [1, 2, 2] * 4)
    columns = {"Z": compact("arrow::array_dbl_vector", values), "X": compact("mmap_real", values)}
    assert counts(read(r_frame(**PLAIN, **columns), proxies=("Z",)), 0) == [("1", 4), ("2", 8)]
    with pytest.raises(InputError, match=r"'X' .* 'mmap_real', which only its R package"):
        read(r_frame(**PLAIN, **columns))


def test_text_has_labels_and_a_range_of_missing_values(read):
    labels = r_text("01", "02").replace("16", "528", 1)
    labels += f"1026\n1\n262153\n5\nnames\n{r_text('low', 'high')}254\n"
    words = [f"262153\n2\n{code}" for code in ["01", "02", "02", "02", "x1", "x9"] * 2]
    column = r_vector(16, words, labels=labels, na_range=r_text("x0", "x9"))
    dataset = read(r_frame(**PLAIN, Z=column), proxies=("Z",))
    assert counts(dataset, 0) == [("low", 2), ("high", 6)]
    assert dataset.reading.notes[0].endswith("declares as missing: 'x0' to 'x9'.")
    assert dataset.reading.columns[0].missing_values == ("x0", "x9")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (r_vector(14, range(11)), "unequal length, from 11 to 12"),
        (r_vector(14, [1]), "unequal length, from 1 to 12"),
        (r_vector(14, []), "unequal length, from 0 to 12"),
        (r_vector(14, [1, "Inf"] * 6, class_=r_text("Date")), "'Z' has a date .* infinite"),
    ],
)
def test_a_column_that_cannot_be_used_is_refused(column, message, read):
    with pytest.raises(InputError, match=message):
        read(r_frame(**PLAIN, Z=column), proxies=("Z",))


@settings(max_examples=200)
@given(place=st.floats(0, 1), byte=st.integers(0, 255), cut=st.booleans())
def test_a_damaged_file_is_read_or_refused(place, byte, cut, read):
    data = bytearray(gzip.decompress((WORKSPACES / "native.rds").read_bytes()))
    at = int(place * (len(data) - 1))
    data[at : None if cut else at + 1] = [byte]
    with contextlib.suppress(InputError):
        read(io.BytesIO(data), proxies=("level", "sorted", "text", "spelled"))
