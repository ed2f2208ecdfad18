"""Riccati equations of small pencils: Laub's Schur method, refined by Newton's on factors."""

import numpy as np
import scipy.linalg as la

from lsmor.equations.gramians import Checkpoint, GramianSolver
from lsmor.equations.lyapunov.dense import TriangularForm
from lsmor.equations.riccati.doubling import storage_factor
from lsmor.equations.riccati.equation import RiccatiEquation
from lsmor.errors import UnstableError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, narrowed
from lsmor.pencils.pencil import Pencil

# Newton's method only refines the Schur solution, so to need more steps than this is to fail.
_MOST_NEWTON_STEPS = 30
# Newton's method converges quadratically, so after a relative change of the gain below this only
# rounding is left. A change that grows again below the second number is rounding too.
_CONVERGED, _STAGNATED = 1e-9, 1e-4
# An X beyond this comes from a singular block of the subspace, and its square nearly overflows.
_HUGE = 1e150


class DenseRiccati(GramianSolver):
    """Y Yᵀ is the stabilising solution, and Z is the caller's.

    Y comes from Hammarling's method and not from a computed X, so its short columns are accurate.
    """

    def __init__(self, equation: RiccatiEquation, Z: Columns) -> None:
        try:
            Y = self._solve(equation)
        except (la.LinAlgError, UnstableError):
            raise equation.no_solution() from None
        self.Z, self.Y = Z, Columns.of(Y[:, Y.any(axis=0)])
        self.history = [Checkpoint((Z.width, self.Y.width), (0.0, equation.residual(self.Y)), 0.0)]

    def advance(self, level: float) -> None:
        """Nothing is left to do."""

    def _solve(self, equation: RiccatiEquation) -> Array:
        def matrices(pencil: Pencil) -> list[Array]:
            return [M.T if equation.trans else M for M in pencil.dense()]

        G = equation.G
        try:
            A, E = matrices(equation.loop(np.zeros_like(G)))
            return self._factor(A, E, G, equation.F, equation.sign)
        except (la.LinAlgError, UnstableError):
            if equation.own is None:
                raise
        # With a tiny R the cross term drowns A in Ã, so the two are kept apart. The solution is
        # the Gramian of the own term, plus that of a positive real lemma.
        A, E = matrices(equation.pencil)
        (P,) = self._gramian_factors(A, E, equation.own)
        cross = np.linalg.solve(E, equation.cross) + P @ (P.T @ G)
        Y = storage_factor(np.linalg.solve(E, A).T, -G, cross.T, np.eye(G.shape[1]) / 2)
        return narrowed(np.hstack([P, Y]))

    def _factor(self, A: Array, E: Array, G: Array, F: Array, sign: int) -> Array:
        K = E @ schur_solution(np.linalg.solve(E, A), G, np.linalg.solve(E, F), sign) @ G
        change = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            P, N = self._gramian_factors(A + sign * K @ G.T, E, F, K)
            previous, K = K, E @ (P @ (P.T @ G) - sign * N @ (N.T @ G))
            before, change = change, float(la.norm(K - previous) / (la.norm(K) or 1))
            if change < _CONVERGED or before < change < _STAGNATED:
                break
        else:
            raise la.LinAlgError("Newton's method has not settled")
        if sign > 0:  # a sum of two Gramians, where Newton's step gives a difference
            P, N = self._gramian_factors(A, E, F, K)
        return narrowed(np.hstack([P, N]))

    def _gramian_factors(self, A: Array, E: Array, *sides: Array) -> list[Array]:
        form = TriangularForm(A, E)
        self.stiffness = max(self.stiffness, form.require_stable(discrete=False))
        return [form.gramian_factor(F, False, False) if F.any() else 0 * F for F in sides]


def schur_solution(A: Array, G: Array, F: Array, sign: int) -> Array:
    """The stabilising X of A X + X Aᵀ + sign · X G Gᵀ X + F Fᵀ = 0, or `LinAlgError`."""
    n = len(A)
    a, g, f = (np.linalg.norm(M) for M in (A, G, F))
    # The unit of X that makes the two off-diagonal blocks equally large.
    unit = f / g if f and g else a / g**2 if a and g else 1.0
    H = np.block([[A.T, sign * unit * G @ G.T], [-F @ F.T / unit, -A]])
    H, _, _, scale, _ = la.lapack.dgebal(H, scale=True, permute=False)
    _, U, stable = la.schur(H, sort="lhp")
    if stable != n:
        raise la.LinAlgError("the Hamiltonian has eigenvalues on the imaginary axis")
    X = unit * np.linalg.solve(U[:n, :n].T, U[n:, :n].T) * scale[n:] / scale[:n, None]
    if not np.abs(X).max() < _HUGE:
        raise la.LinAlgError("the stable subspace is not a graph")
    return np.asarray((X + X.T) / 2)
