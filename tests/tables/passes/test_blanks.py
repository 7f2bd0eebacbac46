"""Rows with blank proxies, ordered categories, and new rows coded for an earlier reading."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hierarchy import InputError
from hierarchy.tables import Request, open_table
from hierarchy.tables.passes import coding


@pytest.fixture
def gappy(frame):
    """Two thirds of the rows have a blank proxy, and three a blank elsewhere."""
    frame = frame.astype({"T": float, "Y": float}).assign(C=frame.index % 2.0)
    frame.loc[::3, "Z"] = None
    frame.loc[1::3, "X"] = np.nan
    frame.loc[0, "T"] = frame.loc[1, "Y"] = frame.loc[2, "C"] = frame.loc[3, "X"] = np.nan
    return frame


def as_dask(frame):
    import dask.dataframe as dd

    return dd.from_pandas(frame, npartitions=4)


SOURCES = {
    "frame": lambda f: f,
    "csv": lambda f: io.StringIO(f.to_csv()),
    "parquet": lambda f: io.BytesIO(f.to_parquet()),
    "polars": pl.from_pandas,
    "dask": as_dask,
}


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("limit", [10, 1000])
@pytest.mark.parametrize("source", SOURCES)
def test_blank_proxies_stay_as_nan(source, limit, gappy, monkeypatch):
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", limit)
    request = Request(
        treatment="T", outcome="Y", proxies=("Z", "X"), covariates=("C",), missing="keep"
    )
    with open_table(SOURCES[source](gappy)) as table:
        dataset = table.read(request)
        blanks, sums = dataset.sample.total(
            lambda rows: (
                rows.count @ np.isnan(rows.values),
                rows.count * rows.arm @ np.nan_to_num(rows.values),
            )
        )
    kept, (z, x, c) = gappy[3:], dataset.sample.layout.variables
    assert (dataset.dropped, dataset.sample.layout.n) == (3, 117)
    assert blanks.tolist() == [39, 40, 0]
    assert sums[1] == pytest.approx((kept["X"] * kept["T"]).sum())
    assert (z.blanks, x.blanks, c.blanks, z.categories) == (True, True, False, 3)
    assert (x.mean, x.scale) == pytest.approx((kept["X"].mean(), kept["X"].std(ddof=0)))
    assert dataset.reading.notes[-1] == "Kept rows with blank proxies: 'Z' on 39, 'X' on 40."


def test_equal_rows_with_blanks_are_one_cell(gappy, read):
    other_nan = np.array([0x7FF80000000007A2], np.uint64).view(float)[0]
    gappy["X"] = np.resize([0.5, 1.5, np.nan, other_nan], 120)
    rows = read(gappy, missing="keep").sample.rows
    assert sorted(rows.count) == sorted(gappy[2:].groupby([*"TYZX"], dropna=False).size())


def test_a_proxy_with_no_value_is_refused(frame, read):
    with pytest.raises(InputError, match="'X' is blank on every usable row"):
        read(frame.assign(X=np.nan), missing="keep")


@pytest.mark.parametrize("missing", ["keep", "drop", "category"])
def test_rows_blank_in_every_column_are_not_counted_as_dropped(missing, frame, read, assert_holds):
    repeats = pd.concat([frame, pd.DataFrame(index=range(240))]).assign(site=np.arange(360) % 9)
    dataset = read(repeats, cluster="site", missing=missing)
    assert_holds(dataset, frame)
    assert (dataset.dropped, dataset.reading.treatment.missing) == (0, 0)
    assert dataset.reading.notes == ("Left out 240 rows with no value in any column that is used.",)
    counted = repeats.assign(n=repeats["T"] * 0 + 2)
    assert read(counted, counts="n", missing=missing).sample.layout.n == 240
    with pytest.raises(InputError, match="blank in all the columns"):
        read(repeats[120:], missing=missing)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("source", ["frame", "parquet", "dask", "enum"])
def test_an_ordered_type_keeps_its_order(source, frame, read):
    scale = ["never", "unused", "seldom", "often"]
    values = np.repeat(["often", "never", "seldom", "never"], 30).tolist()
    data = frame.assign(Z=pd.Categorical(values, scale, ordered=True))
    if source == "enum":
        data = pl.from_pandas(frame).with_columns(Z=pl.Series(values, dtype=pl.Enum(scale)))
    dataset = read(SOURCES.get(source, SOURCES["frame"])(data))
    rows, variable = dataset.sample.rows, dataset.sample.layout.variables[0]
    assert dataset.reading.columns[0].categories == ("never", "seldom", "often")
    assert np.bincount(rows.values[:, 0].astype(int), rows.count).tolist() == [60, 30, 30]
    assert (variable.ordered, variable.scores) == (True, ())


def test_files_that_disagree_on_an_order_have_none(frame, read, tmp_path):
    for index, scale in enumerate((["tin", "iron", "gold"], ["iron", "tin", "gold"])):
        ordered = pd.Categorical(scale * 40, scale, ordered=True)
        frame.assign(Z=ordered).to_parquet(tmp_path / f"{index}.parquet")
    assert not read(tmp_path / "*").sample.layout.variables[0].ordered


@pytest.mark.parametrize(
    ("values", "missing", "scores"),
    [
        ([10, -1, 0, 2], "drop", (-1, 0, 2, 10)),
        ([1, 2, 3, None], "keep", (1, 2, 3)),
        ([1, 2, 3, None], "category", ()),
        (["0", "1", "other", "other"], "drop", ()),
        (pd.Categorical(["a", "b", "c", "d"]), "drop", ()),
    ],
)
def test_numbers_are_ordered_and_scored(values, missing, scores, frame, read):
    data = frame.assign(Z=pd.concat([pd.Series(values)] * 30, ignore_index=True))
    variable = read(data, missing=missing).sample.layout.variables[0]
    assert (variable.ordered, variable.scores) == (bool(scores), scores)


@pytest.mark.usefixtures("small_chunks")
def test_new_rows_tell_blanks_from_unknown_values_and_carry_an_id(frame, read):
    reading = read(frame).reading
    text = "id,X,Z,Y\n" + "007,1.5,café,1\nNA,,new,0\n 1.10,old,,2\n,inf,NA,\n" * 20
    with open_table(io.StringIO(text)) as table:
        chunks = list(table.code_rows(reading, ["X", "Y", "Z"], carry="id"))
        alone = list(table.code_rows(reading, [], carry="id"))
    assert len(chunks) > 1
    expected = [[1.5, 1, 1], [np.nan, 0, np.nan], [np.nan] * 3, [np.nan] * 3]
    np.testing.assert_array_equal(np.vstack([chunk.values for chunk in chunks]), expected * 20)
    unknown = [[0, 0, 0], [0, 0, 1], [1, 1, 0], [1, 0, 0]]
    np.testing.assert_array_equal(np.vstack([chunk.unknown for chunk in chunks]), unknown * 20)
    for found in (chunks, alone):
        ids = [text for chunk in found for text in chunk.carried]
        assert ids == ["007", "NA", " 1.10", ""] * 20


@pytest.mark.parametrize(
    ("ids", "texts"), [([2**62 + 1, 5], ["4611686018427387905", "5"]), ([3.0, np.nan], ["3", ""])]
)
def test_a_frames_ids_are_carried_as_text(ids, texts, frame, read):
    with open_table(frame[:2].assign(id=ids)) as table:
        (chunk,) = table.code_rows(read(frame).reading, ["Z"], carry="id")
    assert chunk.carried == texts
