"""The part of the full state that the input sets directly, as a boundary value does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsmor.errors import InputError, SingularError, warn
from lsmor.linalg.matrices import Array, dense
from lsmor.policy import AUTO
from lsmor.reduction.result import Reduction
from lsmor.systems.system import System

# The limit is extrapolated from this many times the fastest pole, with the square as its error.
_BEYOND_POLES = 1e6
# Where the limit is zero, extrapolation leaves less than this share of the states.
_VANISHING = 1e-3


@dataclass
class Feedthrough:
    """It takes solves with the full model, and so waits until a field is asked for."""

    system: System
    result: Reduction

    @cached_property
    def states(self) -> Array | None:
        return feedthrough_states(self.system, self.result)


def feedthrough_states(system: System, result: Reduction) -> Array | None:
    """F with x ≈ V xᵣ + F u, or None if it is zero: what V xᵣ misses at infinite frequency."""
    pencil = system._pencil(AUTO)
    try:
        pencil.require_invertible_E()
    except SingularError:
        small = result.rom._pencil(AUTO)
    else:
        return None
    far = _BEYOND_POLES * (max(pencil.frequency_scale, small.frequency_scale) or 1.0)
    full = [pencil.factor(s).solve(dense(system.B)) for s in (far, 2 * far)]
    near, farther = (
        X - result.V @ small.factor(s).solve(dense(result.rom.B))
        for X, s in zip(full, (far, 2 * far), strict=True)
    )
    limit, size = 2 * farther - near, np.linalg.norm(full[0])
    if np.linalg.norm(farther) > 1.5 * np.linalg.norm(near) > _VANISHING * size:
        warn(
            "Some states of this model follow the derivative of the input, so reduced states and "
            "the input do not determine them. The field lacks all that the input sets directly."
        )
        return None
    return limit if np.linalg.norm(limit) > _VANISHING * size else None


def input_samples(rom: Any, signal: Any, count: int) -> Array:
    """The input at each of ``count`` states of ``rom``, from any form that its solve takes."""
    from pymor.parameters.base import Parameters

    from lsmor.interop._stepping import reported_times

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
            f"The input varies in time, but u is not a whole simulation, so its times are unknown. "
            f"Give the input as an array of shape {(rom.dim_input, count)}."
        )
    return np.transpose([mu.at_time(t)["input"] for t in times])
