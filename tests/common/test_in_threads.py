"""Work on a few batches at once."""

import threading

import numpy as np
import pytest

from hierarchy.common.threads import in_threads


def test_findings_keep_their_order_though_a_later_one_ends_first(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    second_is_done = threading.Event()

    def work(item):
        assert item or second_is_done.wait(60)
        second_is_done.set()
        return item**2

    assert list(in_threads(work, range(6))) == [0, 1, 4, 9, 16, 25]


def test_few_items_are_read_ahead_and_an_error_reaches_the_caller():
    items = iter([1, 0, *range(1, 100)])
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda item: 1 / item, items))
    assert len(list(items)) > 90


def test_the_callers_floating_point_settings_hold():
    with np.errstate(divide="ignore"):
        assert list(in_threads(np.log, [0.0])) == [-np.inf]
