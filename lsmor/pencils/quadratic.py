"""The first-order pencil of a structure, solved at half its size."""

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix
from lsmor.pencils.explicit import ExplicitPencil, bordered_matrices
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.sparse import SparsePencil
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.shifted import ShiftedSolver, as_shift
from lsmor.solvers.work import Work


class QuadraticPencil(ExplicitPencil):
    """sE − A for A = [[0, I], [−K, −D]] and E = diag(I, M), by factors of Z = s²M + sD + K.

    Z has half the unknowns, and is symmetric if M, D and K are.
    """

    def __init__(
        self,
        A: Matrix,
        E: Matrix | None,
        structure: tuple[Matrix, Matrix, Matrix],
        policy: Policy,
        work: Work | None = None,
    ) -> None:
        """``structure`` is (M, D, K)."""
        super().__init__(A, E, policy, work)
        self.M, self.D, self.K = map(sp.csr_array, structure)
        self.dynamic_stiffness = ShiftedSolver(
            JointPattern.of(self.K, self.D, self.M), policy, self.work
        )
        self.factor_cost = self.dynamic_stiffness.factor_cost
        self._diagonals = [np.abs(F.diagonal()) for F in (self.M, self.D, self.K)]
        m, _, k = self._diagonals
        undamped = float(np.sqrt(np.max(k[m > 0] / m[m > 0], initial=0)))
        self.frequency_scale = max(self.frequency_scale, undamped)

    def factor(self, shift: complex) -> Factor:
        return _CompanionFactor(self, as_shift(shift))

    def prefetch(self, shift: complex) -> None:
        self.dynamic_stiffness.prefetch(shift)

    def release(self) -> None:
        self.dynamic_stiffness.release()

    def bordered(self, U: Array, V: Array) -> Pencil:
        return SparsePencil(*bordered_matrices(self._A, self._E, U, V), self.policy, self.work)

    def stiffness_dominates(self, shift: complex) -> bool:
        """Whether K outweighs s²M + sD in most rows."""
        m, d, k = self._diagonals
        s = abs(shift)
        return bool(not s or np.mean(k >= s * (s * m + d)) >= 0.5)


class _CompanionFactor(Factor):
    """Block elimination. One half of the solution follows from the other in two ways.

    Each is backward stable on one side of the fastest modes, and cancels on the other.
    """

    def __init__(self, pencil: QuadraticPencil, shift: complex) -> None:
        self._pencil, self._shift = pencil, shift
        self._Z = pencil.dynamic_stiffness.factor(shift)
        self._slow = np.isinf(shift) or pencil.stiffness_dominates(shift)

    def solve(self, R: Array, trans: bool = False) -> Array:
        first, second = np.split(R, 2)
        if np.isinf(self._shift):
            return np.vstack([first, self._Z.solve(second, trans)])
        return np.vstack((self._dual if trans else self._primal)(first, second))

    def _primal(self, g: Array, f: Array) -> tuple[Array, Array]:
        """Positions x and velocities v with s x − v = g and K x + (sM + D) v = f."""
        s, P = self._shift, self._pencil
        if self._slow or not g.any():
            x = self._Z.solve(f + s * (P.M @ g) + P.D @ g if g.any() else f)
            return x, s * x - g
        v = self._Z.solve(s * f - P.K @ g)
        return (g + v) / s, v

    def _dual(self, g: Array, f: Array) -> tuple[Array, Array]:
        """y and w with s y + Kᵀ w = g and (sM + D)ᵀ w − y = f."""
        s, P = self._shift, self._pencil
        w = self._Z.solve(g + s * f, True)
        if self._slow:
            return s * (P.M.T @ w) + P.D.T @ w - f, w
        return (g - P.K.T @ w) / s, w
