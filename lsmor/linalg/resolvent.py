"""(sE − A)⁻¹B of a small pencil at many points, from one eigenvalue problem."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, times
from lsmor.linalg.triangular import complex_schur

# Points are taken in chunks with this many entries of states, which is 32 MB.
_ENTRIES_AT_ONCE = 2**21
# A sum of modes loses as many digits as their condition has, and eleven must be left.
_WORST_CONDITION = 1e5
# Substitution goes row by row up to this order, where halving adds more calls than BLAS 3 saves.
_UNBLOCKED_ORDER = 16
# Stands in for the zero pivot at a pole. It is the rounding of 1 + offset · t.
_LEAST_PIVOT = 1e-16


class Resolvent:
    """With (σE − A)⁻¹E = X T X⁻¹, the resolvent is X (I + (s − σ) T)⁻¹ X⁻¹ (σE − A)⁻¹.

    T is triangular. If ``modal``, it is diagonal where the modes are well conditioned, which is
    faster and less accurate. E may be singular.

    A pencil that is singular at the ``centre`` σ raises `LinAlgError`, and the value at a pole is
    not finite. If ``lenient``, the first gets a least-squares fit and the second is merely huge.
    """

    def __init__(
        self,
        A: Array,
        E: Array,
        B: Array,
        centre: float,
        lenient: bool = False,
        *,
        modal: bool = False,
        symmetric: bool = False,
    ) -> None:
        self.centre, self._lenient, self._M = centre, lenient, centre * E - A
        if modal and len(A) and (modes := modal_form(self._M, E, symmetric)):
            self._T, self._X, self._left = modes
            self._B = self._left @ B
            return
        K, B = np.hsplit(self._solved(np.hstack([E, B])), [len(A)])
        T, Q, scale = K, K, np.ones(0)
        if len(A):
            K, _, _, scale, _ = la.lapack.dgebal(K, scale=True, permute=False)
            T, Q = complex_schur(K)
        self._T, self._X = np.ascontiguousarray(T), scale[:, None] * Q
        self._left = Q.conj().T / scale
        self._B = self._left @ B

    def _solved(self, R: Array, trans: bool = False) -> Array:
        M = self._M.T if trans else self._M
        try:
            return solve_by_rows(M, R)
        except la.LinAlgError:
            if not self._lenient:
                raise
            return np.asarray(np.linalg.lstsq(M, R)[0])

    def dual(self, Ct: Array) -> "Resolvent":
        """(sE − A)⁻ᵀCᵀ, from the same decomposition."""
        dual = copy(self)
        X, B = self._left.T, self._X.T @ Ct
        if self._T.ndim == 1:
            dual._X, dual._B = X, B
        else:  # in reverse order, Tᵀ is upper triangular again
            dual._T = np.ascontiguousarray(self._T.T[::-1, ::-1])
            dual._X, dual._B = self._solved(X, trans=True)[:, ::-1], B[::-1]
        return dual

    @property
    def reciprocals(self) -> Array:
        """1 / (σ − λ) for each pole λ."""
        return self._T if self._T.ndim == 1 else np.diag(self._T)

    def poles(self, farthest: float) -> Array:
        """The poles within this distance of the centre. Rounding makes infinite ones huge."""
        return np.asarray(self.centre - 1 / self.reciprocals[abs(self.reciprocals) > 1 / farthest])

    def observe(self, C: Array, points: Array, directions: Array | None = None) -> Array:
        """C (sE − A)⁻¹ B for each point, times the ``directions`` of the inputs if given."""
        B = self._B if directions is None else self._B @ directions
        C = C @ self._X
        values = []
        for chunk in np.array_split(points, 1 + len(points) * B.size // _ENTRIES_AT_ONCE):
            X = np.tile(B, len(chunk)).astype(complex)
            with np.errstate(all="ignore"):
                self._back_substitute(self._T, np.repeat(chunk - self.centre, B.shape[1]), X)
                values.append(times(C, X).reshape(len(C), len(chunk), B.shape[1]).swapaxes(0, 1))
        return np.concatenate(values)

    def _back_substitute(self, T: Array, offsets: Array, X: Array) -> None:
        """Overwrite each column x with (I + offset · T)⁻¹ x. Halving puts the work in BLAS 3."""
        if T.ndim == 1 or len(T) <= _UNBLOCKED_ORDER:
            pivots = 1 + np.outer(T if T.ndim == 1 else np.diag(T), offsets)
            pivots[pivots == 0] = _LEAST_PIVOT if self._lenient else 0.0
            if T.ndim == 1:
                X /= pivots
                return
            for i in reversed(range(len(T))):
                X[i] = (X[i] - offsets * (T[i, i + 1 :] @ X[i + 1 :])) / pivots[i]
            return
        half = len(T) // 2
        self._back_substitute(T[half:, half:], offsets, X[half:])
        X[:half] -= offsets * (T[:half, half:] @ X[half:])
        self._back_substitute(T[:half, :half], offsets, X[:half])


def modal_form(
    M: Array, E: Array, symmetric: bool = False, worst: float = _WORST_CONDITION
) -> tuple[Array, Array, Array] | None:
    """t, X and L with L M X = I and L E X = diag(t). None if the condition of X exceeds ``worst``.

    NumPy's routines are used because SciPy's hold the GIL, and callers run side by side.
    """
    if symmetric:
        with suppress(la.LinAlgError):  # M is indefinite
            root = np.linalg.inv(np.linalg.cholesky(M).T)
            reciprocals, axes = np.linalg.eigh(root.T @ E @ root)
            right = root @ axes
            return reciprocals, right, right.T
    with suppress(la.LinAlgError):
        inverse = solve_by_rows(M, np.eye(len(M)))
        reciprocals, right = np.linalg.eig(inverse @ E)
        # Each complex mode is followed by its conjugate, so real arithmetic can invert them.
        first, parts = np.flatnonzero(reciprocals.imag > 0), right.real.copy()
        parts[:, first + 1] = right[:, first].imag
        rows = np.linalg.inv(parts)
        if np.abs(rows).max() < worst:
            left = (rows @ inverse).astype(complex)
            left[first] = (left[first] - 1j * left[first + 1]) / 2
            left[first + 1] = left[first].conj()
            return reciprocals, right, left
    return None


def solve_by_rows(M: Array, R: Array) -> Array:
    """M⁻¹R, with the rows scaled first so that their units do not choose the pivots."""
    rows = np.abs(M).max(axis=1, keepdims=True, initial=0)
    rows[rows == 0] = 1
    return np.linalg.solve(M / rows, R / rows)


@contextmanager
def regular_pencil() -> Iterator[None]:
    """Report a failed solve as a singular pencil. For a shift that is unlikely to be a pole."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise SingularError(
            "sE − A is singular for every s, so the model has no transfer function. Look for a "
            "state or an equation that appears in neither A nor E."
        ) from None
