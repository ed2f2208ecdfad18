"""Gramians that are limited to a time horizon.

Gawronski and Juang, "Model reduction in limited time and frequency intervals". The factors grow by
doubling, P(2t) = P(t) + exp(A t) P(t) exp(A t)ᵀ. Unlike the Lyapunov equation for P(T) this
subtracts nothing, and so keeps its digits on a short horizon.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array, narrowed
from lsmor.realization.stage import Claim
from lsmor.reduction.balancing.method import MeasuredError, Part
from lsmor.systems.system import System

# Over a first step h with ‖A h‖ ≤ 1, this many terms of the exponential series and nodes of
# Gauss's rule are exact to rounding.
_TERMS = 20


def horizon_factor(G: System, horizon: float) -> Array:
    """A factor of P = ∫ exp(A t) B Bᵀ exp(A t)ᵀ dt from 0 to ``horizon``."""
    return narrowed(np.hstack([Z for _, Z in _pieces(G, horizon)]))


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonError(MeasuredError):
    """The measured gain of the error until the time ``end``."""

    end: float

    def claim(self, part: Part, order: int) -> Claim:
        note = (
            f"From rest until the time {self.end:g}, the L2 norm of the output error is at most "
            "the error estimate times that of the input. Nothing is claimed for later times."
        )
        return Claim(self.measured, proved=False, notes=(note,))


def horizon_gain(G: System, horizon: float) -> float:
    """A bound on ∫ ‖g(t)‖ dt, and so on the gain: Cauchy and Schwarz on each piece of time."""
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable model may outgrow the floats
        gain = sum(np.sqrt(length) * np.linalg.norm(G.C @ Z) for length, Z in _pieces(G, horizon))
    return float(gain + la.norm(G.D, 2)) if np.isfinite(gain) else np.inf


def _pieces(G: System, horizon: float) -> Iterator[tuple[float, Array]]:
    """Consecutive pieces of the horizon: the length of each, and a factor of its Gramian.

    As in binary exponentiation, each digit of the number of steps doubles the time covered, and a
    digit one adds a single step.
    """
    if G.discrete:
        steps, length = round(horizon / G.dt), 1.0
        Z, F = G.B, G.A - np.eye(G.order)
    else:
        steps = 2 ** max(int(np.ceil(np.log2(horizon) + np.log2(la.norm(G.A)))), 0)
        length = horizon / steps
        Z, F = _first_step(G.A, G.B, length)
    yield length, Z
    # Z covers `done` steps, and I + F advances by as many. To store that sum would round slow
    # poles away.
    first, step, done = Z, F, 1
    for digit in f"{steps:b}"[1:]:
        pieces = [(done, Z + F @ Z)]
        F = 2 * F + F @ F
        if digit == "1":
            pieces.append((1, first + F @ first))
            F = F + step + F @ step
        for count, piece in pieces:
            yield count * length, piece
            if not np.isfinite(piece).all():
                return
            Z, done = narrowed(np.hstack([Z, piece])), done + count


def _first_step(A: Array, B: Array, h: float) -> tuple[Array, Array]:
    """A factor of P(h), and exp(A h) − I."""
    terms, F = [narrowed(B)], np.zeros_like(A)
    for k in range(1, _TERMS):
        terms.append(h / k * A @ terms[-1])
        F = h / (_TERMS - k) * (A + A @ F)
    t, w = np.polynomial.legendre.leggauss(_TERMS)
    responses = np.polynomial.polynomial.polyval((t + 1) / 2, np.array(terms))
    return narrowed((responses * np.sqrt(h * w / 2)).reshape(len(A), -1)), F
