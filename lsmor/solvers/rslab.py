"""The default sparse direct solver. No other file imports rslab."""

import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import psutil
import rslab

from lsmor import gates
from lsmor.linalg import cgroups
from lsmor.linalg.matrices import Array
from lsmor.linalg.memory import advice_for_factors, free_bytes, gib, shortage, unmapped_bytes
from lsmor.linalg.threads import available_cores, cores
from lsmor.solvers.backend import Backend, Breakdown, Decomposition, Forecast
from lsmor.solvers.fronts import cut_of_solid
from lsmor.solvers.pattern import JointPattern, Weights

_log = logging.getLogger("lsmor.rslab")
rslab.set_log_sink(lambda level, message: _log.debug("%s: %s", level, message))

# With fewer flops than this for each entry of the factors, dense blocks do not pay.
_CIRCUIT_LIKE = 15
# Nested dissection is slow to compute, and pays from this many flops for each entry of A.
_WORTH_DISSECTING = 8000
# Minimum fill takes 4 to 20 times the cube of the widest cut in flops, and more on a long solid.
_FLOPS_OF_CUT = 6
# Fronts of fewer unknowns are merged, which trades stored zeros for fewer fronts. A solid has large
# ones, and gains a tenth by the second size.
_LEAST_FRONT, _SOLID_FRONT = 8, 32
# More trials for each cut of a solid take up to a quarter longer, and leave no less fill.
_CUT_TRIALS = 2
# A transposed solve with one column takes as long as this many flops of a factorisation, with its
# ordering, for each entry of the factors.
_TRANSPOSED_FLOPS = 6
# The narrowest block that is solved at least twice as fast as its columns one by one.
_WIDE_BLOCK = 4
# Even a factorisation with few flops takes as long as this many such columns.
_FEWEST_COLUMNS = 48
# Factors that only save time are made if this many times their size is free.
_SPARE_ROOM = 4
# rslab's allocator maps this much address space at a time, and keeps it.
_ARENA_BYTES = 2**30


class RslabThreads:
    """A forked child inherits rslab's thread pool without its threads, and would wait for ever."""

    started = False
    lost = False

    @classmethod
    def after_fork(cls) -> None:
        cls.lost = cls.started

    @classmethod
    def require(cls) -> None:
        if cls.lost:
            raise Breakdown("rslab's threads did not survive a fork")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=RslabThreads.after_fork)


class Rslab(Backend):
    """One of rslab's paths: "ldlt", "klu", or "lu", which turns to KLU for sparse factors.

    Without ``pivoting`` the matrix must factor in any order.
    """

    def __init__(self, pattern: JointPattern, path: str, *, pivoting: bool = True) -> None:
        super().__init__(pattern)
        self.name = f"rslab {path}"
        self.concurrent = pattern.n >= gates.LARGE_ORDER and cores() > 1
        self._path, self._pivoting = path, pivoting
        self._symbolic: Any = None
        self._analysis_lock = threading.Lock()
        self._fitting: set[str] = set()  # the types whose factors are known to fit in memory

    def factor(self, weights: Weights) -> Decomposition:
        factors = self._factor_values(self._stored.values(weights))
        if self.name == "rslab lu" and self.pattern.n >= gates.FORECAST_ORDER:
            return _TwoSided(factors, self, weights)
        return factors

    @cached_property
    def transposed(self) -> "Rslab":
        return Rslab(self.pattern.transposed, self._path, pivoting=self._pivoting)

    def _factor_values(self, values: Array) -> Decomposition:
        try:
            analysis = self._analysis()
            if self.pattern.n >= gates.FORECAST_ORDER:
                _unmap_idle_stacks()
                self._require_room(values.dtype.name)
            return _RslabDecomposition(analysis.factor(values))
        except (RuntimeError, ValueError) as error:
            raise Breakdown(str(error)) from error

    def forecast(self) -> Forecast | None:
        try:
            analysis = self._analysis()
        except (RuntimeError, ValueError, Breakdown):
            return None
        peak = analysis.memory_plan("float64")["peak_bytes"]
        estimate = analysis.estimate_memory()
        return Forecast(estimate["factor_flops"], estimate["factor_nnz"], peak)

    def _require_room(self, dtype: str) -> None:
        """rslab ends the process when an allocation fails. Later factors reuse the first's room."""
        if dtype in self._fitting:
            return
        need = self._analysis().memory_plan(dtype)["peak_bytes"]
        machine = psutil.virtual_memory().total + psutil.swap_memory().total
        if need > min(unmapped_bytes() + _ARENA_BYTES / 2, machine, cgroups.memory_limit()):
            raise shortage("a factorisation", f"it needs {gib(need)}", advice_for_factors)
        self._fitting.add(dtype)

    @property
    def _stored(self) -> JointPattern:
        """rslab reads CSC, and for LDLᵀ the lower triangle alone."""
        return self.pattern.upper if self._path == "ldlt" else self.pattern.transposed

    def _analysis(self) -> Any:
        RslabThreads.require()
        with self._analysis_lock:
            if self._symbolic is None:
                RslabThreads.started = True
                # The analysis maps 32 KiB of stack for each unknown and thread, up to 8 GiB a
                # thread, and keeps that for as long as its caller lives.
                with ThreadPoolExecutor(1) as caller:
                    sample = self._sample(self._stored)
                    self._symbolic = caller.submit(self._analyze, sample).result()
            return self._symbolic

    def _analyze(self, sample: Any) -> Any:
        threads = cores() if self.concurrent else 1
        # KLU takes no number of threads: it runs on one core or on all.
        parallel = None if 1 < threads == available_cores() else False
        klu = partial(rslab.analyze, sample, "klu", parallel=parallel)
        if self._path == "klu":
            return klu()
        settings = {
            "threads": threads,
            "nemin": _LEAST_FRONT,
            # Several for each thread, so that their loads even out.
            "solve_leaf_subtrees": max(16, 4 * threads),
            # Without this, rslab spends the first solves of each factor on trials.
            "solve_par_min_work": 200_000,
        }
        if not self._pivoting:
            settings |= {"matching": False, "pivot_threshold": 0}
        tuned = partial(rslab.analyze, sample, self._path, **settings)
        large = self.pattern.n >= gates.FORECAST_ORDER
        if self._path == "ldlt" and large and (cut := cut_of_solid(self.pattern.stiffness)):
            tuned = partial(tuned, nemin=_SOLID_FRONT, nd_init_trials=_CUT_TRIALS)
            if _FLOPS_OF_CUT * cut**3 > _WORTH_DISSECTING * self.pattern.entries:
                return tuned(ordering="metis")
        analysis = tuned(ordering="amf")
        if self._path == "lu" and _flops(analysis) < _CIRCUIT_LIKE * analysis.factor_nnz:
            self.name = "rslab klu"
            return klu()
        # On the saddle points of flows, dissection about halves the factors of LU.
        flow = self._path == "lu" and not self._pivoting
        if flow or _flops(analysis) > _WORTH_DISSECTING * self.pattern.entries:
            return min(analysis, tuned(ordering="metis"), key=_flops)
        return analysis

    @staticmethod
    def _sample(stored: JointPattern) -> Any:
        """Values for the analysis that vanish nowhere, so that it suits every shift."""
        sizes = map(np.abs, stored.terms)
        return stored.matrix(np.asarray(sum(x / (x.max(initial=0) or 1) for x in sizes))).T


