"""The default sparse direct solver. No other file imports rslab."""

import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import psutil
import rslab

from lsmor import gates
from lsmor.linalg.matrices import Array
from lsmor.linalg.memory import FOR_FACTORS, address_limit, gib, shortage
from lsmor.linalg.threads import available_cores, cores
from lsmor.solvers.backend import Backend, Breakdown, Decomposition, Forecast
from lsmor.solvers.fronts import is_plane, widest_cut
from lsmor.solvers.pattern import JointPattern, Weights

_log = logging.getLogger("lsmor.rslab")
rslab.set_log_sink(lambda level, message: _log.debug("%s: %s", level, message))

# With fewer flops than this for each entry of the factors, dense blocks do not pay.
_CIRCUIT_LIKE = 15
# Nested dissection is slow to compute, and pays from this many flops for each entry of A.
_WORTH_DISSECTING = 8000
# Minimum fill takes 4 to 20 times the cube of the widest cut in flops, and more on a long solid.
_FLOPS_OF_CUT = 6
# A solid has at least this many entries in a row. Trees and circuits have wide cuts, but fewer.
_SOLID_ROW = 6
# Fronts of fewer unknowns are merged. A solid has large ones, and gains a tenth by this.
_SOLID_FRONT = 32
# More trials for each cut of a solid take up to a quarter longer, and leave no less fill.
_CUT_TRIALS = 2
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
        self._fitting: set[str] = set()

    def factor(self, weights: Weights) -> Decomposition:
        return self._factor_values(self._stored.values(weights))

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
        unmapped = address_limit() - psutil.Process().memory_info().vms + _ARENA_BYTES / 2
        if need > min(unmapped, psutil.virtual_memory().total + psutil.swap_memory().total):
            raise shortage("a factorisation", f"it needs {gib(need)}", FOR_FACTORS)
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
            "nemin": 8,
            "solve_leaf_subtrees": max(16, 4 * threads),
            # Without this, rslab spends the first solves of each factor on trials.
            "solve_par_min_work": 200_000,
        }
        if not self._pivoting:
            settings |= {"matching": False, "pivot_threshold": 0}
        tuned = partial(rslab.analyze, sample, self._path, **settings)
        if self._path == "ldlt" and (cut := self._cut_of_solid()):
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

    def _cut_of_solid(self) -> float:
        """The widest cut of a large mesh that is not plane, and otherwise zero."""
        n, entries = self.pattern.n, self.pattern.entries
        if n < gates.FORECAST_ORDER or entries < _SOLID_ROW * n:
            return 0.0
        cut = widest_cut(self.pattern.stiffness)
        return 0.0 if is_plane(cut, n) or cut == np.inf else cut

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
