"""The two Riccati equations of the positive real lemma, by the structured doubling algorithm.

Their continuous form needs the inverse of D + Dᵀ, which for a circuit is singular or tiny. After a
Cayley transform G(γ) + G(γ)ᵀ takes its place, and that is definite for every passive model.
"""

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import EPS, Array

# Each step squares the closed loop, so this many resolve any damping that rounding does.
_MOST_STEPS = 60
# A solution may violate the lemma's inequality by this share of its terms. For a model that is not
# passive, the violation is about the energy that it generates, relative to its gain.
_VIOLATION = 1e-8


def positive_real_factors(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """Z and Y such that Z Zᵀ and Y Yᵀ are the least solutions, for a discrete-time model.

    `LinAlgError` says that the model is not strictly passive.
    """
    root = la.cholesky(D + D.T, lower=True)
    B, C = (la.solve_triangular(root, M, lower=True) for M in (B.T, C))
    F, P, Q = A - B.T @ C, B.T @ B, C.T @ C
    for _ in range(_MOST_STEPS):
        WF, WP = np.hsplit(np.linalg.solve(np.eye(len(A)) - P @ Q, np.hstack([F, P])), 2)
        F, P, Q = F @ WF, P + F @ WP @ F.T, Q + F.T @ Q @ WF
        P, Q = (P + P.T) / 2, (Q + Q.T) / 2
        size = np.abs(F).max()
        if size < EPS:
            return _root(P), _root(Q)
        if not size < 1 / EPS:
            break
    raise la.LinAlgError("the doubling algorithm does not converge")


def storage_factor(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Y with the least X = Y Yᵀ for which ½ xᵀX x is a storage function, in continuous time.

    `LinAlgError` says that the model is not stable and strictly passive.
    """
    poles = la.eigvals(A)
    if not np.all(poles.real < 0):
        raise la.LinAlgError("the model is not stable")
    centre = np.sqrt(np.abs(poles).min() * np.abs(poles).max())
    R, root = np.linalg.inv(centre * np.eye(len(A)) - A), np.sqrt(2 * centre)
    A, B, C, D = 2 * centre * R - np.eye(len(A)), root * R @ B, root * C @ R, D + C @ R @ B
    Y = positive_real_factors(A, B, C, D)[1]
    # On the unit circle rounding can make the doubling settle on something that is no solution.
    after = Y.T @ np.hstack([A, B])
    supplied = np.block([[Y @ Y.T, C.T], [C, D + D.T]])
    scale = np.sqrt(np.repeat([la.norm(Y, 2) ** 2 or 1.0, la.norm(D, 2)], B.shape))
    if la.eigvalsh((supplied - after.T @ after) / scale / scale[:, None])[0] < -_VIOLATION:
        raise la.LinAlgError("the model is not passive")
    return Y


def _root(X: Array) -> Array:
    """A factor in which the small rows of a graded X keep their relative accuracy."""
    scale = np.sqrt(np.maximum(np.diag(X), np.finfo(float).tiny))
    values, vectors = la.eigh(X / scale / scale[:, None])
    return np.asarray(scale[:, None] * vectors * np.sqrt(np.maximum(values, 0)))
