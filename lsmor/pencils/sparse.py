"""The pencil of two matrices with no further structure."""

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.linalg.kernels import Rows
from lsmor.linalg.matrices import ASSEMBLY_ROUNDING, Array, Matrix, is_symmetric
from lsmor.pencils.explicit import ExplicitPencil, bordered_matrices
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import ROUGH_SOLVE, gershgorin_radius, unstable_error
from lsmor.policy import Policy
from lsmor.solvers.checked import CheckedFactor
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.shifted import ShiftedSolver
from lsmor.solvers.work import Work

# Shifts need only the size of the slowest pole. Inverse iteration ends when that changes by less
# than this share, or after so many steps.
_SETTLED, _MOST_STEPS = 0.2, 10


class SparsePencil(ExplicitPencil):
    """sE − A, factored as it stands."""

    may_be_dissipative = True

    def __init__(
        self,
        A: Matrix,
        E: Matrix | None,
        policy: Policy,
        work: Work | None = None,
        like: ShiftedSolver | None = None,
    ) -> None:
        """``like`` lends its analysis, as in `ShiftedSolver`."""
        super().__init__(A, E, policy, work)
        self._solver = ShiftedSolver(JointPattern.of(-self._A, self._E), policy, self.work, like)
        self.symmetric, self.factor_cost = self._solver.pattern.symmetric, self._solver.factor_cost
        self.keeps_static_fields = self._solver.keeps_static_fields
        self._spectrum: tuple[float, float] | None = None

    def factor(self, shift: complex) -> CheckedFactor:
        return self._solver.factor(shift)

    def prefetch(self, shift: complex) -> None:
        self._solver.prefetch(shift)

    def factored_shifts(self) -> list[complex]:
        return self._solver.factored_shifts()

    def release(self) -> None:
        self._solver.release()

    def combination(self, a: float, e: float, trans: bool = False) -> Rows | None:
        pattern = self._solver.pattern.transposed if trans else self._solver.pattern
        return pattern.rows(pattern.values([-a, e]))

    def project(self, left: Columns, right: Columns) -> Array:
        pattern = self._solver.pattern
        sides = [pattern] if self.symmetric else [pattern, pattern.transposed]
        rows = [side.rows(side.terms[0]) for side in sides]
        forms = bilinear_forms([self._mass(False), *rows], left, right)
        forms[1:] *= -1  # the pattern holds −A
        return forms

    def bordered(self, U: Array, V: Array) -> Pencil:
        return SparsePencil(*bordered_matrices(self._A, self._E, U, V), self.policy, self.work)

    def symmetric_part(self, discrete: bool = False) -> Pencil | None:
        if self.symmetric:
            return self
        A, E = self._A, self._E
        losses, mass = (E - A, E + A) if discrete else (-A, E)
        if not (losses.diagonal().min() > 0 and is_symmetric(mass)):
            return None
        return SparsePencil((A + A.T) / 2, (E + E.T) / 2, self.policy, like=self._solver)

    def proved_damping(self) -> float:
        try:
            damping = self.least_damping()
        except UnstableError:
            return 0.0
        return damping if damping and self.factor(0.0).positive_definite() else 0.0

    def real_spectrum(self) -> tuple[float, float] | None:
        self._spectrum = self._spectrum or self._find_real_spectrum()
        return self._spectrum

    def _find_real_spectrum(self) -> tuple[float, float] | None:
        if not self.symmetric or not np.all(self._E.diagonal() > 0):
            return None
        evident = self._E_is_diagonal or self._E_is_clearly_definite
        if not evident and self.factor(np.inf).positive_definite() is False:
            return None
        try:
            stiffness = self.factor(0.0)
            slowest, mode = self._slowest_pole(stiffness)
        except SingularError:
            raise unstable_error(0.0) from None
        # Where the solver cannot tell, an unstable pole shows later as a residual that grows.
        if np.isnan(slowest) or (stiffness.positive_definite() is None and slowest > 0):
            return None
        marginal = -slowest <= ASSEMBLY_ROUNDING * (abs(mode) @ (abs(self._A) @ abs(mode)))
        if stiffness.positive_definite() is False:
            raise unstable_error(max(slowest, 0.0) if marginal else None)
        if marginal:
            raise unstable_error(0.0)
        return -slowest, max(gershgorin_radius(self._A, self._E), -slowest)

    def _slowest_pole(self, stiffness: CheckedFactor) -> tuple[float, Array]:
        """The pole nearest zero, roughly, and its mode x with xᵀEx = 1, by inverse iteration."""
        # With a mean that is not zero, the start has a good share of the smoothest mode.
        x = np.random.default_rng(0).uniform(-0.5, 1.5, (self.n, 1))
        x /= np.sqrt(self._E.diagonal())[:, None]
        pole = np.inf
        for _ in range(_MOST_STEPS):
            x = stiffness.solve_to(self.apply_E(x), False, ROUGH_SOLVE)
            x /= la.norm(x, np.inf)
            mass = np.vdot(x, self.apply_E(x))
            if not mass > 0:
                return np.nan, x[:, 0]
            x /= np.sqrt(mass)
            previous, pole = pole, float(np.vdot(x, self.apply_A(x)))
            if abs(pole - previous) < _SETTLED * abs(pole):
                break
        return pole, x[:, 0]
