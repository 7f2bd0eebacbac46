from contextlib import ExitStack

import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from hierarchy.common.threads import one_blas_thread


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
