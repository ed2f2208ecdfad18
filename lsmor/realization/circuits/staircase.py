"""The staircase form of a circuit, which shows its index, by congruences alone.

A pencil in nodal form has index two at most. In its staircase form the states x₁ store energy,
x₂ follow from them, and x₃ are the multipliers of constraints, which come from loops of capacitors
and voltage sources and from cutsets of inductors and current sources:

    E₁₁ x₁' = A₁₁ x₁ + A₁₂ x₂ + A₁₃ x₃ + B₁ u
          0 = A₂₁ x₁ + A₂₂ x₂          + B₂ u
          0 = −A₁₃ᵀ x₁                 + B₃ u
"""

import numpy as np
import scipy.sparse as sp

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix, power_of_two
from lsmor.linalg.null_spaces import NOISE
from lsmor.realization.circuits.nodal import Circuit
from lsmor.realization.circuits.semidefinite import branches, null_space

# With more resistors than this for each state, the matrix is dense and did not come from a netlist.
_MOST_BRANCHES = 16


class Staircase:
    """Tᵀ (sE − A) T, Tᵀ B and C T in that form, with the indices ``x1``, ``x2`` and ``x3``.

    The diagonal of E₁₁ is close to ``unit``, so that the length of x₁ measures energy. It leaves
    out the ``leaks`` that rounding has put from the circuit's own nodes to ground.
    """

    def __init__(self, circuit: Circuit) -> None:
        E, every = sp.csr_array(circuit.system.E), np.arange(circuit.system.order)
        self._coupling = circuit.coupling
        self._branches, self._conductances, self.leaks = branches(circuit.loss)
        self.B, self.C = sp.csr_array(circuit.system.B), sp.csr_array(circuit.system.C)
        self.T = sp.eye_array(len(every), format="csr")

        algebraic = self._reveal(every, E)
        lossless = self._reveal(algebraic, self._loss()[algebraic][:, algebraic])
        self.x3 = self._reveal(lossless, _gram(self._coupling[algebraic][:, lossless]))
        self.x1, self.x2 = np.setdiff1d(every, algebraic), np.setdiff1d(algebraic, self.x3)
        if null_space(_gram(self._coupling[self.x1][:, self.x3]))[1].size:
            raise SingularError(
                "The pencil sE − A is singular at every s, so the equations do not determine the "
                "states. In a circuit, look for a loop of voltage sources, or for a part that is "
                "connected to ground through current sources only, or not at all."
            )

        storage, scale = E.diagonal()[self.x1], np.ones(len(every))
        self.unit = float(np.median(storage)) if storage.size else 1.0
        scale[self.x1] = power_of_two(np.sqrt(self.unit / storage))
        self._change(sp.diags_array(scale))
        # What is zero in exact arithmetic is made so.
        self._coupling = _without(_without(self._coupling, algebraic, self.x3), self.x3, algebraic)
        self._branches = _without(self._branches, np.arange(len(self._conductances)), lossless)
        scale[algebraic] = 0
        self.E = _product(sp.diags_array(scale), E, sp.diags_array(scale))
        self.A = sp.csr_array(self._coupling - self._loss())

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        """A X, through the voltage across each resistor.

        In the assembled A, rounding makes a small resistor leak more than a resonance loses.
        """
        if len(self._conductances) > _MOST_BRANCHES * len(X):
            return np.asarray((self.A.T if trans else self.A) @ X)
        currents = self._conductances[:, None] * (self._branches @ X)
        return np.asarray((-1 if trans else 1) * (self._coupling @ X) - self._branches.T @ currents)

    def steady_states(self) -> Matrix:
        """A basis of the null space of A: nets without a path to ground, and loops without loss."""
        return null_space(_gram(sp.vstack([self._branches, self._coupling], format="csr")))[0]

    def _loss(self) -> Matrix:
        return _product(self._branches.T, sp.diags_array(self._conductances), self._branches)

    def _reveal(self, states: Array, M: Matrix) -> Array:
        """Replace some of these states by the null vectors of M, and say which."""
        null, pivots = null_space(M)
        if null.nnz > len(pivots):
            identity = sp.eye_array(self.T.shape[0], format="csc")
            chosen = identity[:, states[pivots]]
            self._change(identity + (identity[:, states] @ null - chosen) @ chosen.T)
        return np.sort(states[pivots])

    def _change(self, T: Matrix) -> None:
        self._coupling = _product(T.T, self._coupling, T)
        self._branches = _product(self._branches, T)
        self.B, self.C, self.T = _product(T.T, self.B), _product(self.C, T), self.T @ T


def _product(first: Matrix, *others: Matrix) -> Matrix:
    """The product, without the entries that cancel."""
    result, size = first, abs(first)
    for M in others:
        result, size = result @ M, size @ abs(M)
    result = sp.csr_array(result * (abs(result) > NOISE * size))
    result.eliminate_zeros()
    return result


def _gram(M: Matrix) -> Matrix:
    """A semidefinite matrix with the null space of M, whatever the units of its rows."""
    sizes = abs(M).max(axis=1).toarray() if M.nnz else np.ones(M.shape[0])
    M = sp.diags_array(1 / np.where(sizes, sizes, 1)) @ M
    return _product(M.T, M)


def _without(M: Matrix, rows: Array, columns: Array) -> Matrix:
    M = sp.coo_array(M)
    kept = ~(np.isin(M.row, rows) & np.isin(M.col, columns))
    return sp.csr_array((M.data[kept], (M.row[kept], M.col[kept])), shape=M.shape)
