"""lsmor's matrix equations behind pyMOR's solver interfaces."""

from contextlib import suppress
from typing import Any

import numpy as np
from pymor.operators.block import BlockDiagonalOperator
from pymor.solvers.matrix_equations import interface

from lsmor.analysis.riccati import solve_riccati
from lsmor.equations.gramians import GramianSolver
from lsmor.equations.lyapunov.solve import with_gramians
from lsmor.equations.sylvester.sparse_dense import solve_sparse_dense
from lsmor.errors import ConvergenceError
from lsmor.interop._bindings import array_of
from lsmor.interop._operators import matrix_of, pencil_matrices
from lsmor.linalg.checks import as_matrix
from lsmor.linalg.matrices import EPS, Array, dense
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy


class Lyapunov(interface.LyapunovSolverLR):  # type: ignore[misc]
    """Low-rank ADI. The factor is not compressed: pyMOR's balancing does that itself."""

    def __init__(self, tol: float, policy: Policy) -> None:
        self.tol, self.policy = tol, policy

    def _solve(self, equation: Any) -> Any:
        pencil = make_pencil(*pencil_matrices(equation.A, equation.E), self.policy)
        F = as_matrix(array_of(equation.B), "C" if equation.trans else "B")

        def factor(gramians: GramianSolver) -> Array:
            gramians.advance(self.tol)
            # In a difference of two models the outputs cancel, and the norm of what is left needs
            # the factor itself to the tolerance, which is the Gramian to its square.
            if isinstance(equation.A, BlockDiagonalOperator):
                with suppress(ConvergenceError):
                    gramians.advance(max(self.tol, EPS) ** 2)
            return (gramians.Y if equation.trans else gramians.Z).toarray()

        B, Ct = (None, F) if equation.trans else (F, None)
        Z = with_gramians(pencil, B, Ct, factor, discrete=not equation.cont_time)
        return equation.A.source.from_numpy(Z)


class Riccati(interface.RiccatiSolverLR):  # type: ignore[misc]
    def __init__(self, tol: float, policy: Policy) -> None:
        self.tol, self.policy = tol, policy

    def _solve(self, equation: Any) -> Any:
        return _solve_riccati(equation, False, self.tol, self.policy)


class PositiveRiccati(interface.PositiveRiccatiSolverLR):  # type: ignore[misc]
    def __init__(self, tol: float, policy: Policy) -> None:
        self.tol, self.policy = tol, policy

    def _solve(self, equation: Any) -> Any:
        return _solve_riccati(equation, True, self.tol, self.policy)


def _solve_riccati(equation: Any, positive: bool, tol: float, policy: Policy) -> Any:
    A, E = pencil_matrices(equation.A, equation.E)
    solution = solve_riccati(
        A,
        array_of(equation.B),
        array_of(equation.C).T,
        E,
        R=equation.R,
        S=None if equation.S is None else array_of(equation.S),
        trans=not equation.trans,  # pyMOR's plain equation is the filter's, and ours the control's
        positive=positive,
        tol=tol,
        solver=policy,
    )
    return equation.A.source.from_numpy(solution.Z)


class Sylvester(interface.SylvesterSolver):  # type: ignore[misc]
    """A V Erᵀ + E V Arᵀ + B Brᵀ = 0 and its dual, for small Ar and Er."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def _solve(self, equation: Any) -> Any:
        def small(name: str) -> Array:
            return dense(as_matrix(matrix_of(getattr(equation, name)), name))

        pencil = make_pencil(*pencil_matrices(equation.A, equation.E), self.policy)
        Ar, Er, solutions = small("Ar"), small("Er"), []
        if equation.B is not None:
            solutions.append(solve_sparse_dense(pencil, -Ar.T, small("B") @ small("Br").T, T=Er.T))
        if equation.C is not None:
            solutions.append(solve_sparse_dense(pencil, -Ar, small("C").T @ small("Cr"), True, Er))
        found = tuple(equation.A.source.from_numpy(np.asfortranarray(X)) for X in solutions)
        return found if len(found) > 1 else found[0]
