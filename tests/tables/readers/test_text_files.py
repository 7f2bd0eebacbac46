import bz2
import csv
import gzip
import io
import lzma
import sys
import unicodedata
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import InputError
from hierarchy.tables.readers import delimited


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def with_line(frame, line, at=40):
    lines = text(frame).splitlines()
    return "\n".join([*lines[:at], line, *lines[at:]]) + "\n"


def grouped(frame, thousands, mark):
    table = str.maketrans({",": thousands, ".": mark})
    return frame.assign(X=[f"{x:,.2f}".translate(table) for x in frame["X"]])


SAVED = {
    "plain": text,
    "mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 with no mark": lambda f: text(f).encode("utf-16-be"),
    "utf-32": lambda f: text(f).encode("utf-32"),
    "cp1252": lambda f: text(f).encode("cp1252"),
    "one cp1252 byte": lambda f: text(f).encode().replace("é".encode(), b"\xe9", 1),
    "separate accents": lambda f: text(f).replace("é", unicodedata.normalize("NFD", "é"), 3),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "gzipped utf-16": lambda f: gzip.compress(text(f).encode("utf-16")),
    "bzip2": lambda f: bz2.compress(text(f).encode(), 1),
    "xz": lambda f: lzma.compress(text(f).encode()),
    "windows": lambda f: text(f, lineterminator="\r\n"),
    "old mac": lambda f: text(f, lineterminator="\r"),
    "doubled returns": lambda f: text(f, lineterminator="\r\r\n"),
    "no last line end": lambda f: text(f).rstrip(),
    "tabs": lambda f: text(f, sep="\t"),
    "bars": lambda f: text(f, sep="|"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "thousands commas": lambda f: text(grouped(f, ",", ".")),
    "thousands points": lambda f: text(grouped(f, ".", ","), sep=";"),
    "thousands spaces": lambda f: text(grouped(f, "\xa0", ","), sep=";").encode("cp1252"),
    "thousands apostrophes": lambda f: text(grouped(f, "'", "."), sep=";"),
    "minus signs": lambda f: text(f).replace("-", "−"),
    "exponents": lambda f: text(f, float_format="%.8E"),
    "whole numbers with points": lambda f: text(f.astype({"T": float, "Y": float})),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "spaces after separators": lambda f: text(f, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "title": lambda f: "Effect of T on Y, 2024\n\nOutcome,Y\n" + text(f),
    "sep line": lambda f: "sep=;\n" + text(f, sep=";"),
    "empty line": lambda f: with_line(f, ""),
    "line of spaces": lambda f: with_line(f, "   "),
    "bare separators": lambda f: with_line(f, ",,,") + ",,,\n\n",
    "separators of spaces": lambda f: with_line(f, "  ,  ,  ,  "),
    "empty columns": lambda f: "".join(f",{line},,\n" for line in text(f).splitlines()),
    "separator after rows": lambda f: text(f).replace("\n", ",\n").replace("X,", "X", 1),
    "separator after header": lambda f: text(f).replace("X", "X,", 1),
    "unnamed index": lambda f: text(f, index=True),
    "row names from R": lambda f: text(
        f.rename(index=str), index=True, index_label=False, quoting=csv.QUOTE_NONNUMERIC
    ),
    "headers": lambda f: text(f.rename(columns=lambda name: f" {name.lower()} ")),
    "other columns": lambda f: text(f.assign(note='two\nlines, "quoted"').iloc[:, ::-1]),
    "inches": lambda f: text(f.assign(height="HEIGHT")).replace("HEIGHT", "5'10\""),
    "another script elsewhere": lambda f: text(f.assign(a="@")).encode().replace(b"@", b"\xc4" * 4),
}


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_as_the_clean_table(way, chunked, frame, read, assert_holds, request):
    if chunked:
        request.getfixturevalue("small_chunks")
    saved = SAVED[way](frame)
    dataset = read(io.BytesIO(saved if isinstance(saved, bytes) else saved.encode()))
    assert_holds(dataset, frame)
    assert dataset.dropped == 0


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,0,None,about 3", r"'X' has 'about 3' in row 101 .*not a number"),
        ("1,0,None,None", r"'None' in row 101"),
        ("1,0,None,0x10", r"'0x10' in row 101"),
        ("1,0,None,-inf", r"'-inf' in row 101 .*infinite"),
        ("1,0,None,1e999", r"row 101 .*infinite"),
        ("1,0,None,1e200", r"row 101 .*beyond"),
        ("1,0,None", r"4 fields, but row 101, .* has 3"),
        ("1,0,None,1,5", r"row 101, .* has 5\. Put quotes"),
        ('1,0,None,"1,5"', r"mixes decimal points with decimal commas, as in '1,5'"),
        ("61,58,Total,9000", r"first '61' is in row 101"),
    ],
)
def test_a_bad_row_is_named(line, message, frame, read):
    lines = with_line(frame, line, at=98).splitlines()
    with pytest.raises(InputError, match=message):
        read(io.StringIO("\r\n".join(["Title", *lines[:9], "", *lines[9:]])))


