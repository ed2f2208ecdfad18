"""Spread the shifts of a pencil over the workers of an executor."""

import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from itertools import chain
from typing import Any, Generic, Protocol, TypeVar

from lsmor.linalg.executors import check_executor, is_dask, run_tasks
from lsmor.linalg.threads import cores, serial_blas, thread_map
from lsmor.pencils.pencil import Pencil

# A Dask scheduler balances the load and repeats lost tasks, so it gets smaller ones.
_TASKS_PER_DASK_THREAD = 4


class HasPencil(Protocol):
    @property
    def pencil(self) -> Pencil: ...


Model = TypeVar("Model", bound=HasPencil)
Result = TypeVar("Result")

# The model that this thread of a worker built last, with its symbolic analysis.
_resident = threading.local()


class Workers(Generic[Model]):
    """Maps functions of a model over shifts, here or on an executor.

    Pencils do not pickle, so each worker calls ``build`` once for its own copy of ``model`` and
    keeps it for later maps. What the workers do is counted in the work of ``model.pencil``.
    Without an executor, up to ``threads`` items share the one model and the cores.
    """

    def __init__(
        self, model: Model, build: Callable[[], Model], executor: Any, threads: int = 1
    ) -> None:
        check_executor(executor)
        self._threads = threads
        self.model, self._build, self._executor = model, build, executor
        self._key = uuid.uuid4().hex
        # Whether ``build`` has gone to a pool, or the future that holds it on Dask.
        self._sent: Any = None

    def map(
        self, function: Callable[[Model, Any], Result], items: Sequence[Any]
    ) -> Iterator[Result]:
        """``function(model, item)`` for each item, in order."""
        if self._executor is None or not len(items):
            groups = (items[k : k + self._threads] for k in range(0, len(items), self._threads))
            run_here = partial(thread_map, partial(function, self.model))
            return chain.from_iterable(map(run_here, groups))
        count = min(self.width, len(items))
        shares = [items[k::count] for k in range(count)]
        run = self._on_dask if is_dask(self._executor) else self._on_pool
        results: list[Any] = [None] * len(items)
        work = self.model.pencil.work
        for k, (values, counts, solver) in enumerate(run(function, shares)):
            results[k::count] = values
            work.count(counts)
            work.solver = solver
        return iter(results)

    @property
    def width(self) -> int:
        """Into how many tasks a map is cut."""
        if self._executor is None:
            return self._threads
        if is_dask(self._executor):
            return _TASKS_PER_DASK_THREAD * max(int(sum(self._executor.nthreads().values())), 1)
        return int(getattr(self._executor, "_max_workers", None) or cores())

    def _run(self, build: Any, function: Any, shares: list[Any]) -> list[Any]:
        tasks = [(self._key, build, _Share(function, share)) for share in shares]
        return list(run_tasks(self._executor, _run_share, tasks))

    def _on_pool(self, function: Any, shares: list[Any]) -> list[Any]:
        """The matrices go with the first map, and later only where a worker lacks them."""
        outcomes = self._run(None if self._sent else self._build, function, shares)
        self._sent = True
        missed = [k for k, outcome in enumerate(outcomes) if outcome is None]
        repeated = self._run(self._build, function, [shares[k] for k in missed])
        for k, outcome in zip(missed, repeated, strict=True):
            outcomes[k] = outcome
        return outcomes

    def _on_dask(self, function: Any, shares: list[Any]) -> list[Any]:
        if self._sent is None:
            self._scatter()
        try:
            return self._run(self._sent, function, shares)
        except CancelledError:
            if self._sent.status == "finished":
                raise
        self._scatter()  # every worker that held the matrices has died
        return self._run(self._sent, function, shares)

    def _scatter(self) -> None:
        # Scattering needs a live worker, and an adaptive cluster starts one only for a task. The
        # result of that task keeps the worker alive meanwhile.
        awake = self._executor.submit(int, pure=False)
        awake.result()
        (self._sent,) = self._executor.scatter([self._build], hash=False)


class _Share:
    """The items of one task, wrapped so that Dask does not search them for futures."""

    def __init__(self, function: Callable[[Any, Any], Any], items: Sequence[Any]) -> None:
        self.function, self.items = function, items


def _run_share(
    key: str, build: Callable[[], HasPencil] | None, share: _Share
) -> tuple[list[Any], Counter[str], str] | None:
    """The results and the work they took, or None if this worker needs the matrices."""
    if getattr(_resident, "key", None) != key:
        if build is None:
            return None
        _resident.key = _resident.model = None
        _resident.model, _resident.key = build(), key
    pencil = _resident.model.pencil
    before = pencil.work.counts.copy()
    try:
        with serial_blas():
            values = [share.function(_resident.model, item) for item in share.items]
    finally:
        pencil.release()
    return values, pencil.work.counts - before, pencil.work.solver
