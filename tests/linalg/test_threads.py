import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import pytest
from threadpoolctl import threadpool_info

from lsmor.linalg import threads
from lsmor.linalg.threads import helpers, serial_blas, thread_map


@pytest.fixture(autouse=True)
def _all_libraries():
    """Other tests load further copies of BLAS, after lsmor has listed those that it uses."""
    threads._blas_libraries.cache_clear()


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


def overlap(limits):
    """Two callers, of which the first leaves first and lives on. Returns what each one sees."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        callers = [(first, serial_blas()), (second, serial_blas())]
        for caller, context in callers:
            caller.submit(context.__enter__).result()
        during = [caller.submit(limits).result() for caller, _ in callers]
        for caller, context in callers:
            caller.submit(context.__exit__, None, None, None).result()
        return during, [caller.submit(limits).result() for caller, _ in callers]


def test_blas_gets_its_threads_back_after_two_callers_overlap():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before = threads._set_limits([(library, 2) for library in chain(*threads._blas_libraries())])
    try:
        raised = limits()  # a serial build stays at one
        assert 2 in raised and overlap(limits) == ([{1}, {1}], [raised, raised])
    finally:
        threads._set_limits(before)


def test_a_library_with_a_limit_for_each_thread_is_restored_in_each(monkeypatch):
    class Library(threading.local):
        count = 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    library = Library()
    assert threads._limits_each_thread(library)
    monkeypatch.setattr(threads, "_blas_libraries", lambda: ([], [library]))
    assert overlap(library.get_num_threads) == ([1, 1], [4, 4])
