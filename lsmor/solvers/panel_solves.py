"""Forward and backward substitution with the panels of `multifrontal`: X = U⁻ᵀ D⁻¹ L⁻¹ R."""

import numpy as np
from numba import uint64

from lsmor.linalg.compiling import Allowance, inner_kernel
from lsmor.linalg.kernels import kernel
from lsmor.linalg.lanes import Lanes, lanes_for, load, minus, store
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import thread_map
from lsmor.solvers.fronts import Fronts

# The search for the slowest pole solves for up to this many single columns. Wide lanes give the
# same numbers a little more slowly, and then the narrow ones need not be compiled.
_narrow_on_wide_lanes = Allowance(10)
# The fewest columns for which `lanes_for` gives the wide lanes.
_WIDE = 3


def solve_panels(fronts: Fronts, L: Array, U: Array, reciprocals: Array, R: Array) -> Array:
    """Groups of columns share each walk along the panels, and each group may take a core."""
    width = _WIDE if R.shape[1] == 1 and _narrow_on_wide_lanes.take() else R.shape[1]
    X, lanes = np.empty_like(R), lanes_for(width, R.itemsize)

    def solve_group(first: int) -> None:
        room = np.empty((len(R), len(lanes)), R.dtype)
        _solve(fronts, L, U, reciprocals, R, X, room, lanes, first)

    thread_map(solve_group, range(0, R.shape[1], len(lanes)))
    return X


@kernel
def _solve(
    fronts: Fronts, L: Array, U: Array, reciprocals: Array,
    R: Array, X: Array, x: Array, lanes: Lanes, first: int,
) -> None:  # fmt: skip
    """Solve for the columns from the ``first`` on, as far as the lanes reach, in the room x."""
    count = min(len(lanes), R.shape[1] - first)
    for j, row in enumerate(fronts.order):
        for column in range(len(lanes)):
            x[j, column] = R[uint64(row), uint64(first + column)] if column < count else 0
    _forward(fronts, L, reciprocals, x, lanes)
    _backward(fronts, U, x, lanes)
    for j, row in enumerate(fronts.order):
        for column in range(count):
            X[uint64(row), uint64(first + column)] = x[j, column]


# Below the pivots, both directions take four rows at a time. No step then waits for the last one.


@inner_kernel
def _forward(fronts: Fronts, L: Array, reciprocals: Array, x: Array, lanes: Lanes) -> None:
    _, pivots, _, row_starts, rows, starts = fronts
    w = len(lanes)
    for s in range(len(pivots) - 1):
        k, first, size = pivots[s + 1] - pivots[s], row_starts[s], row_starts[s + 1] - row_starts[s]
        own, singles = w * pivots[s], size - (size - k) // 4 * 4
        for q in range(1, singles):
            i, entry = w * rows[uint64(first + q)], starts[s] + q * k
            y = load(x, i, lanes)
            for p in range(min(q, k)):
                y = minus(y, L[uint64(entry + p)], load(x, own + w * p, lanes))
            store(x, i, y)
        for q in range(singles, size, 4):
            r, entry = first + q, starts[s] + q * k
            a, b, c, d = w * rows[r], w * rows[r + 1], w * rows[r + 2], w * rows[r + 3]
            ya, yb = load(x, a, lanes), load(x, b, lanes)
            yc, yd = load(x, c, lanes), load(x, d, lanes)
            for p in range(k):
                z = load(x, own + w * p, lanes)
                ya = minus(ya, L[uint64(entry + p)], z)
                yb = minus(yb, L[uint64(entry + p + k)], z)
                yc = minus(yc, L[uint64(entry + p + 2 * k)], z)
                yd = minus(yd, L[uint64(entry + p + 3 * k)], z)
            store(x, a, ya)
            store(x, b, yb)
            store(x, c, yc)
            store(x, d, yd)
        for j in range(pivots[s], pivots[s + 1]):
            reciprocal = reciprocals[uint64(j)]
            for column in range(w):
                x[uint64(j), column] *= reciprocal


@inner_kernel
def _backward(fronts: Fronts, U: Array, x: Array, lanes: Lanes) -> None:
    _, pivots, _, row_starts, rows, starts = fronts
    w = len(lanes)
    for s in range(len(pivots) - 2, -1, -1):
        k, first, size = pivots[s + 1] - pivots[s], row_starts[s], row_starts[s + 1] - row_starts[s]
        own, singles = w * pivots[s], size - (size - k) // 4 * 4
        for q in range(singles, size, 4):
            r, entry = first + q, starts[s] + q * k
            za, zb = load(x, w * rows[r], lanes), load(x, w * rows[r + 1], lanes)
            zc, zd = load(x, w * rows[r + 2], lanes), load(x, w * rows[r + 3], lanes)
            for p in range(k):
                y = minus(load(x, own + w * p, lanes), U[uint64(entry + p)], za)
                y = minus(y, U[uint64(entry + p + k)], zb)
                y = minus(y, U[uint64(entry + p + 2 * k)], zc)
                store(x, own + w * p, minus(y, U[uint64(entry + p + 3 * k)], zd))
        for q in range(singles - 1, 0, -1):
            z, entry = load(x, w * rows[uint64(first + q)], lanes), starts[s] + q * k
            for p in range(min(q, k)):
                store(x, own + w * p, minus(load(x, own + w * p, lanes), U[uint64(entry + p)], z))
