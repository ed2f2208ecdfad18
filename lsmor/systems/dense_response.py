"""C (sE − A)⁻¹ B of a small system, at many points to one LAPACK call."""

from collections.abc import Iterable
from contextlib import nullcontext

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import EPS, Array, dense, times
from lsmor.linalg.resolvent import modal_form
from lsmor.linalg.threads import serial_blas
from lsmor.systems.algebra import Matrices, StateSpace

# The complex entries in one batch of matrices: 2 MB, so that the batch stays in the cache.
_BATCH_ENTRIES = 2**17
# The backward error in each entry that a sum of modes must reach. LU has about as much in norm.
_BACKWARD_ERROR = 4 * EPS
# A point this close to a pole, relative to its distance from the centre, is left to LU.
_NEAR_POLE = 1e-8


def dense_response(system: StateSpace | Matrices, points: Array) -> Array:
    """Without D. Raises `LinAlgError` on a pole, and where the values overflow."""
    A, B, C = dense(system.A), dense(system.B), dense(system.C)
    E = None if system.E is None else dense(system.E)
    trans = len(C) < B.shape[1]
    if trans:
        A, E, B, C = A.T, None if E is None else E.T, C.T, B.T
    many = len(points) >= gates.MODAL_POINTS and len(A) >= gates.MODAL_ORDER * B.shape[1]
    # For one small LU, to limit the threads would cost as much as the work.
    brief = len(points) == 1 and max(B.shape) < gates.UNTHREADED_LU_ORDER
    with nullcontext() if brief else serial_blas(), np.errstate(all="ignore"):
        values = (_by_modes_or_lu if many else _by_lu)(A, E, B, C, points)
    if not np.isfinite(values).all():
        raise np.linalg.LinAlgError("overflow")
    return values.transpose(0, 2, 1) if trans else values


def _chunks(items: Array, entries_each: int) -> list[Array]:
    size = max(_BATCH_ENTRIES // entries_each, 1)
    return [items[start : start + size] for start in range(0, len(items), size)]


def _by_lu(A: Array, E: Array | None, B: Array, C: Array, points: Array) -> Array:
    """Rows are scaled by powers of two, or their units would choose the pivots."""
    peak_A = np.abs(A).max(axis=1, keepdims=True)
    peak_E = 1.0 if E is None else np.abs(E).max(axis=1, keepdims=True)
    values = []
    for chunk in _chunks(points, len(A) * max(B.shape)):
        s = chunk[:, None, None]
        scale = np.ldexp(1.0, -np.frexp(np.abs(s) * peak_E + peak_A)[1])
        if E is None:
            M = (-scale * A).astype(complex)
            np.einsum("kii->ki", M)[:] += (scale * s)[:, :, 0]
        else:
            M = (scale * s) * E
            M.real -= scale * A
        values.append(C @ np.linalg.solve(M, scale * B))
    return np.concatenate(values)


def _by_modes_or_lu(A: Array, E: Array | None, B: Array, C: Array, points: Array) -> Array:
    values = _by_modes(A, np.eye(len(A)) if E is None else E, B, C, points)
    # At a real point, a sum of modes would not be exactly real.
    if (doubtful := np.isnan(values[:, 0, 0]) | (points.imag == 0)).any():
        values[doubtful] = _by_lu(A, E, B, C, points[doubtful])
    return values


def _by_modes(A: Array, E: Array, B: Array, C: Array, points: Array) -> Array:
    """In n² operations a point. Modes may be inaccurate, so each solution is refined and checked.

    The value is NaN where it does not solve a model that is within rounding in every entry.
    """
    centre = np.median(np.abs(points))
    if not (modes := modal_form(centre * E - A, E, worst=np.inf)):
        return np.full((len(points), len(C), B.shape[1]), np.nan, complex)
    reciprocals, right, left = modes
    width, values = B.shape[1], []
    for chunk in _chunks(points, B.size):
        s, R = np.repeat(chunk, width), np.tile(B, len(chunk))
        pivots = 1 + np.outer(reciprocals, s - centre)
        X, residual = np.zeros(R.shape, complex), R.astype(complex)
        for _ in range(2):  # a solve, and one step of refinement
            X += times(right, times(left, residual) / pivots)
            residual = R - s * times(E, X) + times(A, X)
        terms = np.abs(R) + np.abs(s) * (np.abs(E) @ np.abs(X)) + np.abs(A) @ np.abs(X)
        sound = (np.abs(residual) <= _BACKWARD_ERROR * terms) & (np.abs(pivots) > _NEAR_POLE)
        found = times(C, X).reshape(len(C), len(chunk), width).swapaxes(0, 1)
        found[~sound.reshape(len(A), len(chunk), width).all(axis=(0, 2))] = np.nan
        values.append(found)
    return np.concatenate(values)


def weighted_solves(weights: Array, terms: Array, R: Array) -> Array:
    """(Σ weightsᵢ termsᵢ)⁻¹ R for each row of weights and matrix of R. Rows are scaled."""
    n, peaks = terms.shape[1], np.abs(terms).max(axis=2, initial=0)
    flat, X = terms.reshape(len(terms), n * n).astype(complex), np.empty(R.shape, complex)
    for part in _chunks(np.arange(len(weights)), max(n * n, 1)):
        scale = np.ldexp(1.0, -np.frexp(np.abs(weights[part]) @ peaks)[1])[:, :, None]
        M = (weights[part] @ flat).reshape(len(part), n, n)
        M *= scale
        X[part] = np.linalg.solve(M, scale * R[part])
    return X


def weighted_products(weights: Array, terms: Iterable[Array], X: Array) -> Array:
    """(Σ weightsᵢ termsᵢ) X for each row of weights and matrix of X, without forming the sums."""
    pairs = zip(weights.T, terms, strict=True)
    return np.asarray(sum(M @ (column[:, None, None] * X) for column, M in pairs))
