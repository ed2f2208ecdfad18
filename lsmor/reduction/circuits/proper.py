"""A circuit as a differential equation that dissipates energy, plus its polynomial part."""

from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array, Matrix, dense
from lsmor.linalg.null_spaces import NOISE
from lsmor.pencils.factory import factored
from lsmor.pencils.pencil import Pencil, inverse_size
from lsmor.pencils.sparse import SparsePencil
from lsmor.policy import Policy
from lsmor.realization.circuits.nodal import Circuit
from lsmor.realization.circuits.staircase import Staircase
from lsmor.realization.deflation import selection
from lsmor.realization.many_ports import is_wide
from lsmor.solvers.factor import Factor
from lsmor.solvers.work import Work
from lsmor.systems.system import System

# An equilibrated A with a smaller inverse than this has no null space to search for.
_SUSPECT = 1e10
# From this size of that inverse on, a solve with A has no correct digit.
_SINGULAR = 0.1 / EPS
# A solve is refined if its residual is above this share of the load, which no rounding explains.
_REFINED_ABOVE = 1e4 * EPS


class ProperPart(Pencil):
    """G(s) = C (sE − A)⁻¹ B + D + s P Q on the ``order`` states x₁ that satisfy the constraints.

    E is definite, and A is the Schur complement of A₂₂, which is never formed. This comes from the
    ansatz x = z + U u, where U u is the state of least energy that satisfies the algebraic
    equations. So a congruence of z is one of the whole circuit, and keeps D and P Q.
    """

    def __init__(self, circuit: Circuit, policy: Policy) -> None:
        self._form = form = Staircase(circuit)
        self.policy, self.work = policy, Work()
        self.signs = circuit.signs
        self._x1, self._x2 = x1, x2 = form.x1, form.x2
        self.n, self.order = len(x1), len(x1) - len(form.x3)
        self.E, self._A12, self._A21 = form.E[x1][:, x1], form.A[x1][:, x2], form.A[x2][:, x1]

        # Of very many outputs, such as a field, those that see only x₁ stay sparse.
        outputs, wide = sp.csr_array(form.C), is_wide(*circuit.system.D.shape)
        few = np.flatnonzero(abs(outputs[:, np.append(x2, form.x3)]).sum(axis=1) + (not wide))
        U, Y = self._instantaneous(form.B), self._instantaneous(outputs[few].T)
        B, C = form.B + form.apply_A(U), outputs[few].T - form.apply_A(Y, True)
        self.B, self.C = self._eliminated(B), self._eliminated(C, True).T
        place = selection(outputs.shape[0], few)
        if wide:
            self.C = outputs[:, x1] + place @ sp.csr_array(self.C - outputs[few][:, x1])
        self.D = circuit.system.D + outputs @ U - place @ (Y.T @ B)
        P, self.Q = self._slope_factors(Y[x1], U[x1])
        self.P = place @ P
        self.is_projection = not (U.any() or Y.any())
        self._null: Matrix = sp.csr_array((self.n, 0))
        self.integrating = np.zeros((self.n, 0))

    def set_integrators_apart(self) -> None:
        """Leave B and C without their share in the null space of A, which `exact_part` holds.

        A dissipative A has the same null space on either side, so that part is not coupled.
        """
        if self._null.shape[1] or not self.order or self._inverse_size < _SUSPECT:
            return
        self._null = sp.csr_array(self._form.steady_states())[self._x1]
        if self._null.shape[1]:
            self.order -= self._null.shape[1]
            sizes = np.sqrt(np.abs(np.sum(self.B * self._constrained(self.B), axis=0)))
            reached = self._null @ self._null_mass.solve(self._null.T @ self.B)
            unit = np.sqrt(self._form.unit) / np.where(sizes, sizes, 1)
            self.integrating = Q = self._energy_basis(reached * unit, NOISE**2)
            self._integrator = System(0 * Q.T @ Q, Q.T @ self.B, self.C @ Q)
            self.B = self.B - self.E @ reached

    def exact_part(self) -> System:
        """The integrators and the polynomial part, which a reduction keeps as they are."""
        return self._integrator + self.slope() if self.integrating.size else self.slope()

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return np.asarray(self.E @ X)

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        # The second elimination refines the first, whose residual is accurate.
        return self._eliminated(self._form.apply_A(self._completed(X, trans), trans), trans)

    def factor(self, shift: complex) -> Factor:
        return _ConstrainedFactor(self, shift)

    def require_invertible_E(self) -> None:
        """It is definite."""

    def rates(self, R: Array) -> Array:
        """E⁻¹R under the constraints."""
        return self._constrained(R)

    def consistent(self, X: Array) -> Array:
        """The nearest states, in energy, that satisfy the constraints and do not integrate."""
        X = self._constrained(self.apply_E(X)) if self._form.x3.size else X
        if self._null.shape[1]:
            X = X - self._null @ self._null_mass.solve(self._null.T @ self.apply_E(X))
        return X

    def lift(self, X: Array) -> Array:
        """The circuit's own states."""
        return np.asarray(self._form.T @ self._completed(X))

    def leakage(self, x: Array, y: Array) -> float:
        """The most that the leaks add to yᵀ A x, for one state x and one dual state y."""
        x, y = self.lift(x), self._form.T @ self._completed(y, True)
        return float(np.abs(self._form.leaks) @ np.abs(x * y)[:, 0])

    def slope(self) -> System:
        """s P Q in nodal form: a unit capacitor across a voltage source for each row of Q."""
        P, Q, identity = self.P, self.Q, np.eye(len(self.Q))
        if not len(Q):
            return System.from_gain(0 * self.D)
        A, E = np.kron([[0, 1], [-1, 0]], identity), np.kron([[1, 0], [0, 0]], identity)
        return System(A, np.vstack([0 * Q, Q]), np.hstack([0 * P, P]), E=E)

    @property
    def has_steady_state(self) -> bool:
        """False if there is a pole at zero, as where a node has no resistive path to ground."""
        return not self._null.shape[1] and self._inverse_size < _SINGULAR

    @cached_property
    def _inverse_size(self) -> float:
        return inverse_size(lambda: self._pencil.factor(0.0), abs(self._form.A))

    @cached_property
    def _null_mass(self) -> Factor:
        return factored(sp.csr_array(self._null.T @ self.E @ self._null), self.policy)

    def _instantaneous(self, ports: Matrix) -> Array:
        """U, the part of the states that follows these ports without delay."""
        ports, x3 = sp.csr_array(ports), self._form.x3
        U = np.zeros(ports.shape)
        if ports[x3].nnz:
            U[self._x1] = self._constrained(U[self._x1], dense(ports[x3]))
        for _ in range(2):  # the second pass refines the first
            U[self._x2] += self._follow((ports + self._form.apply_A(U))[self._x2])
        return U

    def _slope_factors(self, Y: Array, U: Array) -> tuple[Array, Array]:
        """Factors of Yᵀ E U with few columns, which are each other's transpose if Y = U."""
        reached = self._energy_basis(_unit_columns(U))
        seen = self._energy_basis(reached @ (reached.T @ self.apply_E(_unit_columns(Y))))
        return (seen.T @ self.apply_E(Y)).T, seen.T @ self.apply_E(U)

    def _energy_basis(self, X: Array, noise: float = NOISE) -> Array:
        """An E-orthonormal basis of columns that have about unit length, or are rounding."""
        energies, mix = la.eigh(X.T @ self.apply_E(X))
        kept = energies > max(noise * self._form.unit, NOISE * energies.max(initial=0))
        return np.asarray(X @ mix[:, kept] / np.sqrt(energies[kept]))

    def _padded(self, X: Array) -> Array:
        whole = np.zeros((self._form.A.shape[0], X.shape[1]), X.dtype)
        whole[self._x1] = X
        return whole

    def _completed(self, X: Array, trans: bool = False) -> Array:
        """The states x₁ with the x₂ that follow from them."""
        whole = self._padded(X)
        whole[self._x2] = self._follow((self._A12.T if trans else self._A21) @ X, trans)
        return whole

    def _eliminated(self, R: Array, trans: bool = False) -> Array:
        """R₁ − A₁₂ A₂₂⁻¹ R₂."""
        A12 = self._A21.T if trans else self._A12
        return np.asarray(R[self._x1] + A12 @ self._follow(R[self._x2], trans))

    def _follow(self, R: Array, trans: bool = False) -> Array:
        """−A₂₂⁻¹ R."""
        return self._algebraic.solve(R, trans) if R.any() else R

    def _constrained(self, R: Array, B3: Array | None = None) -> Array:
        """The x₁ with E₁₁ x₁ − A₁₃ x₃ = R and A₁₃ᵀ x₁ = B₃."""
        B3 = np.zeros((len(self._form.x3), R.shape[1])) if B3 is None else B3
        return self._saddle.solve(np.vstack([R / self._form.unit, B3]))[: self.n] if self.n else R

    @cached_property
    def _pencil(self) -> SparsePencil:
        return SparsePencil(self._form.A, self._form.E, self.policy, self.work)

    @cached_property
    def _algebraic(self) -> Factor:
        """The factor of −A₂₂.

        A₂₂ stands for E too. The identity there would put a diagonal into the pattern that voltage
        sources lack, and an ordering that relies on it fills in.
        """
        A22 = self._form.A[self._x2][:, self._x2]
        return SparsePencil(A22, A22, self.policy, self.work).factor(0.0)

    @cached_property
    def _saddle(self) -> Factor:
        A13 = self._form.A[self._x1][:, self._form.x3]
        M = sp.block_array([[self.E / self._form.unit, A13], [A13.T, None]], format="csr")
        return SparsePencil(-M, M, self.policy, self.work).factor(0.0)


class _ConstrainedFactor(Factor):
    """Solves with the whole circuit, and refines by the residual in its branches."""

    def __init__(self, part: ProperPart, shift: complex) -> None:
        self._part, self._shift, self._factor = part, shift, part._pencil.factor(shift)

    def solve(self, R: Array, trans: bool = False) -> Array:
        form, R = self._part._form, self._part._padded(R)
        X = self._factor.solve(R, trans)
        residual = R + form.apply_A(X, trans) - self._shift * (form.E @ X)
        if np.any(la.norm(residual, axis=0) > _REFINED_ABOVE * la.norm(R, axis=0)):
            X += self._factor.solve(residual, trans)
        return X[form.x1]


def constrained_part(circuit: Circuit | None, policy: Policy) -> ProperPart | None:
    """The proper part of a circuit of index two. None for a model that balancing may take."""
    if circuit is None:
        return None
    try:
        part = ProperPart(circuit, policy)
    except SingularError:
        if circuit.is_rlc:
            raise
        return None  # perhaps a flow whose pressure is fixed only up to a constant
    return part if part.order < part.n else None


def _unit_columns(X: Array) -> Array:
    X = X[:, X.any(axis=0)]
    return np.asarray(X / np.linalg.norm(X, axis=0))
