"""Shifts for ADI.

A shift s has a positive real part. It multiplies the residual's share at a pole λ by
(λ + s̄)/(λ − s), and a complex shift stands for a conjugate pair.
"""

from dataclasses import dataclass

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import Array
from lsmor.pencils.pencil import Pencil

# The cost in solves that a factorisation of a small model is given. It is not worth reusing.
NEGLIGIBLE_COST = 0.5
# A shift is repeated √(this · factor_cost) times in a row, up to the second number. Both are tuned:
# a repeat saves a factorisation, but gains less than a new shift would.
_REPEAT_WEIGHT, _MOST_REPEATS = 2.6, 6


@dataclass(frozen=True)
class Shift:
    value: complex
    repeats: int = 1

    def damping(self, poles: Array) -> Array:
        """What all repeats together multiply the residual by at these poles."""
        return np.asarray(damping(poles, np.array([self.value]))[:, 0] ** self.repeats)


def damping(poles: Array, shifts: Array) -> Array:
    """What one step multiplies the residual by, for each pole and each shift."""
    poles = poles[:, None]
    single = (poles + shifts.conj()) / (poles - shifts)
    partner = np.where(shifts.imag == 0, 1, (poles + shifts) / (poles - shifts.conj()))
    return np.asarray(single * partner)


@dataclass(frozen=True)
class FactorBudget:
    """What a factorisation costs in solves, and how many factors there is room to keep."""

    factor_cost: float
    capacity: int

    @classmethod
    def of(cls, pencil: Pencil, spare_bytes: int = 0) -> "FactorBudget":
        cost = pencil.factor_cost
        if pencil.n < gates.LARGE_ORDER:
            cost = min(cost, NEGLIGIBLE_COST)
        room = gates.KEPT_BYTES + spare_bytes
        return cls(cost, room // max(pencil.work.factor_bytes, 1) if cost else 0)

    @property
    def repeats(self) -> int:
        """How often to use a shift in a row."""
        return int(np.clip(round(np.sqrt(_REPEAT_WEIGHT * self.factor_cost)), 1, _MOST_REPEATS))
