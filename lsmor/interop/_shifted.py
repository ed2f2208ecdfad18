"""lsmor's sparse solver behind pyMOR's ``Solver`` interface.

pyMOR does not say what the shift is. It passes a new linear combination of the same operators
each time, so the terms whose coefficients move together are taken for sE, and the rest for −A.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import IdentityOperator, LowRankOperator
from pymor.solvers.interface import Solver

from lsmor.errors import SingularError
from lsmor.interop._bindings import array_of
from lsmor.interop._operators import combination, filled, matrix_of, terms_of
from lsmor.linalg.checks import as_matrix
from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy


class _Family:
    """The sums of ``terms`` whose coefficients are those of s E − A, for one pencil."""

    def __init__(self, terms: Sequence[Any], coefficients: Array, moving: Array, policy: Policy):
        self.terms, self.coefficients = terms, coefficients
        # E gets its real weights from the moving terms, if their coefficients share a phase.
        moved = np.where(moving, coefficients, 0)
        self._e = (moved / moved[np.argmax(abs(moved))]).real if moved.any() else moved.real
        self._a = -np.where(moving, 0, coefficients).real
        if self.shift_of(coefficients) is None:  # as for s² M + s D + K, which is no pencil
            self._e, self._a = coefficients.imag, -coefficients.real
        matrices = [as_matrix(matrix_of(term), term.name) for term in terms]
        A, E = combination(self._a, matrices), combination(self._e, matrices)
        self.pencil = make_pencil(A, filled(E, "The part that moves with the shift"), policy)

    def has_terms(self, terms: Sequence[Any]) -> bool:
        return len(terms) == len(self.terms) and all(map(_same, terms, self.terms))

    def shift_of(self, coefficients: Array) -> complex | None:
        """The s with which these are the coefficients of s E − A, if there is one."""
        k = np.argmax(abs(self._e))
        shift = (coefficients[k] + self._a[k]) / self._e[k] if self._e[k] else 0.0
        error = abs(shift * self._e - self._a - coefficients)
        return complex(shift) if np.all(error <= 8 * EPS * abs(coefficients)) else None


def _same(first: Any, second: Any) -> bool:
    identities = isinstance(first, IdentityOperator) and isinstance(second, IdentityOperator)
    return bool(first.source == second.source) if identities else first is second


class ShiftedSolver(Solver):  # type: ignore[misc]
    """Keeps the analysis and the latest factors of the last pencil that it has seen."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._family: _Family | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_family": None}  # factors do not pickle

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, Any]:
        return operator.source.from_numpy(self._inverse(operator, array_of(V), mu, False)), {}

    def _solve_adjoint(self, operator: Any, U: Any, mu: Any, initial_guess: Any) -> tuple[Any, Any]:
        X = self._inverse(operator, array_of(U).conj(), mu, True)
        return operator.range.from_numpy(X.conj()), {}

    def _inverse(self, operator: Any, R: Array, mu: Any, trans: bool) -> Array:
        values, terms = zip(*terms_of(operator, mu), strict=True)
        coefficients = np.array(values, dtype=complex)
        family = self._family = self._family_of(terms, coefficients)
        shift = family.shift_of(coefficients)
        assert shift is not None
        try:
            with serial_blas():
                return np.asfortranarray(family.pencil.factor(shift).solve(R, trans))
        except SingularError as error:
            raise InversionError(f"{operator.name} is singular.") from error

    def _family_of(self, terms: Sequence[Any], coefficients: Array) -> _Family:
        known = self._family
        if known is None or not known.has_terms(terms):
            moving = ~np.isin(coefficients, (-1, 1))  # a guess, which the next shift corrects
            if len(terms) == 2 and not moving.any():  # a shift of ±1
                moving[0 if coefficients[1] == -1 else 1] = True
        elif known.shift_of(coefficients) is None:
            moving = coefficients != known.coefficients
        else:
            return known
        moving &= [not isinstance(term, LowRankOperator) for term in terms]
        return _Family(terms, coefficients, moving, self.policy)
