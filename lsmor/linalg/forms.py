"""leftᵀ M right for sparse M and tall factors, in one pass over the factors."""

from collections.abc import Sequence

import numpy as np

from lsmor.linalg.columns import Columns
from lsmor.linalg.kernels import Rows, kernel
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import map_rows

_ROWS_IN_CACHE = 2500


def bilinear_forms(matrices: Sequence[Rows], left: Columns, right: Columns) -> Array:
    """leftᵀ M right for each matrix, stacked. The images M right never leave the cache."""

    @np.errstate(over="ignore", invalid="ignore")  # the caller sees what is not finite
    def over(first: int, last: int) -> Array:
        total = np.zeros((len(matrices) * right.width, left.width))
        for start in range(first, last, _ROWS_IN_CACHE):
            stop = min(start + _ROWS_IN_CACHE, last)
            images, done = np.empty((len(total), stop - start)), 0
            for indptr, indices, values in matrices:
                for panel in right.panels():
                    _multiply(indptr[start : stop + 1], indices, values, panel.T, images[done:])
                    done += panel.shape[1]
            total += np.hstack([images @ panel[start:stop] for panel in left.panels()])
        return total

    return np.stack(np.hsplit(np.sum(map_rows(over, left.n), axis=0).T, len(matrices)))


@kernel
def _multiply(indptr: Array, indices: Array, values: Array, Xt: Array, out: Array) -> None:
    """(M X)ᵀ into the first rows of ``out``, for the rows of M that ``indptr`` covers."""
    for column in range(len(Xt)):
        x = Xt[column]
        for i in range(len(indptr) - 1):
            total = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                total += values[k] * x[indices[k]]
            out[column, i] = total
