"""A pencil of index one on its differential states alone.

With the algebraic equations and states last, E = diag(E₁₁, 0), and the pencil stands for
s E₁₁ − (A₁₁ − A₁₂ A₂₂⁻¹ A₂₁). That matrix is never formed: a solve with it is part of a solve
with the whole sparse pencil, as in Freitas, Rommes and Martins, "Gramian-based reduction method
applied to large sparse power system descriptor models".
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lsmor.errors import SingularError
from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.linalg.kernels import Rows, kernel_rows
from lsmor.linalg.matrices import (
    Array,
    Matrix,
    SparsePlusLowRank,
    dense,
    is_dense,
    is_diagonal,
    split_low_rank,
    submatrix,
)
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.pencil import Pencil, inverse_size
from lsmor.pencils.poles import MARGIN, ROUGH_SOLVE, gershgorin_radius, growth, spectral_radius
from lsmor.solvers.factor import Factor
from lsmor.solvers.shifted import as_shift

# An equilibrated matrix whose inverse is larger than this is taken to be singular.
_LARGEST_INVERSE = 1e13
# Columns at a time, for there may be far more algebraic states than differential ones.
_CHUNK = 64
# Steps of iteration for the slowest and the fastest pole. Shifts need only their sizes.
_INVERSE_STEPS, _POWER_STEPS = 6, 8
# A pole that is slower than this share of the fastest is left to the search for unstable ones.
_CLEAR = 10 * MARGIN


def differential_part(E: Matrix) -> tuple[Array, Array]:
    """Masks of the equations and of the states in which E has an entry."""
    magnitudes, ones = abs(E), np.ones(E.shape[0])
    return magnitudes @ ones > 0, magnitudes.T @ ones > 0


def is_one_way(A: Matrix, equations: Array, states: Array) -> bool:
    """Whether the algebraic states act on no others, or no others act on them."""
    sizes = abs(A)
    return not ((sizes @ ~states)[equations].any() and (sizes @ states)[~equations].any())


def is_regular(factor: Callable[[], Factor], magnitudes: Matrix) -> bool:
    """Whether a matrix with entries of about these sizes is invertible to working precision."""
    return inverse_size(factor, magnitudes) < _LARGEST_INVERSE


class IndexOnePencil(Pencil):
    """sE − A without the zero rows and columns of E, of which there must be equally many."""

    def __init__(self, A: Matrix, E: Matrix, whole: Pencil) -> None:
        """``whole`` is the pencil of A and E."""
        A, E = (sp.csr_array(M) if is_dense(M) else M for M in (A, E))
        self._A, self._E = A, E
        self._whole = whole
        self.policy, self.work, self.factor_cost = whole.policy, whole.work, whole.factor_cost
        self._equations, self._states = equations, states = differential_part(E)
        self.n = int(states.sum())
        self._A11, self._A12, self._A21, self._A22 = (
            submatrix(A, rows, columns)
            for rows in (equations, ~equations)
            for columns in (states, ~states)
        )
        self._E11 = submatrix(E, equations, states)
        paired = np.array_equal(equations, states)
        self.symmetric = whole.symmetric and paired
        self.may_be_dissipative = whole.may_be_dissipative and paired
        self.allows_dense = self.policy.allows_dense(self.n)
        self.prefers_dense = whole.prefers_dense or self.policy.prefers_dense(self.n)

    @cached_property
    def _mass(self) -> Pencil:
        """For E₁₁ alone, whose pattern is often much quicker to order than that of A₁₁."""
        return make_pencil(-self._E11, self._E11, self.policy)

    @cached_property
    def _constraints(self) -> Factor:
        """−A₂₂, factored."""
        if self._whole.keeps_static_fields and is_one_way(self._A, self._equations, self._states):
            # Then A₂₂ is a diagonal block at every shift, and its factors serve both.
            with suppress(SingularError):
                factor = self._whole.factor(self._whole.frequency_scale)
                return _PartialFactor(factor, ~self._equations, ~self._states)
        # E is zero, since with the identity the ordering would count on a full diagonal.
        return make_pencil(self._A22, sp.csr_array(self._A22.shape), self.policy).factor(0.0)

    @property
    def source(self) -> tuple[Matrix, Callable[[Array, Array], tuple[Array, Array]]]:  # type: ignore[override]
        return self._A, lambda V, W: (self.lift(V), self.lift(W, True))

    def has_index_one(self) -> bool:
        plain, U, V = split_low_rank(self._A22)
        magnitudes = abs(plain) + sp.diags_array(np.abs(U * V).sum(axis=1))
        return is_regular(lambda: self._constraints, magnitudes)

    @cached_property
    def frequency_scale(self) -> float:  # type: ignore[override]
        """By power iteration: the diagonal of A₁₁ may say nothing about the poles."""
        return spectral_radius(self, _POWER_STEPS)

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        A11, A21 = (self._A11.T, self._A12.T) if trans else (self._A11, self._A21)
        parts = [self._passed_on(A21 @ part, trans) for part in chunks(X)]
        return np.asarray(A11 @ X + np.hstack(parts))

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return np.asarray((self._E11.T if trans else self._E11) @ X)

    def project(self, left: Columns, right: Columns) -> Array:
        if isinstance(self._A, SparsePlusLowRank):
            return super().project(left, right)
        forms = [bilinear_forms([self._mass_rows], left, right)]
        X = right.toarray()
        for trans, rows in enumerate(self._differential_rows):
            A21 = self._A12.T if trans else self._A21
            states = np.empty((len(self._states), right.width), order="F")
            states[: self.n], states[self.n :] = X, self._constraints.solve(A21 @ X, bool(trans))
            forms.append(bilinear_forms([rows], left, Columns.of(states)))
        return np.concatenate(forms)

    @cached_property
    def _mass_rows(self) -> Rows:
        return kernel_rows(sp.csr_array(self._E11))

    @cached_property
    def _differential_rows(self) -> list[Rows]:
        """[A₁₁ A₁₂], and the same of Aᵀ unless that is symmetric."""
        sides = [(self._A11, self._A12)]
        if not self.symmetric:
            sides.append((self._A11.T, self._A21.T))
        return [kernel_rows(sp.hstack(side, format="csr")) for side in sides]

    def factor(self, shift: complex) -> Factor:
        if np.isinf(as_shift(shift)):
            return self._mass.factor(shift)
        return _PartialFactor(self._whole.factor(shift), self._equations, self._states)

    def require_invertible_E(self) -> None:
        if self.n:
            self._mass.require_invertible_E()

    def prefetch(self, shift: complex) -> None:
        if np.isfinite(shift):
            self._whole.prefetch(shift)

    def release(self) -> None:
        self._whole.release()

    def bordered(self, U: Array, V: Array) -> "IndexOnePencil":
        """sE − (A + U Vᵀ) with the term in the whole pencil, which can be bordered by it."""
        plain, left, right = split_low_rank(self._A)
        left = np.hstack([left, _padded(U, self._equations)])
        right = np.hstack([right, _padded(V, self._states)])
        A = SparsePlusLowRank(sp.csr_array(plain), left, right)
        return IndexOnePencil(A, self._E, make_pencil(A, self._E, self.policy, self.work))

    def real_spectrum(self) -> tuple[float, float] | None:
        return self._definite_range if self.symmetric else None

    def symmetric_part(self, discrete: bool = False) -> Pencil | None:
        """Its Schur complement has the least damping over all values of the algebraic states."""
        if self.symmetric:
            return self
        if discrete or not self.may_be_dissipative or isinstance(self._A, SparsePlusLowRank):
            return None
        whole = self._whole.symmetric_part()
        return whole and IndexOnePencil((self._A + self._A.T) / 2, self._E, whole)

    @cached_property
    def _definite_range(self) -> tuple[float, float] | None:
        """If −A is definite, then so is its Schur complement, which lies below −A₁₁."""
        if not self._E11.diagonal().min() > 0:
            return None
        if not (is_diagonal(self._E11) or self.factor(np.inf).positive_definite()):
            return None
        try:
            if not self._whole.factor(0.0).positive_definite():
                return None
            solve = self.factor(0.0).solve_to
            slowest = 1 / growth(
                lambda x: solve(self.apply_E(x), False, ROUGH_SOLVE), self.n, _INVERSE_STEPS
            )
        except SingularError:
            return None
        fastest = gershgorin_radius(self._A11, self._E11)
        return (slowest, max(slowest, fastest)) if slowest > _CLEAR * fastest else None

    def port(self, B: Matrix, trans: bool = False) -> Matrix:
        """B₁ − A₁₂ A₂₂⁻¹ B₂, or the same for Cᵀ. A sparse matrix stays sparse."""
        differential = self._states if trans else self._equations
        B1, B2 = B[differential], B[~differential]
        if not abs(B2).sum():
            return B1
        parts = (self._passed_on(part, trans) for part in chunks(B2))
        return B1 + (
            np.hstack(list(parts)) if is_dense(B) else sp.hstack([*map(sp.csr_array, parts)])
        )

    def feedthrough(self, B: Matrix, C: Matrix) -> Array:
        """−C₂ A₂₂⁻¹ B₂, by solves on the narrower side."""
        trans = C.shape[0] < B.shape[1]
        narrow, wide = B[~self._equations], C.T[~self._states]
        if trans:
            narrow, wide = wide, narrow
        D = np.hstack([wide.T @ self._constraints.solve(part, trans) for part in chunks(narrow)])
        return D.T if trans else D

    def lift(self, V: Array, trans: bool = False) -> Array:
        """V with the algebraic states that it implies, or the same for a left basis."""
        differential, A21 = (self._equations, self._A12.T) if trans else (self._states, self._A21)
        lifted = _padded(V, differential)
        if V.size:
            lifted[~differential] = self._constraints.solve(A21 @ V, trans)
        return lifted

    def _passed_on(self, R: Array, trans: bool) -> Array:
        """−A₁₂ A₂₂⁻¹ R: what a force on the algebraic equations does to the others."""
        A12 = self._A21.T if trans else self._A12
        return np.asarray(A12 @ self._constraints.solve(R, trans) if R.size else A12 @ R)


class _PartialFactor(Factor):
    """Solves for these ``states``, with loads on these ``equations`` alone."""

    def __init__(self, whole: Factor, equations: Array, states: Array) -> None:
        self._whole = whole
        self._sides = {False: (equations, states), True: (states, equations)}

    def solve(self, R: Array, trans: bool = False) -> Array:
        return self.solve_to(R, trans, 0.0)

    def solve_to(self, R: Array, trans: bool, rtol: float) -> Array:
        given, wanted = self._sides[trans]
        return self._whole.solve_to(_padded(R, given), trans, rtol).compress(wanted, axis=0)


def _padded(X: Array, rows: Array) -> Array:
    padded = np.zeros((len(rows), X.shape[1]), X.dtype)
    padded[rows] = X
    return padded


def chunks(X: Matrix) -> Iterator[Array]:
    return (dense(X[:, start : start + _CHUNK]) for start in range(0, X.shape[1] or 1, _CHUNK))
