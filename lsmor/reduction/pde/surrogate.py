"""A problem on a growing basis, for the shared search. Its error is that of the whole solution."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError, SingularError
from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.tall import inner, product
from lsmor.pencils.poles import rounding_in
from lsmor.pencils.workers import Workers
from lsmor.policy import Policy
from lsmor.projection.band import Band
from lsmor.projection.model import Sample, Solution
from lsmor.projection.surrogate import Response, Surrogate
from lsmor.reduction.pde.preparation import PreparedProblem
from lsmor.reduction.pde.problem import Case, Reduced, march, residual_parts
from lsmor.solvers.factor import Factor
from lsmor.solvers.work import Work
from lsmor.systems.affine import weighted_sum
from lsmor.systems.terms import Coefficients, Terms

# A factorisation costs some tens of solves, so a steady one also gives this many derivatives by
# the parameters.
_DERIVATIVES = 8
# The errors of a trajectory are sketched by this many random sums. Of those, directions down to
# this share of the largest join the basis: a smaller share gives fewer solves and a wider basis.
_SUMS, _DIRECTION_SHARE = 24, 3e-3
# So many steps are compared at a time, which bounds the memory of a long trajectory.
_STEPS_AT_ONCE = 32
# A solution counts as at least this share of the largest, for it may vanish at some values.
_LEAST_SIZE = 1e-9
# An operator is singular if rounding its entries may change the solution by this share.
_ALL_ROUNDING = 0.1


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The reduced states of a case. To the search it is a member with one frequency, zero."""

    sample: Case
    states: Array
    poles: Array = field(default_factory=lambda: np.zeros(0))


