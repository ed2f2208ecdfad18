"""The coarse spaces of `multigrid`, by the classical method of Ruge and Stüben.

It coarsens along strong couplings only, so it follows flat cells, jumps in the coefficients and
streamlines. The spaces come from the stiffness, once. Every term is restricted to them, so the
hierarchy for a new shift costs one sum of vectors a level.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.kernels import Rows, kernel_rows
from lsmor.linalg.matrices import Matrix
from lsmor.linalg.threads import map_rows
from lsmor.solvers.backend import Breakdown
from lsmor.solvers.pattern import JointPattern

# A direct solve of this order costs less than the calls of one more level.
_COARSEST = 1000
# A coupling is strong from this share of the most negative one in its row. Twice the share takes
# as many iterations on bricks, and twice as many on quadratic tetrahedra.
_STRONG = 0.25
# A level that keeps more than this share of its unknowns does not repay its sweeps.
_LEAST_PROGRESS = 0.9
# Gauss-Seidel diverges where the skew part of a row outweighs its diagonal by more than this.
_SMOOTHABLE = 2.5


class Grid(NamedTuple):
    """One level's pencil, and the maps from and to the next level if there is one."""

    pattern: JointPattern
    prolongation: Rows | None = None
    restriction: Rows | None = None


def coarsen(pattern: JointPattern) -> list[Grid]:
    """The levels, from this pattern to one that is factored."""
    # After an implicit time step A is diagonal, and the stiffness is part of E.
    coupled = (k for k, term in enumerate(pattern.terms) if np.count_nonzero(term) > pattern.n)
    stiffness, symmetric = next(coupled, 0), pattern.symmetric
    grids: list[Grid] = []
    while pattern.n > _COARSEST:
        K = pattern.matrix(pattern.terms[stiffness])
        if not K.diagonal().all() or K.indices.itemsize > 4:
            raise Breakdown("multigrid needs a diagonal without zeros, and 32-bit indices")
        if not symmetric and _skew_weight(K) > _SMOOTHABLE:
            break
        P = _interpolation(K)
        if not 0 < P.shape[1] <= _LEAST_PROGRESS * pattern.n:
            break
        R = P.T.tocsr()
        grids.append(Grid(pattern, kernel_rows(P), kernel_rows(R)))
        pattern = _restricted(pattern, R, P)
    return [*grids, Grid(pattern)]


def _skew_weight(K: Matrix) -> float:
    return float(np.max(abs(K - K.T).sum(axis=1) / abs(2 * K.diagonal())))


def _interpolation(K: Matrix) -> Matrix:
    from pyamg.classical.interpolate import classical_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    # pyamg expects a positive diagonal, and compares some sums with fixed small numbers.
    scaled = K.data * np.repeat(1 / K.diagonal(), np.diff(K.indptr))
    K = sp.csr_matrix((scaled, K.indices, K.indptr), K.shape)
    strong = classical_strength_of_connection(K, _STRONG, norm="min")
    coarse = RS(strong)
    if not coarse.any():
        return sp.csr_array((len(coarse), 0))
    P = sp.csr_array(classical_interpolation(K, strong, coarse))
    P.data[~np.isfinite(P.data)] = 0  # a row whose weak couplings cancel its diagonal
    return P


def _restricted(pattern: JointPattern, R: Matrix, P: Matrix) -> JointPattern:
    """R T P for each term T, by runs of rows, which keeps the intermediate products small."""

    def product(term: Matrix) -> Matrix:
        runs = map_rows(lambda first, last: R[first:last] @ term @ P, R.shape[0])
        return sp.vstack(runs, format="csr")

    if len(pattern.terms) > 2:
        return JointPattern.of(*(product(pattern.matrix(term)) for term in pattern.terms))
    # As the two parts of one complex matrix, a pencil's terms come out on their joint pattern.
    both = product(pattern.matrix(pattern.values([1.0, 1j])))
    both.sort_indices()
    indptr, indices, values = kernel_rows(both)
    return JointPattern(indptr, indices, [values.real.copy(), values.imag.copy()])
