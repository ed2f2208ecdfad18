"""The numerical phase of `multifrontal`: M = L D Uᵀ, where L and U are unit lower triangular.

Indices are unsigned where that spares an inner loop its test for negative ones.
"""

import numpy as np
from numba import uint64

from lsmor.linalg.compiling import inner_kernel
from lsmor.linalg.kernels import kernel
from lsmor.linalg.matrices import Array
from lsmor.solvers.fronts import Fronts
from lsmor.solvers.updates import STRIP, Updates, row_start

# With fewer multiplications than this in its update, a front is done before BLAS has started.
_WORTH_BLAS = 2000

# Where its panel starts, and how many pivots and rows it has.
Front = tuple[int, int, int]
# Where it starts on the stack, where its places start, and its order.
Update = tuple[int, int, int]


@kernel
def factor_panels(
    fronts: Fronts,
    updates: Updates,
    task: Array,
    L: Array,
    U: Array,
    same: bool,
    reciprocals: Array,
    stack: Array,
    scratch: Array,
) -> bool:
    """Factor these fronts in place, unless a pivot is zero. L and U may be the ``same`` array."""
    _, pivots, _, row_starts, _, starts = fronts
    orders, offsets, places, last_child, sibling, _ = updates
    for s in task:
        first, k, m = pivots[s], pivots[s + 1] - pivots[s], orders[s]
        front = starts[s], k, k + m
        c = last_child[s]
        while c >= 0:
            child = offsets[c], row_starts[c + 1] - orders[c], orders[c]
            _add_to_panels(stack, child, places, L, U, same, front)
            c = sibling[c]
        by_blas = k > 1 and k * m**2 > _WORTH_BLAS
        if not _eliminate(L, U, same, front, k if by_blas else k + m, reciprocals, first, scratch):
            return False
        if by_blas:
            _update_by_blas(L, U, same, front, reciprocals[first:], scratch, stack[offsets[s] :])
        else:
            _update(L, same, front, scratch, stack, offsets[s])
        c = last_child[s]
        while c >= 0:
            child = offsets[c], row_starts[c + 1] - orders[c], orders[c]
            _add_to_update(stack, child, places, same, front, offsets[s])
            c = sibling[c]
    return True


@inner_kernel
def _add_to_panels(
    stack: Array, child: Update, places: Array, L: Array, U: Array, same: bool, front: Front
) -> None:
    """Add the update of a child where it meets the pivots of its parent."""
    offset, first, m = child
    start, k, _ = front
    inside = 0
    for i in range(m):
        place = places[uint64(first + i)]
        inside += place < k
        source, row = offset + row_start(i, m, same), start + place * k
        for j in range(inside):
            entry = uint64(row + places[uint64(first + j)])
            L[entry] += stack[uint64(source + j)]
            if not same:
                U[entry] += stack[uint64(offset + j * m + i)]


@inner_kernel
def _add_to_update(
    stack: Array, child: Update, places: Array, same: bool, front: Front, own: int
) -> None:
    """Add the rest of it to the parent's ``own`` update."""
    offset, first, m = child
    _, k, size = front
    inside = 0
    for i in range(m):
        place = places[uint64(first + i)]
        if place < k:
            inside += 1
            continue
        source, row = offset + row_start(i, m, same), own + row_start(place - k, size - k, same)
        for j in range(inside, i + 1 if same else m):
            stack[uint64(row - k + places[uint64(first + j)])] += stack[uint64(source + j)]


@inner_kernel
def _eliminate(
    L: Array, U: Array, same: bool, front: Front, rows: int,
    reciprocals: Array, first: int, unscaled: Array,
) -> bool:  # fmt: skip
    """Finish the leading ``rows`` of both panels. Their columns times D go to ``unscaled``."""
    start, k, _ = front
    for p in range(k):
        for side in range(1 if same else 2):
            own, other = (U, L) if side else (L, U)
            for q in range(p, rows):
                unscaled[side, uint64(p * rows + q)] = own[uint64(start + q * k + p)]
            for t in range(p):
                multiple = other[uint64(start + p * k + t)]
                for q in range(p, rows):
                    unscaled[side, uint64(p * rows + q)] -= (
                        multiple * unscaled[side, uint64(t * rows + q)]
                    )
            if not side:
                if unscaled[0, p * rows + p] == 0:
                    return False
                reciprocals[first + p] = 1 / unscaled[0, p * rows + p]
            reciprocal = reciprocals[first + p]
            for q in range(p + 1, rows):
                own[uint64(start + q * k + p)] = reciprocal * unscaled[side, uint64(p * rows + q)]
    return True


@inner_kernel
def _update(L: Array, same: bool, front: Front, unscaled: Array, stack: Array, own: int) -> None:
    """Put −L D Uᵀ on the stack, for the rows of a front beyond its pivots."""
    start, k, size = front
    side = 0 if same else 1
    for i in range(size - k):
        row, count = own + row_start(i, size - k, same), i + 1 if same else size - k
        multiple = -L[uint64(start + (k + i) * k)]
        for j in range(count):
            stack[uint64(row + j)] = multiple * unscaled[side, uint64(k + j)]
        for p in range(1, k):
            multiple = L[uint64(start + (k + i) * k + p)]
            for j in range(count):
                stack[uint64(row + j)] -= multiple * unscaled[side, uint64(p * size + k + j)]


@inner_kernel
def _update_by_blas(
    L: Array, U: Array, same: bool, front: Front, reciprocals: Array, scratch: Array, out: Array
) -> None:
    """The same, where `_eliminate` has finished only the pivots' own rows."""
    start, k, size = front
    m, panel = size - k, slice(start, start + size * k)
    left, right = L[panel].reshape(size, k), U[panel].reshape(size, k)
    negated = scratch[0][: m * k].reshape(m, k)
    _divide(left[k:], right[:k], reciprocals, negated)
    if not same:
        _divide(right[k:], left[:k], reciprocals, negated)
    height = STRIP if same else m
    for top in range(0, m, height):
        end, at = min(top + height, m), row_start(top, m, same)
        strip = out[at : at + (end - top) * end].reshape(end - top, end)
        np.dot(left[k + top : k + end], negated[:end].T, strip)


@inner_kernel
def _divide(rows: Array, triangle: Array, reciprocals: Array, negated: Array) -> None:
    """Turn ``rows`` into rows · triangle⁻ᵀ D⁻¹, and leave −D times that in ``negated``."""
    k = len(triangle)
    inverse = np.empty((k, k), rows.dtype)
    for p in range(k):
        for j in range(k):
            inverse[p, j] = -1 if j == p else 0
        for t in range(p):
            multiple = triangle[p, t]
            for j in range(t + 1):
                inverse[p, j] -= multiple * inverse[t, j]
    np.dot(rows, inverse.T, negated)
    for i in range(len(rows)):
        for p in range(k):
            rows[i, p] = -reciprocals[p] * negated[i, p]
