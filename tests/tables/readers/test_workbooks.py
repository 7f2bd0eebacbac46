"""Merged cells, error cells and costly sheets, in each format that has them."""

import io
import re
import struct
import zipfile
from datetime import time, timedelta

import openpyxl
import pytest
import xlwt
from odf import number, opendocument, style, table, text

from hierarchy import InputError


def xlsx(records, merged=(), hidden=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for record in records:
        book.active.append(record)
    for row in hidden:
        book.active.row_dimensions[row + 1].hidden = True
    for top, left, bottom, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(file)
    return io.BytesIO(file.getvalue())


def xls(records, merged=(), hidden=()):
    book, file = xlwt.Workbook(), io.BytesIO()
    page = book.add_sheet("Data")
    for row, record in enumerate(records):
        for column, value in enumerate(record):
            if value == "#DIV/0!":
                page.row(row).set_cell_error(column, value)
            elif value is not None:
                page.write(row, column, value)
    for row in hidden:
        page.row(row).hidden = True
    page.merged_ranges.extend((top, bottom, left, right) for top, left, bottom, right in merged)
    book.save(file)
    return io.BytesIO(file.getvalue())


def ods(records, merged=(), hidden=()):
    book, page, file = (
        opendocument.OpenDocumentSpreadsheet(),
        table.Table(name="Data"),
        io.BytesIO(),
    )
    spans = {(top, left): (low - top + 1, right - left + 1) for top, left, low, right in merged}
    for row, record in enumerate(records):
        page.addElement(line := table.TableRow(visibility="filter" if row in hidden else "visible"))
        for column, value in enumerate(record):
            down, across = spans.get((row, column), (1, 1))
            options = {"numberrowsspanned": down, "numbercolumnsspanned": across}
            if value == "#DIV/0!":  # as OpenOffice saves it
                options |= {"valuetype": "float", "value": 0, "formula": "of:=1/0"}
            elif isinstance(value, str) and re.match(r"-?P\d*D?T", value):
                options |= {"valuetype": "time", "timevalue": value}
            elif isinstance(value, str):
                options["valuetype"] = "string"
            elif value is not None:
                options |= {"valuetype": "float", "value": value}
            line.addElement(cell := table.TableCell(**options))
            if value is not None:
                cell.addElement(text.P(text=str(value)))
    book.spreadsheet.addElement(page)
    book.styles.addElement(number.TimeStyle(name="N1", truncateonoverflow="false"))
    book.styles.addElement(style.Style(name="span", family="table-cell", datastylename="N1"))
    book.write(file)
    return io.BytesIO(file.getvalue())


def records_of(frame):
    return [list(frame), *frame.astype(object).to_numpy().tolist()]


def edited(file, pattern, replacement):
    new = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(new, "w") as archive:
        for part in old.namelist():
            archive.writestr(part, re.sub(pattern, replacement, old.read(part)))
    return io.BytesIO(new.getvalue())


FORMATS = pytest.mark.parametrize("write", [xlsx, xls, ods])


@FORMATS
def test_merged_cells_are_filled(write, frame, read, assert_holds):
    frame = frame.assign(T=frame.index // 60, Z=frame["Z"].mask(frame.index >= 110, "last"))
    frame.loc[4, "Y"] = 0
    records = records_of(frame)
    merged = [(1, 0, 4, 0), (5, 0, 5, 1), (61, 0, 120, 0), (111, 2, 125, 2)]
    for top, left, bottom, right in merged:
        for row, record in enumerate(records[top : bottom + 1], start=top):
            for column in range(left + (row == top), right + 1):
                record[column] = None
    dataset = read(write(records, merged))
    assert_holds(dataset, frame)
    assert dataset.reading.notes == ("Filled 72 merged cells of the stream.",)


@FORMATS
def test_merged_titles_headers_and_footnotes_are_not_data(write, frame, read, assert_holds):
    records = [
        ["A title", None, None, None, None, None],
        ["id", "T", "Y", "Proxies", None, None],
        [None, None, None, "Z", "X", None],
        *([row, *record, None] for row, record in enumerate(records_of(frame)[1:])),
        ["A footnote", None, None, None, None, None],
    ]
    merged = [(0, 0, 0, 5), *((1, at, 2, at) for at in range(3)), (1, 3, 1, 5), (2, 4, 2, 5)]
    assert_holds(read(write(records, [*merged, (123, 0, 123, 5)])), frame)


@FORMATS
def test_a_unit_that_spans_two_rows_counts_once(write, frame, read, assert_holds):
    header, *body = records_of(frame)
    records = [[*header, "visit"]]
    for record in body:
        records += [[*record, 1], [None] * 4 + [2]]
    merged = [(row, at, row + 1, at) for row in range(1, 241, 2) for at in range(4)]
    assert_holds(read(write(records, merged)), frame)


@FORMATS
def test_error_cells_are_missing(write, frame, read, assert_holds):
    records = records_of(frame)
    records[1][3] = records[2][3] = "#DIV/0!"
    dataset = read(write(records), missing="drop")
    assert_holds(dataset, frame[2:])
    assert dataset.reading.columns[1].missing == 2
    assert write is xls or "'#DIV/0!' in 2 cells" in dataset.reading.notes[0]


@FORMATS
def test_a_stray_word_is_found_in_its_row(write, frame, read):
    records = [["A title"], [None], *records_of(frame), [None], [1, 1, "None", "oops"]]
    with pytest.raises(InputError, match=r"'oops' in row 125 of .*header is row 3"):
        read(write([[None, *record] for record in records]))


@pytest.mark.parametrize("cell", [b'<c r="XFD\\2"/>', b'<c r="XFD\\2"><v>1</v></c>'])
def test_cells_in_the_last_column_do_no_harm(cell, frame, read, assert_holds):
    frame = frame.sample(300, replace=True, random_state=0)
    wide = edited(xlsx(records_of(frame)), rb'(<row r="(\d+)".*?)</row>', b"\\1" + cell + b"</row>")
    assert_holds(read(wide), frame)


def test_a_value_in_the_far_corner_is_not_laid_out(frame, read, assert_holds):
    corner = b'<row r="60000"><c r="XFD60000"><v>1</v></c></row></sheetData>'
    assert_holds(read(edited(xlsx(records_of(frame)), b"</sheetData>", corner)), frame)
    corner = (
        b'<table:table-row table:number-rows-repeated="60000"><table:table-cell office:value="1" '
        b'office:value-type="float" table:number-columns-repeated="16000"/></table:table-row>'
    )
    with pytest.raises(InputError, match="as far as row 60,121 and column 16,000"):
        read(edited(ods(records_of(frame)), b"(?=</table:table>)", corner))


@pytest.mark.parametrize(
    ("row", "message"),
    [(b"<row>" + b"<c/>" * 20_000 + b"</row>", "16,384 cells"), (b'<row r="2000000"/>', "rows")],
    ids=["wide", "long"],
)
def test_a_sheet_past_excels_limits_is_refused(row, message, frame, read):
    with pytest.raises(InputError, match=f"{message}.*more than a spreadsheet can hold"):
        read(edited(xlsx(records_of(frame)), b"(?=</sheetData>)", row))


@FORMATS
def test_hidden_rows_are_read_and_counted(write, frame, read, assert_holds):
    records = [["A title"], *records_of(frame), [None]]
    dataset = read(write(records, hidden=[0, *range(2, 30), 121, 122]))
    assert_holds(dataset, frame)
    assert dataset.reading.notes[-1].startswith("Read 29 rows that the stream hides")


def test_hidden_rows_are_those_of_the_sheet_that_is_read_however_long(frame, read):
    book, file = xlwt.Workbook(), io.BytesIO()
    filler = book.add_sheet("Filler")
    for row in range(30_000):  # past 7 MB, the file's table of sectors goes on outside its header
        filler.row(row).hidden = True
        for column in range(14):
            filler.write(row, column, row + 0.1234567)
    page = book.add_sheet("Data")
    for row, record in enumerate(records_of(frame)):
        page.row(row).hidden = row > 113
        for column, value in enumerate(record):
            page.write(row, column, value)
    book.save(file)
    assert file.tell() > 110 * 128 * 512
    notes = read(io.BytesIO(file.getvalue()), sheet="Data").reading.notes
    assert notes[-1].startswith("Read 7 rows that sheet 'Data'")


def test_hidden_rows_of_a_small_xls_file(frame, read):
    """A stream of under 4 KB is kept in sectors of 64 bytes. xlwt pads its own to avoid that."""
    data = bytearray(xls(records_of(frame[:8].assign(X=[1, 2] * 4)), hidden=[2, 3]).getvalue())
    end, (table,), (directory,) = -2, *(struct.unpack_from("<i", data, at) for at in (76, 48))
    added = len(data) // 512 - 1
    data += struct.pack("<128i", *range(1, 63), end, *[-1] * 65)
    struct.pack_into("<2i", data, 60, added, 1)
    struct.pack_into("<i", data, 512 * (table + 1) + 4 * added, end)
    struct.pack_into("<2i", data, 512 * (directory + 1) + 116, 0, 4096)
    struct.pack_into("<2i", data, 512 * (directory + 1) + 128 + 116, 0, 63 * 64)
    assert read(io.BytesIO(data)).reading.notes[0].startswith("Read 2 rows")


def test_the_reference_filter_hides_a_hundred_rows(shared, read):
    reading = read(shared / "inputs" / "filtered.xlsx", proxies=("q1", "q2")).reading
    assert reading.notes[0].startswith("Read 100 rows that filtered.xlsx hides")


@pytest.mark.parametrize(
    ("write", "spans"),
    [
        (ods, ["PT06H00M00S", "PT36H00M00S", "-PT12H00M00S", "P2DT0H0M43.2S"]),
        (xlsx, [time(6), timedelta(1.5), timedelta(-0.5), timedelta(2, 43.2)]),
    ],
)
def test_durations_are_days(write, spans, frame, read, assert_holds):
    records = records_of(frame.assign(X=[*(spans * 30)[:-1], "NA"]))
    dataset = read(write(records), missing="drop")
    assert_holds(dataset, frame.assign(X=[0.25, 1.5, -0.5, 2.0005] * 30)[:-1])
    assert "The durations in 'X' were read in days." in dataset.reading.notes


@pytest.mark.parametrize(
    ("place", "styled"),
    [
        (b"(?=office:time-value)", b'table:style-name="span" '),
        (
            b'(?<=table:name="Data">)',
            b'<table:table-column table:number-columns-repeated="3"/>'
            b'<table:table-column table:default-cell-style-name="span"/>',
        ),
    ],
    ids=["cell", "column"],
)
def test_only_its_style_makes_a_duration_of_a_short_time(place, styled, frame, read, assert_holds):
    file = ods(records_of(frame.assign(X=["PT06H00M00S", "PT18H00M00S"] * 60)))
    assert_holds(read(edited(file, place, styled)), frame.assign(X=[0.25, 0.75] * 60))
    file.seek(0)
    assert read(file).reading.columns[1].categories == ("06:00:00", "18:00:00")
