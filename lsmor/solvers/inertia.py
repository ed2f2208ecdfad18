"""Count the negative eigenvalues of a symmetric matrix, from factors that have passed a check.

Sparse LDLᵀ looks for a pivot only within a front. Where the diagonal has zeros it may have to take
one that is rounding noise, and then factors a quite different matrix.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.linalg import kernels
from lsmor.linalg.matrices import Array, Matrix
from lsmor.solvers.backend import Breakdown, Decomposition
from lsmor.solvers.pattern import JointPattern, Weights

# The relative residual to reach from a random vector. That hides a bad direction only if the vector
# has less than this share of it, for which the chance is about √n times this.
_PROBE_RESIDUAL = 1e-9
# Factors that need more steps of refinement to get there gain less than a digit in each.
_MOST_STEPS = 9


def count_negative(
    pattern: JointPattern,
    weights: Weights,
    candidates: Iterable[Decomposition | None],
    accepted: float,
) -> int | None:
    """The count of the first sound factors, or else a dense one if that is affordable.

    A solve with the ``accepted`` backward error shows that factors are sound.
    """
    for factors in candidates:
        if factors is None or (count := factors.negative_eigenvalues()) is None:
            continue
        # With pivots of one sign no entry can grow, as in Cholesky's method.
        if count in (0, pattern.n) or _are_sound(pattern, weights, factors, accepted):
            return count
    if pattern.n > gates.DENSE_LIMIT or not pattern.symmetric or np.iscomplexobj(weights):
        return None
    D = la.ldl(pattern.matrix(pattern.values(weights)).toarray())[1]
    return _negative_pivots(np.diag(D), np.diag(D, 1))


def _negative_pivots(diagonal: Array, beside: Array) -> int:
    """Bunch and Kaufman take a 2×2 pivot only if it has one eigenvalue of each sign."""
    paired = np.r_[beside != 0, False] | np.r_[False, beside != 0]
    return int(np.count_nonzero(beside) + np.count_nonzero(diagonal[~paired] < 0))


@np.errstate(all="ignore")
def _are_sound(
    pattern: JointPattern, weights: Weights, factors: Decomposition, accepted: float
) -> bool:
    """Whether they are those of M up to rounding, or at least of a matrix with its inertia."""
    R = np.random.default_rng(0).standard_normal((pattern.n, 1))
    values = partial(pattern.values, weights)
    try:
        X = factors.solve(R, False)
        error = kernels.backward_error(pattern.indptr, pattern.indices, values, X, R)
        return error <= accepted or _refines(pattern.matrix(values()), factors, R)
    except Breakdown:
        return False


def _refines(M: Matrix, factors: Decomposition, R: Array) -> bool:
    """If refinement converges, no matrix on the line from the factors' product to M is singular."""
    goal = _PROBE_RESIDUAL * np.linalg.norm(R)
    for _ in range(_MOST_STEPS):
        R = R - M @ factors.solve(R, False)
        if np.linalg.norm(R) <= goal:
            return True
    return False
