"""Direct solvers behind one interface. Nothing here is checked; `guarded` does that."""

import logging
import os
import threading
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import rslab
import scipy.linalg as la
from scipy.sparse.linalg import splu

from lsmor.linalg.matrices import Array
from lsmor.linalg.pattern import JointPattern
from lsmor.linalg.threads import cores

_log = logging.getLogger("lsmor.rslab")
rslab.set_log_sink(lambda level, message: _log.debug("%s: %s", level, message))

# Below this size, handing work to another thread costs more than it saves.
_THREADED_FROM = 5000
# With fewer flops than this for each entry of the factors, dense blocks do not pay.
_CIRCUIT_LIKE = 15
# Nested dissection is slow to compute, and pays from this many flops for each entry of A.
_WORTH_DISSECTING = 8000


class _RslabThreads:
    """A forked child inherits rslab's thread pool without its threads, and would wait for ever."""

    started = False
    lost = False

    @classmethod
    def after_fork(cls) -> None:
        cls.lost = cls.started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_RslabThreads.after_fork)


class Breakdown(Exception):
    """This backend cannot factor or solve with this matrix; another one may."""


class Forecast(NamedTuple):
    flops: float
    entries: int
    peak_bytes: int


class Decomposition(ABC):
    """One factored matrix M = αE − βA."""

    nbytes: int

    @abstractmethod
    def solve(self, R: Array, trans: bool) -> Array:
        """M⁻¹R or M⁻ᵀR, for a C-contiguous R of the type of M."""

    def solve_to(self, R: Array, trans: bool, rtol: float) -> Array:
        """As `solve`, where a relative residual of ``rtol`` in each column is enough."""
        return self.solve(R, trans)

    def positive_definite(self) -> bool | None:
        """Whether a real symmetric M is positive definite, or None if this solver cannot tell."""
        return None


class Backend(ABC):
    """A way to factor αE − βA. It keeps whatever can be shared between shifts."""

    name: str
    # Whether `factor` is worth running, and safe to run, in a background thread.
    concurrent = False
    iterative = False

    def __init__(self, pattern: JointPattern) -> None:
        self.pattern = pattern

    @abstractmethod
    def factor(self, alpha: complex, beta: float) -> Decomposition:
        """Factor αE − βA, or raise `Breakdown`."""

    def forecast(self) -> Forecast | None:
        """What one real factorisation will take, if the backend can tell."""
        return None


class Rslab(Backend):
    """One of rslab's paths: "ldlt", "klu", or "lu", which turns to KLU for sparse factors."""

    def __init__(self, pattern: JointPattern, path: str) -> None:
        super().__init__(pattern)
        self.name = f"rslab {path}"
        self.concurrent = pattern.n >= _THREADED_FROM and cores() > 1
        self._path = path
        self._symbolic: Any = None
        self._analysis_lock = threading.Lock()

    def factor(self, alpha: complex, beta: float) -> Decomposition:
        try:
            return _RslabDecomposition(self._analysis().factor(self._stored.values(alpha, beta)))
        except (RuntimeError, ValueError) as error:
            raise Breakdown(str(error)) from error

    def forecast(self) -> Forecast | None:
        try:
            analysis = self._analysis()
        except (RuntimeError, ValueError):
            return None
        peak = analysis.memory_plan("float64")["peak_bytes"]
        estimate = analysis.estimate_memory()
        return Forecast(estimate["factor_flops"], estimate["factor_nnz"], peak)

    @property
    def _stored(self) -> JointPattern:
        """rslab reads CSC, and for LDLᵀ the lower triangle alone."""
        return self.pattern.upper if self._path == "ldlt" else self.pattern.transposed

    def _analysis(self) -> Any:
        with self._analysis_lock:
            if self._symbolic is None:
                _RslabThreads.started = True
                self._symbolic = self._analyze(self._sample(self._stored))
            return self._symbolic

    def _analyze(self, sample: Any) -> Any:
        if self._path == "klu":
            return rslab.analyze(sample, path="klu")
        threads = cores() if self.concurrent else 1
        settings = {
            "threads": threads,
            "nemin": 8,
            "solve_leaf_subtrees": max(16, 4 * threads),
            # Without this, rslab spends the first solves of each factor on trials.
            "solve_par_min_work": 200_000,
        }
        tuned = partial(rslab.analyze, sample, self._path, **settings)
        analysis = tuned(ordering="amf")
        if self._path == "lu" and _flops(analysis) < _CIRCUIT_LIKE * analysis.factor_nnz:
            self.name = "rslab klu"
            return rslab.analyze(sample, path="klu")
        if _flops(analysis) > _WORTH_DISSECTING * len(self.pattern.a):
            return min(analysis, tuned(ordering="metis"), key=_flops)
        return analysis

    @staticmethod
    def _sample(stored: JointPattern) -> Any:
        """Values for the analysis that vanish nowhere, so that it suits every shift."""
        a, e = np.abs(stored.a), np.abs(stored.e)
        return stored.matrix(a / (a.max(initial=0) or 1) + e / (e.max(initial=0) or 1)).T


