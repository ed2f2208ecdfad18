"""Solve with the members of a parametric model, here or in a worker."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import EPS, Array, Matrix, dense
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.affine import AffinePencil
from lsmor.policy import Policy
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


class Terms:
    """The matrices of a family without their keys, which may be functions that do not pickle."""

    def __init__(
        self,
        policy: Policy,
        centre: Coefficients,
        *matrices: Sequence[Matrix],
        work: Work | None = None,
    ) -> None:
        self._policy, self._centre, self._work = policy, centre, work
        self._A, self._E, self._B, self._C = matrices

    @cached_property
    def pencil(self) -> AffinePencil:
        A, E = weighted_sum(self._centre.A, self._A), weighted_sum(self._centre.E, self._E)
        return AffinePencil(A, E, self._A, self._E, self._policy, self._work)

    @property
    def members_at_once(self) -> int:
        """How many to factor side by side. So that results are the same, cores do not count."""
        large = self.pencil.n >= gates.LARGE_ORDER
        return _MEMBERS_AT_ONCE if large and self.pencil.has_room_for_two else 1

    def ports(self, theta: Coefficients) -> tuple[Array, Array, bool]:
        """B and Cᵀ, the narrower one first, and whether that is Cᵀ."""
        B, Ct = dense(weighted_sum(theta.B, self._B)), dense(weighted_sum(theta.C, self._C)).T
        return (Ct, B, True) if Ct.shape[1] < B.shape[1] else (B, Ct, False)

    def rounding(self, theta: Coefficients, point: complex, x: Array, y: Array) -> float:
        """How far rounding the entries of the terms may move yᵀ(sE − A)x."""
        weights = np.abs([*theta.A, *(point * theta.E)])
        return float(EPS * weights @ [abs(y) @ (abs(M) @ abs(x)) for M in (*self._A, *self._E)])

    def response(self, task: tuple[Coefficients, Array]) -> Array:
        """C (sE − A)⁻¹ B of one member at an array of points."""
        theta, points = task
        narrow, wide, trans = self.ports(theta)
        values = np.empty((*points.shape, wide.shape[1], narrow.shape[1]), complex)
        with serial_blas():
            for index, point in np.ndenumerate(points):
                factor = self.pencil.factor_member(point, theta.A, theta.E)
                values[index] = wide.T @ factor.solve(narrow, trans)
        return values.swapaxes(-1, -2) if trans else values
