"""Choose the states and the norm in which a family is reduced, and undo that."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, equilibrate, is_symmetric, power_of_two
from lsmor.linalg.symmetrizer import symmetrizer
from lsmor.linalg.tall import sparse_product
from lsmor.policy import Policy
from lsmor.projection.member import Projection
from lsmor.projection.model import Sample
from lsmor.projection.surrogate import sketch_of
from lsmor.reduction.parametric.coercivity import Coercivity, Form
from lsmor.reduction.parametric.probes import inverse_probes
from lsmor.solvers.work import Work
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.ranges import Values

# Scaling equations apart from their states spoils what structure keeps a projection stable. So it
# is done only if their scales differ by more than this.
_UNLIKE_SCALES = 2.0**8
# A reduced E becomes the identity if that loses no more than this factor in accuracy.
_WORST_MASS_CONDITION = 1e8
# A reduced pole this many times beyond the fastest of the model stands for an algebraic state.
_ALGEBRAIC = 1e6


@dataclass(frozen=True, eq=False)
class PreparedFamily:
    """The ``family`` with matrices leftᵀ M right, whose states X measures.

    The ``probes`` are random columns Z with Z Zᵀ ≈ X⁻¹.
    """

    family: ParametricSystem
    left: Matrix
    right: Matrix
    X: Matrix
    probes: Array
    coercivity: Coercivity | None
    samples: list[Values]

    @classmethod
    def of(
        cls, family: ParametricSystem, samples: list[Values], policy: Policy, work: Work
    ) -> "PreparedFamily":
        """A dissipative family is measured by its losses, and any other is equilibrated."""
        left = right = _moving_states(family)
        if right.shape[1] < family.order:
            family = _transformed(family, left, right)
        form, matrices = partial(Form, policy, work), [*family.A.matrices, *family._mass.matrices]
        proof = Coercivity.of(family, samples, form)
        if not proof and (weights := symmetrizer(matrices)) is not None:
            rows, identity = sp.diags_array(weights, format="csr"), sp.eye_array(family.order)
            family, left = _transformed(family, rows, identity, symmetric=True), left @ rows
            proof = Coercivity.of(family, samples, form)
        if proof:
            coercivity, X = proof
            return cls(
                family, left, right, X.S, inverse_probes(X), coercivity, samples
            )._equilibrated()
        rows, columns = _scales(family)
        scaled, X = _transformed(family, rows, columns), sp.eye_array(family.order, format="csr")
        probes = sketch_of(family.order)
        return cls(scaled, left @ rows, right @ columns, X, probes, None, samples)

    def _equilibrated(self) -> "PreparedFamily":
        """With about ones on the diagonal of X. Else the rounding of a penalty hides the rest."""
        scale = power_of_two(self.X.diagonal() ** -0.5)
        if scale.max() <= _UNLIKE_SCALES * scale.min():
            return self
        S = sp.diags_array(scale, format="csr")
        moved = {"left": self.left @ S, "right": self.right @ S, "X": S @ self.X @ S}
        probes = self.probes / scale[:, None]
        return replace(self, family=_transformed(self.family, S, S), probes=probes, **moved)

    def restore(
        self, model: Projection, basis: Array, Q: Array
    ) -> tuple[ParametricSystem, Array, Array]:
        """The reduced family on the columns of ``basis`` Q, and its V and W in the given states."""
        family = self.family
        Q, algebraic = self._algebraic_first(model.on(Q), Q) if self.coercivity else (Q, 0)
        standard = not algebraic and list(family._mass) == [1] and is_symmetric(family._mass[1])
        if standard:
            masses, axes = la.eigh(model.on(Q).Z[-1])
            if standard := 0 < masses[-1] < _WORST_MASS_CONDITION * masses[0]:
                Q = Q @ (axes / np.sqrt(masses)) @ axes.T
        model, V = model.on(Q), Columns.of(basis) @ Q
        A, E = np.split(model.Z, [len(family.A)])
        E[:, :algebraic] = E[:, :, :algebraic] = 0
        rom = family.replace(
            A=family.A.with_matrices(A),
            B=family.B.with_matrices(model.B),
            C=family.C.with_matrices(model.Ct.mT),
            E=None if standard else family._mass.with_matrices(E),
        )
        lifted = sparse_product(self.right, V)
        return rom, lifted, lifted if self.left is self.right else sparse_product(self.left, V)

    def _algebraic_first(self, model: Projection, Q: Array) -> tuple[Array, int]:
        """Q with the directions in front that have no mass but for rounding, and their number.

        Left as they are, they would have huge poles of either sign, and hide a feedthrough.
        """
        A = model.at(sample_at(self.family, self.family.ranges.centre))[0]
        # A mass may vanish at some values only, so each term counts in full and by its modulus.
        heaviest = np.abs([self.family._mass.coefficients(v) for v in self.samples]).max(axis=0)
        masses, axes = np.linalg.eigh(model.Z[len(self.family.A) :])
        E = np.tensordot(heaviest, (axes * np.abs(masses)[:, None]) @ axes.swapaxes(1, 2), 1)
        times, modes = la.eigh(E, -(A + A.T) / 2)
        count = int(np.sum(times * fastest_rate(self.family) < 1 / _ALGEBRAIC))
        return (Q @ np.linalg.qr(modes).Q if count else Q), count


def sample_at(family: ParametricSystem, values: Values) -> Sample:
    A, E, B, C = family._coefficients(values)
    return Sample(np.append(-A, 0 * E), np.append(0 * A, E), family.D.at(values), B, C, values)


def fastest_rate(family: ParametricSystem) -> float:
    """About the largest modulus of a pole in the middle of the ranges, by Gershgorin's discs."""
    if family.discrete:
        return np.pi / family.dt
    A, E = (abs(M.at(family.ranges.centre)).sum(axis=1) for M in (family.A, family._mass))
    return float(np.max(A[E > 0] / E[E > 0], initial=0)) or 1.0