def test_an_open_quote_does_not_swallow_the_rest(frame, read):
    saved = with_line(frame.assign(Z="a", note="b"), '1,0,a,2.5,"oops')
    with pytest.raises(InputError, match="never closed"):
        read(io.StringIO(saved))


def test_a_row_with_values_only_in_other_columns_is_left_out_and_counted(frame, read):
    (note,) = read(io.StringIO(with_line(frame.assign(note="b"), ",,,,b"))).reading.notes
    assert note.startswith("Left out 1 row with no value")


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "cp932"])
def test_other_code_pages_are_asked_for_unless_the_names_show_them(encoding, frame, read):
    words = {"cp1251": ["да", "нет"], "gbk": ["男", "女"], "cp932": ["アア", "ヂヂ"]}[encoding]
    frame["Z"] = words * 60
    saved = text(frame).encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(io.BytesIO(saved))
    told = read(io.BytesIO(saved), encoding=encoding)
    named = text(frame.rename(columns={"Z": words[1]})).encode(encoding)
    shown = read(io.BytesIO(named), proxies=(words[1],))
    for dataset in (told, shown):
        assert dataset.reading.columns[0].categories == tuple(sorted(words))


def test_what_was_assumed_or_skipped_is_noted(frame, read):
    notes = read(io.BytesIO(("Title\n\n" + text(frame)).encode("cp1252"))).reading.notes
    assert "Skipped 1 row above the header" in notes[0]
    assert "read as cp1252" in notes[1]


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(("separator", "mark"), [(";", "."), (";", ","), (",", ",")])
def test_three_digits_after_a_mark_need_evidence(separator, mark, frame, read, assert_holds):
    thousands = [1001 + 37 * (row % 50) for row in range(120)]
    written = frame.assign(X=[f"{x:,}".replace(",", mark) for x in thousands])
    other = {".": ",", ",": "."}[mark]
    with pytest.raises(InputError, match=r"'1.001' may have .*--decimal"):
        read(io.StringIO(text(written, sep=separator)))
    told = read(io.StringIO(text(written, sep=separator)), decimal=other)
    assert_holds(told, frame.assign(X=thousands))
    written.loc[119, "X"] = f"0{mark}5"  # the last chunk settles it
    shown = read(io.StringIO(text(written, sep=separator)))
    assert_holds(shown, frame.assign(X=[*(x / 1000 for x in thousands[:-1]), 0.5]))


def test_hexadecimal_is_not_a_whole_number(read):
    with pytest.raises(InputError, match="'0x1' in row 402"):
        read(io.StringIO("T,Y,Z,X\n" + "0,1,1,0\n1,0,0,1\n" * 200 + "0,1,1,0x1\n"))


