"""Extend orthonormal bases."""

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.linalg.tall import product

# A vector is dropped if no more than this share of it is new.
DEFLATION = 1e-13
# Unit vectors whose inner product is below this are orthogonal to working precision.
_ORTHOGONAL = 1e-15
# Cholesky QR squares the condition, so it is used only if no eigenvalue of XᴴX is below this.
_NEARLY_ORTHONORMAL = 0.25


def new_directions(
    Q: Array, X: Array, deflation: float = DEFLATION, rows: Partition = WHOLE
) -> Array:
    """Orthonormal columns that extend the orthonormal Q so that it spans X as well."""
    X = np.asfortranarray(X)
    peaks = rows.max(np.abs(X).max(axis=0, initial=0))
    X = X[:, peaks > 0] / peaks[peaks > 0]
    X = X / rows.norm(X, axis=0)
    X = X - product(Q, rows.inner(X, Q).conj().T)
    new = np.empty(X.shape, X.dtype, order="F")
    count = 0
    for x in X.T:
        for _ in range(2):  # Gram-Schmidt, and once more for what rounding has left
            x = x - new[:, :count] @ rows.sum(x.conj() @ new[:, :count]).conj()
        size = rows.norm(x)
        if size > deflation and count + Q.shape[1] < rows.total(len(Q)):
            new[:, count] = x / size
            count += 1
    # Cancellation has magnified what rounding left of Q in the new columns.
    new = new[:, :count]
    for _ in range(2):
        overlap = rows.inner(new, Q).conj().T
        if np.abs(overlap).max(initial=0) < _ORTHOGONAL:
            break
        new = _orthonormalized(new - product(Q, overlap), rows)
    return new


def _orthonormalized(X: Array, rows: Partition) -> Array:
    """For nearly orthonormal columns. Unlike reflections, this keeps tiny rows tiny and right."""
    gram = rows.inner(X, X)
    if np.linalg.eigvalsh(gram)[0] < _NEARLY_ORTHONORMAL:
        return rows.orthonormal(X)
    return product(X, np.linalg.inv(np.linalg.cholesky(gram)).conj().T)


def real_span(X: Array) -> Array:
    """Real columns that span those of X and their conjugates."""
    if not np.iscomplexobj(X):
        return X
    return np.stack([X.real, X.imag], axis=2).reshape(len(X), 2 * X.shape[1])
