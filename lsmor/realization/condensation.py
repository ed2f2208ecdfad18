"""Static condensation of very fast states, after Guyan, and the layer that they leave."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import (
    Array,
    Matrix,
    SparsePlusLowRank,
    add_product,
    dense,
    is_dense,
    is_symmetric,
    split_low_rank,
    submatrix,
)
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.index_one import chunks, differential_part
from lsmor.policy import Policy
from lsmor.realization.fast_states import FastBlock, block_of, mass_of, speeds
from lsmor.systems.system import System

# A change of the mass by this share is a few thousand roundings, which balancing cannot resolve.
_NEGLIGIBLE_MASS = 1e-12


class Condensation:
    """The model in the coordinates x = R z + F x_f, and likewise with L for its equations.

    F picks the fast states, and R and L make A block diagonal. The mass still couples the blocks,
    through Lᵀ E F and Fᵀ E R. To remove that in turn changes the ports.
    """

    def __init__(self, system: System, fast: Array, block: FastBlock, policy: Policy) -> None:
        self.block, self.policy, self._system = block, policy, system
        self._has_layer = False
        A, E, slow = system.A, mass_of(system), ~fast
        identity = sp.eye_array(system.order, format="csc")
        S, F = identity[:, slow], identity[:, fast]
        into_slow = block_of(A, slow, fast)
        right, left = -block.inverse @ block_of(A, fast, slow), -into_slow @ block.inverse
        self._F = F
        # Each pair is indexed by ``trans``: R and L, and Lᵀ E F and Rᵀ Eᵀ F.
        self._sides = S + F @ right, S + F @ left.T
        self._couplings = self._sides[1].T @ (E @ F), self._sides[0].T @ (E.T @ F)
        self._A_fast, self._E_fast = block_of(A, fast, fast), block_of(E, fast, fast)
        self.A = _with_product(submatrix(A, slow, slow), into_slow, right)
        self.E = _with_product(E[slow][:, slow], self._couplings[0], right)
        self.E = _without_negligible_mass(_with_product(self.E, left, block_of(E, fast, slow)))
        if is_symmetric(A) and is_symmetric(E) and not isinstance(self.A, SparsePlusLowRank):
            self.A = (self.A + self.A.T) / 2
        self._rows, self._columns = differential_part(split_low_rank(self.E)[0])
        if self._rows.sum() != self._columns.sum():
            raise SingularError("E is singular beyond its zero rows.")
        mass = split_low_rank(self.E)[0][self._rows][:, self._columns]
        self._mass = make_pencil(mass, mass, policy)

    def decoupled(self) -> tuple[System, Array, Array]:
        """The slow part, and B and Cᵀ of the layer."""
        G, ports, layer = self._system, [], []
        for P, trans in ((G.B, False), (G.C.T, True)):
            slow = self._sides[not trans].T @ P
            fast = dense(self._F.T @ P) - self._passed_on(slow, trans)
            # In the steady state of the layer, its inertia pushes the slow states.
            steady = (self.block.inverse.T if trans else self.block.inverse) @ fast
            if (push := self._couplings[trans] @ steady).any():
                slow = dense(slow) + (self.A.T if trans else self.A) @ self._divide(push, trans)
            ports.append(slow)
            layer.append(fast)
        unit = G.E is None and not (self.E != sp.eye_array(self.E.shape[0])).nnz
        E = dense(self.E) if is_dense(self.A) else self.E
        slow_part = G.replace(A=self.A, B=ports[0], C=ports[1].T, E=None if unit else E)
        return slow_part, layer[0], layer[1]

    def layer_peak(self, B: Array, Ct: Array) -> float:
        """About the most that the layer can gain, summed over its uncoupled groups of states."""
        groups = connected_components(abs(self._A_fast) + abs(self._E_fast), directed=False)[1]
        inverse, speed, resonance = self.block
        X = abs(inverse) @ np.abs(B)
        if resonance > 1:  # a swing also moves the states that rest in the steady state
            X = X + speed * (abs(inverse) @ (abs(self._E_fast) @ X))
        reached, seen = (np.bincount(groups, np.sum(F**2, axis=1)) ** 0.5 for F in (X, Ct))
        return float(resonance * (reached @ seen))

    def layer_bandwidth(self) -> float:
        """About the width in frequency over which the layer can keep its peak gain."""
        fastest = max(self.block.speed, speeds(self._system).max())
        return float(fastest / self.block.resonance)

    def layer(self, B: Array, Ct: Array) -> System:
        self._has_layer = True
        E = dense(self._E_fast) - self._passed_on(self._couplings[0], False)
        if is_symmetric(self._E_fast) and is_symmetric(E, _NEGLIGIBLE_MASS):
            E = (E + E.T) / 2
        unit = self._system.E is None and np.array_equal(E, np.eye(len(E)))
        return System(dense(self._A_fast), B, Ct.T, E=None if unit else E)

    def lift(self, V: Array, trans: bool) -> Array:
        """Rows for the layers of earlier steps come last, and pass through."""
        slow, rest = np.vsplit(V, [self.A.shape[0]])
        if not (self._has_layer and len(rest)):
            return np.vstack([self._sides[trans] @ slow, rest])
        fast, rest = np.vsplit(rest, [self._F.shape[1]])
        slow = slow - self._divide(self._couplings[trans] @ fast, trans)
        return np.vstack([self._sides[trans] @ slow + self._F @ fast, rest])

    def _passed_on(self, P: Matrix, trans: bool) -> Array:
        """What forces on the slow states do to the fast ones, through the mass."""
        coupling = self._couplings[not trans].T
        if not coupling.count_nonzero():
            return np.zeros((coupling.shape[0], P.shape[1]))
        return np.hstack([coupling @ self._divide(chunk, trans) for chunk in chunks(P)])

    def _divide(self, P: Array, trans: bool) -> Array:
        """Solve with the slow mass, on the differential states."""
        given, wanted = (self._columns, self._rows) if trans else (self._rows, self._columns)
        X = np.zeros(P.shape)
        X[wanted] = self._mass.factor(np.inf).solve(P[given], trans)
        return X


def _with_product(M: Matrix, P: Matrix, Q: Matrix) -> Matrix:
    """M + P Q, entry by entry if that fills only a small block."""
    rows, columns = (np.count_nonzero(abs(F).sum(axis=1)) for F in (P, Q.T))
    if sp.issparse(M) and rows * columns <= gates.DENSE_ORDER**2:
        return sp.csr_array(M + P @ Q)
    return add_product(M, P, Q)


def _without_negligible_mass(E: Matrix) -> Matrix:
    """E without a tiny low-rank term, such as a fast lag adds in a loop through dense ports."""
    plain, U, V = split_low_rank(E)
    if not U.size or not (masses := np.abs(plain.diagonal())[:, None]).all():
        return E
    left, right = (np.linalg.norm(F / np.sqrt(masses), axis=0) for F in (U, V))
    return plain if left @ right < _NEGLIGIBLE_MASS else E
