"""Search for an accurate basis for a problem, compress it, and prepare the bound on its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.errors import InputError
from lsmor.linalg.matrices import Array
from lsmor.policy import Policy
from lsmor.progress import Reporter
from lsmor.projection.model import Sample
from lsmor.projection.search import Search
from lsmor.projection.surrogate import sketch_of
from lsmor.reduction.parametric.coercivity import Form
from lsmor.reduction.parametric.goals import LEAST_ERROR, allowance
from lsmor.reduction.parametric.probes import inverse_probes
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.pde.bound import ErrorBound
from lsmor.reduction.pde.compression import PdeCompression
from lsmor.reduction.pde.preparation import PreparedProblem
from lsmor.reduction.pde.problem import Case, Problem, Reduced, Weights
from lsmor.reduction.pde.surrogate import PdeSurrogate
from lsmor.reduction.stages import FIRST_SHARE, last_share
from lsmor.reduction.target import Target
from lsmor.solvers.work import Work
from lsmor.stats import Stats
from lsmor.systems.ranges import Ranges, Values

# For a given order the search starts at this relative error, and goes on in steps of this factor.
_FIRST_GOAL, _GOAL_STEP = 1e-2, 0.1
# The values in one batch, for each parameter. A small steady solve costs next to nothing.
_STEADY_BATCH, _TRANSIENT_BATCH = 20, 10
# So many fresh batches judge the compressed basis. Each case costs a small solve for each order
# that is tried, and more of them make a missed worst case rarer.
_TEST_BATCHES = 6


@dataclass(frozen=True, eq=False)
class ReducedBasis:
    """The problem on the orthonormal V, the largest errors that were found, and their ``bound``."""

    reduced: Reduced
    V: Array
    error: float
    relative_error: float
    bound: ErrorBound | None
    stats: Stats


class Cases:
    """Draws cases for the search. Without ``ranges`` there are no parameters to vary."""

    def __init__(
        self, weights: Callable[[Values], Weights], ranges: Ranges | None, scheme_rate: float
    ) -> None:
        self._weights = weights
        self._sampler = Sampler(ranges) if ranges else None
        self._batch = (_TRANSIENT_BATCH if scheme_rate else _STEADY_BATCH) * (1 + len(ranges or ()))
        corners = self._sampler.corners() if self._sampler else []
        self.first = self._at([ranges.centre if ranges else {}, *corners]) + self.fresh()

    def starts(self) -> list[Sample]:
        return list(self.first)

    def fresh(self) -> list[Any]:
        return self._at(self._sampler.draw(self._batch)) if self._sampler else []

    @cached_property
    def tests(self) -> list[Case]:
        """Cases that judge a compressed basis, without having shaped it."""
        return [case for _ in range(_TEST_BATCHES) for case in self.fresh()]

    def _at(self, values: Sequence[Values]) -> list[Case]:
        return [Case.of(self._weights(one), one) for one in values]


def reduce_problem(
    given: Problem, cases: Cases, outputs: Array, target: Target, policy: Policy, report: Reporter
) -> ReducedBasis:
    """``outputs`` has, for each output, its terms as rows. Only the bound looks at them."""
    work = Work()
    stiffness = np.vstack([case.terms.stiffness for case in cases.first])
    prepared = PreparedProblem.of(given, np.abs(stiffness).mean(axis=0))
    proved = prepared.prove(stiffness, partial(Form, policy, work))
    probes = inverse_probes(proved[1]) if proved else sketch_of(int(prepared.interior.sum()))
    sketch = np.zeros((len(prepared.interior), probes.shape[1]), order="F")
    sketch[prepared.interior] = probes
    surrogate = PdeSurrogate(prepared, sketch, cases.first[0], policy, work)
    if target.order is not None and target.order < max(surrogate.kept, 1):
        raise InputError(
            f"The order must be at least {max(surrogate.kept, 1)}, not {target.order}: the terms "
            "of the initial data and of the boundary values are kept exactly, each in a state."
        )
    samples = cases if len(cases.first) > 1 else cases.first[0]
    search = Search(surrogate, samples, report, "Reduced basis")
    Q, error, relative = _compressed(search, surrogate, cases, target)
    # Orthonormal in the caller's unknowns, so that a mass matrix that is the identity stays so.
    basis = surrogate.V @ Q
    R = np.linalg.qr(prepared.lift @ basis, "r")
    inverse = la.solve_triangular(R, np.eye(len(R)))
    basis = basis @ inverse
    small = surrogate.reduced.on(Q)
    reduced = replace(small.on(inverse), starts=R @ small.starts)
    lifted = np.array([C @ prepared.lift for C in outputs]).reshape(*outputs.shape[:2], len(basis))
    bound = ErrorBound.of(prepared, *proved, basis, lifted, relative) if proved else None
    history = search.history
    stats = work.summary() | Stats(
        steps=len(history), residuals=history, surrogate_order=surrogate.order
    )
    return ReducedBasis(reduced, prepared.lift @ basis, error, relative, bound, stats)


def _compressed(
    search: Search, surrogate: PdeSurrogate, cases: Cases, target: Target
) -> tuple[Array, float, float]:
    """Coordinates of the reduced basis, and its largest absolute and relative error.

    For a given order, the search goes on until its own error is well below that of the order.
    """
    goal = _FIRST_GOAL
    while True:
        allowed = allowance(Target(rtol=goal) if target.order else target, FIRST_SHARE)
        excess = search.grow(allowed, gates.LARGEST_PARAMETRIC_BASIS)
        last = not target.order or excess > 1 or goal <= LEAST_ERROR
        if last or surrogate.order > (target.order or 0):
            known: list[Any] = [estimate.response.sample for estimate in search.pool]
            compression = PdeCompression(surrogate, known, cases.tests)
            order = target.order or compression.least_order(
                allowance(target, last_share(1.0, FIRST_SHARE))
            )
            errors, gains = np.fromiter(compression.errors(order), float), compression.gains
            if last or np.max(errors / gains) >= goal:
                errors += excess * np.array([allowed(gain) for gain in gains])
                relative = float(np.max(errors / gains))
                return compression.directions[:, :order], float(errors.max()), relative
        goal *= _GOAL_STEP
