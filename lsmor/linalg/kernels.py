"""Compiled loops around the sparse solves. Blocks are C-contiguous and matrices are CSR."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from numba import uint64

from lsmor.linalg.compiling import Function, compiled, inner_kernel
from lsmor.linalg.lanes import Lanes, load, minus, store
from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.threads import map_rows

# indptr, indices and values of a CSR matrix.
Rows = tuple[Array, Array, Array]

_ROWS_IN_CACHE = 256
# The rows that are measured as one long vector, since a loop over a few columns stays scalar.
_ROWS_AS_ONE = 32


def kernel(function: Function) -> Function:
    """Compile with fused multiply-adds. Unlike full fastmath, that keeps NaN and infinity."""
    return compiled(function, {"contract"})


def dense_kernel(function: Function) -> Function:
    """As `kernel`, with sums vectorised. That slows down the short sums of a sparse row."""
    return compiled(function, {"contract", "reassoc"})


def _exact_kernel(function: Function) -> Function:
    """As `kernel`, with each operation rounded as written, wherever the loop is split."""
    return compiled(function, set())


@_exact_kernel
def assemble(alpha: complex, e: Array, beta: complex, a: Array, out: Array) -> None:
    """out = αe − βa, for the values of two matrices on their joint pattern."""
    for k in range(len(out)):
        out[k] = alpha * e[k] - beta * a[k]


def combine(alpha: float, X: Array, beta: float, Y: Array) -> None:
    """X = αX + βY in place."""
    x, y = X.reshape(-1), Y.reshape(-1)
    map_rows(lambda i, j: assemble(alpha, x[i:j], -beta, y[i:j], x[i:j]), len(x))


def update_residual(
    indptr: Array, indices: Array, e: Array, scale: float, V: Array, W: Array
) -> Array:
    """W += scale · E V in place. Returns WᵀW, formed while the rows are still in cache."""
    grams = map_rows(partial(_update_rows, indptr, indices, e, scale, V, W), len(W))
    return np.asarray(sum(grams))


@kernel
def _update_rows(
    indptr: Array, indices: Array, e: Array, scale: float, V: Array, W: Array, first: int, last: int
) -> Array:
    width = W.shape[1]
    gram, room = np.zeros((width, width)), np.empty((_ROWS_IN_CACHE, width))
    for start in range(first, last, _ROWS_IN_CACHE):
        stop = min(start + _ROWS_IN_CACHE, last)
        rows = W[start:stop]
        _residuals((indptr[start : stop + 1], indices, e), -scale, V, rows, room)
        old, new = rows.reshape(-1), room.reshape(-1)
        for k in range(len(old)):
            old[k] = new[k]
        product = np.dot(rows.T, rows)
        for p in range(width):
            for q in range(width):
                gram[p, q] += product[p, q]
    return gram


def backward_error(
    indptr: Array, indices: Array, values: Callable[[slice], Array], X: Array, R: Array
) -> float:
    """The row-wise backward error of M X = R, or infinity if X is not finite.

    This is the largest |R − M X|ᵢⱼ / (‖Mᵢ‖₁ ‖Xⱼ‖∞) over rows i and columns j, with
    |Re| + |Im| as the modulus. It bounds the normwise error and ignores the scale of rows.
    ``values`` gives a run of the entries of M, so that M need never be stored whole.
    """

    X, R = (np.ascontiguousarray(F, np.result_type(X, R)) for F in (X, R))

    def measure(first: int, last: int) -> Array:
        entries, starts = slice(indptr[first], indptr[last]), indptr[first : last + 1]
        found = _measure_rows(starts - starts[0], indices[entries], values(entries), X, R, first)
        return found.reshape(3, _ROWS_AS_ONE, -1)

    worst, largest, total = np.max(map_rows(measure, len(X)), axis=(0, 2))
    # A solution that has underflowed has no relative accuracy left to check.
    return float(np.max(worst / np.maximum(largest, 1e-290))) if total.max() < np.inf else np.inf


@kernel
def _measure_rows(
    indptr: Array, indices: Array, values: Array, X: Array, R: Array, first: int
) -> Array:
    """The largest scaled residual, the largest entry, and a sum that shows NaN.

    There is one of each for every entry of `_ROWS_AS_ONE` rows.
    """
    width, count = X.shape[1], len(indptr) - 1
    room, weights = np.empty((_ROWS_AS_ONE, width), X.dtype), np.empty(_ROWS_AS_ONE * width)
    found = np.zeros((3, len(weights)))
    worst, largest, total = found[0], found[1], found[2]
    for start in range(0, count, _ROWS_AS_ONE):
        stop = min(start + _ROWS_AS_ONE, count)
        rows = slice(first + start, first + stop)
        _residuals((indptr[start : stop + 1], indices, values), 1.0, X, R[rows], room)
        for row in range(start, stop):
            row_norm = 1e-300
            for k in range(indptr[row], indptr[row + 1]):
                row_norm += abs(values[k].real) + abs(values[k].imag)
            for column in range(width):
                weights[uint64((row - start) * width + column)] = 1 / row_norm
        r, x = room.reshape(-1), X[rows].reshape(-1)
        for k in range(len(x)):
            error = (abs(r[k].real) + abs(r[k].imag)) * weights[k]
            size = abs(x[k].real) + abs(x[k].imag)
            worst[k], largest[k] = max(worst[k], error), max(largest[k], size)
            total[k] += error + size
    return found


@inner_kernel
def _residuals(M: Rows, scale: float, X: Array, R: Array, out: Array) -> None:
    """out = R − scale · M X, for as many rows as R has."""
    if X.shape[1] >= 4:
        _residuals_by_lanes(M, scale, X, R, out, (0, 0, 0, 0))
    elif X.shape[1] >= 2:
        _residuals_by_lanes(M, scale, X, R, out, (0, 0))
    else:
        _residuals_by_lanes(M, scale, X, R, out, (0,))


@inner_kernel
def _residuals_by_lanes(
    M: Rows, scale: float, X: Array, R: Array, out: Array, lanes: Lanes
) -> None:
    """The last group of columns overlaps the one before, where they do not come out even."""
    (indptr, indices, values), width = M, X.shape[1]
    for row in range(len(R)):
        for start in range(0, width, len(lanes)):
            column = min(start, width - len(lanes))
            y = load(R, row * width + column, lanes)
            for k in range(indptr[row], indptr[row + 1]):
                x = load(X, np.int64(indices[k]) * width + column, lanes)
                y = minus(y, scale * values[k], x)
            store(out, row * width + column, y)


def kernel_rows(M: Matrix) -> Rows:
    """A CSR matrix with unsigned indices, which spare compiled loops a test on each access."""
    index = np.uint32 if max(M.nnz, *M.shape) < 2**31 else np.uint64
    return M.indptr.astype(index), M.indices.astype(index), M.data


def as_matrix(M: Rows, columns: int) -> Matrix:
    """The reverse of `kernel_rows`, without a copy. The rows may be a run of a larger matrix."""
    indptr, indices, values = M
    index = np.int32 if indices.itemsize == 4 else np.int64
    if indptr[0] or indptr[-1] < len(values):
        entries = slice(indptr[0], indptr[-1])
        indptr, indices, values = indptr - indptr[0], indices[entries], values[entries]
    return sp.csr_array(
        (values, indices.view(index), indptr.view(index)), (len(indptr) - 1, columns)
    )
