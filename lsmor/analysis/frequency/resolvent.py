"""(sE − A)⁻¹B of a small pencil at many points, from one Schur form."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array
from lsmor.linalg.triangular import complex_schur

# Points are taken in chunks with this many entries of states, which is 32 MB.
_ENTRIES_AT_ONCE = 2**21


class Resolvent:
    """With (σE − A)⁻¹E = X T X⁻¹, the resolvent is X (I + (s − σ) T)⁻¹ X⁻¹ (σE − A)⁻¹.

    E may be singular. `LinAlgError` says that the pencil is singular at the ``centre`` σ, unless
    ``lenient`` asks for a least-squares fit there, and for huge values on a pole.
    """

    def __init__(self, A: Array, E: Array, B: Array, centre: float, lenient: bool = False) -> None:
        M, R = centre * E - A, np.hstack([E, B])
        try:
            solved = solve_by_rows(M, R)
        except la.LinAlgError:
            if not lenient:
                raise
            solved = np.linalg.lstsq(M, R)[0]
        K, B = np.hsplit(solved, [len(A)])
        T, Q, scale = K, K, np.ones(0)
        if len(A):
            K, _, _, scale, _ = la.lapack.dgebal(K, scale=True, permute=False)
            T, Q = complex_schur(K)
        self.centre, self._T, self._X = centre, np.ascontiguousarray(T), scale[:, None] * Q
        self._B, self._zero_pivot = Q.conj().T @ (B / scale[:, None]), 1e-16 if lenient else 0.0

    @property
    def reciprocals(self) -> Array:
        """1 / (σ − λ) for each pole λ."""
        return np.diag(self._T)

    def poles(self, farthest: float) -> Array:
        """The poles within this distance of the centre. Rounding makes infinite ones huge."""
        return np.asarray(self.centre - 1 / self.reciprocals[abs(self.reciprocals) > 1 / farthest])

    def observe(self, C: Array, points: Array) -> Array:
        """C (sE − A)⁻¹ B for each point, by back substitution for many of them at once."""
        B, C, values = self._B, C @ self._X, []
        for chunk in np.array_split(points, 1 + len(points) * B.size // _ENTRIES_AT_ONCE):
            X = np.tile(B, len(chunk)).astype(complex)
            with np.errstate(all="ignore"):
                self._back_substitute(self._T, np.repeat(chunk - self.centre, B.shape[1]), X)
                values.append((C @ X).reshape(len(C), len(chunk), B.shape[1]).swapaxes(0, 1))
        return np.concatenate(values)

    def _back_substitute(self, T: Array, offsets: Array, X: Array) -> None:
        """Overwrite each column x with (I + offset · T)⁻¹ x. Halving puts the work in BLAS 3."""
        if len(T) <= 16:
            pivots = 1 + np.outer(np.diag(T), offsets)
            pivots[pivots == 0] = self._zero_pivot
            for i in reversed(range(len(T))):
                X[i] = (X[i] - offsets * (T[i, i + 1 :] @ X[i + 1 :])) / pivots[i]
            return
        half = len(T) // 2
        self._back_substitute(T[half:, half:], offsets, X[half:])
        X[:half] -= offsets * (T[:half, half:] @ X[half:])
        self._back_substitute(T[:half, :half], offsets, X[:half])


def solve_by_rows(M: Array, R: Array) -> Array:
    """M⁻¹R, with the rows scaled first so that their units do not choose the pivots."""
    rows = np.abs(M).max(axis=1, keepdims=True, initial=0)
    rows[rows == 0] = 1
    return np.linalg.solve(M / rows, R / rows)


@contextmanager
def regular_pencil() -> Iterator[None]:
    """Put a failed solve down to the pencil, for a shift that is no likely pole."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise SingularError(
            "sE − A is singular for every s, so the model has no transfer function. Look for a "
            "state or an equation that appears in neither A nor E."
        ) from None
