import threading
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from hierarchy.common.threads import in_threads, one_blas_thread


def threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_analyses_that_overlap_leave_the_threads_as_they_found_them():
    with threadpool_limits(2, "blas"):
        first, second = ExitStack(), ExitStack()
        first.enter_context(one_blas_thread())
        second.enter_context(one_blas_thread())
        first.close()
        assert threads() == {1}
        second.close()
        assert threads() == {2}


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
