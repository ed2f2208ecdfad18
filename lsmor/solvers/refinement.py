"""Check a solver that is not ours by products alone, and refine what it gives."""

from collections.abc import Callable

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.solvers.checked import ACCEPTED_BACKWARD_ERROR
from lsmor.solvers.work import Work

# With so many refinements, an iterative solver needs a relative residual of about 1e-3.
_REFINEMENTS = 4


def refined(
    solve: Callable[[Array, float], Array],
    multiply: Callable[[Array], Array],
    row_norms: Array,
    R: Array,
    work: Work,
    partition: Partition = WHOLE,
    rtol: float = 0.0,
    aim: float = ACCEPTED_BACKWARD_ERROR,
) -> tuple[Array, float]:
    """The solution and its backward error, with each equation divided by the norm of its row.

    Refinement ends at the error ``aim``, or when it no longer helps. The error counts as zero once
    the relative residual of those equations is below ``rtol``. ``solve`` is told by what factor it
    should lower a residual.
    """
    if not R.size:
        return R.copy(), 0.0
    rows = np.where(row_norms > 0, row_norms, 1.0)[:, None]
    X, previous = solve(R, max(rtol, aim)), np.inf
    for remaining in range(_REFINEMENTS, -1, -1):
        if partition.max(not np.isfinite(X).all()):
            return X, np.inf
        residual = R - multiply(X)
        peaks = [np.abs(M).max(axis=0) for M in (residual / rows, R / rows, X)]
        left, loads, states = partition.max(np.array(peaks))
        error = float(np.max(left / np.where(loads + states, loads + states, 1)))
        if (relative := float(np.max(left / np.where(loads, loads, 1)))) < rtol:
            return X, 0.0
        if error <= aim or not remaining or not error < previous / 2:
            break
        work.counts["refinements"] += 1
        needed = max(rtol / relative, aim / error)
        X, previous = X + solve(residual, needed), error
    return X, error if np.isfinite(error) else np.inf
