"""Other coordinates for the states and equations of a system."""

from functools import reduce
from operator import matmul
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, dense, is_dense, split_low_rank
from lsmor.systems.system import System


class Transformed(NamedTuple):
    """``system`` is (Lᵀ A R, Lᵀ B, C R, D, Lᵀ E R) for sparse L = ``left`` and R = ``right``."""

    system: System
    left: Matrix
    right: Matrix

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        """Bases for ``system`` as bases for the system it came from."""
        return self.right @ V, self.left @ W


def transform(system: System, left: Matrix, right: Matrix, noise: float = 0.0) -> Transformed:
    """Entries that cancel to less than ``noise`` times their terms become exact zeros."""

    def product(*factors: Matrix) -> Matrix:
        result = reduce(matmul, factors)
        if noise:
            result = result * (abs(result) > noise * reduce(matmul, map(abs, factors)))
        return result

    def both_sides(M: Matrix) -> Matrix:
        plain, U, V = split_low_rank(M)
        plain = product(left.T, plain, right)
        return (
            SparsePlusLowRank(plain, product(left.T, U), product(right.T, V)) if U.size else plain
        )

    E = both_sides(sp.eye_array(system.order, format="csr") if system.E is None else system.E)
    if system.E is None and np.count_nonzero(E.diagonal() == 1) == E.nnz == system.order:
        E = None
    elif is_dense(system.A):
        E = dense(E)
    B, C = product(left.T, system.B), product(system.C, right)
    return Transformed(system.replace(A=both_sides(system.A), B=B, C=C, E=E), left, right)


def narrow(system: System) -> System:
    """The system or its dual, whichever has fewer inputs. Their norms are the same."""
    return system.T if system.inputs > system.outputs else system
