"""Turn a large discrete-time Sylvester equation into a continuous-time one.

A X B is the same for A / c and c B. The Cayley transform is not: it sends the two sets of poles to
one half-plane only if the unit circle has both inside or both outside. So c is chosen first.
"""

from contextlib import suppress

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array
from lsmor.pencils.cayley import CayleyPencil
from lsmor.pencils.pencil import Pencil, WrappedPencil
from lsmor.pencils.poles import growth, spectral_radius
from lsmor.solvers.factor import Factor, ScaledFactor

# The spectral radii only choose a common scale, so this many power steps are accurate enough.
_POWER_STEPS = 30


def continuous_pencils(left: Pencil, right: Pencil) -> tuple[Pencil, Pencil]:
    """The pencils whose continuous-time equation, with 2 F for F, has the same solution."""
    a, b = (spectral_radius(pencil, _POWER_STEPS) for pencil in (left, right))
    scale = _common_scale(a, b)
    if a * b > 1:  # then try to have both sets of poles outside the circle
        with suppress(SingularError):
            a, b = (_reciprocal_radius(pencil) for pencil in (left, right))
            if a * b < 1:
                scale = 1 / _common_scale(a, b)
    return CayleyPencil(_Scaled(left, 1 / scale)), CayleyPencil(_Scaled(right, scale))


def _common_scale(a: float, b: float) -> float:
    """A c with a / c < 1 and c b < 1, if a b < 1."""
    if max(a, b) <= 1:
        return 1.0
    # A tiny radius is raised until the product is 1/4, so that c stays moderate.
    a, b = max(a, 0.25 / max(b, 1)), max(b, 0.25 / max(a, 1))
    return float(np.sqrt(a / b))


def _reciprocal_radius(pencil: Pencil) -> float:
    """About the reciprocal of the least modulus of a pole."""
    stiffness = pencil.factor(0.0)
    return growth(lambda x: stiffness.solve(pencil.apply_E(x)), pencil.n, _POWER_STEPS)


class _Scaled(WrappedPencil):
    """sE − cA."""

    def __init__(self, base: Pencil, c: float) -> None:
        super().__init__(base, symmetric=base.symmetric)
        self._c = c

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        return self._c * self.base.apply_A(X, trans)

    def factor(self, shift: complex) -> Factor:
        if np.isinf(shift):
            return self.base.factor(shift)
        return ScaledFactor(self.base.factor(shift / self._c), self._c)

    def prefetch(self, shift: complex) -> None:
        self.base.prefetch(shift if np.isinf(shift) else shift / self._c)
