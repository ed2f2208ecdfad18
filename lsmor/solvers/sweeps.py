"""The passes of a multigrid cycle over a block that is exactly as wide as its ``lanes``.

Each core sweeps its own run of rows by Gauss-Seidel, and takes the other runs' values from before
the sweep. The runs depend on the order alone, so the result does not depend on the cores.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from lsmor.linalg.kernels import kernel
from lsmor.linalg.lanes import Lanes, load, minus, store, zeros
from lsmor.linalg.matrices import Array


class Smoother(NamedTuple):
    """A CSR matrix with sorted rows, the places of its diagonal, and the pivots of the sweeps."""

    indptr: Array
    indices: Array
    values: Array
    diagonal: Array
    reciprocals: Array


@kernel
def sweep_forward(M: Smoother, R: Array, X: Array, lanes: Lanes, first: int, last: int) -> None:
    """One sweep on M X = R from X = 0."""
    indptr, indices, values, diagonal, reciprocals = M
    w = len(lanes)
    for i in range(uint64(first), uint64(last)):
        y = load(R, w * i, lanes)
        for k in range(indptr[i], diagonal[i]):
            if indices[k] >= first:
                y = minus(y, values[k], load(X, w * indices[k], lanes))
        store(X, w * i, minus(zeros(X, lanes), -reciprocals[i], y))


@kernel
def sweep_backward(
    M: Smoother, R: Array, X: Array, out: Array, lanes: Lanes, first: int, last: int
) -> None:
    """The adjoint sweep, from X to ``out``."""
    indptr, indices, values, diagonal, reciprocals = M
    w = len(lanes)
    for row in range(last - 1, first - 1, -1):
        i = uint64(row)
        y, after = load(R, w * i, lanes), np.int64(diagonal[i]) + 1
        for k in range(indptr[i], uint64(after)):
            y = minus(y, values[k], load(X, w * indices[k], lanes))
        # The row that was finished last comes last, so that the others need not wait for it.
        for entry in range(np.int64(indptr[row + 1]) - 1, after - 1, -1):
            j = indices[uint64(entry)]
            x = load(out, w * j, lanes) if j < last else load(X, w * j, lanes)
            y = minus(y, values[uint64(entry)], x)
        store(out, w * i, minus(load(X, w * i, lanes), -reciprocals[i], y))


@kernel
def multiply(
    indptr: Array, indices: Array, values: Array, scale: float, X: Array,
    add: bool, R: Array, out: Array, lanes: Lanes, first: int, last: int,
) -> None:  # fmt: skip
    """out = scale · M X, plus R if it is to ``add``. R may be ``out``."""
    w = len(lanes)
    for i in range(uint64(first), uint64(last)):
        y = zeros(X, lanes)
        for k in range(indptr[i], indptr[i + uint64(1)]):
            y = minus(y, values[k], load(X, w * indices[k], lanes))
        store(out, w * i, minus(load(R, w * i, lanes) if add else zeros(X, lanes), scale, y))


@kernel
def survey_rows(
    indptr: Array, indices: Array, values: Array, diagonal: Array, weights: Array,
    first: int, last: int,
) -> None:  # fmt: skip
    """Find the place of each row's ``diagonal``. A row without one keeps the place that it has.

    ``weights[0]`` sums the moduli of its other entries, and ``weights[1]`` those in other runs.
    """
    for i in range(first, last):
        for k in range(indptr[i], indptr[i + 1]):
            if indices[k] == i:
                diagonal[i] = k
            else:
                weights[0, i] += abs(values[k])
                if not first <= indices[k] < last:
                    weights[1, i] += abs(values[k])
