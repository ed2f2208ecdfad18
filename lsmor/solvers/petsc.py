"""One factorisation spread over MPI ranks, by MUMPS through PETSc."""

import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.memory import shortage
from lsmor.linalg.threads import keep_to_one_thread
from lsmor.solvers.backend import Backend, Breakdown, Decomposition
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.ranks import Ranks, world

# Places in MUMPS's array INFOG.
STATUS, NEGATIVE_PIVOTS, MEGABYTES, FACTOR_ENTRIES = 1, 12, 16, 29
# The relative threshold for pivots: MUMPS's default, and one near full partial pivoting.
_USUAL_THRESHOLD, _CAUTIOUS_THRESHOLD = 0.01, 0.5
# MUMPS's codes for a workspace that pivoting has outgrown, and for memory that it cannot get.
_NO_WORKSPACE = {-8, -9, -11, -14, -15, -17, -20}
_NO_MEMORY = {-5, -7, -13}
# The percentages by which the workspace exceeds its estimate, in the order to try them.
SLACKS = (20, 100, 400, 2000)
# The entries of one solve, well within the 32-bit indices that PETSc usually has.
_MOST_ENTRIES = 2**29


class WorkspaceTooSmall(Breakdown):
    """MUMPS may succeed with more workspace."""


class Mumps(Backend):
    """``cautious`` trades fill for stricter pivoting."""

    name = "petsc"

    def __init__(self, pattern: JointPattern, cautious: bool) -> None:
        super().__init__(pattern)
        self._ranks, self._cautious = world(), cautious
        self._instances: list[_Instance] = []
        keep_to_one_thread(self)

    def factor(self, weights: Weights) -> Decomposition:
        is_complex, symmetric = np.iscomplexobj(weights), self.pattern.symmetric
        threshold = _CAUTIOUS_THRESHOLD if self._cautious else _USUAL_THRESHOLD
        with self._ranks.together("factor", self.pattern.n, *map(complex, weights)):
            rows = self._own_rows(weights)
            instance = self._idle_instance(is_complex)
            for slack in SLACKS:
                instance = instance or _Instance(self._ranks, rows, symmetric, slack, threshold)
                if (code := instance.factor(rows)) >= 0:
                    self._instances.append(instance)
                    return _MumpsDecomposition(self, instance, is_complex)
                megabytes = instance.factors.getMumpsInfog(MEGABYTES)
                instance.destroy()
                instance = None
                if code not in _NO_WORKSPACE:
                    break
            raise failure(code, megabytes)

    def _own_rows(self, weights: Weights) -> Matrix:
        """This rank's rows of the matrix in real form, with its explicit zeros."""
        pattern, own = self.pattern, self._ranks.rows(self.pattern.n)
        starts = pattern.indptr[own.start : own.stop + 1].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        values = pattern.values(weights, entries)
        structure = pattern.indices[entries].astype(np.int64), starts - starts[0]
        return real_form(sp.csr_array((values, *structure), (own.stop - own.start, pattern.n)))

    def _idle_instance(self, is_complex: bool) -> "_Instance | None":
        """One whose analysis can serve again. The other idle ones are freed.

        To free one is collective, and Python may drop its user at another time on each rank.
        """
        ranks = self._ranks
        order = 2 * self.pattern.n if is_complex else self.pattern.n
        ranks.petsc.garbage_cleanup()
        if not self._instances:
            return None
        votes = ranks.gather(np.array([instance.busy for instance in self._instances]))
        busy = votes.reshape(ranks.size, -1).sum(axis=0)
        idle = [one for one, used in zip(self._instances, busy, strict=True) if not used]
        self._instances = [one for one in self._instances if one not in idle]
        chosen = next((one for one in idle if one.order == order), None)
        for one in idle:
            if one is not chosen:
                one.destroy()
        return chosen


