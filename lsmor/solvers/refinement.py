"""Iterative refinement: when it ends, and the loop for a matrix that is known by products alone.

`CheckedFactor` has a loop of its own, since with the entries at hand it checks a solution without
storing the residual.
"""

import itertools
from collections.abc import Callable

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.solvers.work import Work

# A sound factorisation leaves a few roundings, and one that is in trouble a million times that.
ACCEPTED_BACKWARD_ERROR = 1e-13
# A solver that needs more steps than this gains fewer than about three digits in each.
_MOST_STEPS = 4


def has_failed(steps: int, error: float, previous: float) -> bool:
    """Whether refinement has used up its ``steps``, or the last one did not halve the error."""
    return steps >= _MOST_STEPS or not error < previous / 2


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
    for steps in itertools.count():
        if partition.max(not np.isfinite(X).all()):
            return X, np.inf
        residual = R - multiply(X)
        peaks = [np.abs(M).max(axis=0) for M in (residual / rows, R / rows, X)]
        residuals, loads, states = partition.max(np.array(peaks))
        error = float(np.max(residuals / np.where(loads + states, loads + states, 1)))
        relative = float(np.max(residuals / np.where(loads, loads, 1)))
        if relative < rtol:
            return X, 0.0
        if error <= aim or has_failed(steps, error, previous):
            break
        work.counts["refinements"] += 1
        needed = max(rtol / relative, aim / error)
        X, previous = X + solve(residual, needed), error
    return X, error if np.isfinite(error) else np.inf