def _moving_states(family: ParametricSystem) -> Matrix:
    """The columns of the identity, less those of states that nothing drives.

    Finite-element codes keep such states for Dirichlet conditions, in rows that spoil symmetry.
    """
    pattern = sum(abs(sp.csr_array(M)) for M in (*family.A.matrices, *family._mass.matrices))
    pattern = sp.csr_array(pattern)
    alone = (np.diff(pattern.indptr) == 1) & (pattern.diagonal() > 0)
    fixed = alone & (sum(abs(B).sum(axis=1) for B in family.B.matrices) == 0)
    identity = sp.eye_array(family.order, format="csr")
    return identity if fixed.all() else identity[:, np.flatnonzero(~fixed)]


def _scales(family: ParametricSystem) -> tuple[Matrix, Matrix]:
    A, E = (abs(sp.csr_array(M.at(family.ranges.centre))) for M in (family.A, family._mass))
    rate = 1.0 if family.discrete else A.sum() / (E.sum() or 1.0)
    rows, columns = equilibrate(A + rate * E)
    if np.ptp(np.log(rows / columns)) <= np.log(_UNLIKE_SCALES):
        rows = columns = power_of_two(np.sqrt(rows * columns))
    return sp.diags_array(rows, format="csr"), sp.diags_array(columns, format="csr")


def _transformed(
    family: ParametricSystem, left: Matrix, right: Matrix, symmetric: bool = False
) -> ParametricSystem:
    """``symmetric`` says that the new A and E are so but for rounding, which is then removed."""

    def square(M: Matrix) -> Matrix:
        M = left.T @ M @ right
        return (M + M.T) / 2 if symmetric else M

    A, E, B, C = family.A, family._mass, family.B, family.C
    return family.replace(
        A=A.with_matrices(map(square, A.matrices)),
        E=E.with_matrices(map(square, E.matrices)),
        B=B.with_matrices(left.T @ M for M in B.matrices),
        C=C.with_matrices(M @ right for M in C.matrices),
    )
