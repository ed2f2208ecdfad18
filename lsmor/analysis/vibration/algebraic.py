"""Unknowns that have no mass and make K indefinite: electric potentials and Lagrange multipliers.

On the motions that satisfy their equations, xᵀ K x is the energy of an ordinary structure. So the
methods for those apply, with no condensed matrix ever formed, if each vector is kept among them.
"""

from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import InputError, SingularError
from lsmor.linalg.matrices import EXPORT_ROUNDING, Array, Matrix, dense
from lsmor.pencils.factory import factored
from lsmor.pencils.index_one import is_regular
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.systems.second_order import SecondOrderSystem


class Constraints:
    """Gᵀ x = 0, where G holds the columns of K that belong to the multipliers ``rows``.

    Lengths are measured in the ``units`` of the other unknowns, so that no result depends on them.
    """

    def __init__(self, K: Matrix, rows: Array, units: Array, policy: Policy) -> None:
        self.rows, G = rows, sp.csr_array(K[:, rows])
        self._touched = np.flatnonzero(np.diff(G.indptr))
        self._units = units[self._touched, None]
        G = sp.csr_array(G[self._touched].multiply(self._units))
        self._sizes = np.sqrt(G.power(2).sum(axis=0))[:, None]
        G = G @ sp.diags_array(1 / self._sizes[:, 0])
        # Gᵀ G would be full where many constraints share a node.
        saddle = sp.block_array([[sp.eye_array(G.shape[0]), G], [G.T, None]], format="csr")
        if (factor := _if_regular(saddle, policy)) is None:
            raise SingularError(
                "Some constraints repeat or follow from others, so their Lagrange multipliers have "
                "no unique value. Remove those constraints."
            )
        self._factor = factor

    def nearest(self, X: Array, gaps: Array | None = None) -> Array:
        """The nearest vectors with Gᵀ X = ``gaps``, by default zero, and no multipliers."""
        gaps = np.zeros((len(self.rows), X.shape[1])) if gaps is None else gaps / self._sizes
        found = self._factor.solve(np.vstack([X[self._touched] / self._units, gaps]))
        X = X.copy()
        X[self._touched], X[self.rows] = found[: len(self._touched)] * self._units, 0
        return X

    def reactions(self, forces: Array) -> Array:
        """The multipliers λ that bring G λ nearest to these forces."""
        gaps = np.zeros((len(self.rows), forces.shape[1]))
        found = self._factor.solve(np.vstack([forces[self._touched] * self._units, gaps]))
        return np.asarray(found[len(self._touched) :] / self._sizes)


