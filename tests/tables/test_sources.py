import zipfile
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import rdata

from hierarchy import InputError
from hierarchy.tables.base.chunks import ColumnSelection
from hierarchy.tables.readers import parquet, workbook

FRAMES = {
    "pandas": lambda f: f,
    "objects": lambda f: f.astype(object),
    "text": lambda f: f.astype(str),
    "nullable": lambda f: f.convert_dtypes(),
    "arrow types": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "categoricals": lambda f: f.astype(dict.fromkeys("TYZ", "category")),
    "booleans": lambda f: f.astype({"T": bool, "Y": "boolean"}),
    "narrow": lambda f: f.astype({"T": "uint8", "Y": "float16"}),
    "sparse": lambda f: f.astype({"T": pd.SparseDtype(int)}),
    "decimals": lambda f: f.assign(X=[Decimal(str(x)) for x in f["X"]]),
    "mixed objects": lambda f: f.assign(X=[x if x > 0 else str(x) for x in f["X"]]),
    "index": lambda f: f.set_index(["Z", "T"]),
    "dict": lambda f: f.to_dict("list"),
    "arrow": lambda f: pa.concat_tables([pa.table(f[:50]), pa.table(f[50:])]),
    "record batch": lambda f: pa.RecordBatch.from_pandas(f),
    "polars": pl.from_pandas,
    "polars categoricals": lambda f: pl.from_pandas(f).cast({"Z": pl.Categorical}),
    "polars Int128": lambda f: pl.from_pandas(f).cast({"T": pl.Int128, "Y": pl.Int128}),
    "lazy polars": lambda f: pl.from_pandas(f).lazy(),
}
FILES = {
    "xlsx": lambda f, path: f.to_excel(path, startrow=2, startcol=1),
    "parquet": lambda f, path: f.astype({"Z": "category"}).to_parquet(path, row_group_size=50),
    "dta": lambda f, path: f.to_stata(path, version=118),
    "ods": lambda f, path: f.to_excel(path, startrow=2, startcol=1, engine="odf"),
    "sav": lambda f, path: pyreadstat.write_sav(f, path),
    "zsav": lambda f, path: pyreadstat.write_sav(f, path, compress=True),
    "xpt": lambda f, path: pyreadstat.write_xport(f, path),
    "rds": lambda f, path: rdata.write_rds(path, f.astype({"Z": "category"})),
    "RData": lambda f, path: rdata.write_rda(path, {"study": f.astype({"Z": "category"}), "n": 3}),
    "old.dta": lambda f, path: f.astype({"Z": "category"}).to_stata(path, version=114),
}


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("kind", FRAMES)
def test_every_frame_reads_alike(kind, frame, read, assert_holds):
    assert_holds(read(FRAMES[kind](frame)), frame)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("suffix", FILES)
def test_every_format_reads_alike_whatever_it_is_called(
    suffix, frame, read, assert_holds, tmp_path
):
    gaps = frame.copy()
    gaps.loc[3, "X"] = gaps.loc[77, "Z"] = None
    FILES[suffix](gaps, tmp_path / f"data.{suffix}")
    dataset = read((tmp_path / f"data.{suffix}").rename(tmp_path / "data [1].txt"), missing="drop")
    assert_holds(dataset, frame.drop([3, 77]))
    assert dataset.dropped == 2


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "parquet", "dta", "sav"])
def test_a_header_alone_is_refused(suffix, frame, read, tmp_path):
    FILES[suffix](frame[:0].astype({"Z": float}), tmp_path / f"data.{suffix}")
    with pytest.raises(InputError, match="no rows"):
        read(tmp_path / f"data.{suffix}")


def test_the_callers_frame_is_unchanged(frame, read):
    frame = frame.rename(columns={"Z": " z"}).assign(n=2.0, w=0.5)
    frame.loc[5, "X"] = None
    before = frame.copy(deep=True)
    read(frame, counts="n", weights="w", missing="category")
    pd.testing.assert_frame_equal(frame, before)