def _unmap_idle_stacks() -> None:
    """The C library keeps the stack of the last thread that ended, until another one ends."""
    thread = threading.Thread()
    thread.start()
    thread.join()


def _flops(analysis: Any) -> float:
    return float(analysis.estimate_memory()["factor_flops"])


class _RslabDecomposition(Decomposition):
    def __init__(self, handle: Any) -> None:
        self._handle = handle
        self.nbytes = int(handle.heap_bytes)

    def solve(self, R: Array, trans: bool) -> Array:
        RslabThreads.require()
        if not trans:
            return np.asarray(self._handle.solve_many(R))
        return np.column_stack([self._handle.solve_transpose(r.copy()) for r in R.T])

    def positive_definite(self) -> bool | None:
        inertia = getattr(self._handle, "inertia", None)
        return None if inertia is None else bool(inertia[0] == self._handle.n)

    def negative_eigenvalues(self) -> int | None:
        inertia = getattr(self._handle, "inertia", None)
        return None if inertia is None else int(inertia[1])


class _TwoSided(Decomposition):
    """rslab solves with the transpose of LU by single columns, ten times slower than by blocks.

    So the transpose gets factors of its own, if they fit, once such solves have cost as much.
    """

    def __init__(self, factors: Decomposition, backend: Rslab, weights: Weights) -> None:
        self._factors, self._backend, self._weights = factors, backend, weights
        self._transposed: Decomposition | None = None
        self._columns, self._tried, self._lock = 0, False, threading.Lock()
        self.nbytes = factors.nbytes

    def solve(self, R: Array, trans: bool) -> Array:
        if trans and R.shape[1] >= _WIDE_BLOCK:
            with self._lock:
                self._columns += R.shape[1]
                if not self._tried and self._repays():
                    self._tried, backend = True, self._backend.transposed
                    with suppress(Breakdown, MemoryError):  # the slow way is still open
                        values = backend._stored.values(self._weights)
                        self._transposed = backend._factor_values(values)
                        self.nbytes += self._transposed.nbytes
            if self._transposed:
                return self._transposed.solve(R, False)
        return self._factors.solve(R, trans)

    def _repays(self) -> bool:
        return bool(
            self._columns >= _FEWEST_COLUMNS
            and (forecast := self._backend.forecast())
            and _TRANSPOSED_FLOPS * self._columns * forecast.entries > forecast.flops
            and _SPARE_ROOM * self._factors.nbytes < free_bytes()
        )
