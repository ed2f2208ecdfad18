"""Sylvester equations with one large sparse side and one small dense side.

The small side is made triangular by unitary transformations, so it may be defective. Benner,
Köhler and Saak, "Sparse-dense Sylvester equations in H2-model order reduction".
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.pencil import Pencil
from lsmor.solvers.shifted import as_shift

# Two eigenvalues that are conjugate to within this share use the same factors.
_CONJUGATE = 20 * EPS


def solve_sparse_dense(
    pencil: Pencil, S: Array, R: Array, trans: bool = False, T: Array | None = None
) -> Array:
    """The X with E X S − A X T = R, for small real S and T. T = None is the identity.

    With ``trans``, A and E are transposed. Each eigenvalue of S, or conjugate pair, costs one
    factorisation. One that is a pole of the pencil raises `SingularError`.
    """
    if not R.size:
        return np.zeros(R.shape)
    if T is None:
        S, left = la.schur(S)
        T, right = np.eye(len(S)), left
    else:
        S, T, left, right = la.qz(S, T)
    R, X = R @ right, np.zeros(R.shape, order="F")
    with serial_blas():
        for own in _diagonal_blocks(S):
            known = X[:, : own.start]
            rest = R[:, own] - _apply(
                pencil, known, S[: own.start, own], T[: own.start, own], trans
            )
            solve = _solve_pair if own.stop - own.start == 2 else _solve_column
            X[:, own] = solve(pencil, S[own, own], T[own, own], rest, trans)
    return np.asarray(X @ left.T)


def _diagonal_blocks(S: Array) -> Iterator[slice]:
    start = 0
    while start < len(S):
        stop = start + (2 if start + 1 < len(S) and S[start + 1, start] else 1)
        yield slice(start, stop)
        start = stop


def _apply(pencil: Pencil, X: Array, S: Array, T: Array, trans: bool) -> Array:
    """E X S − A X T."""
    result = np.zeros((pencil.n, S.shape[1]), X.dtype)
    if S.any():
        result += pencil.apply_E(X @ S, trans)
    if T.any():
        result -= pencil.apply_A(X @ T, trans)
    return result


def _solve_column(pencil: Pencil, S: Array, T: Array, R: Array, trans: bool) -> Array:
    s, t = S.item(), T.item()
    if abs(t) <= EPS**2 * abs(s):  # an infinite eigenvalue
        return np.asarray(pencil.factor(np.inf).solve(R, trans) / s)
    return np.asarray(pencil.factor(as_shift(s / t)).solve(R, trans) / t)


def _solve_pair(pencil: Pencil, S: Array, T: Array, R: Array, trans: bool) -> Array:
    """Two columns for a conjugate pair. Its eigenvectors, which may be parallel, are not used."""
    S, T, left, right = la.qz(S, T, output="complex")
    R, shifts = R @ right, np.diag(S) / np.diag(T)
    first = _solve_column(pencil, S[:1, :1], T[:1, :1], R[:, :1], trans)
    rest = R[:, 1:] - _apply(pencil, first, S[:1, 1:], T[:1, 1:], trans)
    if abs(shifts[1] - shifts[0].conjugate()) <= _CONJUGATE * abs(shifts[0]):
        factor = pencil.factor(as_shift(S[0, 0].item() / T[0, 0].item()))
        second = factor.solve(rest.conj(), trans).conj() / T[1, 1]
    else:  # rounding has split a nearly defective pair unevenly
        second = _solve_column(pencil, S[1:, 1:], T[1:, 1:], rest, trans)
    return np.asarray((np.hstack([first, second]) @ left.conj().T).real)