def test_standard_input(frame, read, assert_holds, monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(text(frame).encode())))
    monkeypatch.setattr(sys, "stdin", piped)
    dataset = read("-")
    assert_holds(dataset, frame)
    assert dataset.reading.source == "standard input"


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (b"", "is empty"),
        (b"T,Y,Z,X", "no rows"),
        (b"T,Y,Z,X\n\n,,,\n", "no rows"),
        (b"T,Y,Z,X,Z\n0,1,0,1,1\n", "duplicate headers.*columns 3 and 5"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (gzip.compress(b"T,Y,Z,X\n" * 99)[:-9], "cut short"),
        ("T,Y,Z,X\n0".encode("utf-16")[:-1], "not valid utf-16"),
        (b"PAR1\x15\0", "as Parquet"),
        (b"PK\x03\x04", "as a workbook"),
        (b"<stata_dta>", "as a Stata file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_with_no_table_is_refused(saved, message, read):
    with pytest.raises(InputError, match=message):
        read(io.BytesIO(saved))


@given(
    notes=st.lists(st.text(' ,;"\r\n\ta', max_size=8), min_size=4, max_size=12),
    separator=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    block=st.integers(5, 80),
)
def test_blocks_end_only_between_rows(notes, separator, ending, block, read, assert_holds):
    frame = pd.DataFrame({"note": notes}).assign(
        T=lambda f: f.index % 2, Y=lambda f: f.index // 2 % 2, X=lambda f: f.index + 0.5
    )
    saved = text(frame, sep=separator, lineterminator=ending, quoting=csv.QUOTE_NONNUMERIC)
    with mock.patch.object(delimited, "BLOCK_BYTES", block):
        assert_holds(read(io.BytesIO(saved.encode()), proxies=("X",)), frame)


@given(st.lists(st.tuples(st.integers(0, 90), st.binary(max_size=3)), max_size=4))
def test_damage_gives_a_table_or_a_message(read, edits):
    saved = bytearray(b"T,Y,Z,X\n" + b'0,1,"a",1.5\n1,0,b,2\n' * 4)
    for at, replacement in edits:
        saved[at : at + 1] = replacement
    try:
        dataset = read(io.BytesIO(saved))
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert dataset.sample.rows.count.sum() == dataset.sample.layout.n


def test_spaces_separate_as_r_writes_them(frame, read, assert_holds, small_chunks):
    named = frame.rename(index=str)
    saved = text(named, sep=" ", index=True, index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    assert_holds(read(io.StringIO(saved)), frame)


def test_columns_lined_up_with_spaces(frame, read, assert_holds, small_chunks):
    frame["Z"] = frame["Z"].str[0]
    assert_holds(read(io.StringIO(frame.to_string(index=False))), frame)


def test_a_title_with_spaces_does_not_hide_a_missing_column(frame, read):
    with pytest.raises(InputError, match="no column 'X'"):
        read(io.StringIO("Effect of T on Y\n" + text(frame.drop(columns="X"))))


def test_bare_row_names_are_suggested(frame, read):
    with pytest.raises(InputError, match="row name"):
        read(io.StringIO(text(frame, sep="\t", index=True, index_label=False)))


def test_json_and_html_are_named(frame, read):
    for saved in (frame.to_json(), frame.to_json(orient="records"), frame.to_html()):
        with pytest.raises(InputError, match="JSON, HTML or XML"):
            read(io.StringIO(saved))


@pytest.mark.parametrize("oddity", ["0x1F", "none"])
def test_text_among_whole_numbers_leaves_the_floats_right(oddity, read):
    rows = np.arange(600)
    frame = pd.DataFrame({"T": rows % 2, "Y": rows / 7, "Z": np.where(rows < 400, "1", oddity)})
    dataset = read(io.StringIO(text(frame)), proxies=("Z",))
    assert dataset.reading.columns[0].categories == ("1", oddity)
    assert sorted(dataset.sample.rows.outcome) == frame["Y"].tolist()
