"""The pencil of two matrices whose rows are spread over MPI ranks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsmor.errors import InputError, SingularError
from lsmor.linalg.matrices import ASSEMBLY_ROUNDING, Array
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import MARGIN, ON_EDGE, ROUGH_SOLVE, rounding_in_pencil
from lsmor.phrases import option
from lsmor.policy import Policy
from lsmor.solvers.cache import RecentFactors
from lsmor.solvers.factor import Factor
from lsmor.solvers.ksp import KspFactor, ShiftedMatrix, users_options
from lsmor.solvers.shifted import as_shift
from lsmor.solvers.spread import SpreadMatrix, SpreadRows
from lsmor.solvers.work import Work

# A factorisation by MUMPS costs about so many solves. To set up multigrid costs less than one.
_FACTOR_COST = 20.0
# Inverse iteration finds the size of the slowest pole in so many steps.
_POWER_STEPS = 2


def what_works() -> str:
    return (
        "The rows of a model from PETSc are spread over the ranks. It takes tol or rtol if it is "
        f"dissipative, also with {option('field', True)}. With {option('method', 'krylov')} it "
        "takes an order, a band or points. For anything else, reduce it in one of these ways "
        "first and use the reduced model."
    )


class Term(NamedTuple):
    """K or E, and what its entries say. The ``norms`` are those of its rows and of its columns."""

    matrix: SpreadMatrix
    norms: tuple[Array, Array]
    symmetric: bool
    least_diagonal: float

    def __matmul__(self, x: Array) -> Array:
        return self.matrix.times(x.reshape(len(x), -1)).reshape(x.shape)

    @classmethod
    def of(cls, matrix: SpreadMatrix, partition: SpreadRows) -> "Term":
        rows, columns = matrix.rows(), matrix.rows(trans=True)
        norms = abs(rows).sum(axis=1), abs(columns).sum(axis=1)
        skew = abs(rows - columns).sum(axis=1) > ASSEMBLY_ROUNDING * norms[0]
        symmetric = not partition.max(skew.any())
        least = rows.diagonal(partition.first).min()
        norms = (norms[0], norms[0]) if symmetric else norms
        return cls(matrix, norms, symmetric, -float(partition.max(-least)))


@dataclass(frozen=True, eq=False)
class SpreadPair:
    """K = −A and E. It stands as the A of a system, and has the ``shape`` of the whole."""

    partition: SpreadRows
    K: Term
    E: Term

    @property
    def shape(self) -> tuple[int, int]:
        return self.partition.order, self.partition.order

    def __matmul__(self, x: Array) -> Array:
        return -(self.K @ x)


class SpreadPencil(Pencil):
    """Its ``n`` counts this rank's rows, and so do all blocks. Every call is collective."""

    may_be_dissipative = exact_entries = True

    def __init__(self, pair: SpreadPair, policy: Policy, work: Work | None = None) -> None:
        if policy.linear not in ("auto", "petsc"):
            raise InputError(
                "A model from PETSc is solved by PETSc. Leave solver out, and choose by options "
                "such as -lsmor_pc_type lu."
            )
        self.partition = self._rows = pair.partition
        self.n, self.policy, self.work = pair.partition.count, policy, work or Work()
        self._K, self._E = K, E = pair.K, pair.E
        self.symmetric = K.symmetric and E.symmetric
        self._looks_definite = self.symmetric and K.least_diagonal > 0 and E.least_diagonal >= 0
        self.factor_cost = 0.0 if self._looks_definite else _FACTOR_COST
        speeds = K.norms[0] / np.where(E.norms[0] > 0, E.norms[0], np.inf)
        self.frequency_scale = float(self.partition.max(speeds.max())) / 2
        self._factors: RecentFactors[Factor] = RecentFactors()

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        Y = self._K.matrix.times(X, trans and not self._K.symmetric)
        return np.negative(Y, out=Y)

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return self._E.matrix.times(X, trans and not self._E.symmetric)

    def factor(self, shift: complex) -> Factor:
        return self._factors.get_or_make(as_shift(shift), self._new_factor)

    def _new_factor(self, shift: complex) -> Factor:
        K, E = self._K, self._E
        if np.isinf(shift):  # the user's options are meant for sE − A
            definite = E.symmetric and E.least_diagonal > 0
            mass = ShiftedMatrix(
                self._rows, K.matrix, E.matrix, shift, E.norms, E.symmetric, definite
            )
            return KspFactor(mass, self.work, {})
        rows, columns = (k + abs(shift) * e for k, e in zip(K.norms, E.norms, strict=True))
        definite = self._looks_definite and shift.real >= 0
        matrix = ShiftedMatrix(
            self._rows, K.matrix, E.matrix, shift, (rows, columns), self.symmetric, definite
        )
        return KspFactor(matrix, self.work, users_options(self._rows.ranks.petsc))

    def factored_shifts(self) -> list[complex]:
        return self._factors.shifts()

    def release(self) -> None:
        self._factors.clear()
        ranks = self._rows.ranks
        with ranks.together("release"):
            ranks.petsc.garbage_cleanup(ranks.comm)

    def require_invertible_E(self) -> None:
        if not self._E_is_invertible:
            raise SingularError("E is singular.")

    @cached_property
    def _E_is_invertible(self) -> bool:
        norms = self._E.norms[0][:, None]
        if self.partition.max(not norms.all()):
            return False
        try:
            probes = self.partition.random().standard_normal((self.n, 2))
            response = self._new_factor(np.inf).solve(norms * probes)
        except SingularError:
            return False
        return bool(self.partition.max(np.abs(response).max()) < 1 / MARGIN)

    def symmetric_part(self, discrete: bool = False) -> Pencil | None:
        return self if self.symmetric else self._symmetric_part

    @cached_property
    def _symmetric_part(self) -> "SpreadPencil | None":
        if not self._E.symmetric:
            return None
        K, rows = self._K.matrix, self._rows
        half = Term.of(SpreadMatrix.of(rows.ranks, (K.rows() + K.rows(trans=True)) / 2), rows)
        return SpreadPencil(SpreadPair(rows, half, self._E), self.policy, self.work)

    def least_damping(self) -> float:
        part = self if self.symmetric else self._symmetric_part
        return part._slowest if part and not part._obstacle else 0.0

    def why_not_dissipative(self) -> str:
        """What keeps E or the symmetric part of −A from being definite, as a clause."""
        part = self if self.symmetric else self._symmetric_part
        return part._obstacle if part else "E is not symmetric"

    @cached_property
    def _obstacle(self) -> str:
        try:
            if not (self._E_is_invertible and self._new_factor(np.inf).positive_definite()):
                return "E is not positive definite"
            if self._K.least_diagonal <= 0:
                return "A has a diagonal entry that is not negative; check its sign"
            if self.factor(0.0).positive_definite() and self._slowest:
                return ""
        except SingularError:
            pass
        return "A + Aᵀ is not negative definite, as where no boundary is cooled or held"

    @cached_property
    def _slowest(self) -> float:
        """About the modulus of the slowest pole, or zero if rounding could move that to zero."""
        rows, masses = self.partition, self._E.norms[0][:, None]
        x = rows.random().uniform(-0.5, 1.5, (self.n, 1)) / np.sqrt(masses)
        for _ in range(_POWER_STEPS):
            x = self.factor(0.0).solve_to(self.apply_E(x), False, ROUGH_SOLVE)
            x /= rows.max(np.abs(x).max())
        energy = -rows.inner(x, self.apply_A(x)).item()
        mass = rows.inner(x, self.apply_E(x)).item()
        return float(energy / mass) if energy > ON_EDGE * rounding_in_pencil(self, x, x) else 0.0
