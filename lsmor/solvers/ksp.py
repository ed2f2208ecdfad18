"""Checked solves with a matrix whose rows are spread over ranks, by PETSc's KSP."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor.errors import ConvergenceError, SingularError
from lsmor.linalg.matrices import EPS, Array, Matrix
from lsmor.solvers import petsc
from lsmor.solvers.backend import Breakdown
from lsmor.solvers.factor import Factor
from lsmor.solvers.refinement import ACCEPTED_BACKWARD_ERROR, refined
from lsmor.solvers.spread import SpreadMatrix, SpreadRows
from lsmor.solvers.work import Work

PREFIX = "lsmor_"
Options = dict[str, Any]

_DIRECT = ("lu", "cholesky")
# Multigrid that suits a model takes some tens of steps, and after so many MUMPS is the better bet.
_MOST_STEPS = 300
# hypre's advice for three dimensions. Its defaults are for two, and fill the coarse levels.
_BOOMERAMG = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.25}
# A hierarchy and hypre's copy of the matrix take about so many bytes for each of its entries.
_BYTES_AN_ENTRY = 60
# KSP measures the preconditioned residual, and the true one lags behind by up to this factor.
_LAG = 100
# Below this its recurrences stall in rounding, and refinement does better.
_LEAST_RTOL = 1e-12
# An iteration that stopped at the accepted backward error would be less accurate than a direct
# solver, and so seem to contradict a bound that is near rounding.
_AIM = 10 * EPS
# Conjugate gradients cannot lower the residual along a negative eigenvector without meeting
# negative curvature. A random vector has about 1/√n of its length there, hardly ever this little.
_PROBE_RESIDUAL = 1e-10


class _PetscError(Breakdown):
    """PETSc has raised an error, which says nothing of the matrix."""


class ShiftedMatrix(NamedTuple):
    """sE + K at this ``shift``, or E at an infinite one.

    ``row_norms`` are those of it and of its transpose. It ``looks_definite`` if it is symmetric
    and the diagonals of its real and imaginary parts allow that.
    """

    partition: SpreadRows
    K: SpreadMatrix
    E: SpreadMatrix
    shift: complex
    row_norms: tuple[Array, Array]
    symmetric: bool
    looks_definite: bool

    def rows(self) -> Matrix:
        if np.isinf(self.shift):
            return self.E.rows()
        return self.K.rows() + self.shift * self.E.rows() if self.shift else self.K.rows()

    def times(self, X: Array, trans: bool) -> Array:
        if np.isinf(self.shift):
            return self.E.times(X, trans)
        Y = self.K.times(X, trans)
        return Y + self.shift * self.E.times(X, trans) if self.shift else Y


class KspFactor(Factor):
    """Multigrid and then MUMPS, or else only the solver that the user's options name.

    Unlike the backends of a `SolverChain`, the solvers depend on the shift, so each factor starts
    from the first.
    """

    def __init__(self, matrix: ShiftedMatrix, work: Work, users: Options) -> None:
        self._matrix, self._work, self._users = matrix, work, users
        self._choices = _choices(matrix, users)
        self._solver: _Ksp | None = None
        self._next(Breakdown("it cannot be set up"))

    def _next(self, failure: Breakdown) -> None:
        """Go on to the next solver, after the present one has met with this failure."""
        if self._solver:
            self._work.counts["fallbacks"] += 1
        self._solver = None
        for options in self._choices:
            try:
                with self._work.doing("factorizations"):
                    self._solver = _with_room(self._matrix, options)
            except Breakdown as error:
                self._work.counts["fallbacks"] += 1
                failure = error.with_traceback(None)  # which would keep the solver alive
                continue
            self._work.factor_bytes = max(self._work.factor_bytes, self._solver.nbytes)
            return
        shift = self._matrix.shift
        if self._users:
            given = " ".join(f"-{PREFIX}{k} {v or ''}".strip() for k, v in self._users.items())
            raise ConvergenceError(
                f"The solver of the options {given} fails on sE − A at s = {shift:.6g}: {failure}. "
                "Unless that point is a pole, change the options, or leave them out."
            )
        if isinstance(failure, _PetscError):
            raise ConvergenceError(f"sE − A cannot be solved at s = {shift:.6g}: {failure}.")
        if np.isinf(shift):
            raise SingularError("E is singular.")
        raise SingularError(
            f"sE − A is singular at s = {shift:.6g}, where {failure}. Either this point is a pole "
            "of the model, or the model's equations are dependent."
        )

    def solve(self, R: Array, trans: bool = False) -> Array:
        return self.solve_to(R, trans, 0.0)

    def solve_to(self, R: Array, trans: bool, rtol: float) -> Array:
        matrix, trans = self._matrix, trans and not self._matrix.symmetric
        if np.iscomplexobj(R) and not isinstance(matrix.shift, complex):
            real, imaginary = (self.solve_to(part, trans, rtol) for part in (R.real, R.imag))
            return np.asarray(real + 1j * imaginary)
        while True:
            if not self._solver:
                self._next(Breakdown("no solver is left"))
            assert self._solver
            try:
                with self._work.doing("solves"):
                    X, error = refined(
                        partial(self._solver.solve, trans),
                        partial(matrix.times, trans=trans),
                        matrix.row_norms[trans],
                        R,
                        self._work,
                        matrix.partition,
                        rtol,
                        _AIM,
                    )
                if error <= ACCEPTED_BACKWARD_ERROR:
                    self._work.solver = f"PETSc ({self._solver.name})"
                    return X
                failure = Breakdown(f"{self._solver.name} leaves a backward error of {error:.0e}")
            except Breakdown as breakdown:
                failure = breakdown.with_traceback(None)
            self._next(failure)

    def positive_definite(self) -> bool | None:
        return self._definite

    @cached_property
    def _definite(self) -> bool | None:
        matrix = self._matrix
        if not matrix.symmetric or isinstance(matrix.shift, complex):
            return None
        if not matrix.looks_definite:
            return False
        while not self._solver or (verdict := self._solver.positive_definite()) is None:
            if self._users:
                return KspFactor(matrix, self._work, {}).positive_definite()
            self._next(Breakdown("its inertia is unknown"))
        return verdict


def users_options(library: Any) -> Options:
    """What PETSc's options database has under our prefix, without that."""
    return {
        name.removeprefix(PREFIX): value
        for name, value in sorted(library.Options().getAll().items())
        if name.startswith(PREFIX)
    }


