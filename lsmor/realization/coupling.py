"""How strongly the states of a pencil are coupled, and the scaling that evens this out."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matching import any_matching
from lsmor.linalg.matrices import (
    Array,
    Matrix,
    SparsePlusLowRank,
    equilibrate,
    power_of_two,
    split_low_rank,
)

# Cap on the sweeps that even out the units. Each passes a change on by one link of the graph.
_SWEEPS = 200
# A state counts as at most this much faster than is typical. To even out the links of a parasitic
# lag in a loop would spread its decades over all states of that loop.
_FASTEST = 100
# A matching is tried on the entries above each of these sizes in turn: 1/2, 1/4, 1/16, … 2⁻⁶⁴.
_THRESHOLDS = np.exp2(-np.exp2(np.arange(7)))


def magnitudes(M: Matrix) -> Matrix:
    """|M| entry by entry, or a bound on it if M has a low-rank term."""
    plain, U, V = split_low_rank(M)
    return SparsePlusLowRank(abs(plain), np.abs(U), np.abs(V)) if U.size else abs(plain)


class CouplingGraph:
    """State j is paired with equation ``equations[j]``, through an entry of size ``pivots[j]``.

    The pivot is an entry of E, or else one of A over ``frequency``, which is about the modulus of
    the fastest pole. None of this depends on the units that the pencil came in.
    """

    def __init__(self, A: Matrix, E: Matrix, equations: Array, discrete: bool = False) -> None:
        plain, U, V = split_low_rank(A)
        A, E = sp.csr_array(plain)[equations], E[equations]
        a, e = A.diagonal() + np.sum(U[equations] * V, axis=1), E.diagonal()
        dynamic = e > 0
        rates = sp.diags_array(1 / e[dynamic]) @ A[dynamic][:, dynamic]
        cycles = rates.multiply(rates.T).data
        self.equations = equations
        self.frequency = float(np.sqrt(cycles.max()) if cycles.any() else _typical(A) / _typical(E))
        self.pivots: Array = np.where(dynamic, e, np.where(a > 0, a, 1) / self.frequency)
        # E counts by its entries beside the diagonal, so that slow states can be evened out too.
        self._links = A + self.frequency * (E - sp.diags_array(e))
        if discrete:  # links far below the diagonal of E are not worth evening out
            self._links = self._links + sp.diags_array(e)
        own = np.divide(a, e, out=np.zeros_like(a), where=dynamic)
        most = _FASTEST * np.median(own[own > 0]) if own.any() else 1.0
        slowing = sp.diags_array(np.sqrt(most / np.maximum(own, most)))
        self._links = slowing @ self._links @ slowing
        if U.size:
            self._links = SparsePlusLowRank(self._links, slowing @ U[equations], slowing @ V)

    @classmethod
    def of(cls, A: Matrix, E: Matrix, discrete: bool = False) -> CouplingGraph | None:
        """The graph of sE − A, or None if its sparse part pairs no equation with some state."""
        A, E = magnitudes(A), abs(E)
        equations = _pairing(sp.csr_array(split_low_rank(A)[0]), E)
        return None if equations is None else cls(A, E, equations, discrete)

    def rows(self, columns: Array) -> Array:
        """The factors of the equations that bring each pivot near one."""
        rows = np.empty_like(columns)
        rows[self.equations] = 1 / (power_of_two(self.pivots) * columns)
        return rows

    def evened(self, columns: Array) -> Array:
        """These factors of the states as powers of two, corrected where a state stands out.

        This is Osborne's iteration, but it leaves a state alone once its row and column are
        within a factor of four. So it stops before a slight bias adds up along a chain.
        """
        for _ in range(_SWEEPS):
            rows = 1 / (self.pivots * columns)
            inflow, outflow = rows * (self._links @ columns), columns * (self._links.T @ rows)
            uneven = np.maximum(inflow, outflow) > 4 * np.minimum(inflow, outflow)
            uneven &= (inflow > 0) & (outflow > 0)
            if not uneven.any():
                break
            columns = columns.copy()
            # Half of Osborne's step, since all states move at once.
            columns[uneven] *= (inflow[uneven] / outflow[uneven]) ** 0.25
        return power_of_two(columns)


def _typical(M: Matrix) -> float:
    return float(np.median(M.data)) if M.nnz else 1.0


def _pairing(A: Matrix, E: Matrix) -> Array | None:
    """The equation for each state, by a large entry of E, or else of A."""
    n, e = E.shape[0], E.diagonal()
    algebraic = (E.sum(axis=0) == 0) & (E.sum(axis=1) == 0)
    if np.all(np.where(algebraic, A.diagonal(), e) > 0):
        pairs = E.multiply(E.T).tocoo()
        # The diagonal will do unless a mirrored pair of entries clearly outweighs it.
        if np.all(pairs.data <= 4 * e[pairs.row] * e[pairs.col]):
            return np.arange(n)
    equations = _matching(E)
    spare, unpaired = np.setdiff1d(np.arange(n), equations), equations < 0
    rest = _matching(A[spare][:, unpaired])
    if np.all(rest >= 0):
        equations[unpaired] = spare[rest]
        return equations
    # Beyond index one, some entries of E must give way.
    equations = _matching(A + _typical(A) / _typical(E) * E)
    return equations if np.all(equations >= 0) else None


def _matching(M: Matrix) -> Array:
    """A row for as many columns as possible, else −1, through entries as large as possible."""
    if not M.nnz:
        return np.full(M.shape[1], -1)
    rows, columns = equilibrate(M)
    M = sp.diags_array(rows) @ M @ sp.diags_array(columns)
    any_entries = any_matching(M)
    for least in _THRESHOLDS:
        large = any_matching(M >= least)
        if np.sum(large >= 0) == np.sum(any_entries >= 0):
            return large
    return any_entries
