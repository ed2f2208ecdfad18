"""Bound the error of a Galerkin projection by its two residuals.

For any states x and dual states y of the projection, with residuals r_B and r_C in the norm of
(K + σM)⁻¹ and their parts u_B and u_C inside the basis,

    ‖G − Gᵣ‖ = ‖r_Cᵀ Z⁻¹ r_B − u_Cᵀ Zᵣ⁻¹ u_B‖ ≤ (‖r_B‖ ‖r_C‖ + ‖u_B‖ ‖u_C‖) / γ.

The states of least residual make this far sharper than the projection's own, whose residuals
resonate at each mode that has not converged.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import EPS, Array
from lsmor.reduction.structures.damping import Rayleigh
from lsmor.reduction.structures.enclosure import (
    MOST_TERMS,
    Enclosure,
    Intervals,
    distance_from_singular,
    mass_coefficient,
    small_distance,
)
from lsmor.reduction.structures.small import Inverse, SmallStructure, norms, polynomial

# Each step is taken to err by this many units of rounding.
_ULPS = 4


class IntervalErrors(NamedTuple):
    """For each interval: the bound in exact arithmetic, the error of rounding alone, and both.

    ``sensitivity`` is ‖x‖ ‖y‖, by which a change in Z is multiplied. ``residuals`` has rows of unit
    size that say in which directions of the frontier the error lies.
    """

    truncation: Array
    rounding: Array
    total: Array
    sensitivity: Array
    residuals: Array


class Rounding(NamedTuple):
    """In the energy norm: the ``condition`` of K + σM, and the ``slack`` of the damping.

    ``noise`` is the relative error that a solve makes in the entries of K + σM.
    """

    condition: float
    slack: float
    noise: float


class _Side(NamedTuple):
    """For each interval: ‖r‖, ‖u‖ and ‖x‖, and the direction of r in the frontier."""

    whole: Array
    inside: Array
    states: Array
    outside: Array


@dataclass(frozen=True, eq=False)
class ResidualBound:
    """A ``model``, whose states x leave the residual Σ sᵏ primal[k] x outside its basis.

    ``dual`` is the same for the transposed model. No mode has less damping than ``floor``. Outputs
    that have no vectors in the basis give ``sensor_norms``, one for each power of s.
    """

    model: SmallStructure
    primal: Array
    dual: Array
    floor: Rayleigh
    rounding: Rounding
    sensor_norms: list[float]

    def errors(self, on: Intervals, accuracy: float = 1.0) -> IntervalErrors:
        rows = MOST_TERMS if np.any(on.low < on.high) else 1
        groups = self.model.groups(len(on.low), rows + self.primal.shape[1])
        parts = [self._errors(on.part(group), accuracy) for group in groups]
        return IntervalErrors(*map(np.concatenate, zip(*parts, strict=True)))

    def _errors(self, on: Intervals, accuracy: float) -> IntervalErrors:
        model, solve = self.model, self.model.inverse(on.centres)
        B = self._side(model, solve, self.primal, on, accuracy)
        if self.sensor_norms:
            return self._one_sided(B, on)
        C = self._side(model.T, solve.T, self.dual, on, accuracy)
        # With proportional damping both models lie in one Weyl disc, and the second term goes.
        product = B.whole * C.whole
        if model.damping.ndim > 1:
            product += B.inside * C.inside
        if model.shift:
            truncation = product / distance_from_singular(self.floor, model.shift, on)
        else:
            # The residuals have been divided by s, and ω²/γ grows with ω.
            top = Intervals(on.high, on.high)
            truncation = product * on.high**2 / distance_from_singular(self.floor, 0.0, top)
        return self._rounded(truncation, B.states * C.states, np.hstack([B.outside, C.outside]), on)

    def _one_sided(self, B: _Side, on: Intervals) -> IntervalErrors:
        """The same bound for y = 0, where the dual residual is C itself."""
        model, (alpha, beta) = self.model, self.floor
        sensors = polynomial(np.array(self.sensor_norms), on.high)
        if model.shift:
            amplification = 1 / distance_from_singular(self.floor, model.shift, on)
        else:  # ω/γ is at most (ω² + αω)/(α + βω²), of which the first term grows with ω
            amplification = on.high**2 / (alpha + beta * on.high**2)
            if alpha:
                amplification += alpha * on.high / (alpha + beta * on.low**2)
        truncation = (B.whole + B.inside) * sensors * amplification
        sensitivity = B.states * sensors / small_distance(model, self.floor, on)
        return self._rounded(truncation, sensitivity, B.outside, on)

    def _rounded(
        self, truncation: Array, sensitivity: Array, residuals: Array, on: Intervals
    ) -> IntervalErrors:
        matrices, solves = (part * sensitivity for part in self._rounding(on))
        total = (np.sqrt(truncation) + np.sqrt(solves)) ** 2 + matrices
        return IntervalErrors(truncation, matrices + solves, total, sensitivity, residuals)

    def _side(
        self, model: SmallStructure, solve: Inverse, residual: Array, on: Intervals, accuracy: float
    ) -> _Side:
        """The residual for the load less u, where u makes it least at the centre."""
        s, loads = on.centres, list(model.loads[:, None])
        # Without a shift the residual has a factor s, which is divided out to reach zero frequency.
        power = 0 if model.shift else 1
        # N maps a load to its Galerkin residual, and u minimises ‖u‖² + ‖N (f − u)‖².
        N, f = solve.T(polynomial(residual, s)), polynomial(loads, s)
        # Any u gives a bound, so the identity may be raised where rounding would swallow it.
        raised = 1 + 100 * EPS * norms(N)[:, None, None] ** 2
        gram = raised * np.eye(N.shape[1]) + N @ N.conj().mT
        outside = np.linalg.solve(gram, N @ f.mT).mT
        u = outside @ N.conj() / s**power
        loads += [0 * u] * (power + 1 - len(loads))
        loads[power] = loads[power] - u
        states = Enclosure.of_states(model, solve, self.floor, on, loads, accuracy)
        whole = np.hypot(norms(u), states.mapped(residual[power:]).bound())
        unit = outside / np.maximum(norms(outside), 1e-300)[:, None, None]
        return _Side(whole, norms(u), states.bound(), unit)

    def _rounding(self, on: Intervals) -> tuple[Array, Array]:
        """As changes in Z: that of the projected matrices, and that of the solves, squared."""
        model, w = self.model, on.high
        condition, slack, noise = self.rounding
        mass = model.mass[0] * mass_coefficient(self.floor, model.shift, w)
        stiffness = np.sqrt(condition) * np.hypot(1, self.floor.beta * w)
        solves = (_ULPS * noise * condition) ** 2 / small_distance(model, self.floor, on)
        return _ULPS * EPS * (mass + stiffness) + w * slack, solves
