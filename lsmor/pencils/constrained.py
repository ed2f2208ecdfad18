"""The pencil of M v' = F v + G p with the constraints Hᵀ v = 0, without the multipliers p.

It is sM − F from the null space of Hᵀ to that of Gᵀ. No basis of either is formed, nor any
projector: a solve is part of a solve with the whole saddle-point matrix, as in Heinkenschloss,
Sorensen and Sun, "Balanced truncation model reduction for a class of descriptor systems with
application to the Oseen equations".

Each direction that the constraints forbid gets an idle pole, which is stable and coupled to
nothing. So E is invertible and any vector is a state, as every algorithm expects.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.matrices import Array, Matrix, is_symmetric
from lsmor.pencils.explicit import bordered_matrices
from lsmor.pencils.factory import factored
from lsmor.pencils.index_one import is_regular
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.sparse import SparsePencil
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.shifted import as_shift
from lsmor.solvers.work import Work

# A vector with no more than this share in the forbidden directions has it from rounding.
_STRAY = 1e-9


class Normals:
    """The independent columns of a sparse ``G``, and their Gram matrix in factors."""

    def __init__(self, G: Matrix, policy: Policy) -> None:
        self.G = sp.csr_array(G)
        self.gram = factored(self.G.T @ self.G, policy)

    def weights(self, X: Array) -> Array:
        """The Y that brings G Y closest to X."""
        return self.gram.solve(self.G.T @ X)


class ConstrainedPencil(Pencil):
    """``forces`` are the normals G and ``constraints`` are H: one object if they are equal.

    The columns of both and the diagonal of M should be of about unit size.
    """

    def __init__(
        self,
        F: Matrix,
        M: Matrix,
        forces: Normals,
        constraints: Normals,
        policy: Policy,
        work: Work | None = None,
    ) -> None:
        self._F, self._M, self._forces, self._constraints = F, M, forces, constraints
        self.n, self.policy, self.work = F.shape[0], policy, work or Work()
        # The idle poles lie amid the others, where the shifts damp what rounding leaves in them.
        self.frequency_scale = typical_rate(F)
        self._whole = self._saddle_point(F, self.frequency_scale, self.work)
        self.symmetric = forces is constraints and self._whole.symmetric
        self.may_be_dissipative = forces is constraints and is_symmetric(M)
        self.factor_cost, self.allows_dense = self._whole.factor_cost, policy.allows_dense(self.n)

    def _saddle_point(self, F: Matrix, size: float, work: Work | None = None) -> Pencil:
        G, H = size * self._forces.G, size * self._constraints.G
        A = sp.block_array([[F, G], [H.T, None]], format="csr")
        E = sp.block_diag([self._M, sp.csr_array((G.shape[1],) * 2)], format="csr")
        return SparsePencil(A, E, self.policy, work)

    @cached_property
    def _mass(self) -> Factor:
        return self._saddle_point(sp.csr_array(self._M.shape), 1.0).factor(1.0)

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        return self._apply(self._F, -self.frequency_scale, X, trans)

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return self._apply(self._M, 1.0, X, trans)

    def _apply(self, K: Matrix, idle: float, X: Array, trans: bool) -> Array:
        """K between the null spaces, and ``idle`` times G (GᵀG)⁻¹ Hᵀ on the other directions."""
        forces, constraints = self._forces, self._constraints
        if trans:
            stray = forces.weights(X)
            Y = K.T @ (X - forces.G @ stray)
            return np.asarray(Y - constraints.G @ (constraints.weights(Y) - idle * stray))
        violation = constraints.G.T @ X
        Y = K @ (X - constraints.G @ constraints.gram.solve(violation))
        return np.asarray(Y - forces.G @ forces.gram.solve(forces.G.T @ Y - idle * violation))

    def factor(self, shift: complex) -> Factor:
        shift = as_shift(shift)
        if np.isinf(shift):
            return _SaddleFactor(self._mass, self._forces, self._constraints, 1.0)
        # Only rounding excites the idle poles, so a shift that hits them may as well miss them.
        distance = (shift + self.frequency_scale) or self.frequency_scale
        return _SaddleFactor(self._whole.factor(shift), self._forces, self._constraints, distance)

    def require_invertible_E(self) -> None:
        if not self._has_index_two:
            raise SingularError("The constraints do not determine their multipliers.")

    @cached_property
    def _has_index_two(self) -> bool:
        sizes = sp.block_array([[self._M, self._forces.G], [self._constraints.G.T, None]])
        return is_regular(lambda: self._mass, sizes)

    def prefetch(self, shift: complex) -> None:
        if np.isfinite(shift):
            self._whole.prefetch(shift)

    def release(self) -> None:
        self._whole.release()

    def bordered(self, U: Array, V: Array) -> Pencil | None:
        """The saddle-point matrix has no place for a term that touches the idle poles."""
        sides = (self._forces.G, U), (self._constraints.G, V)
        if any(np.abs(G.T @ X).max() > _STRAY * np.abs(X).max() for G, X in sides):
            return None
        k = U.shape[1]
        F, M = bordered_matrices(self._F, self._M, U, V)
        G, H = (
            Normals(sp.vstack([G, sp.csr_array((k, G.shape[1]))]), self.policy) for G, _ in sides
        )
        return ConstrainedPencil(F, M, G, H, self.policy, self.work)

    def real_spectrum(self) -> tuple[float, float] | None:
        return self._unconstrained[0] if self.symmetric else None

    def least_damping(self) -> float:
        return self._unconstrained[1] if self.may_be_dissipative else 0.0

    @cached_property
    def _unconstrained(self) -> tuple[tuple[float, float] | None, float]:
        """Constraints can only narrow the range of a Rayleigh quotient."""
        free = SparsePencil(self._F, self._M, self.policy)
        try:
            return free.real_spectrum(), free.least_damping()
        except (UnstableError, SingularError):  # the constraints may yet hold that mode
            return None, 0.0
        finally:
            self.work.count(free.work.counts)


def typical_rate(F: Matrix) -> float:
    """The modulus of a typical pole of v' = F v, whatever the units of the states."""
    squares = abs(F.multiply(F.T)).sum(axis=1)
    return float(np.sqrt(np.median(squares[squares > 0]))) if squares.any() else 1.0


class _SaddleFactor(Factor):
    def __init__(
        self, whole: Factor, forces: Normals, constraints: Normals, distance: complex
    ) -> None:
        """``distance`` is that of the shift from the idle poles."""
        self._whole, self._gram, self._distance = whole, constraints.gram, distance
        self._sides = {False: (forces.G, constraints.G), True: (constraints.G, forces.G)}

    def solve(self, R: Array, trans: bool = False) -> Array:
        given, wanted = self._sides[trans]
        X = self._whole.solve(np.pad(R, ((0, given.shape[1]), (0, 0))), trans)[: len(R)]
        return np.asarray(X + wanted @ (self._gram.solve(given.T @ R) / self._distance))
