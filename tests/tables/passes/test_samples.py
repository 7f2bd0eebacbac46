import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import InputError
from hierarchy.tables import Request, open_table
from hierarchy.tables.passes import coding, survey


def assert_same(first, second):
    assert first.reading == second.reading
    assert (first.dropped, first.sample.layout.n) == (second.dropped, second.sample.layout.n)
    for name, array in vars(first.sample.rows).items():
        np.testing.assert_array_equal(array, getattr(second.sample.rows, name))


ENTRY = st.tuples(
    st.sampled_from([0, 1]),
    st.sampled_from([0, 1, 1, 3, None]),
    st.sampled_from(["a", "A ", "b", "NA"]),
    st.sampled_from([0, 1, 2, 2.5, None]),
    st.integers(0, 4),
)


@given(
    st.lists(ENTRY, max_size=12), st.sampled_from(["keep", "drop", "category"]), st.integers(0, 99)
)
def test_counts_equal_repeated_rows_in_any_order(read, entries, missing, seed):
    base = [(0, 0, "a", 0, 30), (1, 1, "b", 1, 30)]
    counted = pd.DataFrame(base + entries, columns=[*"TYZX", "n"])
    repeated = counted.loc[counted.index.repeat(counted["n"])].sample(frac=1, random_state=seed)
    assert_same(read(counted, counts="n", missing=missing), read(repeated, missing=missing))


@pytest.mark.parametrize("chunked", [False, True])
def test_cells_with_counts_weights_and_clusters(chunked, frame, read, request):
    if chunked:
        request.getfixturevalue("small_chunks")
    rng = np.random.default_rng(2)
    frame = frame.assign(
        n=rng.integers(4, size=120),
        w=rng.integers(5, size=120) / 4,
        site=rng.choice(list("aAb"), 120),
    )
    frame.loc[0, ["n", "w"]] = 3, np.nan
    frame.loc[1, ["n", "w", "site"]] = 2, 1.0, None
    dataset = read(frame, proxies=(), counts="n", weights="w", cluster="site")
    kept = frame[2:].query("n > 0 and w > 0").eval("first = n * w").eval("second = n * w * w")
    cells = kept.groupby(["site", "T", "Y"])[["n", "first", "second"]].sum().reset_index()
    rows, layout = dataset.sample.rows, dataset.sample.layout
    assert (layout.n, layout.weighted, layout.clusters) == (kept["n"].sum(), True, 3)
    assert dataset.dropped == 5
    found = np.column_stack([rows.arm, rows.outcome, rows.count, rows.weight, rows.weight_squared])
    assert sorted(sorted(found[rows.cluster == code].tolist()) for code in range(3)) == sorted(
        sorted(part.iloc[:, 1:].to_numpy().tolist()) for _, part in cells.groupby("site")
    )


@pytest.mark.parametrize("spread", [30, 1500, 10**6])
def test_the_least_values_are_exact_in_a_long_column(spread):
    numbers = np.random.default_rng(5).integers(spread, size=40_000) / 2
    expected = pd.Series(numbers).value_counts().sort_index().iloc[:1000]
    for ordered in (numbers, np.sort(numbers), np.sort(numbers)[::-1]):
        least, repeats = survey._least(ordered, np.ones(len(ordered)))
        assert (least.tolist(), repeats.tolist()) == (list(expected.index), list(expected))


def test_long_cluster_ids_stay_apart(frame, read, tmp_path):
    frame["site"] = 2**62 + np.arange(120) % 7
    frame.to_csv(tmp_path / "a.csv")
    in_memory, on_disk = (read(data, cluster="site") for data in (frame, tmp_path / "a.csv"))
    assert in_memory.sample.layout.clusters == 7
    np.testing.assert_array_equal(in_memory.sample.rows.cluster, on_disk.sample.rows.cluster)
    frame["site"] = pd.array([None, *frame["site"][1:]], "Int64")
    assert read(frame, cluster="site").sample.layout.clusters == 7