def _flops(analysis: Any) -> float:
    return float(analysis.estimate_memory()["factor_flops"])


class _RslabDecomposition(Decomposition):
    def __init__(self, handle: Any) -> None:
        self._handle = handle
        self.nbytes = int(handle.heap_bytes)

    def solve(self, R: Array, trans: bool) -> Array:
        if not trans:
            return np.asarray(self._handle.solve_many(R))
        return np.column_stack([self._handle.solve_transpose(r.copy()) for r in R.T])

    def positive_definite(self) -> bool | None:
        inertia = getattr(self._handle, "inertia", None)
        return None if inertia is None else bool(inertia[0] == self._handle.n)


class SuperLU(Backend):
    """SciPy's SuperLU. ``cautious`` trades fill for full partial pivoting."""

    name = "superlu"

    def __init__(self, pattern: JointPattern, cautious: bool) -> None:
        super().__init__(pattern)
        self._options: dict[str, Any] = {}
        if not cautious:
            self._options = {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": 0.001,
                "relax": 1,  # relaxed supernodes can multiply the fill of this ordering by ten
                "options": {"SymmetricMode": True},
            }

    def factor(self, alpha: complex, beta: float) -> Decomposition:
        stored = self.pattern.transposed
        try:
            lu = splu(stored.matrix(stored.values(alpha, beta)).T, **self._options)
        except RuntimeError as error:
            raise Breakdown(str(error)) from error
        return _SuperLUDecomposition(lu, np.dtype(type(alpha)).itemsize)


class _SuperLUDecomposition(Decomposition):
    def __init__(self, lu: Any, itemsize: int) -> None:
        self._lu = lu
        self.nbytes = int(lu.nnz) * (itemsize + 4)

    def solve(self, R: Array, trans: bool) -> Array:
        return np.ascontiguousarray(self._lu.solve(R, trans="T" if trans else "N"))

    def positive_definite(self) -> bool | None:
        if not np.array_equal(self._lu.perm_r, self._lu.perm_c):
            return None
        return bool(np.all(self._lu.U.diagonal() > 0))


class Lapack(Backend):
    """Dense LU, for matrices that are small or full."""

    name = "dense"

    def factor(self, alpha: complex, beta: float) -> Decomposition:
        M = self.pattern.matrix(self.pattern.values(alpha, beta)).toarray()
        lu, pivots, info = la.get_lapack_funcs("getrf", (M,))(M, overwrite_a=True)
        if info:
            raise Breakdown("zero pivot")
        return _LapackDecomposition(lu, pivots)


class _LapackDecomposition(Decomposition):
    def __init__(self, lu: Array, pivots: Array) -> None:
        self._factors = lu, pivots
        self.nbytes = lu.nbytes

    def solve(self, R: Array, trans: bool) -> Array:
        return np.ascontiguousarray(la.lu_solve(self._factors, R, int(trans), check_finite=False))


def direct_backends(pattern: JointPattern, solver: str) -> list[Backend]:
    """The backends to try in turn, the fastest first and the most dependable last."""
    last_resort = SuperLU(pattern, cautious=True)
    full = pattern.n <= 40 or len(pattern.a) > 0.2 * pattern.n**2
    if solver == "dense" or (solver == "auto" and full):
        return [Lapack(pattern), last_resort]
    if solver == "superlu" or _RslabThreads.lost:
        return [SuperLU(pattern, cautious=False), last_resort]
    first = Rslab(pattern, "ldlt" if pattern.symmetric else "lu")
    return [first, Rslab(pattern, "klu"), last_resort]
