"""One member of a projected family, at many frequencies."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.analysis.frequency.band import Band
from lsmor.analysis.frequency.resolvent import Resolvent, solve_by_rows
from lsmor.linalg.matrices import EPS, Array, times
from lsmor.linalg.threads import Item, Result, cores, thread_map
from lsmor.reduction.parametric.projection import Projection
from lsmor.systems.terms import Coefficients

# The error of a projection takes about a decade from one zero to the next, away from resonances.
_POINTS_PER_DECADE = 6
# Resonances with less damping are sampled on their flanks only: their tops may be infinite.
_SHARPEST = 1e-4
# Poles this many times beyond the typical one are infinite, but for rounding.
_FARTHEST = 1e10
# Modes lose this factor in accuracy at the most. Beyond it the Schur form takes over.
_WORST_CONDITION = 1e5


class _Modes(NamedTuple):
    """leftᵀ(σE − A) right = I, and leftᵀE right is the diagonal of ``reciprocals``, 1 / (σ − λ)."""

    reciprocals: Array
    right: Array
    left: Array


class Member:
    """Its ``poles`` as values of s, and its states and those of its dual at any frequencies.

    What is observed of them has the shape (rows, frequencies, ports).
    """

    def __init__(self, model: Projection, theta: Coefficients, band: Band) -> None:
        self._A, self._E, self._B, self._C = A, E, _, _ = model.at(theta)
        self._band = band
        self._centre = band.real_point(0.1 / band.dt if band.dt else _typical_rate(A, E))
        self._modes = _modes(self._centre * E - A, E, model.symmetric)
        reciprocals = (self._modes or self._resolvent).reciprocals
        finite = reciprocals[np.abs(reciprocals) * _FARTHEST * self._centre > 1]
        self.poles = band.continuous(self._centre - 1 / finite)
        self.stable = bool(np.all(self.poles.real < 0))

    def frequencies(self, fastest: float) -> Array:
        """A grid that resolves this member, as if it had the ``fastest`` pole too."""
        poles = np.append(self.poles, -fastest)
        low, high = self._band.around(poles).ends
        count = 2 + int(_POINTS_PER_DECADE * np.log10(high / low))
        return self._band.grid(poles, count, least_damping=_SHARPEST)

    def missed_by(self, frequencies: Array) -> Array:
        """The resonances that hide between these frequencies, and the asymptote if beyond them."""
        centres, damping = self._band.resonances(self.poles)
        gaps = np.abs(frequencies[:, None] / centres - 1).min(axis=0)
        peaks = centres[(damping >= _SHARPEST) & (gaps > damping / 2)]
        top = self._band.around(self.poles).high
        return np.append(peaks, [top] if top > 10 * frequencies[-1] else [])

    def transfer(self, frequencies: Array) -> Array:
        """C (sE − A)⁻¹B, of shape (frequencies, outputs, inputs)."""
        return self.observe(self._C, frequencies).swapaxes(0, 1)

    def observe(self, F: Array, frequencies: Array, dual: bool = False) -> Array:
        """F (sE − A)⁻¹B, or F (sE − A)⁻ᵀCᵀ."""
        points, B = self._band.points(frequencies), self._C.T if dual else self._B
        if self._modes is None:
            resolvent = self._resolvent
            if dual:
                resolvent = Resolvent(self._A.T, self._E.T, B, self._centre, lenient=True)
            return resolvent.observe(F, points).swapaxes(0, 1)
        reciprocals, right, left = self._modes
        right, left = (left, right) if dual else (right, left)
        pivots = 1 + np.outer(reciprocals, points - self._centre)
        pivots[pivots == 0] = EPS
        return times(times(F, right), (left.T @ B)[:, None] / pivots[:, :, None])

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(self._A, self._E, self._B, self._centre, lenient=True)


def _typical_rate(A: Array, E: Array) -> float:
    stiffness, mass = np.linalg.norm(A, axis=0), np.linalg.norm(E, axis=0)
    both = (stiffness > 0) & (mass > 0)
    rates = stiffness[both] / mass[both]
    return float(np.sqrt(rates.min() * rates.max())) if rates.size else 1.0


def _modes(M: Array, E: Array, symmetric: bool) -> _Modes | None:
    """For M = σE − A. They serve the dual too, unlike a Schur form, but may be ill-conditioned."""
    if symmetric:
        with suppress(la.LinAlgError):  # some pole lies to the right of the centre
            # In NumPy's routines: SciPy's hold the GIL, and members are solved side by side.
            root = np.linalg.inv(np.linalg.cholesky(M).T)
            reciprocals, axes = np.linalg.eigh(root.T @ E @ root)
            return _Modes(reciprocals, right := root @ axes, right)
    with suppress(la.LinAlgError):
        inverse = solve_by_rows(M, np.eye(len(M)))
        reciprocals, right = np.linalg.eig(inverse @ E)
        # Each complex mode is followed by its conjugate, so real arithmetic can invert them.
        first, parts = np.flatnonzero(reciprocals.imag > 0), right.real.copy()
        parts[:, first + 1] = right[:, first].imag
        rows = np.linalg.inv(parts)
        if np.abs(rows).max() < _WORST_CONDITION:
            left = (rows @ inverse).astype(complex)
            left[first] = (left[first] - 1j * left[first + 1]) / 2
            left[first + 1] = left[first].conj()
            return _Modes(reciprocals, right, left.T)
    return None


def sizes(observed: Array) -> Array:
    """The Frobenius norm at each frequency."""
    return np.asarray(np.linalg.norm(observed, axis=(0, 2)))


def over_members(
    function: Callable[[Item], Result], items: Sequence[Item], order: int
) -> Iterator[Result]:
    """Map over members of this order. A few at a time take the cores, unless they are small."""
    if order < gates.THREADED_MEMBER_ORDER:
        yield from map(function, items)
    else:
        for start in range(0, len(items), step := 2 * cores()):
            yield from thread_map(function, items[start : start + step])


def gains(values: Array) -> Array:
    """The largest singular value at each frequency."""
    vector = min(values.shape[1:]) == 1
    return np.asarray(np.linalg.norm(values, None if vector else 2, axis=(1, 2)))