def test_the_sheet_is_found_or_asked_for(frame, read, assert_holds, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"T": ["is the treatment"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Wave 1")
    assert read(path).reading.notes == ("Read sheet 'Wave 1' of book.xlsx.",)
    with pd.ExcelWriter(path, mode="a") as book:
        frame[:60].to_excel(book, sheet_name="Wave 2")
    with pytest.raises(InputError, match=r"'Wave 1', 'Wave 2'.*--sheet"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'Wave"):
        read(path, sheet="Wave 3")
    assert_holds(read(path, sheet="wave 2"), frame[:60])


def test_a_workbook_past_the_limit_is_not_unpacked(frame, read, tmp_path, monkeypatch):
    frame.to_excel(tmp_path / "book.xlsx")
    with zipfile.ZipFile(tmp_path / "book.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(3 << 20))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(InputError, match=r"unpacks to 3 MB, and the limit .* 1 MB"):
        read(tmp_path / "book.xlsx")


def test_a_named_dask_index_is_a_column(frame, read, assert_holds):
    import dask.dataframe as dd

    assert_holds(read(dd.from_pandas(frame.set_index("X"), npartitions=3)), frame)


def test_long_parquet_labels_are_not_repeated_in_memory(frame, read, tmp_path, monkeypatch):
    labels = pa.DictionaryArray.from_arrays([0, 1] * 60, ["a" * 50_000, "b" * 50_000])
    table, path = pa.table(frame).set_column(2, "Z", labels), tmp_path / "a.parquet"
    pyarrow.parquet.write_table(table, path, store_schema=False)
    (chunk,) = parquet.ParquetFile(path, "a").chunks(ColumnSelection((2,)))
    assert chunk.columns[2].nbytes < 110_000
    with pytest.raises(InputError, match="'Z' has a value of 50,000 characters"):
        read(path)
    monkeypatch.setattr(parquet, "_SMALL_BYTES", 1 << 20)
    table = table.set_column(2, "Z", pa.array(["a" * 50_000 + end for end in "ab" * 60]))
    for encoding in ("PLAIN", "DELTA_BYTE_ARRAY"):
        options = {"use_dictionary": False, "column_encoding": {"Z": encoding}}
        pyarrow.parquet.write_table(table, path, **options)
        with pytest.raises(InputError, match=r"'Z' of a\.parquet unpacks to 5 MB"):
            read(path)


def test_whole_numbers_name_columns(frame, read):
    dataset = read(frame.assign(n=2).rename(columns={"n": 7}), counts=7)
    assert dataset.sample.layout.n == 240


def test_many_files_add_up(frame, read, assert_holds, tmp_path):
    frame[:50].to_csv(tmp_path / "part1.csv")
    frame[50:90].iloc[:, ::-1].to_csv(tmp_path / "part2.csv", sep=";")
    frame[:0].to_csv(tmp_path / "part3.csv")
    frame[90:].to_parquet(tmp_path / "part4.parquet")
    assert_holds(read(tmp_path / "part*"), frame)
    assert_holds(read([tmp_path / "part4.parquet", str(tmp_path / "*.csv")]), frame)
    with pytest.raises(InputError, match="given twice"):
        read([tmp_path / "part1.csv", tmp_path / "*.csv"])
    frame.drop(columns="X").to_csv(tmp_path / "part5.csv")
    with pytest.raises(InputError, match=r"no column 'X' in part5\.csv"):
        read(tmp_path / "part*")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("studdy.csv", {}, r"no file studdy\.csv\. Did you mean 'study\.csv'"),
        ("*.tsv", {}, "No file matches"),
        (".", {}, "is a folder"),
        ("file:///study.csv", {}, "is a URL"),
        (3, {}, "not this int"),
        ([], {}, "not this list"),
        (pd.Series([1, 2]), {}, "Series"),
        ("study.csv", {"encoding": "zip"}, "not a text encoding"),
        ("study.csv", {"encoding": "ascii"}, "not valid ascii"),
        ("study.csv", {"decimal": ";"}, "--decimal"),
        ("study.csv", {"sheet": "a"}, "for Excel files"),
        ("study.csv", {"missing": "guess"}, "'keep', 'drop' or 'category'"),
        (pd.DataFrame(), {"scheduler": "unused"}, "needs files or a Dask frame"),
    ],
)
def test_unusable_arguments(data, options, message, frame, read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("study.csv")
    with pytest.raises(InputError, match=message):
        read(data, **options)


def test_the_raw_heart_study(shared, read):
    roles = {
        "treatment": "swang1",
        "outcome": "t3d30",
        "proxies": ("pafi1", "ph1"),
        "covariates": ("cat2", "age"),
    }
    with pytest.raises(InputError, match=r"'cat2' on 4,535.*--missing category"):
        read(shared / "data/rhc_raw.csv", **roles)
    dataset = read(shared / "data/rhc_raw.csv", **roles, missing="category")
    rows, raw = dataset.sample.rows, pd.read_csv(shared / "data/rhc_raw.csv")
    assert dataset.reading.treatment.categories == ("No RHC", "RHC")
    assert (dataset.sample.layout.n, dataset.dropped) == (5735, 0)
    assert rows.count @ (rows.arm * rows.outcome) == raw["t3d30"][raw["swang1"] == "RHC"].sum()
