"""The complex Schur form of a real matrix, and the order of states that suits it."""

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array

# Below this ratio of the fastest rate to the slowest, no order of the states loses many digits.
_STIFF = 1e4


def complex_schur(M: Array) -> tuple[Array, Array]:
    """Upper triangular T and unitary Q with M = Q T Qᴴ. Real eigenvalues stay exactly real.

    SciPy's `rsf2csf` rotates one 2×2 block of the real form at a time, which takes a quarter of
    a small reduction. The blocks share no rows, so here all are rotated at once.
    """
    T, Q = (F.astype(complex) for F in la.schur(M))
    upper = np.flatnonzero(np.diag(T, -1))
    lower = upper + 1
    # LAPACK leaves each block as [[a, b], [c, a]] with bc < 0, so (i√|bc|, c) is an eigenvector.
    b, c = T[upper, lower].real, T[lower, upper].real
    x, y = np.sqrt(np.abs(b)), np.sign(c) * np.sqrt(np.abs(c))
    x, y = 1j * x / np.hypot(x, y), y / np.hypot(x, y)
    for F, z in ((T, x), (Q, x), (T.T, -x)):
        left, right = F[:, upper], F[:, lower]
        F[:, upper], F[:, lower] = left * z + right * y, -left * y - right * z
    T[lower, upper] = 0
    return T, Q


def graded_order(A: Array, E: Array | None = None) -> Array:
    """The fastest states of a stiff, balanced A first. Only so does QR resolve its slow poles."""
    sizes = np.sqrt(np.abs(A).sum(axis=0, initial=0)) * np.sqrt(np.abs(A).sum(axis=1, initial=0))
    if E is not None:
        # The floor puts algebraic states first, and leaves their quotients finite.
        sizes = sizes / np.maximum(np.abs(E).sum(axis=1), 1e-150)
    if sizes.max(initial=0) <= _STIFF * sizes[sizes > 0].min(initial=np.inf):
        return np.arange(len(A))
    return np.argsort(-sizes, kind="stable")