@pytest.fixture
def awkward():
    """A mean of a billion, and a category, a gap and a fraction that only the last rows have."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "T": rng.integers(2, size=400),
            "Y": rng.integers(2, size=400).astype(float),
            "Z": rng.choice(["m", "z"], 400),
            "X": 1e9 + rng.normal(size=400),
        }
    )
    frame.loc[399, "Z"], frame.loc[398, "X"], frame.loc[397, "Y"] = "a", np.nan, 0.5
    return frame


REQUEST = Request(treatment="T", outcome="Y", proxies=("Z", "X"), missing="drop")


def assert_sums_right(dataset, frame):
    kept, layout = frame.dropna(), dataset.sample.layout
    centred = kept["X"] - 1e9
    assert dataset.reading.columns[0].categories == ("a", "m", "z")
    assert (layout.n, dataset.dropped, layout.outcome.categories) == (399, 1, 0)
    assert layout.variables[1].mean - 1e9 == pytest.approx(centred.mean(), abs=1e-6)
    assert layout.variables[1].scale == pytest.approx(centred.std(ddof=0), rel=1e-6)
    for _ in range(2):
        by_category, product = dataset.sample.total(
            lambda rows: (
                np.bincount(rows.values[:, 0].astype(int), rows.count * rows.arm, 3),
                rows.count @ ((rows.values[:, 1] - 1e9) * rows.outcome),
            )
        )
        assert by_category.tolist() == kept.groupby("Z")["T"].sum().tolist()
        assert product == pytest.approx(centred @ kept["Y"], rel=1e-12)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("limit", [398, 399, 20])
@pytest.mark.parametrize("source", ["frame", "csv", "parquet"])
def test_streaming_gives_the_same_sums(source, limit, awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", limit)
    if source != "frame":
        getattr(awkward, f"to_{source}")(tmp_path / "data")
    with open_table(awkward if source == "frame" else tmp_path / "data") as table:
        dataset = table.read(REQUEST)
        table.read(Request(treatment="T", outcome="Y"))  # leaves the first sample usable
        assert (dataset.sample.rows is None) == (limit < 399)
        assert_sums_right(dataset, awkward)


@pytest.mark.usefixtures("small_chunks")
def test_a_long_read_shows_progress_on_a_terminal(awkward, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("hierarchy.tables.table._LONG_READ_BYTES", 100)
    awkward.to_csv(tmp_path / "long.csv")
    with open_table(tmp_path / "long.csv", progress=True) as table:
        table.read(REQUEST)
    shown = capsys.readouterr()
    assert not shown.out
    assert all(words in shown.err for words in ("Reading long.csv", "Summing", "100%"))


def test_a_dask_frame_needs_no_cluster(awkward, read, monkeypatch):
    import dask.dataframe as dd

    partitioned = dd.from_pandas(awkward.assign(unused=1).iloc[:, ::-1], npartitions=11)
    assert_same(read(partitioned), read(awkward))
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 50)
    with open_table(partitioned) as table:
        assert_sums_right(table.read(REQUEST), awkward)
    awkward.loc[399, "X"] = np.inf
    with pytest.raises(InputError, match="row 200 of partition 1"):
        read(dd.from_pandas(awkward, npartitions=2))


@pytest.mark.parametrize("categories", [127, 128, 129, 256, 257])
def test_codes_and_blanks_survive_at_the_limits_of_a_byte(categories, read):
    codes = np.tile(np.arange(-1.0, categories), 4)
    codes[codes < 0] = np.nan
    rows = np.arange(len(codes))
    frame = pd.DataFrame({"T": rows % 2, "Y": rows + 0.5, "Z": codes})
    held = read(frame, proxies=("Z",), categorical=("Z",)).sample.rows
    np.testing.assert_array_equal(held.values[np.argsort(held.outcome), 0], codes)
