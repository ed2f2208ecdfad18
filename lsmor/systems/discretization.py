"""From continuous to discrete time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.errors import HigherIndexError, InputError, SingularError, warn
from lsmor.linalg.checks import as_choice, as_positive
from lsmor.linalg.matrices import EPS, Array, is_dense
from lsmor.systems.algebra import Matrices
from lsmor.systems.dense_response import dense_response
from lsmor.systems.polynomials import without_mass

# With a norm of at most 1/4, the next term of the exponential series is below rounding.
_SERIES_NORM, _SERIES_TERMS = 0.25, 12
# Eliminating states may change the response by this share of its peak, seen at so many points.
_ELIMINATION_ERROR, _POINTS = 1e-6, 5


def sampled(system: Any, dt: float, method: str) -> Matrices:
    dt, method = as_positive(dt, "dt"), as_choice(method, "method", ("zoh", "tustin"))
    if system.dt:
        raise InputError(f"The model is already discrete, with the sampling time {system.dt:g}.")
    if system.order > gates.LARGEST_DENSE_EXPORT and not is_dense(system.A):
        raise InputError(
            f"The result would be dense, with {system.order:,} states. Reduce the model first, "
            f"to at most {gates.LARGEST_DENSE_EXPORT:,}."
        )
    try:
        A, B, C, D, _ = without_mass(system)
    except HigherIndexError:
        raise HigherIndexError(
            "Only x' = A x + B u can be sampled, and this model could not be put in that form. If "
            "it differentiates an input, as a capacitor across a voltage input does, drive that "
            "port by the other quantity. If it only has constraints, reduce it first."
        ) from None
    if not len(A):
        return Matrices(A, B, C, D, None)
    check_elimination(system, Matrices(A, B, C, D, None))
    A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    rule = _zero_order_hold if method == "zoh" else _tustin
    A, B, C, D, _ = rule(A, B / scale[:, None], C * scale, D, dt)
    return Matrices(scale[:, None] * A / scale, scale[:, None] * B, C / scale, D, None)


def check_elimination(system: Any, plain: Any) -> None:
    """Warn if ``plain``, which lacks the algebraic states, has another response.

    That happens where E is nearly singular, so that its numerical rank is uncertain.
    """
    if not 0 < len(plain.A) < system.order:
        return
    rates = np.sort(np.abs(la.eigvals(plain.A)))
    rates = rates[rates > len(rates) * EPS * rates[-1]]
    if system.dt or not rates.size:
        return
    # Well off the axis, where no resonance magnifies rounding.
    points = rates[np.linspace(0, len(rates) - 1, _POINTS).astype(int)] * (0.3 + 1j)
    expected = system.transfer(points)
    found = dense_response(Matrices(plain.A, plain.B, plain.C, plain.D, None), points) + plain.D
    if (error := np.abs(found - expected).max()) > _ELIMINATION_ERROR * np.abs(expected).max():
        warn(
            f"E is nearly singular, and eliminating it changed the response by up to "
            f"{error / np.abs(expected).max():.0e} of its peak. The model may nearly differentiate "
            "an input: drive that port by the other quantity, or save a SPICE subcircuit."
        )


def held_steps(A: Array, B: Array, last: float) -> Iterator[tuple[Array, Array]]:
    """exp(tA) − I and the step response of the states, at times t that double up to ``last``.

    Squaring without the I keeps the slow states of a stiff model accurate.
    """
    n, size = len(A), la.norm(A, np.inf) * last
    squarings = math.ceil(math.log2(size / _SERIES_NORM)) if size > _SERIES_NORM else 0
    first = math.ldexp(last, -squarings) * np.hstack([A, B])
    change = np.zeros_like(first)
    for k in range(_SERIES_TERMS, 0, -1):
        change = (first + first[:, :n] @ change) / k
    yield change[:, :n], change[:, n:]
    for _ in range(squarings):
        with np.errstate(over="ignore", invalid="ignore"):
            change = 2 * change + change[:, :n] @ change
        yield change[:, :n], change[:, n:]


def _zero_order_hold(A: Array, B: Array, C: Array, D: Array, dt: float) -> Matrices:
    for change, response in held_steps(A, B, dt):
        if not (np.isfinite(change).all() and np.isfinite(response).all()):
            raise InputError(
                f"The model is unstable, and overflows within a step of {dt:g}. Take a shorter one."
            )
    return Matrices(np.eye(len(A)) + change, response, C, D, None)


def _tustin(A: Array, B: Array, C: Array, D: Array, dt: float) -> Matrices:
    identity = np.eye(len(A))
    if np.abs(1 - dt / 2 * la.eigvals(A)).min() <= len(A) * EPS:
        raise SingularError(
            f"Tustin's rule sends the pole at 2/dt = {2 / dt:g} to infinity. Take another "
            "sampling time."
        )
    lu = la.lu_factor(identity - dt / 2 * A)
    change, response = (la.lu_solve(lu, dt * M) for M in (A, B))
    outputs = la.lu_solve(lu, C.T, trans=1).T
    return Matrices(identity + change, response, outputs, D + C @ response / 2, None)
