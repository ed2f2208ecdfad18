"""Preconditioned Krylov iterations, on a narrow block whose columns have length one or zero.

The block counts as one long vector, so its columns share their step lengths. Vectors are updated
in place and on all cores. Both iterations overwrite R with the residual.
"""

from collections.abc import Callable, Iterator

import numpy as np

from lsmor.linalg import kernels
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import map_rows

# Writes the image of its first argument into its second.
Operator = Callable[[Array, Array], None]


def conjugate_gradients(M: Operator, cycle: Operator, R: Array, X: Array) -> Iterator[None]:
    """For a symmetric definite M. Adds to X, yields after each cycle, and ends on a breakdown."""
    direction, image = np.empty_like(R), np.empty_like(R)
    cycle(R, direction)
    energy = _dot(R, direction)
    while True:
        M(direction, image)
        if not (curvature := _dot(direction, image)) * np.sign(energy) > 0:
            return
        _step(energy / curvature, direction, image, X, R)
        yield
        cycle(R, image)
        before, energy = energy, _dot(R, image)
        _combine(energy / before, direction, 1.0, image)


def bicgstab(M: Operator, cycle: Operator, R: Array, X: Array) -> Iterator[None]:
    """The same for any M. Unlike GMRES it needs a fixed number of vectors."""
    direction, shadow, smoothed, image, second = (np.empty_like(R) for _ in range(5))
    # A load on a few cells is soon orthogonal to the residuals, which a full vector is not.
    shadow[:] = np.random.default_rng(0).standard_normal((len(R), 1))
    shadow *= len(R) ** -0.5
    shadow += R
    direction[:], overlap = R, _dot(shadow, R)
    while True:
        cycle(direction, smoothed)
        M(smoothed, image)
        alpha = overlap / _dot(shadow, image)
        _step(alpha, smoothed, image, X, R)
        yield
        cycle(R, smoothed)
        M(smoothed, second)
        omega = _dot(second, R) / _dot(second, second)
        _step(omega, smoothed, second, X, R)
        yield
        before, overlap = overlap, _dot(shadow, R)
        beta = overlap / before * alpha / omega
        _combine(beta, direction, -beta * omega, image)
        _combine(1.0, direction, 1.0, R)


def squared_lengths(X: Array) -> Array:
    """Of the columns. For a narrow block, BLAS is faster with all of XᴴX than NumPy with less."""
    parts = X.view(float)
    squares = sum(map_rows(lambda i, j: parts[i:j].T @ parts[i:j], len(X)))
    return np.asarray(np.diagonal(squares).reshape(X.shape[1], -1).sum(axis=1))


def _dot(X: Array, Y: Array) -> Array:
    return np.asarray(sum(map_rows(lambda i, j: np.vdot(X[i:j], Y[i:j]), len(X))))


def _step(length: Array, direction: Array, image: Array, X: Array, R: Array) -> None:
    _combine(1.0, X, length, direction)
    _combine(1.0, R, -length, image)


def _combine(alpha: complex | Array, X: Array, beta: complex | Array, Y: Array) -> None:
    kernels.combine(X.dtype.type(alpha), X, X.dtype.type(beta), Y)
