"""Saddle-point matrices [[K, G], [H, 0]], as flows and other constrained models have.

Pivoting around the zero block spoils the ordering. With a trace of the Schur complement in that
block the matrix is quasi-definite and factors in any order, and refinement undoes the change.
See Vanderbei, "Symmetric quasidefinite matrices".
"""

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import UNDERFLOW, Array, Matrix
from lsmor.solvers.backend import Breakdown, Decomposition
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.rslab import Rslab

# Zero pivots are replaced by this share of their natural size. The first solve is then off by about
# as much, and by rounding that grows as its reciprocal.
_REGULARIZATION = 1e-9
# Refinement ends once the next correction is expected below this share of the solution.
_ACCURACY = 1e-13
# Each step gains several digits, so more than this many means that refinement has stalled.
_MOST_REFINEMENTS = 6
# Refinement that ends in a larger correction than this has failed.
_STALLED = 1e-6


def zero_block(pattern: JointPattern) -> Array | None:
    """The rows of the zero block, if the pattern has one and each is coupled to the rest."""
    zero = ~np.any([pattern.matrix(term).diagonal() for term in pattern.terms], axis=0)
    if not zero.any() or zero[pattern.stiffness[zero].indices].any():
        return None
    return zero if abs(_couplings(pattern, zero)).sum(axis=1).all() else None


def _couplings(pattern: JointPattern, zero: Array) -> Matrix:
    """Hᵢⱼ Gⱼᵢ."""
    K = pattern.stiffness
    return sp.csr_array(K[zero].multiply(K[:, zero].T))[:, ~zero]


class SaddlePoint(Rslab):
    """rslab without pivoting, on a pattern that has gained the diagonal of its ``zero`` block."""

    def __init__(self, pattern: JointPattern, zero: Array) -> None:
        filled = JointPattern.of(*map(pattern.matrix, pattern.terms), sp.diags_array(1.0 * zero))
        super().__init__(filled, "ldlt" if pattern.symmetric else "lu", pivoting=False)
        self._exact, self._zero = pattern, zero
        self._couplings = _couplings(pattern, zero)

    def factor(self, weights: Weights) -> Decomposition:
        matrix, zero = self._exact.matrix(self._exact.values(weights)), self._zero
        pivots = matrix.diagonal()
        if not (weights[0] and pivots[~zero].all()):
            raise Breakdown("the leading block needs pivoting")
        pivots[zero] = -(weights[0] ** 2) * self._couplings @ (1 / pivots[~zero])
        values = self._stored.values([*weights, 0.0])
        values[self._stored.terms[-1] > 0] = _REGULARIZATION * pivots[zero]
        return _Refined(self._factor_values(values), matrix, np.sqrt(np.abs(pivots)))


class _Refined(Decomposition):
    """The usual check would miss the change where the pressures dwarf the velocities.

    So this refinement measures each unknown in the ``units`` that its pivot gives it.
    """

    def __init__(self, nearby: Decomposition, matrix: Matrix, units: Array) -> None:
        self._nearby, self._matrix, self._units = nearby, matrix, units[:, None]
        self.nbytes = nearby.nbytes + matrix.data.nbytes

    def solve(self, R: Array, trans: bool) -> Array:
        matrix = self._matrix.T if trans else self._matrix
        X = self._nearby.solve(R, trans)
        sizes, change = np.maximum(self._sizes(X), UNDERFLOW), 1.0
        for _ in range(_MOST_REFINEMENTS):
            correction = self._nearby.solve(np.ascontiguousarray(R - matrix @ X), trans)
            X = X + correction
            before, change = change, float(np.max(self._sizes(correction) / sizes))
            # At the present rate, the next correction is change² / before.
            converged = change**2 <= _ACCURACY * before
            if converged or not change < before / 2:
                break
        if not change < _STALLED:
            raise Breakdown("refinement does not undo the change to the zero block")
        return X

    def positive_definite(self) -> bool:
        return False  # there are zeros on the diagonal

    def negative_eigenvalues(self) -> int | None:
        return self._nearby.negative_eigenvalues()

    def _sizes(self, X: Array) -> Array:
        return np.asarray(np.abs(self._units * X).max(axis=0))
