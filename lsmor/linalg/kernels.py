"""Compiled loops around the sparse solves. Blocks are C-contiguous and matrices are CSR."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from numba import uint64

from lsmor.linalg.compiling import Allowance, Function, compiled
from lsmor.linalg.lanes import Lanes, load, minus, store
from lsmor.linalg.matrices import UNDERFLOW, Array, Matrix
from lsmor.linalg.threads import map_rows

# indptr, indices and values of a CSR matrix.
Rows = tuple[Array, Array, Array]

# A residual is formed in pieces of this size, which fit the cache of one core.
NUMBERS_IN_CACHE = 2**16
# The rows that are measured as one long vector, since a loop over a few columns stays scalar.
_ROWS_AS_ONE = 32
# The search for the slowest pole checks up to this many single columns. SciPy multiplies those as
# fast as a kernel, which then need not be compiled for a width of one.
_single_columns_by_scipy = Allowance(10)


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
    assert X.flags.c_contiguous  # or `reshape` would copy it
    x, y = X.reshape(-1), Y.reshape(-1)
    map_rows(lambda i, j: assemble(alpha, x[i:j], -beta, y[i:j], x[i:j]), len(x))


def update_residual(
    indptr: Array, indices: Array, e: Array, scale: float, V: Array, W: Array
) -> Array:
    """W += scale · E V in place. Returns WᵀW, formed while the rows are still in cache."""

    @np.errstate(all="ignore")  # the caller sees what is not finite
    def update(first: int, last: int) -> Array:
        gram, step = np.zeros((W.shape[1], W.shape[1])), _rows_in_cache(W)
        room = np.empty((min(step, last - first), W.shape[1]))
        for start in range(first, last, step):
            rows = W[start : min(start + step, last)]
            _residuals(indptr[start:], indices, e, -scale, V, rows, room, _lanes(V))
            rows[:] = room[: len(rows)]
            gram += rows.T @ rows
        return gram

    return np.asarray(sum(map_rows(update, len(W))))


def _rows_in_cache(X: Array) -> int:
    """How many rows of two such blocks fit the cache, as a multiple of `_ROWS_AS_ONE`."""
    return max(NUMBERS_IN_CACHE // 2 // max(X.shape[1], 1) // _ROWS_AS_ONE, 1) * _ROWS_AS_ONE


def _lanes(X: Array) -> Lanes:
    """No wider than X, for `_residuals` does not pad its blocks."""
    return (0,) * (4 if X.shape[1] >= 4 else 2 if X.shape[1] >= 2 else 1)


def backward_error(
    indptr: Array, indices: Array, values: Callable[[slice], Array], X: Array, R: Array
) -> float:
    """The row-wise backward error of M X = R, or infinity if X is not finite.

    This is the largest |R − M X|ᵢⱼ / (‖Mᵢ‖₁ ‖Xⱼ‖∞) over rows i and columns j, with
    |Re| + |Im| as the modulus. It bounds the normwise error and ignores the scale of rows.
    ``values`` gives a run of the entries of M, so that M need never be stored whole.
    """
    X, R = (np.ascontiguousarray(F, np.result_type(X, R)) for F in (X, R))
    by_scipy = X.shape[1] == 1 and _single_columns_by_scipy.take()
    found = map_rows(partial(_measure_rows, indptr, indices, values, X, R, by_scipy), len(X))
    worst, largest, total = np.max(found, axis=(0, 2))
    # A solution that has underflowed has no relative accuracy left to check.
    return float(np.max(worst / np.maximum(largest, UNDERFLOW))) if total.max() < np.inf else np.inf


@np.errstate(all="ignore")
def _measure_rows(
    indptr: Array, indices: Array, values: Callable[[slice], Array],
    X: Array, R: Array, by_scipy: bool, first: int, last: int,
) -> Array:  # fmt: skip
    """The largest scaled residual, the largest entry, and a sum that shows NaN.

    There is one of each for every entry of `_ROWS_AS_ONE` rows.
    """
    width, step = X.shape[1], _rows_in_cache(X)
    entries = slice(indptr[first], indptr[last])
    starts = indptr[first : last + 1] - indptr[first]
    columns, own = indices[entries], values(entries)
    room = np.empty((min(step, last - first), width), X.dtype)
    found = np.zeros((4, _ROWS_AS_ONE * width))
    for start in range(first, last, step):
        rows, run = slice(start, min(start + step, last)), starts[start - first :]
        if by_scipy:
            M = csr_of_rows((run[: len(R[rows]) + 1], columns, own), len(X))
            room[: M.shape[0]] = R[rows] - M @ X
        else:
            _residuals(run, columns, own, 1.0, X, R[rows], room, _lanes(X))
        _measure(run, own, X[rows].reshape(-1), room.reshape(-1), width, *found)
    return found[:3].reshape(3, _ROWS_AS_ONE, width)


@kernel
def _measure(
    indptr: Array, values: Array, x: Array, r: Array, width: int,
    worst: Array, largest: Array, total: Array, weights: Array,
) -> None:  # fmt: skip
    """Take flattened rows x of the solution and r of the residual into the first three results.

    ``weights`` is scratch space, for the reciprocal norms of the rows of M.
    """
    for offset in range(0, len(x), len(weights)):
        count = len(weights) if offset + len(weights) <= len(x) else len(x) - offset
        for i in range(count // width):
            row, row_norm = offset // width + i, 1e-300  # not zero, for an empty row
            for k in range(indptr[row], indptr[row + 1]):
                row_norm += abs(values[k].real) + abs(values[k].imag)
            for column in range(width):
                weights[uint64(i * width + column)] = 1 / row_norm
        for k in range(count):
            residual, entry = r[uint64(offset + k)], x[uint64(offset + k)]
            error = (abs(residual.real) + abs(residual.imag)) * weights[k]
            size = abs(entry.real) + abs(entry.imag)
            worst[k] = error if error > worst[k] else worst[k]
            largest[k] = size if size > largest[k] else largest[k]
            total[k] += error + size


@kernel
def _residuals(
    indptr: Array, indices: Array, values: Array, scale: float,
    X: Array, R: Array, out: Array, lanes: Lanes,
) -> None:  # fmt: skip
    """out = R − scale · M X, for as many rows as R has.

    The last group of columns overlaps the one before, where they do not come out even.
    """
    width = X.shape[1]
    for row in range(len(R)):
        for start in range(0, width, len(lanes)):
            column = start if start + len(lanes) <= width else width - len(lanes)
            y = load(R, row * width + column, lanes)
            for k in range(indptr[row], indptr[row + 1]):
                x = load(X, np.int64(indices[k]) * width + column, lanes)
                y = minus(y, scale * values[k], x)
            store(out, row * width + column, y)


def kernel_rows(M: Matrix) -> Rows:
    """A CSR matrix with unsigned indices, which spare compiled loops a test on each access."""
    index = np.uint32 if max(M.nnz, *M.shape) < 2**31 else np.uint64
    return M.indptr.astype(index), M.indices.astype(index), M.data


def csr_of_rows(M: Rows, columns: int) -> Matrix:
    """The reverse of `kernel_rows`, without a copy. The rows may be a run of a larger matrix."""
    indptr, indices, values = M
    index = np.int32 if indices.itemsize == 4 else np.int64
    if indptr[0] or indptr[-1] < len(values):
        entries = slice(indptr[0], indptr[-1])
        indptr, indices, values = indptr - indptr[0], indices[entries], values[entries]
    return sp.csr_array(
        (values, indices.view(index), indptr.view(index)), (len(indptr) - 1, columns)
    )
