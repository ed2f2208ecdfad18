"""Gains, and their local maxima."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import Array

# Each zoom is three times finer, so a smooth top is then right to about a millionth.
_ZOOMS, _MOST_SUMMITS = 5, 24


class Peak(NamedTuple):
    """The largest gain, and a frequency in radians per unit of time at which it occurs."""

    value: float
    frequency: float


def gains(values: Array) -> Array:
    """The largest singular value of each matrix in a stack; infinite where it is not finite."""
    finite = np.isfinite(values).all(axis=(1, 2))
    result = np.full(len(values), np.inf)
    # The Frobenius norm of a vector is quicker than an SVD, unless its squares leave the range.
    is_vector = min(values.shape[1:]) == 1 and 1e-150 < np.abs(values).max(initial=0) < 1e150
    result[finite] = np.linalg.norm(values[finite], None if is_vector else 2, axis=(1, 2))
    return result


def summits(heights: Array, most: int) -> Array:
    """The indices of the highest local maxima, highest first."""
    padded = np.pad(heights, 1, constant_values=-np.inf)
    (local,) = np.nonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
    return np.asarray(local[np.argsort(-heights[local], kind="stable")][:most])


def located_peak(heights: Callable[[Array], Array], grid: Array) -> Peak:
    """The largest value of a function, from a sorted grid that resolves its humps."""
    found = heights(grid)
    for _ in range(_ZOOMS):
        tops = summits(found, _MOST_SUMMITS)
        tops = tops[found[tops] >= found.max() / 2]
        beside = grid[np.clip([tops - 1, tops + 1], 0, len(grid) - 1)]
        new = np.concatenate([(grid[tops] + k * (beside - grid[tops]) / 3).ravel() for k in (1, 2)])
        grid, first = np.unique(np.append(grid, new), return_index=True)
        found = np.append(found, heights(new))[first]
    return Peak(float(found.max()), float(grid[found.argmax()]))
