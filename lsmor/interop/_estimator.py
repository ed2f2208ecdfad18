"""lsmor's bound behind the ``estimate_error`` of pyMOR's models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.parameters.base import Mu

from lsmor.errors import InputError
from lsmor.interop._stepping import Coefficients, evaluated, reported_times, scheme_of
from lsmor.linalg.matrices import Array
from lsmor.reduction.pde.bound import ErrorBound
from lsmor.reduction.pde.problem import Scheme, Weights


class Estimator(ImmutableObject):  # type: ignore[misc]
    """``outputs`` are the coefficients of the output's terms, or None if it is not linear."""

    def __init__(
        self, bound: ErrorBound, coefficients: Coefficients, outputs: Sequence[Any] | None
    ) -> None:
        self.bound, self.coefficients, self.outputs = bound, coefficients, outputs

    def estimate_error(self, U: Any, mu: Any, m: Any) -> Array:
        """A bound on the norm of the error of each vector of U."""
        scheme, weights, states, reported = self._run(U, mu, m)
        return np.asarray(self.bound.state(scheme, weights, states)[reported])

    def estimate_output_error(self, U: Any, mu: Any, m: Any) -> Array:
        """A bound on the error of each output, with a column for each vector of U."""
        if self.outputs is None:
            raise InputError(
                "The output is no sum of constant linear functionals, so its error has no bound."
            )
        scheme, weights, states, reported = self._run(U, mu, m)
        # pyMOR applies the output functional to all states at once, so it cannot vary in time.
        terms = np.tile(evaluated(self.outputs, mu, np.zeros(1)), (states.shape[1], 1))
        return self.bound.output(scheme, weights, states, terms)[:, reported]

    def _run(self, U: Any, mu: Any, m: Any) -> tuple[Scheme, Weights, Array, Array]:
        """The states of all steps from u(0) on, and which of them U holds."""
        scheme, times = scheme_of(m)
        if not self.bound.serves(scheme):
            raise InputError(
                "The bound on the error does not hold for this time stepper and these steps. Use "
                "those that the model was reduced with."
            )
        mu = Mu() if mu is None else mu
        states, weights = U.to_numpy(), self.coefficients.at(mu, times)
        if not scheme.rate:
            return scheme, weights, np.hstack([0 * states, states]), np.array([1])
        if m.num_values in (None, scheme.steps + 1):
            return scheme, weights, states, np.arange(scheme.steps + 1)
        reported = np.rint(reported_times(m) * scheme.rate).astype(int)
        return scheme, weights, m.with_(num_values=None).solve(mu).to_numpy(), reported
