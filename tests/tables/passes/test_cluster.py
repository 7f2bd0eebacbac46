import os
import socket

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from hierarchy import InputError
from hierarchy.tables import Request, open_table
from hierarchy.tables.passes import distributed
from hierarchy_models.data.sample import MAX_HELD_ROWS

REQUEST = Request(treatment="T", outcome="Y", proxies=("Z", "X"))


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def large():
    """Too many distinct rows to be held."""
    rng, n = np.random.default_rng(4), MAX_HELD_ROWS + 10_000
    columns = {name: rng.integers(2, size=n) for name in "TYZ"}
    return pd.DataFrame({**columns, "X": rng.normal(size=n)})


@pytest.fixture(scope="module")
def files(large, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    for part, rows in large.groupby(large.index % 10):
        rows.to_parquet(folder / f"{part}.parquet", index=False)
    return str(folder / "*.parquet")


def test_files_on_a_cluster_give_the_cells_that_memory_does(client, frame, read, tmp_path):
    frame[:70].to_csv(tmp_path / "1.csv")
    frame[70:].to_csv(tmp_path / "2.csv", sep=";", decimal=",")
    address = client.scheduler.address
    found = read(tmp_path / "*.csv", proxies=("Z",), scheduler=address).sample
    expected = read(frame, proxies=("Z",)).sample
    assert found.layout == expected.layout
    for name, array in vars(expected.rows).items():
        np.testing.assert_array_equal(getattr(found.rows, name), array)
    with pytest.raises(InputError, match=r"row 2 of [12]\.csv"):
        read(tmp_path / "*.csv", proxies=("Z",), counts="X", scheduler=address)


def test_a_dask_frame_is_summed_by_the_workers(client, large, files):
    here = os.getpid()
    with open_table(dd.read_parquet(files), scheduler=client) as table:
        sample = table.read(REQUEST).sample
        moments, local = sample.total(
            lambda rows: (rows.values.T @ (rows.arm * rows.count), np.array(os.getpid() == here))
        )
    assert sample.rows is None and not local
    np.testing.assert_allclose(moments, large["T"] @ large[["Z", "X"]])


def test_a_worker_that_stops_midway_loses_no_rows(client, large, files, tmp_path):
    stopped = tmp_path / "stopped"

    def summand(rows):
        try:
            stopped.touch(exist_ok=False)
        except FileExistsError:
            return rows.count.sum(), rows.count @ rows.values[:, 1]
        os._exit(1)  # the first worker to get here stops, with the batches that it holds

    with open_table(files, scheduler=client) as table:
        sample = table.read(REQUEST).sample
        assert sample.rows is None
        n, total = sample.total(summand)
    assert stopped.exists()
    assert (n, total) == (len(large), pytest.approx(large["X"].sum()))


def test_an_unreachable_scheduler_is_bad_input(files, read, monkeypatch):
    monkeypatch.setattr(distributed, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            read(files, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
