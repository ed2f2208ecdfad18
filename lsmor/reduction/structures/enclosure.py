"""Enclose a small structure's response on intervals of frequency, and not only at points.

On each interval the states are a Taylor polynomial and a remainder. The damping bounds the inverse
of the dynamic stiffness, so the residual of the polynomial bounds that remainder.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.reduction.structures.damping import Rayleigh
from lsmor.reduction.structures.small import Inverse, SmallStructure, norms, times_rows

# An interval reaches this share of the way to the nearest pole, so each term is that much smaller.
_REACH = 0.25
# This many terms bring the remainder to rounding, even for a double pole.
MOST_TERMS = 28
# Bisection ends at this relative width. It gets there only at an undamped pole, where the bound is
# infinite.
_NARROWEST = 1e-14


class Intervals(NamedTuple):
    """Frequencies from ``low`` to ``high``, for each entry. The two may be equal."""

    low: Array
    high: Array

    @classmethod
    def covering(cls, low: float, high: float, poles: Array) -> "Intervals":
        """Intervals without gaps, on each of which a model with these poles varies little."""
        # The bound on the inverse varies as a power of the frequency, as if zero were a pole.
        poles = np.append(poles[poles.imag >= 0], [0] if low else [])
        left, right, edges = np.array([low]), np.array([high]), [np.array([low, high])]
        while left.size:
            middle = (left + right) / 2
            distance = np.array([np.abs(1j * w - poles).min(initial=np.inf) for w in middle])
            narrowest = _NARROWEST * (right + high * _NARROWEST)  # also where the band starts at 0
            wide = right - middle > np.maximum(_REACH * distance, narrowest)
            edges.append(middle[wide])
            left, right = np.append(left[wide], middle[wide]), np.append(middle[wide], right[wide])
        ends = np.unique(np.concatenate(edges))
        return cls(ends[:-1], ends[1:])

    def part(self, which: slice) -> "Intervals":
        return Intervals(self.low[which], self.high[which])

    @property
    def centres(self) -> Array:
        """As values of s, shaped to multiply a stack of states."""
        return np.asarray(0.5j * (self.low + self.high)[:, None, None])

    def times_s(self, terms: Array) -> Array:
        """s times a polynomial in t, where s runs through the interval as t does from −1 to 1."""
        product = np.zeros((len(terms) + 1, len(self.low), *terms.shape[2:]), complex)
        product[:-1] = self.centres * terms
        product[1:] += self.radii * terms
        return product

    @property
    def radii(self) -> Array:
        return np.asarray(0.5j * (self.high - self.low)[:, None, None])

    def horner(self, coefficients: list[Array]) -> Array:
        """Σ sᵏ coefficients[k], where each coefficient is a polynomial in t."""
        total = coefficients[-1] + 0 * self.centres
        for coefficient in coefficients[-2::-1]:
            total = self.times_s(total)
            total[: len(coefficient)] += coefficient
        return np.asarray(total)


def distance_from_singular(floor: Rayleigh, shift: float, on: Intervals) -> Array:
    """γ with |xᴴ Z(iω) x| ≥ γ xᴴ (K + σM) x on each interval, for any structure with this floor.

    With proportional damping Z = a (K + σM) + c M, so the quotient lies on the line a + c μ, and γ
    is its distance from zero: Im(ā c)/|c|. More damping moves the quotient farther away.
    """
    least = on.low * (floor.alpha + floor.beta * on.low**2)
    return np.asarray(least / mass_coefficient(floor, shift, on.high))


def mass_coefficient(damping: Rayleigh, shift: float, w: Array) -> Array:
    """|c| of `distance_from_singular` at these frequencies. It grows with them."""
    return np.asarray(np.hypot(w**2 + shift, w * (damping.alpha - damping.beta * shift)))


def small_distance(model: SmallStructure, floor: Rayleigh, on: Intervals) -> Array:
    """The same γ for a small structure. Below its first mode the stiffness gives a better one."""
    static = np.min(model.stiffness - on.high[:, None] ** 2 * model.mass, axis=1)
    return np.asarray(np.maximum(distance_from_singular(floor, model.shift, on), static))


@dataclass(frozen=True, eq=False)
class Enclosure:
    """On each interval, Σ terms[k] tᵏ for −1 ≤ t ≤ 1, within a norm of ``remainder``."""

    on: Intervals
    terms: Array
    remainder: Array

    @classmethod
    def of_states(
        cls,
        model: SmallStructure,
        solve: Inverse,
        floor: Rayleigh,
        on: Intervals,
        loads: list[Array],
        accuracy: float,
    ) -> "Enclosure":
        """Z(s)⁻¹ Σ sᵏ loads[k], with a remainder of this relative ``accuracy`` if possible.

        ``solve`` is the inverse at the centres, and the loads are of degree one at most.
        """
        s, h = on.centres, on.radii
        load = on.horner([f[None] for f in loads])
        second = load[1] if len(load) > 1 else 0.0
        terms = [solve(load[0])]
        distance = small_distance(model, floor, on)
        allowed = accuracy * norms(terms[0])
        slope, curvature = 2 * s * model.mass, h * h * model.mass
        while True:
            # The residual of the polynomial so far has these two terms.
            first = second - h * (slope * terms[-1] + model.apply_damping(terms[-1]))
            second = -curvature * terms[-1]
            remainder = (norms(first) + norms(second)) / distance
            if len(terms) == MOST_TERMS or np.all(remainder <= allowed):
                return cls(on, np.array(terms), remainder)
            terms.append(solve(first))

    def mapped(self, operators: Array) -> "Enclosure":
        """Σ sᵏ operators[k] times this."""
        terms = self.on.horner([times_rows(A, self.terms) for A in operators])
        gain = sum(self.on.high**k * size for k, size in enumerate(norms(operators)))
        return Enclosure(self.on, terms, gain * self.remainder)

    def __sub__(self, other: "Enclosure") -> "Enclosure":
        terms = np.zeros((max(len(self.terms), len(other.terms)), *self.terms.shape[1:]), complex)
        terms[: len(self.terms)] = self.terms
        terms[: len(other.terms)] -= other.terms
        return Enclosure(self.on, terms, self.remainder + other.remainder)

    def bound(self) -> Array:
        """A bound on the Frobenius norm over each interval."""
        return np.asarray(norms(self.terms).sum(axis=0) + self.remainder)
