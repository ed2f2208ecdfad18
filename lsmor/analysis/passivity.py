"""Decide whether a small model is passive, which is to say that G is positive real.

G + Gᴴ must be semidefinite in the whole right half plane. On the axis its eigenvalues can change
sign only at the zeros of the Popov function, so one point between each two of them decides. Inside,
by the minimum principle, it can then fail only beside a pole, and infinity is one if G grows.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmor.analysis.frequency.level_set import TIE
from lsmor.analysis.popov import Popov
from lsmor.linalg.matrices import Array, dense
from lsmor.phrases import with_unit
from lsmor.projection.band import Band
from lsmor.systems.system import System

# Beyond the poles, test frequencies lie at the fastest pole times these factors, and at the slowest
# divided by them.
_BEYOND = np.geomspace(1e2, 1e16, 8)
# Test points around a pole lie at these shares of its modulus, in each of twelve directions.
_RADII = np.geomspace(1e-2, 1e-11, 4)
_DIRECTIONS = np.exp(2j * np.pi * np.arange(12) / 12)
# A pole with a smaller damping ratio may really lie on the axis.
_MARGINAL = 1e-9
# Each level lies this much below the deepest point so far, so the search ends within this share.
_OVERSHOOT = 1e-3
# Cap on the quadratically convergent level-set method, and the bisections that locate an end of a
# violation to 1e-9 of its bracket.
_MOST_LEVELS, _BISECTIONS = 30, 30


@dataclass(frozen=True, kw_only=True)
class Passivity:
    """The answer of `is_passive`. It is true if the model is passive.

    Attributes
    ----------
    passive
        Whether the model can give out no more energy than it has taken in.
    reason
        Why, or why not, in a sentence.
    violations
        The bands (low, high), in rad/s, in which G + Gᴴ has a negative eigenvalue.
    frequency
        Where the worst of them is deepest, or else the frequency of ``pole``. None if passive.
    shortfall
        Minus the least eigenvalue of (G + Gᴴ)/2 on the axis, or zero. Unless a pole is at fault,
        adding this multiple of the identity to D makes the model passive.
    pole
        A pole that is unstable, or marginal with a residue that is not semidefinite, or None. It is
        infinite if the polynomial part is at fault.
    """

    passive: bool
    reason: str
    violations: tuple[tuple[float, float], ...] = ()
    frequency: float | None = None
    shortfall: float = 0.0
    pole: complex | None = None

    def __bool__(self) -> bool:
        return self.passive

    def __str__(self) -> str:
        return f"{'Passive' if self else 'Not passive'}: {self.reason}"


class _Violations(NamedTuple):
    """The ``runs`` of ``frequencies``, from a start to a stop, and the worst point of them all."""

    frequencies: Array
    runs: Array
    depth: float
    frequency: float


def passivity(system: System, slack: float = 0.0) -> Passivity:
    """The verdict on a small square model, where a shortfall of ``slack`` is let pass."""
    popov, dt = Popov(_continuous(system)), system.dt
    found = _violations(popov, slack)
    if not found.depth:
        if (pole := _active_pole(popov, slack)) is not None:
            return _pole_verdict(pole, dt)
        return Passivity(passive=True, reason="G + Gᴴ has no negative eigenvalue beyond rounding.")
    frequency, shortfall = _deepest(popov, found.frequency, slack + found.depth)
    pole = _active_pole(popov, shortfall)
    bands = [
        (_frequency(low, dt), _frequency(high, dt)) for low, high in _bands(popov, slack, found)
    ]
    frequency = _frequency(frequency, dt)
    low, high = min(bands, key=lambda band: max(band[0] - frequency, frequency - band[1]))
    more = len(bands) - 1
    others = f", and in {more} more {'band' if more == 1 else 'bands'}" if more else ""
    reason = (
        f"(G + Gᴴ)/2 has the eigenvalue {-shortfall:.3g} at {with_unit(frequency)}. It is "
        f"indefinite from {with_unit(low, high, form='.8g')}{others}."
    )
    verdict = Passivity(passive=False, reason="") if pole is None else _pole_verdict(pole, dt)
    return replace(
        verdict,
        reason=f"{verdict.reason} {reason}".strip(),
        violations=tuple(bands),
        frequency=frequency,
        shortfall=shortfall,
    )


def _violations(popov: Popov, shift: float) -> _Violations:
    """Where G + shift · I is not passive on the axis."""
    edges = np.unique(popov.crossings(shift))
    beyond = np.append(popov.slowest / _BEYOND, popov.fastest * _BEYOND)
    w = np.unique(np.concatenate([edges, Band(0.0).grid(popov.poles), beyond]))
    w = np.unique(np.append(w, (w[1:] + w[:-1]) / 2))
    lowest = popov.lowest(1j * w, shift)
    changes = np.flatnonzero(np.diff(lowest < 0, prepend=False, append=False))
    runs, worst = [], (0.0, 0.0)
    for start, stop in changes.reshape(-1, 2):
        # Beside a pole the lowest value may be rounding, so other points of the run are tried too.
        first = np.argmax(lowest[start:stop] <= (1 - TIE) * lowest[start:stop].min())
        trials = [start + first, *np.linspace(start, stop - 1, 7, dtype=int)]
        depths = ((popov.deficit(1j * w[k], shift), float(w[k])) for k in dict.fromkeys(trials))
        if found := next((pair for pair in depths if pair[0]), None):
            runs.append((start, stop))
            worst = max(worst, found)
    return _Violations(w, np.array(runs, dtype=int).reshape(-1, 2), *worst)


def _bands(popov: Popov, shift: float, found: _Violations) -> Array:
    """The ends of the runs by bisection, for the eigenvalues give them only roughly."""
    w, runs = found.frequencies, found.runs
    inside, outside = (w[np.clip(runs - step, 0, len(w) - 1)].ravel() for step in ([0, 1], [1, 0]))
    for _ in range(_BISECTIONS):
        middle = (outside + inside) / 2
        negative = popov.lowest(1j * middle, shift) < 0
        outside, inside = np.where(negative, outside, middle), np.where(negative, middle, inside)
    return np.select([runs == 0, runs == len(w)], [0, np.inf], inside.reshape(-1, 2))


def _deepest(popov: Popov, frequency: float, depth: float) -> tuple[float, float]:
    """The level-set method: go below the deepest point until nothing is left there."""
    for _ in range(_MOST_LEVELS):
        depth *= 1 + _OVERSHOOT
        if not (found := _violations(popov, depth)).depth:
            break
        frequency, depth = found.frequency, depth + found.depth
    return frequency, depth


def _active_pole(popov: Popov, shift: float) -> complex | None:
    """A pole beside which G + shift · I is not passive. One that the ports do not see is none."""
    poles, floor = popov.poles[popov.poles.imag >= 0], _MARGINAL * popov.fastest
    poles = poles[(poles.real > -_MARGINAL * np.abs(poles)) | (np.abs(poles) < floor)]
    around = np.outer(_RADII, _DIRECTIONS).ravel()
    sites = [(pole, pole + max(abs(pole), popov.slowest) * around) for pole in poles]
    sites += [(pole, pole + floor / _MARGINAL * around) for pole in poles[np.abs(poles) < floor]]
    far = popov.fastest * np.outer(_BEYOND, _DIRECTIONS[:3]).ravel()  # in the first quadrant
    for pole, points in sorted(sites, key=lambda site: -site[0].real):
        points = points[points.real > 0]
        suspects = points[popov.lowest(points, shift) < 0] if points.size else points
        if any(popov.deficit(point, shift) for point in suspects):
            return complex(pole)
    return complex(np.inf) if any(popov.deficit(point, shift) for point in far) else None


def _pole_verdict(pole: complex, dt: float) -> Passivity:
    frequency, unstable = _frequency(abs(pole.imag), dt), pole.real > _MARGINAL * abs(pole)
    if np.isinf(pole):
        frequency, unstable = _frequency(np.inf, dt), False
    if dt:
        pole = _discrete_pole(pole)
    if np.isinf(pole):
        reason = "The part of G that grows is not s times a symmetric semidefinite matrix."
    elif unstable:
        reason = f"It has an unstable pole at {pole:.6g}."
    else:
        reason = f"Its marginal pole at {pole:.6g} is not simple with a semidefinite residue."
    return Passivity(passive=False, reason=reason, frequency=frequency, pole=pole)


def _continuous(system: System) -> System:
    """G((1 + s)/(1 − s)) of a discrete G, with the input as a state to avoid an inverse."""
    if not system.discrete:
        return system
    A, B, C = map(dense, (system.A, system.B, system.C))
    E, m = np.eye(len(A)) if system.E is None else dense(system.E), system.inputs
    held = np.eye(m, len(A) + m, len(A))
    A, E = np.block([[A - E, B], [-held]]), np.block([[A + E, B], [0 * held]])
    return System(A, held.T, np.hstack([C, system.D]), E=E)


def _discrete_pole(pole: complex) -> complex:
    if np.isinf(pole):
        return -1 + 0j
    return np.inf if pole == 1 else (1 + pole) / (1 - pole)


def _frequency(w: float, dt: float) -> float:
    return float(2 * np.arctan(w) / dt if dt else w)
