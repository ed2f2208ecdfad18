import threading

import pytest
from threadpoolctl import threadpool_info

from lsmor.linalg.threads import helpers, serial_blas, thread_map


def test_results_keep_the_order_of_their_items():
    def row(i):
        return thread_map(lambda j: 10 * i + j, range(10))

    assert thread_map(row, range(20)) == [list(range(k, k + 10)) for k in range(0, 200, 10)]


@pytest.mark.parametrize("failing", [0, 1, 49])
@pytest.mark.parametrize("kind", [ValueError, IndexError])
def test_an_error_reaches_the_caller(failing, kind):
    def check(item):
        if item == failing:
            raise kind("this one")

    with pytest.raises(kind, match="this one"):
        thread_map(check, range(50))
    assert thread_map(abs, [-1, -2]) == [1, 2]


def test_a_helper_that_comes_first_and_leaves_last_does_not_spoil_the_limit():
    def limits():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    before, inside, done = limits(), threading.Event(), threading.Event()

    def linger():
        with serial_blas():
            inside.set()
            done.wait(10)

    with serial_blas():
        pass
    with helpers(1) as pool:
        pool.submit(linger)
        inside.wait(10)
        with serial_blas():
            during = limits()
        done.set()
    assert (during, limits()) == ([1] * len(before), before)
