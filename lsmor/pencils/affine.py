"""The pencils of a parametric model, on one pattern and with one analysis."""

from collections.abc import Sequence

import numpy as np

from lsmor.linalg.matrices import Array, Matrix
from lsmor.pencils.explicit import ExplicitPencil
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.shifted import ShiftedSolver, as_shift
from lsmor.solvers.work import Work


class AffinePencil(ExplicitPencil):
    """sE − A for one member of a family, which also factors any weighted sum of its terms."""

    def __init__(
        self,
        A: Matrix,
        E: Matrix,
        terms: Sequence[Matrix],
        policy: Policy,
        work: Work | None,
    ) -> None:
        super().__init__(A, E, policy, work)
        # A term alone may be singular or empty in places, so orderings go by this member.
        pattern = JointPattern.of(-self._A, self._E, *terms)
        self._solver = ShiftedSolver(pattern, policy, self.work)
        self.symmetric, self.factor_cost = pattern.symmetric, self._solver.factor_cost

    def factor(self, shift: complex) -> Factor:
        shift = as_shift(shift)
        weights = [0.0, 1.0] if np.isinf(shift) else [1.0, shift]
        unused = [0.0] * (len(self._solver.pattern.terms) - 2)
        return self._solver.factor_sum(shift, [*weights, *unused])

    def factor_sum(self, shift: complex, weights: Array) -> Factor:
        """Factor the sum with these weights, which is some member at this finite shift."""
        weights = weights if np.any(weights.imag) else weights.real
        return self._solver.factor_sum(shift, [0.0, 0.0, *weights.tolist()])