class PdeSurrogate(Surrogate):
    """Its "gain" is the largest norm of the solution at any step, and its error likewise."""

    def __init__(
        self, prepared: PreparedProblem, sketch: Array, first: Case, policy: Policy, work: Work
    ) -> None:
        self._prepared, self._largest = prepared, 0.0
        problem, one = prepared.problem, np.ones(1)
        centre = Coefficients(-first.terms.stiffness[0], one, one, one)
        matrices = problem.stiffness, [problem.mass], [problem.sources], [sketch[:, :1].T]
        terms = Terms(policy, centre, *matrices, work=work)
        workers = Workers(terms, lambda: terms, None, terms.members_at_once)
        super().__init__(workers, Band(0.0), problem.product, sketch)
        self.reduced = self._reduced()
        self.extend(prepared.kept)
        self.kept = self.order
        at_rest = np.zeros((self.order, problem.scheme.steps + 1))
        self.extend(next(self.solve([(first, 0.0, at_rest)])).vectors)
        if not self.order:  # nothing drives this case
            self.extend(np.hstack([problem.sources, np.ones((self.dimension, 1))]))

    def extend(self, X: Array) -> bool:
        try:
            grown = X.size > 0 and super().extend(X)
            if grown:
                self.reduced = self._reduced()
        except np.linalg.LinAlgError:
            raise InputError(
                "The product is not positive on the solutions of this model, so it is no norm."
            ) from None
        return grown

    def _reduced(self) -> Reduced:
        problem, projection = self._prepared.problem, self.projection
        return Reduced(projection.Z, projection.B[0], self.V.T @ problem.starts, problem.scheme)

    def size(self, states: Array) -> float:
        """The largest norm of some states in this basis. It is infinite if they have blown up."""
        with np.errstate(all="ignore"):
            size = np.linalg.norm(self.root @ states, axis=0).max()
        return float(size) if np.isfinite(size) else np.inf

    def member(self, sample: Any) -> Any:
        states = self.reduced.solve(sample.terms)
        # States that have blown up count as zero. Their residual, the whole load, draws the search.
        usable = np.isfinite(self.size(states))
        return Trajectory(sample, states if usable else np.zeros_like(states))

    def respond(self, member: Any) -> Response:
        zero, states = np.zeros(1), member.states[None]
        gain = self._gain(member.states)
        return Response(member.sample, self.order, zero, states, zero, gain, member.poles, 0.0)

    def _gain(self, states: Array) -> float:
        return max(self.size(states), _LEAST_SIZE * self._largest) or 1.0

    def indicator(self, member: Any, frequencies: Array) -> Array:
        """The share of the residual in the terms of the equation, times the solution's size."""
        scheme, weights = self.reduced.scheme, member.sample.terms
        f, Ku, Mu = residual_parts(
            self._images[0], self._loads[0][0], scheme, weights, member.states
        )
        share = np.linalg.norm(f - Ku - Mu) / (max(map(np.linalg.norm, (f, Ku, Mu))) or 1.0)
        return np.array([share * self._gain(member.states)])

    def solve(
        self, places: Sequence[tuple[Sample, complex, Array]], keep_factor: bool = False
    ) -> Iterator[Solution]:
        return self.workers.map(self._compare, places)

    def _compare(self, terms: Any, place: tuple[Case, complex, Array]) -> Solution:
        """Solve the full problem, and measure the error of the predicted states."""
        case, point, predicted = place
        problem = self._prepared.problem
        factor: Factor | None = None  # the latest, which a steady problem uses again

        def operators(left: Array, right: Array) -> tuple[Callable[[Array], Array], Matrix]:
            nonlocal factor
            factor = terms.factor(problem.scheme.rate, left)
            solve = factor.solve
            explicit = weighted_sum(right, problem.terms) if problem.scheme.rate else None
            return lambda load: solve(load[:, None])[:, 0], explicit

        start = problem.starts @ case.terms.start
        states = march(problem.scheme, case.terms, problem.sources, start, operators)
        rng = np.random.default_rng(self.order)
        V = self.V[:, : len(predicted)]
        error, sums = 0.0, np.zeros((self.dimension, min(_SUMS, problem.scheme.steps)))
        try:
            for first in range(1, problem.scheme.steps + 1, _STEPS_AT_ONCE):
                U = np.array(list(islice(states, _STEPS_AT_ONCE))).T
                errors = U - product(V, predicted[:, first : first + _STEPS_AT_ONCE])
                error = max(error, _largest_norm(errors, problem.product))
                self._largest = max(self._largest, _largest_norm(U, problem.product))
                sums += errors @ rng.standard_normal((U.shape[1], sums.shape[1]))
        except SingularError:
            raise _singular(case) from None
        if problem.scheme.rate:
            vectors = _dominant(sums - product(self.V, inner(self.V, sums)))
        else:
            # A solver may miss a pivot that is zero but for rounding.
            noise = np.abs(case.terms.stiffness[0]) @ rounding_in(terms.apply, U, U)[:-1]
            load = problem.sources @ case.terms.source[0]
            if noise > _ALL_ROUNDING * np.abs(U[:, 0]) @ np.abs(load):
                raise _singular(case)
            assert factor is not None
            vectors = np.hstack([U, factor.solve(self._changes(terms, case, U, rng))])
        # The kept vectors hold the boundary values, and what is left there is rounding.
        vectors[~self._prepared.interior] = 0
        return Solution(point, np.zeros(0), error, vectors, np.zeros(0), 0.0, None)

    def _changes(self, terms: Terms, case: Case, u: Array, rng: np.random.Generator) -> Array:
        """Loads whose solutions are derivatives of the steady u by the weights of the terms."""
        sources, weights = self._prepared.problem.sources, case.terms
        parts = np.hstack([*terms.apply(u)[:-1], sources])
        parts *= np.append(weights.stiffness, weights.source)
        # Two are not new: the parts of K u add up to f, and the parts of f together give u again.
        count = min(parts.shape[1] - 2, _DERIVATIVES) if case.values else 0
        return np.asarray(parts @ rng.standard_normal((parts.shape[1], max(count, 0))))


def _largest_norm(U: Array, P: sp.csr_array) -> float:
    with np.errstate(all="ignore"):
        size = np.sqrt(np.abs(np.einsum("ij,ij->j", U, P @ U)).max())
    if not np.isfinite(size):
        raise InputError(
            "The solution of the full model overflows. Check the sign of its operator, and that "
            "an explicit time stepper has steps that are short enough."
        )
    return float(size)


def _dominant(X: Array) -> Array:
    squares, axes = np.linalg.eigh(inner(X, X))
    return product(X, axes[:, squares >= _DIRECTION_SHARE**2 * squares[-1]])


def _singular(case: Case) -> SingularError:
    where = f" at {case.values}" if case.values else ""
    return SingularError(
        f"The operator is singular{where}. Check its boundary conditions, and that the ranges "
        "leave out values at which the model has no unique solution."
    )