class _Instance:
    """One instance of MUMPS: an analysis, and the factors of the latest values on its pattern."""

    def __init__(
        self, ranks: Ranks, rows: Matrix, symmetric: bool, slack: int, threshold: float
    ) -> None:
        self.ranks, self.order, self.busy = ranks, rows.shape[1], False
        self._matrix = ranks.petsc.Mat().createAIJ((rows.shape, rows.shape), csr=self._csr(rows))
        self._matrix.setOption(ranks.petsc.Mat.Option.SYMMETRIC, symmetric)
        self._matrix.setOption(ranks.petsc.Mat.Option.SYMMETRY_ETERNAL, symmetric)
        self._solver = ranks.petsc.KSP().create()
        self._solver.setType("preonly")
        self._solver.setOperators(self._matrix)
        method = self._solver.getPC()
        method.setType("cholesky" if symmetric else "lu")
        method.setFactorSolverType("mumps")
        method.setFactorSetUpSolverType()
        self.factors = method.getFactorMatrix()
        self.factors.setMumpsIcntl(14, slack)
        self.factors.setMumpsCntl(1, threshold)
        if symmetric:  # ScaLAPACK would not count the negative pivots of the last front
            self.factors.setMumpsIcntl(13, 1)

    def _csr(self, rows: Matrix) -> tuple[Array, Array, Array]:
        index = self.ranks.petsc.IntType
        return rows.indptr.astype(index), rows.indices.astype(index), rows.data

    def factor(self, rows: Matrix) -> int:
        """Returns the status of MUMPS, which is the same on all ranks and negative on failure."""
        self._matrix.setValuesCSR(*self._csr(rows))
        self._matrix.assemble()
        try:
            self._solver.setUp()
        except self.ranks.petsc.Error:
            if self.factors.getMumpsInfog(STATUS) >= 0:
                raise
        return int(self.factors.getMumpsInfog(STATUS))

    def solve(self, own: Array, trans: bool) -> Array:
        """The whole solution, from this rank's rows of the right side."""
        size = (len(own), self.order), (None, own.shape[1])
        R, X = (self.ranks.petsc.Mat().createDense(size) for _ in "RX")
        R.getDenseArray()[:] = own
        R.assemble()
        X.assemble()
        (self._solver.matSolveTranspose if trans else self._solver.matSolve)(R, X)
        whole = self.ranks.gather(X.getDenseArray().ravel()).reshape(self.order, -1)
        R.destroy()
        X.destroy()
        return whole

    def destroy(self) -> None:
        for handle in (self.factors, self._solver, self._matrix):
            handle.destroy()


class _MumpsDecomposition(Decomposition):
    def __init__(self, backend: Mumps, instance: _Instance, is_complex: bool) -> None:
        self._instance, self._complex = instance, is_complex
        self._backend = backend  # which keeps this process to one thread while it lives
        # Of all ranks together, so that the choice of shifts does not depend on their number.
        self.nbytes = factor_bytes(instance.factors)
        symmetric = backend.pattern.symmetric and not is_complex
        self._negatives = (
            int(instance.factors.getMumpsInfog(NEGATIVE_PIVOTS)) if symmetric else None
        )
        instance.busy = True
        weakref.finalize(self, setattr, instance, "busy", False)

    def solve(self, R: Array, trans: bool) -> Array:
        ranks = self._instance.ranks
        with ranks.together("solve", R.shape, trans, self._complex):
            own = R[ranks.rows(len(R))]
            if self._complex:
                own = real_load(own)
            groups = np.array_split(own, 1 + 2 * R.size // _MOST_ENTRIES, axis=1)
            X = np.hstack(
                [self._instance.solve(group, trans) for group in groups if group.shape[1]]
            )
        return X[::2] + 1j * X[1::2] if self._complex else X

    def positive_definite(self) -> bool | None:
        return None if self._negatives is None else not self._negatives

    def negative_eigenvalues(self) -> int | None:
        return self._negatives


def real_form(rows: Matrix) -> Matrix:
    """PETSc is real. An entry a + ib becomes [[a, −b], [−b, −a]], which keeps symmetry.

    That maps the two parts of x to those of the conjugate of M x.
    """
    if not np.iscomplexobj(values := rows.data):
        return rows
    blocks = np.stack([values.real, -values.imag, -values.imag, -values.real], axis=1)
    shape = 2 * rows.shape[0], 2 * rows.shape[1]
    return sp.bsr_array((blocks.reshape(-1, 2, 2), rows.indices, rows.indptr), shape).tocsr()


def real_load(R: Array) -> Array:
    """The right side that goes with a `real_form`."""
    return np.stack([R.real, -R.imag], axis=1).reshape(-1, R.shape[1])


def failure(code: int, megabytes: int) -> Exception:
    """The error for a negative status of MUMPS, which asked for so much memory."""
    if code in _NO_MEMORY:
        need = f"MUMPS needs about {megabytes} MB on one rank"
        return shortage("a factorisation", need, "Try more ranks, on more machines.")
    return (WorkspaceTooSmall if code in _NO_WORKSPACE else Breakdown)(
        f"MUMPS fails with the code {code}"
    )


def factor_bytes(factors: Any) -> int:
    """MUMPS gives a count that would overflow as a negative number of millions."""
    count = int(factors.getMumpsInfog(FACTOR_ENTRIES))
    return 8 * (count if count >= 0 else -count * 10**6)
