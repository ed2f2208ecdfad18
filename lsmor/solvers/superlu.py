"""SciPy's sparse LU."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from lsmor.linalg.matching import any_matching
from lsmor.linalg.matrices import Array, Matrix, power_of_two
from lsmor.solvers.backend import Backend, Breakdown, Decomposition
from lsmor.solvers.pattern import JointPattern, Weights


class SuperLU(Backend):
    """SciPy's SuperLU. ``cautious`` trades fill for full partial pivoting."""

    name = "superlu"

    def __init__(self, pattern: JointPattern, cautious: bool) -> None:
        super().__init__(pattern)
        self._options: dict[str, Any] = {}
        if not cautious:
            self._options = {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": 0.001,  # pivots off the diagonal spoil the ordering
                "relax": 1,  # relaxed supernodes can multiply the fill of this ordering by ten
                "options": {"SymmetricMode": True},
            }

    def factor(self, weights: Weights) -> Decomposition:
        stored = self.pattern.transposed
        M = stored.matrix(stored.values(weights))
        # SuperLU leaves the bounds of its arrays where a column has no entry left to pivot on.
        if _is_structurally_singular(M):
            raise Breakdown("structurally singular")
        # SciPy does not equilibrate, so it would pass over the pivots of unknowns in small units.
        scale = None
        if self._options and (sizes := np.abs(M.diagonal())).all():
            scale = power_of_two(sizes**-0.5)
            M.data *= np.repeat(scale, np.diff(M.indptr)) * scale[M.indices]
        try:
            lu = splu(M.T, **self._options)
        except RuntimeError as error:
            raise Breakdown(str(error)) from error
        return _SuperLUDecomposition(lu, scale, np.result_type(float, *weights).itemsize)

    def symmetric_factors(self, weights: Weights) -> Decomposition | None:
        on_diagonal = SuperLU(self.pattern, cautious=False)
        on_diagonal._options["diag_pivot_thresh"] = 0.0
        try:
            return on_diagonal.factor(weights)
        except Breakdown:
            return None


def _is_structurally_singular(M: Matrix) -> bool:
    return not M.diagonal().all() and bool(any_matching(M != 0).min() < 0)


class _SuperLUDecomposition(Decomposition):
    """The factors of diag(scale) M diag(scale), or of M if there is no ``scale``."""

    def __init__(self, lu: Any, scale: Array | None, itemsize: int) -> None:
        self._lu, self._scale = lu, scale
        self.nbytes = int(lu.nnz) * (itemsize + 4)  # a value and a 32-bit index

    def solve(self, R: Array, trans: bool) -> Array:
        mode = "T" if trans else "N"
        if self._scale is None:
            return np.ascontiguousarray(self._lu.solve(R, mode))
        X = self._lu.solve((self._scale * R.T).T, mode)
        return np.ascontiguousarray((self._scale * X.T).T)

    def positive_definite(self) -> bool | None:
        pivots = self._symmetric_pivots()
        return None if pivots is None else bool(np.all(pivots > 0))

    def negative_eigenvalues(self) -> int | None:
        pivots = self._symmetric_pivots()
        return None if pivots is None else int(np.sum(pivots < 0))

    def _symmetric_pivots(self) -> Array | None:
        """They show the inertia only if rows and columns were permuted alike."""
        alike = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        return np.asarray(self._lu.U.diagonal()) if alike else None
