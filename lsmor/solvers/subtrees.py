"""Share the fronts of one factorisation among the cores."""

import numpy as np

from lsmor.linalg.kernels import kernel
from lsmor.linalg.matrices import Array
from lsmor.solvers.fronts import Fronts

# The unit of work is the time to move one entry of an update. To start a front takes this many.
_START = 200
# BLAS does this many multiplications in one unit.
_MULTIPLICATIONS = 30
# A subtree has at most this share of one core's work. Smaller ones leave more fronts above them.
_LARGEST = 0.6
# Subtrees with less than this share are gathered into one task.
_SMALLEST = 0.05


def plan_tasks(fronts: Fronts, cores: int) -> Array:
    """The task of each front. All but the last are independent, and that one waits for them."""
    pivots, rows = np.diff(fronts.pivots), np.diff(fronts.row_starts)
    own = _START + rows**2 * (1 + pivots / _MULTIPLICATIONS)
    work, roots = own * (cores / own.sum()), np.empty(len(own), np.int64)
    _find_subtrees(fronts.parents, work, roots)
    labels = np.select([roots < 0, work[roots] < _SMALLEST], [len(roots), -1], roots)
    return np.searchsorted(np.unique(labels), labels)


@kernel
def _find_subtrees(parents: Array, work: Array, roots: Array) -> None:
    """Sum the ``work`` below each front, and name the root of its subtree, or −1 above those."""
    for s, parent in enumerate(parents):
        if parent >= 0:
            work[parent] += work[s]
    for s in range(len(parents) - 1, -1, -1):
        above = -1 if parents[s] < 0 else roots[parents[s]]
        roots[s] = s if above < 0 and work[s] <= _LARGEST else above
