"""Wrapped pencils whose own factors can show that their poles are real and stable."""

from functools import cached_property

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array
from lsmor.pencils.pencil import Pencil, WrappedPencil
from lsmor.solvers.factor import Factor

# A pole that is slower than this share of the fastest is left to the search for unstable ones.
_CLEAR = 1e-10
# A random vector has about 1/√n of each mode. Each end of the spectrum is then found to within a
# factor of n^(1/10), and ADI's error grows only slowly beyond its interval.
_POWER_STEPS = 5


class DefinitePencil(WrappedPencil):
    """If it is symmetric, and E and −A prove definite, it gets real shifts and a projection.

    A wrapper has no entries to go by. So it never calls a pole unstable, but leaves that to ADI.
    """

    def __init__(self, base: Pencil, *, symmetric: bool) -> None:
        super().__init__(base, symmetric=symmetric)
        self.may_be_dissipative = symmetric or base.may_be_dissipative

    def real_spectrum(self) -> tuple[float, float] | None:
        return self._spectrum if self.symmetric else None

    @cached_property
    def _spectrum(self) -> tuple[float, float] | None:
        try:
            # Not at zero, where the base may have a pole that the wrapper has moved away.
            stiffness = self.factor(-_CLEAR * self.frequency_scale)
            if not stiffness.positive_definite():
                return None
            self.prefetch(np.inf)
            slowest = -self._extreme_pole(stiffness, slow=True)
            if not (mass := self.factor(np.inf)).positive_definite():
                return None
            fastest = -self._extreme_pole(mass, slow=False)
        except SingularError:
            return None
        # A Rayleigh quotient falls short of the fastest pole, so it is doubled.
        return (slowest, 2 * max(slowest, fastest)) if slowest > _CLEAR * fastest > 0 else None

    def _extreme_pole(self, factor: Factor, slow: bool) -> float:
        """The Rayleigh quotient after some steps with A⁻¹E, or with E⁻¹A."""
        # A start with a mean is rich in the smooth slow modes, and one without in the fast ones.
        x: Array = np.random.default_rng(0).uniform(-0.5 if slow else -1.5, 1.5, (self.n, 1))
        for _ in range(_POWER_STEPS):
            x = factor.solve(self.apply_E(x) if slow else self.apply_A(x))
            x /= np.abs(x).max()
        return float(np.vdot(x, self.apply_A(x)) / np.vdot(x, self.apply_E(x)))
