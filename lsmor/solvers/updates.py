"""Where the update of a front, which it adds to the rest of the matrix, waits for its parent."""

from typing import NamedTuple

import numpy as np

from lsmor.linalg.compiling import inner_kernel
from lsmor.linalg.kernels import kernel
from lsmor.linalg.matrices import Array
from lsmor.solvers.fronts import Fronts

# A symmetric update holds its lower half, in strips of this many rows. Each is one BLAS call.
STRIP = 96


class Updates(NamedTuple):
    """The update of front s is square, of order ``orders[s]``, and starts at ``offsets[s]``.

    Its rows are the last of that front. ``places`` has their places in the parent, laid out as
    `Fronts.rows` is. The children of s are ``last_child[s]``, its ``sibling``, and so on to −1.
    """

    orders: Array
    offsets: Array
    places: Array
    last_child: Array
    sibling: Array
    entries: int


def plan_updates(fronts: Fronts, tasks: Array, symmetric: bool) -> Updates:
    """Each task has two stacks in one array.

    A front writes to the stack that its children did not use, so no update is ever moved.
    """
    orders = np.diff(fronts.row_starts) - np.diff(fronts.pivots)
    # The last place stands for the parent −1 of all roots.
    offsets, stacks, last_child, sibling = np.full((4, len(orders) + 1), -1)
    places, local = np.zeros_like(fronts.rows), np.empty(len(fronts.order), np.uint32)
    heights, tops = np.zeros((2, 2 * tasks.max() + 2), np.int64)
    _plan(fronts, orders, tasks, symmetric, offsets, stacks, last_child, sibling, heights, tops)
    _place(fronts, orders, last_child, sibling, local, places)
    offsets += (np.cumsum(heights) - heights)[stacks]
    return Updates(orders, offsets, places, last_child, sibling, int(heights.sum()))


@inner_kernel
def row_start(i: int, order: int, symmetric: bool) -> int:
    """Where row i of an update starts."""
    if not symmetric or order <= STRIP:
        return i * order
    top = i // STRIP * STRIP
    return top * (top + STRIP) // 2 + (i - top) * min(top + STRIP, order)


@kernel
def _plan(
    fronts: Fronts, orders: Array, tasks: Array, symmetric: bool,
    offsets: Array, stacks: Array, last_child: Array, sibling: Array,
    heights: Array, tops: Array,
) -> None:  # fmt: skip
    """Fill the last six arrays. The ``heights`` are the most that the stacks' ``tops`` reach."""
    for s in range(len(orders) - 1, -1, -1):
        stacks[s] = 2 * tasks[s] + 1 - stacks[fronts.parents[s]] % 2
    for s, parent in enumerate(fronts.parents):
        own, child = stacks[s], last_child[s]
        while child >= 0:
            if tasks[child] == tasks[s]:
                tops[stacks[child]] = offsets[child]
            child = sibling[child]
        offsets[s], sibling[s], last_child[parent] = tops[own], last_child[parent], s
        tops[own] += row_start(orders[s] - 1, orders[s], symmetric) + orders[s]
        heights[own] = max(heights[own], tops[own])


@kernel
def _place(
    fronts: Fronts, orders: Array, last_child: Array, sibling: Array, local: Array, places: Array
) -> None:
    rows, row_starts = fronts.rows, fronts.row_starts
    for s in range(len(orders)):
        for i in range(row_starts[s], row_starts[s + 1]):
            local[rows[i]] = i - row_starts[s]
        child = last_child[s]
        while child >= 0:
            for i in range(row_starts[child + 1] - orders[child], row_starts[child + 1]):
                places[i] = local[rows[i]]
            child = sibling[child]