def _choices(matrix: ShiftedMatrix, users: Options) -> Iterator[Options]:
    """The options of each solver to try. Ours fill in what the user's leave open."""
    library, is_complex = matrix.partition.ranks.petsc, isinstance(matrix.shift, complex)
    direct = "cholesky" if matrix.symmetric else "lu"
    multigrid = "hypre" if library.Sys.hasExternalPackage("hypre") else "gamg"
    # A mass matrix is well conditioned.
    first = ("jacobi" if np.isinf(matrix.shift) else multigrid) if matrix.looks_definite else direct
    for method in [users.get("pc_type", first)] if users else dict.fromkeys([first, direct]):
        if method in _DIRECT:
            options: Options = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
            # ScaLAPACK would not count the negative pivots of the last front.
            yield options | {"pc_type": method, "mat_mumps_icntl_13": 1} | users
            continue
        krylov = "cg" if matrix.looks_definite else "gmres"
        options = {"ksp_type": krylov, "pc_type": method}
        options |= {f"pc_hypre_boomeramg_{name}": value for name, value in _BOOMERAMG.items()}
        options |= users or {"ksp_max_it": _MOST_STEPS}
        if is_complex and options["ksp_type"] == "cg":  # the real form is indefinite
            options["ksp_type"] = "minres"
        yield options


def _with_room(matrix: ShiftedMatrix, options: Options) -> "_Ksp":
    """A solver, with more workspace for as long as pivoting outgrows that of MUMPS."""
    for slack in petsc.SLACKS[:-1]:
        with suppress(petsc.WorkspaceTooSmall):
            return _Ksp(matrix, {"mat_mumps_icntl_14": slack} | options)
    return _Ksp(matrix, {"mat_mumps_icntl_14": petsc.SLACKS[-1]} | options)


