"""Products with tall matrices, on all cores. BLAS itself is kept to one while solvers run."""

from collections.abc import Sequence

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.threads import map_rows

# So many rows of a wide block are still in cache when their last column is written.
_ROWS_IN_CACHE = 512


def inner(X: Array, Y: Array) -> Array:
    """Xᴴ Y."""
    return np.asarray(sum(map_rows(lambda i, j: X[i:j].conj().T @ Y[i:j], len(X))))


def product(X: Array, M: Array) -> Array:
    """X M, with its columns contiguous."""
    result = np.empty((len(X), M.shape[1]), np.result_type(X, M), "F")
    map_rows(lambda i, j: np.matmul(M.T, X[i:j].T, out=result[i:j].T), len(X))
    return result


def sparse_product(M: Matrix, X: Array) -> Array:
    """M X for a sparse M."""
    if X.size < gates.SHARED_PRODUCT_ENTRIES or not X.flags.c_contiguous:
        return np.asarray(M @ X)
    rows, result = M.tocsr(), np.empty((M.shape[0], *X.shape[1:]), np.result_type(float, X))
    map_rows(lambda i, j: np.copyto(result[i:j], rows[i:j] @ X), len(result))
    return result


def rotate(X: Array, M: Array) -> None:
    """X = X M in place, for a square M."""

    def rotate_rows(first: int, last: int) -> None:
        X[first:last] = X[first:last] @ M

    map_rows(rotate_rows, len(X))


def joined_blocks(blocks: Sequence[Array]) -> Array:
    """The real blocks as one, with its rows contiguous as sparse products need them."""
    joined = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)))

    def fill(first: int, last: int) -> None:
        for start in range(first, last, _ROWS_IN_CACHE):
            rows = slice(start, min(start + _ROWS_IN_CACHE, last))
            np.concatenate([block[rows] for block in blocks], axis=1, out=joined[rows])

    map_rows(fill, len(joined))
    return joined


def column_sizes(X: Array) -> Array:
    """The largest real or imaginary part in each column of a C-contiguous X, or one for zeros."""
    parts = X.view(float)
    # NumPy is slow over short rows, so that many are taken as one.
    count = max(_ROWS_IN_CACHE // parts.shape[1], 1)
    even = len(X) // count * count
    sizes = np.zeros(X.shape[1])
    for block in (parts[:even].reshape(-1, count * parts.shape[1]), parts[even:]):
        largest = np.maximum(block.max(axis=0, initial=0), -block.min(axis=0, initial=0))
        sizes = np.maximum(sizes, largest.reshape(-1, X.shape[1], X.itemsize // 8).max(axis=(0, 2)))
    return np.where(sizes == 0, 1.0, sizes)
