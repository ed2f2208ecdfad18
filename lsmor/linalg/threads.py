"""Share the cores between the sparse solver, BLAS and our own threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, ClassVar, TypeVar
from weakref import WeakSet

from threadpoolctl import ThreadpoolController

from lsmor import gates
from lsmor.linalg import cgroups

Item = TypeVar("Item")
Result = TypeVar("Result")

# Fewer rows than this are done before another core has woken.
_ROWS_A_TASK = 10_000
# Rows are cut into at most this many ranges. Their number is even, so that two cores share evenly.
_MOST_TASKS = 16

_worker = threading.local()
_wanting_one_thread: WeakSet[object] = WeakSet()


def keep_to_one_thread(owner: object) -> None:
    """While ``owner`` lives, do all work in the caller's thread, and so in a fixed order."""
    _wanting_one_thread.add(owner)


def cores() -> int:
    """The cores this process may use, capped by its quota of CPU time and by OMP_NUM_THREADS."""
    if _wanting_one_thread:
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    available = int(min(available_cores(), cgroups.core_limit()))
    return min(available, int(limit)) if limit.isdecimal() and int(limit) else available


def available_cores() -> int:
    """The cores this process may run on, all of which a library takes unless it is told not to."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@cache
def _blas_libraries() -> tuple[list[Any], list[Any]]:
    """The libraries whose limit holds for the whole process, and those with one a thread."""
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    separate = [library for library in libraries if _limits_each_thread(library)]
    return [library for library in libraries if library not in separate], separate


def _limits_each_thread(library: Any) -> bool:
    """Whether a limit that another thread sets is not seen in this one, as under OpenMP."""
    if library.get_num_threads() in (None, 1):
        return False
    with ThreadPoolExecutor(1) as other:
        before = other.submit(_set_limits, [(library, 1)]).result()
        separate = other.submit(library.get_num_threads).result() < library.get_num_threads()
        other.submit(_set_limits, before).result()
    return bool(separate)


def _set_limits(limits: list[tuple[Any, int]]) -> list[tuple[Any, int]]:
    """Give each library its number of threads, and return those that they had."""
    before = [(library, library.get_num_threads()) for library, _ in limits]
    for library, count in limits:
        library.set_num_threads(count)
        # From 3.8 on, threadpoolctl ignores all threads but the first until that one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()
    return [(library, count) for library, count in before if count]


class _BlasLimit:
    """Overlapping users share a process-wide limit, and the last one lifts it."""

    lock = threading.Lock()
    users = 0
    before: ClassVar[list[tuple[Any, int]]] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its idle workers spin on the cores that the solver needs."""
    # A helper may outlast its caller, who must find the limit lifted on leaving.
    if hasattr(_worker, "busy"):
        yield
        return
    with _BlasLimit.lock:
        shared, separate = _blas_libraries()
        own = _set_limits([(library, 1) for library in separate])
        if not _BlasLimit.users:
            _BlasLimit.before = _set_limits([(library, 1) for library in shared])
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            _set_limits(own if _BlasLimit.users else own + _BlasLimit.before)


def blas_for(order: int) -> AbstractContextManager[None]:
    """Serial BLAS for dense work of a small order, where threads cost more than they give."""
    return serial_blas() if order <= gates.SERIAL_BLAS_ORDER else nullcontext()


def helpers(count: int, name: str = "lsmor") -> ThreadPoolExecutor:
    """Threads that work for their caller. They start no helpers, and leave BLAS's limit to it."""
    return ThreadPoolExecutor(count, name, lambda: setattr(_worker, "busy", True))


@cache
def _pool(name: str) -> ThreadPoolExecutor:
    return helpers(cores(), name)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def thread_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map a function that releases the GIL over the items, on all cores.

    The caller takes items too, for a sleeping core can take milliseconds to wake.
    """
    # A worker that waited for other workers could wait for ever.
    if len(items) < 2 or cores() < 2 or hasattr(_worker, "busy"):
        return [function(item) for item in items]
    futures: list[Future[Result]] = [Future() for _ in items]
    waiting = deque(zip(futures, items, strict=True))

    def work() -> None:
        while True:
            try:
                future, item = waiting.popleft()
            except IndexError:
                return
            try:
                future.set_result(function(item))
            except Exception as error:
                waiting.clear()
                future.set_exception(error)

    with serial_blas():
        started = [_pool("lsmor").submit(work) for _ in range(min(cores(), len(items)) - 1)]
        _worker.busy = True
        try:
            work()
        finally:
            del _worker.busy
            waiting.clear()
        for helper in started:
            if not helper.cancel():
                helper.result()
    return [future.result() for future in futures]


def at_once(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Call the function here and now, for a caller that may also use `in_background`."""
    future: Future[Result] = Future()
    future.set_result(function(*arguments))
    return future


def in_background(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Start the function on another core. If there is none, call it."""
    if cores() < 2 or hasattr(_worker, "busy"):
        return at_once(function, *arguments)
    return _pool("lsmor-background").submit(function, *arguments)


def map_rows(function: Callable[[int, int], Result], n: int) -> list[Result]:
    """Call ``function(start, stop)`` on ranges that cover n rows, on all cores.

    The ranges depend on n alone, so sums over them come out the same on any number of cores.
    """
    count = min(n // _ROWS_A_TASK // 2 * 2, _MOST_TASKS) or 1
    return thread_map(lambda k: function(k * n // count, (k + 1) * n // count), range(count))