class _Ksp:
    """One solver. PETSc is real, so a complex matrix W + iT takes its real form of twice the order.

    For definite W and T, two copies of W + |T| precondition that form to a condition of √2.
    """

    def __init__(self, matrix: ShiftedMatrix, options: Options) -> None:
        self._partition, self._ranks = matrix.partition, matrix.partition.ranks
        ranks, library = self._ranks, self._ranks.petsc
        self._complex = isinstance(matrix.shift, complex)
        self._own_rtol = "ksp_rtol" in options
        self._method = options["pc_type"]
        self.name = "{ksp_type} with {pc_type}".format(**options)
        with ranks.together("solver", matrix.shift, options):
            library.garbage_cleanup(ranks.comm)  # to free a solver is collective
        exact = self._method in _DIRECT or options["ksp_type"] == "preonly"
        self._operator, near = self._operators(matrix, exact)
        with ranks.together("set up"), _in_database(library, options), self._failing():
            self._ksp = library.KSP().create(ranks.comm)
            self._ksp.setOptionsPrefix(PREFIX)
            self._ksp.setOperators(self._operator.mat, near.mat)
            self._ksp.setFromOptions()
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()
            self.nbytes = _BYTES_AN_ENTRY * int(near.mat.getInfo()["nz_used"])
        self._mumps = None
        if self._method in _DIRECT and options["pc_factor_mat_solver_type"] == "mumps":
            self._mumps, self.name = self._ksp.getPC().getFactorMatrix(), "MUMPS"
            if (code := self._mumps.getMumpsInfog(petsc.STATUS)) < 0:
                raise petsc.failure(code, self._mumps.getMumpsInfog(petsc.MEGABYTES))
            self.nbytes = petsc.factor_bytes(self._mumps)

    def _operators(self, matrix: ShiftedMatrix, exact: bool) -> tuple[SpreadMatrix, SpreadMatrix]:
        """The matrix to solve with, and the one to make the preconditioner from."""
        spread = partial(SpreadMatrix.of, self._ranks)
        if not matrix.shift or np.isinf(matrix.shift):
            operator = matrix.E if matrix.shift else matrix.K
        else:
            operator = spread(petsc.real_form(matrix.rows()))
        option = self._ranks.petsc.Mat.Option.SYMMETRIC
        operator.mat.setOption(option, matrix.symmetric)
        if exact or not self._complex:
            return operator, operator
        near = matrix._replace(shift=abs(matrix.shift.real) + abs(matrix.shift.imag)).rows()
        return operator, spread(sp.csr_array(sp.kron(near, sp.eye_array(2), "csr")))

    @contextmanager
    def _failing(self) -> Iterator[None]:
        """An error of PETSc's is a breakdown like any other, if all ranks have met it."""
        try:
            yield
        except Exception as error:
            if not self._ranks.all_fail():
                raise
            cause = repr(error.__cause__ or error)  # which is from a solver written in Python
            if isinstance(error, self._ranks.petsc.Error) and not error.__cause__:
                # Its last line gives the cause, and those before it the calls that led there.
                cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1].rstrip(".")
            raise _PetscError(f"PETSc says: {cause}") from None

    def solve(self, trans: bool, R: Array, rtol: float) -> Array:
        ksp = self._ksp
        if not self._own_rtol:
            ksp.setTolerances(rtol=max(rtol / _LAG, _LEAST_RTOL), atol=0.0)

        def solve_one(b: Any, x: Any) -> None:
            with self._failing():
                (ksp.solveTranspose if trans else ksp.solve)(b, x)
            if ksp.getConvergedReason() < 0:
                steps = ksp.getIterationNumber()
                raise Breakdown(f"{self.name} ends with {_reason(ksp)} after {steps} steps")

        X = self._operator.by_columns(solve_one, petsc.real_load(R) if self._complex else R, trans)
        return X[::2] + 1j * X[1::2] if self._complex else X

    def positive_definite(self) -> bool | None:
        """By the inertia of the factors, or by conjugate gradients on a random vector."""
        if self._method in _DIRECT:
            if self._mumps is None or self._method != "cholesky":
                return None
            return not self._mumps.getMumpsInfog(petsc.NEGATIVE_PIVOTS)
        if self._ksp.getType() != "cg" or self._own_rtol:
            return None
        with self._ranks.together("diagonal"):
            diagonal = self._operator.mat.getDiagonal()
        probe = self._partition.random().standard_normal(self._partition.count)
        load = np.sqrt(diagonal.array_r) * probe
        try:
            self.solve(False, load[:, None], _LAG * _PROBE_RESIDUAL)
        except Breakdown:
            return False if _reason(self._ksp) == "DIVERGED_INDEFINITE_MAT" else None
        return True


def _reason(ksp: Any) -> str:
    names = {code: name for name, code in vars(ksp.ConvergedReason).items() if name.isupper()}
    return str(names.get(ksp.getConvergedReason(), "an unknown reason"))


@contextmanager
def _in_database(library: Any, options: Options) -> Iterator[None]:
    """petsc4py can set most options only through the database, which is the user's."""
    database, before = library.Options(PREFIX), users_options(library)
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            if name in before:
                database[name] = before[name]
            else:
                del database[name]
