"""leftᵀ M right for sparse M and tall factors, in one pass over the factors."""

from collections.abc import Sequence

import numpy as np

from lsmor.linalg.columns import Columns
from lsmor.linalg.kernels import Rows, kernel
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import map_rows

# Rows are taken in slabs of this many, whose images stay in cache until they are multiplied.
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
    last = len(Xt) - 1
    # Four columns share each walk along a row. At the end the last one fills the spare places.
    for a in range(0, len(Xt), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        xa, xb, xc, xd = Xt[a], Xt[b], Xt[c], Xt[d]
        for i in range(len(indptr) - 1):
            ya = yb = yc = yd = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                j, entry = indices[k], values[k]
                ya += entry * xa[j]
                yb += entry * xb[j]
                yc += entry * xc[j]
                yd += entry * xd[j]
            out[a, i], out[b, i], out[c, i], out[d, i] = ya, yb, yc, yd
