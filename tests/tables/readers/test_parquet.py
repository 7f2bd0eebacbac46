import pandas as pd
import pytest

from hierarchy import InputError

LEVELS = ["small", "big", "huge"]


@pytest.fixture
def sizes(frame):
    return frame.assign(Z=pd.Categorical(["huge", "small", "big"] * 40, LEVELS, ordered=True))


@pytest.mark.parametrize("options", [{}, {"row_group_size": 2}, {"use_dictionary": ["Z"]}])
def test_a_dictionary_keeps_the_order(options, sizes, read, tmp_path):
    sizes.to_parquet(tmp_path / "a.parquet", **options)
    reading = read(tmp_path / "a.parquet").reading
    assert (list(reading.columns[0].categories), reading.notes) == (LEVELS, ())


def test_first_appearance_is_no_order(sizes, read, assert_holds, tmp_path):
    sizes.to_parquet(tmp_path / "a.parquet", use_dictionary=False)
    dataset = read(tmp_path / "a.parquet")
    assert_holds(dataset, sizes)
    assert dataset.reading.columns == read(sizes.astype({"Z": str})).reading.columns
    assert not dataset.sample.layout.variables[0].ordered
    assert "lost the order of the categories of 'Z'" in dataset.reading.notes[0]


def test_text_that_is_not_utf8_is_refused(frame, read, tmp_path):
    frame.to_parquet(path := tmp_path / "a.parquet", compression=None)
    path.write_bytes(path.read_bytes().replace("café".encode(), b"caf\xe9s"))
    with pytest.raises(InputError, match=r"a\.parquet .*UTF8"):
        read(path)
