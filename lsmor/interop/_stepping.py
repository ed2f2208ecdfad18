"""pyMOR's time steppers, coefficients and inputs, as a `Scheme`, its `Weights` and samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.algorithms import timestepping
from pymor.analyticalproblems.functions import GenericFunction
from pymor.operators.constructions import IdentityOperator
from pymor.parameters.base import Parameters
from pymor.parameters.functionals import ParameterFunctional, ProjectionParameterFunctional
from pymor.vectorarrays.numpy import NumpyVectorSpace

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array
from lsmor.reduction.pde.problem import Scheme, Weights

# θ, and the share of a step at which pyMOR evaluates the coefficients.
_STEPPERS = {
    timestepping.ImplicitEulerTimeStepper: (1.0, 1.0),
    timestepping.ImplicitMidpointTimeStepper: (0.5, 0.5),
    timestepping.ExplicitEulerTimeStepper: (0.0, 1.0),
}


def scheme_of(model: Any) -> tuple[Scheme, Array]:
    """The scheme of a model, and the times of its coefficients."""
    if (stepper := getattr(model, "time_stepper", None)) is None:
        return Scheme(), np.zeros(1)
    if type(stepper) not in _STEPPERS:
        names = ", ".join(kind.__name__ for kind in _STEPPERS)
        raise InputError(
            f"lsmor does not know the steps of a {type(stepper).__name__}. Reduce the model with "
            f"one of {names}, and give the result its own back by with_(time_stepper=...)."
        )
    if not model.T > 0:
        raise InputError(f"The final time T must be positive, not {model.T!r}.")
    theta, share = _STEPPERS[type(stepper)]
    rate = stepper.nt / model.T
    return Scheme(stepper.nt, rate, theta), (np.arange(stepper.nt) + share) / rate


def reported_times(model: Any) -> Array:
    """The times of the states that ``model.solve()`` returns. Only its stepper knows them."""
    one = IdentityOperator(NumpyVectorSpace(1))
    start, stepper = one.source.zeros(), for_small_model(model.time_stepper)
    steps = stepper.iterate(0, model.T, start, one, num_values=model.num_values)
    return np.array([t for _, t in steps])


def input_samples(rom: Any, signal: Any, count: int) -> Array:
    """The input at each of ``count`` states of ``rom``, from any form that its solve takes."""
    if isinstance(signal, np.ndarray) and signal.shape == (rom.dim_input, count):
        return signal
    try:
        mu = Parameters(input=rom.dim_input).parse(signal)
    except (ValueError, TypeError, AssertionError):
        raise InputError(
            f"input must be as in the model's solve(), for {rom.dim_input} inputs, or an array of "
            f"shape {(rom.dim_input, count)} with a column for each state, not {signal!r:.80}."
        ) from None
    if not mu.has_time_dependent_values:
        return np.tile(mu["input"][:, None], count)
    times = [] if rom.T is None else list(reported_times(rom))
    if len(times) != count:
        raise InputError(
            "The input varies in time, but u is not a whole simulation, so its times are unknown. "
            f"Give the input as an array of shape {(rom.dim_input, count)}."
        )
    return np.transpose([mu.at_time(t)["input"] for t in times])


def random_signal(first: Array, ends: Array, times: Array, rng: np.random.Generator) -> Any:
    """An input that starts at ``first`` and jumps about between its ``ends``.

    It jumps anywhere from never to at every step, so that slow and fast responses both count.
    """
    # The exponent reaches below −1, where most signals have no jump at all.
    jumps = rng.random((len(times), len(first))) < len(times) ** rng.uniform(-1.2, 0)
    levels = np.vstack([first, rng.uniform(ends[:, 0], ends[:, 1], jumps.shape)])
    samples = np.take_along_axis(levels, np.cumsum(jumps, axis=0), axis=0)
    return GenericFunction(lambda t: samples[np.searchsorted(times, t[..., 0])], 1, first.shape)


def for_small_model(stepper: Any) -> Any:
    """Without a solver, which was chosen for the large model."""
    return stepper.with_(solver=None) if getattr(stepper, "solver", None) else stepper


@dataclass(frozen=True)
class Coefficients:
    """The numbers or functionals of the terms of the operator, the source and the initial data."""

    stiffness: Sequence[Any]
    source: Sequence[Any]
    start: Sequence[Any]

    def at(self, mu: Any, times: Array) -> Weights:
        rows = [evaluated(terms, mu, times) for terms in (self.stiffness, self.source)]
        return Weights(rows[0], rows[1], evaluated(self.start, mu, np.zeros(1))[0])


def evaluated(coefficients: Sequence[Any], mu: Any, times: Array) -> Array:
    """A row for each time, or a single one if no coefficient varies."""
    moving = {"t", *mu.time_dependent_values} - set(mu)
    varies = [
        isinstance(c, ParameterFunctional) and moving & set(c.parameters) for c in coefficients
    ]
    moments = [mu.at_time(t) for t in times] if any(varies) else [mu]
    rows = np.zeros((len(moments), len(coefficients)), complex)
    for k, c in enumerate(coefficients):
        rows[:, k] = [_value(c, moment) for moment in (moments if varies[k] else moments[:1])]
    if rows.imag.any() or not np.isfinite(rows).all():
        raise InputError(f"The model's coefficients must be real and finite, and are not at {mu}.")
    return np.asarray(rows.real)


def _value(coefficient: Any, mu: Any) -> Any:
    # The checks of pyMOR's own evaluation would take longer than the reduced solves.
    if isinstance(coefficient, ProjectionParameterFunctional):
        return mu[coefficient.parameter][coefficient.index]
    return coefficient.evaluate(mu) if isinstance(coefficient, ParameterFunctional) else coefficient
