"""Solve with the members of a parametric or harmonic model, here or in a worker."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.linalg.kernels import Rows, kernel_rows
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.linalg.tall import sparse_product
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.affine import AffinePencil
from lsmor.pencils.sums import SumPencil, singular_at
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.work import Work
from lsmor.systems.affine import weighted_sum

# A greedy search that takes this many samples a step needs few more in all.
_MEMBERS_AT_ONCE = 4


class Coefficients(NamedTuple):
    """The θᵢ of each matrix at one value of the parameters."""

    A: Array
    E: Array
    B: Array
    C: Array


class Products:
    """The real terms of Z, B and Cᵀ, and products with those of Z."""

    def __init__(self, Z: Sequence[Matrix], B: Sequence[Matrix], C: Sequence[Matrix]) -> None:
        self._Z, self.B = Z, B
        self.Ct: Sequence[Matrix] = [M.T for M in C]
        self._rows: dict[bool, list[Rows]] = {}

    @cached_property
    def terms(self) -> list[Matrix]:
        return [sp.csr_array(M) for M in self._Z]

    def apply(self, X: Array, trans: bool = False) -> list[Array]:
        return [sparse_product(M.T if trans else M, X) for M in self.terms]

    def forms(self, left: Columns, X: Array, trans: bool = False) -> Array:
        if trans not in self._rows:
            self._rows[trans] = [kernel_rows(sp.csr_array(M.T) if trans else M) for M in self.terms]
        return bilinear_forms(self._rows[trans], left, Columns.of(X))

    def _sides(self, B_weights: Array, C_weights: Array) -> tuple[Array, Array, bool]:
        """The narrower of B and Cᵀ to solve for, the other, and whether solves are transposed."""
        B, Ct = dense(weighted_sum(B_weights, self.B)), dense(weighted_sum(C_weights, self.Ct))
        return (Ct, B, True) if Ct.shape[1] < B.shape[1] else (B, Ct, False)


class Terms(Products):
    """The matrices of a family without their keys, which may be functions that do not pickle.

    The terms of sE − A are those of A, followed by those of E.
    """

    def __init__(
        self,
        policy: Policy,
        centre: Coefficients,
        *matrices: Sequence[Matrix],
        work: Work | None = None,
    ) -> None:
        self._policy, self._centre, self._work = policy, centre, work
        self._A, self._E, B, C = matrices
        super().__init__([*self._A, *self._E], B, C)

    @cached_property
    def pencil(self) -> AffinePencil:
        A, E = weighted_sum(self._centre.A, self._A), weighted_sum(self._centre.E, self._E)
        return AffinePencil(A, E, self.terms, self._policy, self._work)

    @property
    def members_at_once(self) -> int:
        """How many to factor side by side. Results must not depend on the number of cores."""
        large = self.pencil.n >= gates.LARGE_ORDER
        return _MEMBERS_AT_ONCE if large and self.pencil.has_room_for_two else 1

    def factor(self, point: complex, weights: Array) -> Factor:
        return self.pencil.factor_sum(point, weights)

    def response(self, task: tuple[Coefficients, Array]) -> Array:
        """C (sE − A)⁻¹ B of one member at an array of points."""
        theta, points = task
        narrow, wide, trans = self._sides(theta.B, theta.C)
        values = np.empty((*points.shape, wide.shape[1], narrow.shape[1]), complex)
        with serial_blas():
            for index, point in np.ndenumerate(points):
                factor = self.factor(point, np.append(-theta.A, point * theta.E))
                values[index] = wide.T @ factor.solve(narrow, trans)
        return values.swapaxes(-1, -2) if trans else values


class Point(NamedTuple):
    """A value of s, and the weights of the real terms there."""

    s: complex
    Z: Array
    B: Array
    C: Array


class HarmonicTerms(Products):
    """The real matrices of a harmonic model, without their keys."""

    def __init__(
        self, policy: Policy, *matrices: Sequence[Matrix], work: Work | None = None
    ) -> None:
        super().__init__(*matrices)
        self._policy, self._work = policy, work

    @cached_property
    def pencil(self) -> SumPencil:
        return SumPencil(self.terms, self._policy, self._work)

    def factor(self, point: complex, weights: Array) -> Factor:
        return self.pencil.factor_sum(point, weights)

    def response(self, point: Point) -> Array:
        """C Z⁻¹ B."""
        narrow, wide, trans = self._sides(point.B, point.C)
        try:
            value = wide.T @ self.factor(point.s, point.Z).solve(narrow, trans)
        except SingularError:
            raise singular_at(point.s) from None
        return np.asarray(value.T if trans else value)
