import pytest

from lsmor.linalg.threads import thread_map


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