class Algebraic:
    """The ``potentials`` follow from their own block of K, and the ``constraints`` hold the rest.

    A multiplier that ties potentials counts among them. ``negatives`` is how many negative
    eigenvalues all these add to K + σM.
    """

    def __init__(self, K: Matrix, M: Matrix, massless: Array, policy: Policy) -> None:
        self._K, self.rows = K, np.flatnonzero(massless)
        held = massless & (abs(K) @ massless == 0)
        self.potentials, self.constraints = np.flatnonzero(massless & ~held), None
        self.multipliers = massless & (K.diagonal() == 0)
        self.negatives = int(held.sum())
        if self.potentials.size:
            self._equations = K[self.potentials]
            block = self._equations[:, self.potentials]
            factor = _if_regular(block, policy)
            if factor is None or (count := factor.negative_eigenvalues()) is None:
                raise _Undetermined
            self._block, self.negatives = factor, self.negatives + count
        if held.any():
            self.constraints = Constraints(K, np.flatnonzero(held), units_of(K, M), policy)

    @classmethod
    def of(cls, K: Matrix, M: Matrix, policy: Policy) -> "Algebraic | None":
        """None if the symmetric K has no such unknowns, or their equations do not fix them."""
        if not (massless := algebraic_rows(K, M)).any():
            return None
        try:
            return cls(sp.csr_array(K), M, massless, policy)
        except _Undetermined:
            return None

    def consistent(self, X: Array) -> Array:
        """X with the constraints met, and with the potentials that its displacements cause."""
        X = self.constraints.nearest(X) if self.constraints else X.copy()
        if self.potentials.size:
            X[self.potentials] = 0
            X[self.potentials] = -self._block.solve(self._equations @ X)
        return X

    def with_reactions(self, shapes: Array, inertia: Array) -> Array:
        """Consistent shapes with their multipliers, which balance K x against ``inertia``."""
        if self.constraints:
            rows = self.constraints.rows
            shapes[rows] += self.constraints.reactions(inertia - self._K @ shapes)
        return shapes

    def feedthrough(self, system: SecondOrderSystem) -> Array:
        """What the inputs do to the outputs through the potentials, with the structure held."""
        if not self.potentials.size:
            return 0 * system.D
        direct = self._block.solve(dense(system.Bf[self.potentials]))
        return dense(system.Cp[:, self.potentials] @ direct)

    def obstacle(self, system: SecondOrderSystem) -> str | None:
        """Why the response is not that of the consistent motions plus the `feedthrough`."""
        held = self.constraints.rows if self.constraints else self.rows[:0]
        ports = system.Bf, system.Cp.T, system.Cv.T
        loaded, seen, moving = (bool(abs(F[self.potentials]).sum()) for F in ports)
        if any(abs(F[held]).sum() for F in ports):
            return "an input or an output lies on a Lagrange multiplier"
        D = sp.csr_array(system.damping)
        for rows in (self.potentials, held):
            if not all(is_multiple(side[rows], self._K[rows]) for side in (D, D.T.tocsr())):
                return "the equations without mass have a damping of their own"
        if loaded and (moving or (seen and D[self.potentials].count_nonzero())):
            return "an input reaches an output through the potentials, with a lag or a lead"
        return None

    def require_condensable(self, system: SecondOrderSystem) -> None:
        if why := self.obstacle(system):
            raise InputError(
                f"This method condenses the potentials and multipliers, and cannot here: {why}. "
                "Leave out the method and give a band."
            )


class _Undetermined(Exception):
    """The block of the potentials is singular, or its inertia is not known."""


def algebraic_rows(K: Matrix, M: Matrix) -> Array:
    """A mask of the unknowns that are coupled, have no mass, and store no positive energy."""
    massless = (M.diagonal() == 0) & (K.diagonal() <= 0)
    return np.asarray(
        massless & (abs(K) @ np.ones(len(massless)) > 0) if massless.any() else massless
    )


def units_of(K: Matrix, M: Matrix) -> Array:
    """A size for each unknown at which it has about unit energy."""
    stiffness, mass = np.abs(K.diagonal()), np.abs(M.diagonal())
    both = (stiffness > 0) & (mass > 0)
    sizes = stiffness + mass * (np.median(stiffness[both] / mass[both]) if both.any() else 1.0)
    return np.asarray(np.where(sizes > 0, sizes, 1) ** -0.5)


def _if_regular(block: Matrix, policy: Policy) -> Factor | None:
    """Direct factors, which serve many solves and show their inertia."""
    large = policy.linear == "auto" and block.shape[0] >= gates.FORECAST_ORDER
    direct = Policy("rslab") if large or policy.linear == "amg" else policy
    factor = cache(partial(factored, block, direct))
    return factor() if is_regular(factor, abs(block)) else None


def is_multiple(D: Matrix, K: Matrix) -> bool:
    """Whether D = β K for one β ≥ 0, row by row to the digits of an export."""
    if not D.count_nonzero():
        return True
    rest, sizes = D - abs(D).sum() / abs(K).sum() * K, abs(D).sum(axis=1)
    return bool(np.all(abs(rest).sum(axis=1) <= EXPORT_ROUNDING * sizes))
