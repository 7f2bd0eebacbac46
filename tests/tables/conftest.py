import numpy as np
import pandas as pd
import pytest

from hierarchy.tables import Request, open_table
from hierarchy.tables.base import chunks
from hierarchy.tables.passes import coding, spill
from hierarchy.tables.readers import delimited

OPENING = ("sheet", "encoding", "decimal", "scheduler")


@pytest.fixture(scope="session")
def read():
    """Read T, Y and the proxies Z and X, unless the keywords say otherwise."""

    def read(data, **keywords):
        opening = {key: keywords.pop(key) for key in OPENING if key in keywords}
        request = Request(**{"treatment": "T", "outcome": "Y", "proxies": ("Z", "X"), **keywords})
        with open_table(data, **opening) as table:
            return table.read(request)

    return read


@pytest.fixture(scope="session")
def assert_holds():
    """Assert that a dataset stands for exactly the rows of a clean frame with a 0/1 treatment."""

    def assert_holds(dataset, frame):
        rows, reading = dataset.sample.rows, dataset.reading
        columns = [rows.arm, rows.outcome]
        for column, values in zip(reading.columns, rows.values.T, strict=True):
            labels = np.array(column.categories)
            columns.append(labels[values.astype(int)] if len(labels) else values)
        found = sorted(zip(*(np.repeat(c, rows.count.astype(int)) for c in columns), strict=True))
        expected = [frame["T"], frame["Y"]] + [
            frame[column.name].astype(str if column.categories else float)
            for column in reading.columns
        ]
        assert found == sorted(zip(*expected, strict=True))
        assert dataset.sample.layout.n == len(frame)

    return assert_holds


@pytest.fixture
def frame():
    """Binary T and Y, a text proxy Z and a numeric proxy X."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "T": rng.integers(2, size=120),
            "Y": rng.integers(2, size=120),
            "Z": rng.choice(["café", "b, c", "None"], 120),
            "X": rng.normal(500, 2000, 120).round(2),
        }
    )


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a table of a few hundred rows take the paths of one with many millions."""
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 300)
    monkeypatch.setattr(chunks.ColumnSelection, "chunk_rows", 17)
    monkeypatch.setattr(coding, "BATCH_ROWS", 7)
    monkeypatch.setattr(spill, "SPILL_BYTES", 2000)
