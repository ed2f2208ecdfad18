"""Weighted sums of any number of real matrices, on one pattern and with one analysis."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix
from lsmor.pencils.explicit import ExplicitPencil
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.shifted import ShiftedSolver
from lsmor.solvers.work import Work

# With fewer terms a pattern counts as a pencil of first order, and may be given to multigrid.
# That stalls on the indefinite sums of a vibration.
_FEWEST_TERMS = 3


class SumPencil(ExplicitPencil):
    """Factors Σ θᵢ Zᵢ. As a pencil it is the line s Z₁ + Z₀ through its first two terms."""

    def __init__(self, terms: Sequence[Matrix], policy: Policy, work: Work | None) -> None:
        # Orderings go by the first term, so that is the one with the fullest diagonal.
        self._first = int(np.argmax([np.count_nonzero(M.diagonal()) for M in terms]))
        self._padding = max(_FEWEST_TERMS - len(terms), 0)
        terms = [*terms, *[sp.csr_array(terms[0].shape)] * self._padding]
        super().__init__(-terms[0], terms[1], policy, work)
        pattern = JointPattern.of(*terms[self._first :], *terms[: self._first])
        self._solver = ShiftedSolver(pattern, policy, self.work)
        self.symmetric, self.factor_cost = pattern.symmetric, self._solver.factor_cost

    def factor(self, shift: complex) -> Factor:
        weights = np.zeros(max(len(self._solver.pattern.terms) - self._padding, 2), complex)
        weights[:2] = (0, 1) if np.isinf(shift) else (1, shift)
        return self.factor_sum(shift, weights)

    def factor_sum(self, point: complex, weights: Array) -> Factor:
        """In real arithmetic if the weights are real, as they are without damping."""
        real = not weights.imag.any()
        padded = np.zeros(len(self._solver.pattern.terms), float if real else complex)
        padded[: len(weights)] = weights.real if real else weights
        try:
            return self._solver.factor_sum(point, np.roll(padded, -self._first).tolist())
        except SingularError:
            raise singular_at(point) from None


def singular_at(point: complex) -> SingularError:
    return SingularError(
        f"Z(s) is singular at s = {point:.6g}. Either this point is a pole of the model, as zero "
        "is for a free structure, or the model's equations are dependent."
    )
