"""A discrete-time pencil seen in continuous time."""

from functools import cached_property

import numpy as np

from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.linalg.kernels import Rows, update_residual
from lsmor.linalg.matrices import Array
from lsmor.pencils.definite import DefinitePencil
from lsmor.pencils.pencil import Pencil
from lsmor.solvers.factor import Factor, ScaledFactor
from lsmor.solvers.shifted import as_shift


class CayleyPencil(DefinitePencil):
    """s(A + E) − (A − E), whose poles s = (z − 1)/(z + 1) are stable when those of ``base`` are.

    With √2 B for B, its Lyapunov equation is the discrete one, A X Aᵀ − E X Eᵀ + B Bᵀ = 0.
    """

    def __init__(self, base: Pencil) -> None:
        super().__init__(base, symmetric=base.symmetric)
        self.frequency_scale = 1.0

    @staticmethod
    def to_discrete(s: complex) -> complex:
        if np.isinf(s):
            return -1.0
        return np.inf if s == 1 else (1 + s) / (1 - s)

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        return np.asarray(self.base.apply_A(X, trans) - self.base.apply_E(X, trans))

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return np.asarray(self.base.apply_A(X, trans) + self.base.apply_E(X, trans))

    @cached_property
    def _entries(self) -> dict[bool, tuple[Rows, Rows]]:
        """Maps ``trans`` to the entries of A + E and A − E, if the base has its own at hand.

        With them a product takes one pass and not two.
        """
        found = {}
        for trans in (False,) if self.symmetric else (False, True):
            E, A = self.base.combination(1.0, 1.0, trans), self.base.combination(1.0, -1.0, trans)
            if E and A:
                found[trans] = E, A
        return found

    def project(self, left: Columns, right: Columns) -> Array:
        if not self._entries:
            return super().project(left, right)
        At = [] if self.symmetric else [self._entries[True][1]]
        return bilinear_forms([*self._entries[False], *At], left, right)

    def update_residual(self, W: Array, scale: float, V: Array, trans: bool = False) -> Array:
        if not self._entries:
            return super().update_residual(W, scale, V, trans)
        E, _ = self._entries[trans and not self.symmetric]
        return update_residual(*E, scale, np.ascontiguousarray(V), W)

    def symmetric_part(self, discrete: bool = False) -> Pencil | None:
        part = self.base.symmetric_part(discrete=True)
        return part and CayleyPencil(part)

    def factor(self, shift: complex) -> Factor:
        s = as_shift(shift)
        # s(A + E) − (A − E) = (1 − s)(zE − A), with its limits at s = 1 and s = ∞.
        multiple = -1.0 if np.isinf(s) else 2.0 if s == 1 else 1 - s
        return _CayleyFactor(self.base.factor(self.to_discrete(s)), multiple, self.n)

    def prefetch(self, shift: complex) -> None:
        self.base.prefetch(self.to_discrete(as_shift(shift)))


class _CayleyFactor(ScaledFactor):
    def __init__(self, factor: Factor, multiple: complex, n: int) -> None:
        super().__init__(factor, multiple)
        self._n = n

    def positive_definite(self) -> bool | None:
        if self._multiple.real > 0:
            return self._factor.positive_definite()
        count = self._factor.negative_eigenvalues()
        return None if count is None else count == self._n
