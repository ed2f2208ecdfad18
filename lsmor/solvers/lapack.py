"""Dense LU."""

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array
from lsmor.solvers.backend import Backend, Breakdown, Decomposition
from lsmor.solvers.pattern import Weights


class Lapack(Backend):
    """Dense LU, for matrices that are small or full."""

    name = "dense"

    def factor(self, weights: Weights) -> Decomposition:
        M = self.pattern.matrix(self.pattern.values(weights)).toarray()
        lu, pivots, info = la.get_lapack_funcs("getrf", (M,))(M, overwrite_a=True)
        if info:
            raise Breakdown("zero pivot")
        return _LapackDecomposition(lu, pivots)


class _LapackDecomposition(Decomposition):
    def __init__(self, lu: Array, pivots: Array) -> None:
        self._factors = lu, pivots
        self.nbytes = lu.nbytes

    def solve(self, R: Array, trans: bool) -> Array:
        return np.ascontiguousarray(la.lu_solve(self._factors, R, int(trans), check_finite=False))
