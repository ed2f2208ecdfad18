"""The coarse spaces of `multigrid`, by the classical method of Ruge and Stüben.

It coarsens along strong couplings only, so it follows flat cells, jumps in the coefficients and
streamlines. The spaces come from the stiffness, once. Every term is restricted to them, so the
hierarchy for a new shift costs one sum of vectors a level.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.kernels import Rows, kernel_rows
from lsmor.linalg.matrices import EPS, Array, Matrix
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
# A row of a diffusion, over its diagonal, sums to zero or more. A sum below minus this shows states
# in different units: a factor of two at one neighbour gives about −1/6.
_ROW_SUM = 0.05
# Sweeps that even out the jumps between units. Twice as many save less than they cost.
_SHAPE_SWEEPS = 20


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
        P = _interpolation(K, None if grids else _smooth_shape(K))
        if not 0 < P.shape[1] <= _LEAST_PROGRESS * pattern.n:
            break
        R = P.T.tocsr()
        grids.append(Grid(pattern, kernel_rows(P), kernel_rows(R)))
        pattern = _restricted(pattern, R, P)
    return [*grids, Grid(pattern)]


def _skew_weight(K: Matrix) -> float:
    return float(np.max(abs(K - K.T).sum(axis=1) / abs(2 * K.diagonal())))


def _smooth_shape(K: Matrix) -> Array | None:
    """A positive vector that K nearly annihilates, if the constant one will not do.

    It does not where states have different units, as after scaling by powers of two.
    """
    from pyamg.relaxation.relaxation import gauss_seidel

    shape = np.ones(K.shape[0])
    if np.min(K @ shape / K.diagonal()) > -_ROW_SUM:
        return None
    gauss_seidel(sp.csr_matrix(K), shape, 0 * shape, _SHAPE_SWEEPS, sweep="symmetric")
    return shape if shape.min() > EPS * shape.max() else None


def _interpolation(K: Matrix, shape: Array | None) -> Matrix:
    """It reproduces the ``shape``, or else constants, from constants on the coarse level."""
    from pyamg.classical.interpolate import direct_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    # pyamg expects a positive diagonal, and compares some sums with fixed small numbers.
    scaled = K.data * np.repeat(1 / K.diagonal(), np.diff(K.indptr))
    if shape is not None:
        scaled *= shape[K.indices] / np.repeat(shape, np.diff(K.indptr))
    K = sp.csr_matrix((scaled, K.indices, K.indptr), K.shape)
    strong = classical_strength_of_connection(K, _STRONG, norm="min")
    coarse = RS(strong)
    if not coarse.any():
        return sp.csr_array((len(coarse), 0))
    # The classical formula is no better here, and pyamg prints where it divides by zero.
    P = sp.csr_array(direct_interpolation(K, strong, coarse))
    P.data[~np.isfinite(P.data)] = 0  # a row whose couplings cancel
    if shape is not None:
        P.data *= np.repeat(shape, np.diff(P.indptr))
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
