"""Factors whose every solve is checked, refined, and if need be redone by another backend."""

import itertools
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from lsmor.errors import ConvergenceError, SingularError
from lsmor.linalg import kernels
from lsmor.linalg.matrices import Array
from lsmor.linalg.memory import advice_for_factors, explaining_shortage, free_bytes
from lsmor.solvers.backend import Backend, Breakdown
from lsmor.solvers.factor import Factor
from lsmor.solvers.inertia import count_negative
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.refinement import ACCEPTED_BACKWARD_ERROR, has_failed
from lsmor.solvers.work import Work

# An iterative solver stops on its recurred residual. The true one may be this many times larger.
_DRIFT = 2
# A correction aims this many times lower than needed: its solver measures the norm of the residual,
# and the check its worst row.
_OVERSHOOT = 100


class SolverChain:
    """The backends of one pencil, and the ``position`` of the first that has not failed on it."""

    def __init__(self, pattern: JointPattern, backends: Sequence[Backend], work: Work) -> None:
        self.pattern, self.backends, self.work = pattern, backends, work
        self.position = 0

    def require_room(self, position: int) -> None:
        """Refuse to fall back from an iterative solver to factors that would exhaust memory."""
        if position and self.backends[position - 1].iterative:
            forecast = self.backends[position].forecast()
            if forecast and forecast.peak_bytes > free_bytes():
                raise ConvergenceError(
                    "Multigrid does not converge on this model, and a direct solver would need "
                    f"{forecast.peak_bytes / 2**30:.1f} GiB of memory, more than is free."
                )

    def remember(self, position: int) -> None:
        self.position = max(self.position, position)
        self.work.solver = self.backends[self.position].name


class CheckedFactor(Factor):
    """The matrix polynomial at one shift, such as sE − A; at infinity, its leading term.

    ``weights`` replace the powers of the shift. The arithmetic is real if their type is.
    """

    def __init__(self, chain: SolverChain, shift: complex, weights: Weights | None = None) -> None:
        self._chain, self._shift = chain, shift
        self._weights = chain.pattern.powers(shift) if weights is None else weights
        self._real = not np.iscomplexobj(self._weights)
        self._lock = threading.Lock()
        self._factor_from(chain.position)

    @property
    def nbytes(self) -> int:
        return self._decomposition.nbytes

    def positive_definite(self) -> bool | None:
        return self._decomposition.positive_definite()

    def negative_eigenvalues(self) -> int | None:
        """By Sylvester's law of inertia. This may take a direct factorisation of its own."""
        pattern, backends = self._chain.pattern, self._chain.backends
        others = (backend.symmetric_factors(self._weights) for backend in backends)
        candidates = itertools.chain([self._decomposition], others)
        return count_negative(pattern, self._weights, candidates, ACCEPTED_BACKWARD_ERROR)

    def solve(self, R: Array, trans: bool = False) -> Array:
        return self.solve_to(R, trans, 0.0)

    def solve_to(self, R: Array, trans: bool, rtol: float) -> Array:
        if self._real and np.iscomplexobj(R):
            interleaved = np.ascontiguousarray(R, dtype=complex).view(float)
            return self.solve_to(interleaved, trans, rtol).view(complex)
        R = np.require(R, float if self._real else complex, ["C", "W"])
        if not R.size:
            return R.copy()
        position = self._position
        while (X := self._refined_solve(R, trans, rtol)) is None:
            with self._lock:
                # A solve in another thread may have replaced the factors meanwhile.
                if self._position == position:
                    self._chain.work.counts["fallbacks"] += 1
                    self._factor_from(position + 1)
                position = self._position
        # Only a success is remembered: a shift on a pole defeats every backend alike.
        if np.isfinite(self._shift):
            self._chain.remember(self._position)
        return X

    def _factor_from(self, first: int) -> None:
        chain = self._chain
        for position in range(first, len(chain.backends)):
            chain.require_room(position)
            try:
                with (
                    chain.work.doing("factorizations"),
                    explaining_shortage("a factorisation", advice_for_factors),
                ):
                    self._decomposition = chain.backends[position].factor(self._weights)
            except Breakdown:
                chain.work.counts["fallbacks"] += 1
                continue
            self._position = position
            return
        if np.isinf(self._shift):
            raise SingularError("E is singular.")
        raise SingularError(
            f"sE − A is singular at s = {self._shift:.6g}. Either this point is a pole of the "
            "model, or the pencil is singular at every s and the model's equations are dependent."
        )

    def _refined_solve(self, R: Array, trans: bool, rtol: float) -> Array | None:
        """A solution with a small backward error, or None if this backend cannot give one."""
        chain, factors = self._chain, self._decomposition
        trans = trans and not chain.pattern.symmetric
        pattern = chain.pattern.transposed if trans else chain.pattern
        values = partial(pattern.values, self._weights)
        rough = rtol > 0 and chain.backends[self._position].iterative
        previous = np.inf
        with suppress(Breakdown):
            with chain.work.doing("solves"):
                X = factors.solve_to(R, trans, rtol) if rough else factors.solve(R, trans)
            for steps in itertools.count():
                if rough and pattern.relative_residual(self._weights, X, R) <= _DRIFT * rtol:
                    return X
                error = kernels.backward_error(pattern.indptr, pattern.indices, values, X, R)
                if error <= ACCEPTED_BACKWARD_ERROR:
                    return X
                if has_failed(steps, error, previous):
                    break
                previous = error
                residual = R - pattern.matrix(values()) @ X
                with chain.work.doing("refinements"):
                    needed = ACCEPTED_BACKWARD_ERROR / error / _OVERSHOOT
                    X = X + factors.solve_to(residual, trans, needed)
        return None
