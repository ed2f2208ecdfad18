"""The entry to this package: checked factors of a matrix polynomial at any shift."""

import numpy as np

from lsmor.policy import Policy
from lsmor.solvers.backend import Backend
from lsmor.solvers.cache import FactorCache
from lsmor.solvers.checked import CheckedFactor, SolverChain
from lsmor.solvers.choice import choose_backends
from lsmor.solvers.one_way import OneWay
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.work import Work


class ShiftedSolver:
    """Factors T₀ + s T₁ + s² T₂ + … for the terms of a pattern, with one analysis for all s.

    ``like`` lends its analysis, if its pattern and the transpose of that contain this one.
    """

    def __init__(
        self, pattern: JointPattern, policy: Policy, work: Work, like: "ShiftedSolver | None" = None
    ) -> None:
        self.pattern = pattern
        lender = like._first if like else None
        backends, self.factor_cost = choose_backends(pattern, policy, work, lender)
        self._first: Backend = backends[0]
        self.keeps_static_fields = isinstance(self._first, OneWay)
        self._chain = SolverChain(pattern, backends, work)
        self._cache = FactorCache(self._chain)

    def factor(self, shift: complex) -> CheckedFactor:
        return self._cache.get(as_shift(shift))

    def factor_sum(self, shift: complex, weights: Weights) -> CheckedFactor:
        """Any other sum of the terms that stands for the pencil at this shift. It is not kept."""
        return CheckedFactor(self._chain, as_shift(shift), weights)

    def prefetch(self, shift: complex) -> None:
        self._cache.prefetch(as_shift(shift))

    def factored_shifts(self) -> list[complex]:
        return self._cache.shifts()

    def release(self) -> None:
        self._cache.clear()


def as_shift(shift: complex) -> complex:
    """A Python float if the shift is real, so that real shifts get real arithmetic."""
    shift = complex(shift)
    if np.isinf(shift):
        return float("inf")
    return shift if shift.imag else shift.real
