"""The pencil sE − (A + U Vᵀ), through the factors of sE − A."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import EPS, UNDERFLOW, Array
from lsmor.pencils.definite import DefinitePencil
from lsmor.pencils.pencil import Pencil
from lsmor.solvers.factor import Factor
from lsmor.solvers.refinement import ACCEPTED_BACKWARD_ERROR
from lsmor.solvers.shifted import as_shift

# The cancellation of the Woodbury formula is the size of its terms over that of their sum. Below
# the first number a solution needs no refinement. From the second on too few digits are left.
_HARMLESS, _HOPELESS = 100, 1e10
# Refinement that needs more steps than this gives way to the bordered pencil.
_MOST_REFINEMENTS = 3
# An eigenvalue of a symmetrised term is rounding noise below this share of the term's size.
_NOISE = 100 * EPS
# An eigenvalue of a scaled small matrix has a clear sign above this, plus ten times the asymmetry
# of that matrix, which shows the error of the solves behind it.
_CLEAR_SIGN = 1e-10


class UpdatedPencil(DefinitePencil):
    """A pencil with a low-rank term added to A. It shares its factors with ``base``."""

    U: Array
    V: Array

    def __init__(self, base: Pencil, U: Array, V: Array, *, symmetric: bool = False) -> None:
        if isinstance(base, UpdatedPencil):
            U, V = np.hstack([base.U, U]), np.hstack([base.V, V])
            base = base.base
        super().__init__(base, symmetric=symmetric)
        self.U, self.V = U, V

    def outer(self, trans: bool) -> tuple[Array, Array]:
        """The left and right factor of the low-rank term, or of its transpose."""
        return (self.V, self.U) if trans else (self.U, self.V)

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        left, right = self.outer(trans)
        return np.asarray(self.base.apply_A(X, trans) + left @ (right.T @ X))

    def factor(self, shift: complex) -> Factor:
        shift = as_shift(shift)
        if np.isinf(shift):
            return self.base.factor(shift)
        return _WoodburyFactor(self, shift)

    def bulk_spectrum(self) -> tuple[float, float] | None:
        with suppress(UnstableError, SingularError):
            return self.base.real_spectrum()
        return None

    def symmetric_part(self, discrete: bool = False) -> Pencil | None:
        if self.symmetric:
            return self
        if discrete or (base := self.base.symmetric_part()) is None:
            return None
        U, V = _symmetric_term(self.U, self.V)
        return UpdatedPencil(base, U, V, symmetric=True) if U.size else base

    def project(self, left: Columns, right: Columns) -> Array:
        both = Columns.of(self._both)
        (lU, lV), (rU, rV) = (np.hsplit(side.inner(both), 2) for side in (left, right))
        E, A, *transposed = self.base.project(left, right)
        At = (transposed[0] if transposed else A) + lV @ rU.T
        A = A + lU @ rV.T
        # U Vᵀ is only as symmetric as its modes are accurate, and a projection needs more.
        return np.stack([E, (A + At) / 2] if self.symmetric else [E, A, At])

    @cached_property
    def _both(self) -> Array:
        return np.hstack([self.U, self.V])

    def update_residual(self, W: Array, scale: float, V: Array, trans: bool = False) -> Array:
        return self.base.update_residual(W, scale, V, trans)

    @cached_property
    def explicit(self) -> Pencil | None:
        """The same equations with Vᵀx as extra unknowns, if the base pencil can form them."""
        return self.base.bordered(self.U, self.V)


class _WoodburyFactor(Factor):
    """The Sherman-Morrison-Woodbury formula, guarded against cancellation.

    The formula fails where the base pencil has a pole that the update has moved away, and
    that is where the shifts of a stabilised plant fall.
    """

    def __init__(self, pencil: UpdatedPencil, shift: complex) -> None:
        self._pencil, self._shift = pencil, shift
        # For each value of ``trans``: the base's solution for the term, and the capacitance matrix.
        self._corrections: dict[bool, tuple[Array, Array]] = {}
        self._base: Factor | None
        try:
            self._base = pencil.base.factor(shift)
        except SingularError:
            self._base = None

    def solve(self, R: Array, trans: bool = False) -> Array:
        if self._base is not None:
            try:
                return self._refined_solve(self._base, R, trans)
            except (SingularError, la.LinAlgError):
                self._base = None
                self._pencil.work.counts["fallbacks"] += 1
        bordered = self._pencil.explicit
        if bordered is None:
            raise SingularError(f"sE − A is singular at s = {self._shift:.6g}.")
        padded = np.vstack([R, np.zeros((bordered.n - len(R), R.shape[1]))])
        return bordered.factor(self._shift).solve(padded, trans)[: len(R)]

    def positive_definite(self) -> bool | None:
        if self._base is None or self._base.positive_definite() is None:
            return None
        count = self.negative_eigenvalues()
        return None if count is None else not count

    def negative_eigenvalues(self) -> int | None:
        """The update changes the quadratic form of the base M only on the span of M⁻¹U."""
        if not self._pencil.symmetric or self._base is None:
            return None
        response = self._base.solve(self._pencil.U)
        before = self._pencil.U.T @ response
        after = before - before @ (self._pencil.V.T @ response)
        whole, old, new = self._base.negative_eigenvalues(), _negatives(before), _negatives(after)
        return None if whole is None or old is None or new is None else whole - old + new

    def _refined_solve(self, base: Factor, R: Array, trans: bool) -> Array:
        X, cancellation = self._woodbury(base, R, trans)
        if cancellation < _HARMLESS:
            return X
        for _ in range(_MOST_REFINEMENTS):
            EX, AX = self._pencil.apply_E(X, trans), self._pencil.apply_A(X, trans)
            correction, _ = self._woodbury(base, R - self._shift * EX + AX, trans)
            X = X + correction
            # The next correction would be smaller by the factor that the cancellation loses.
            left_over = _sizes(correction) * min(1, cancellation * ACCEPTED_BACKWARD_ERROR)
            if np.all(left_over <= ACCEPTED_BACKWARD_ERROR * _sizes(X)):
                return X
        raise la.LinAlgError("refinement stalled")

    def _woodbury(self, base: Factor, R: Array, trans: bool) -> tuple[Array, float]:
        """The solution, and how much larger than it the terms of its sum were."""
        left, right = self._pencil.outer(trans)
        if trans in self._corrections:
            plain = base.solve(R, trans)
        else:
            plain, response = np.hsplit(base.solve(np.hstack([R, left]), trans), [R.shape[1]])
            if not isinstance(self._shift, complex):
                response = response.real
            self._corrections[trans] = response, np.eye(left.shape[1]) - right.T @ response
        response, capacitance = self._corrections[trans]
        weights = np.linalg.solve(capacitance, right.T @ plain)
        X = plain + response @ weights
        terms = _sizes(plain) + _sizes(response) @ np.abs(weights)
        cancellation = float(np.max(terms / np.maximum(_sizes(X), UNDERFLOW), initial=0))
        if not cancellation < _HOPELESS:
            raise la.LinAlgError("too much cancellation")
        return X, cancellation


def _symmetric_term(U: Array, V: Array) -> tuple[Array, Array]:
    """Independent factors of (U Vᵀ + V Uᵀ)/2, without the directions that rounding made."""
    Q, R = np.linalg.qr(np.hstack([U, V]))
    left, right = np.hsplit(R, 2)
    values, axes = np.linalg.eigh((left @ right.T + right @ left.T) / 2)
    clear = np.abs(values) > _NOISE * (_sizes(left) @ _sizes(right))
    return Q @ (axes * values)[:, clear], Q @ axes[:, clear]


def _negatives(M: Array) -> int | None:
    """The negative eigenvalues of a small M that should be symmetric, if their signs are clear."""
    scale = np.sqrt(np.abs(M).max(axis=1))
    if not np.all((scale > 0) & np.isfinite(scale)):
        return None
    M = M / scale / scale[:, None]
    values = np.linalg.eigvalsh(M + M.T)
    doubt = 10 * la.norm(M - M.T) + _CLEAR_SIGN
    return int(np.sum(values < 0)) if np.abs(values).min() > doubt else None


def _sizes(X: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", X.conj(), X).real ** 0.5)
