"""A model as x' = A x + B u with dense matrices, which is how generated code runs it."""

from typing import Any

import numpy as np

from lsmor.errors import HigherIndexError, InputError
from lsmor.linalg.checks import as_port_matrix
from lsmor.linalg.matrices import Array, dense
from lsmor.phrases import option_name
from lsmor.realization.realize import standard_form
from lsmor.systems.discretization import check_elimination
from lsmor.systems.names import named_like
from lsmor.systems.system import System

# The matrices become C arrays, and each new step size of an FMU costs a matrix exponential.
_MOST_STATES = 1000


def require_small(order: int, what: str) -> None:
    if order > _MOST_STATES:
        raise InputError(
            f"{what} holds dense matrices for up to {_MOST_STATES:,} states, and this model has "
            f"{order:,}. Reduce it first."
        )


def as_starts(initial_states: Any, order: int) -> Array:
    """A column for each initial state."""
    if initial_states is None:
        return np.zeros((order, 0))
    try:
        return dense(as_port_matrix(initial_states, option_name("initial_states"), order, axis=0))
    except InputError as error:
        raise InputError(
            f"{error} They are states of the model that is saved. For a state x0 of the full "
            "model, pass result.initial_state(x0)."
        ) from None


def with_starts(system: System, starts: Array) -> System:
    """Add the columns E x₀ to B. An impulse there starts the model at x₀, in any coordinates."""
    impulses = starts if system.E is None else system.E @ starts
    D = np.pad(system.D, ((0, 0), (0, starts.shape[1])))
    return system.replace(B=np.hstack([dense(system.B), impulses]), D=D)


def without_starts(augmented: System, original: System) -> tuple[System, Array]:
    """The inverse of `with_starts`, once E is gone."""
    m = original.inputs
    return named_like(augmented[:, :m], original), dense(augmented.B)[:, m:]


def explicit(augmented: System, what: str) -> System:
    require_small(augmented.order, what)
    try:
        plain = standard_form(augmented)
    except HigherIndexError:
        raise InputError(
            f"{what} holds x' = A x + B u, and this model could not be put in that form. If it "
            "differentiates an input, as a capacitor across a voltage input does, drive that port "
            "by the other quantity, or save a SPICE subcircuit. If it only has constraints, as "
            "where inductors alone meet at a net, reduce it first."
        ) from None
    check_elimination(augmented, plain)
    return plain
