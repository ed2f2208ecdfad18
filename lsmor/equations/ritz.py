"""Shifts for ADI from the Ritz values of a projection, for poles that may lie anywhere."""

from collections.abc import Collection, Sequence

import numpy as np

from lsmor.equations.projected import ProjectedOperator
from lsmor.equations.shifts import NEGLIGIBLE_COST, FactorBudget, Shift, damping
from lsmor.linalg.matrices import UNDERFLOW, Array
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import (
    MARGIN,
    clearly_stable_pole,
    rayleigh_quotient,
    refine_pole,
    unstable_error,
)
from lsmor.solvers.shifted import as_shift

# A kept shift serves where it leaves less than this of what the ideal one would remove. A basis
# is less particular, for its projection moves the shifts' zeros to where the poles are.
_NEAR, _NEAR_FOR_BASIS = 0.45, 0.55
# While there is room to keep its factor, a new shift runs at most this often, for it can come back.
_NEW_RUN, _NEW_RUN_FOR_BASIS = 3, 2
# A kept shift that stands in for another is not ideal, so it runs at most this often.
_KEPT_RUN = 2
# With this ratio of imaginary to real part, a resonance is gone after one step at the right shift.
_SHARP = 10
# Below this ratio a real shift does nearly as well on a pair, and at half the cost.
_WELL_DAMPED = 0.5
# A Ritz value with a damping ratio above this is used without a look at its mode.
_CLEARLY_DAMPED = 1e-6
# A Ritz pair is refined to a pole if its residual is below this share of the value, plus this many
# times the margin for rounding.
_CONVERGED, _MARGINS = 1e-3, 1e3
# A Ritz value below this share of its residual says nothing, so the residual serves as the shift.
_MEANINGLESS = 1e-8
# Any other shift gets a real part of at least this share of it, for one on the axis does nothing.
_LEAST_DAMPING = 1e-3
# Added to a predicted residual that may vanish, so that it has a logarithm.
_NOT_ZERO = 1e-300


class RitzPairs:
    """A small model of how shifts act on one residual W: the Ritz pairs of A E⁻¹ on E·basis."""

    def __init__(self, pencil: Pencil, basis: Array, W: Array, trans: bool) -> None:
        self._pencil, self._basis, self._trans = pencil, basis, trans
        ritz, self._modes, self._energies = ProjectedOperator(pencil, basis, trans).modes(W)
        self.ritz: Array = ritz
        # Unstable Ritz values are mirrored: most are artefacts of the projection. None is left
        # exactly on the axis, where a shift would divide by zero.
        least = max(MARGIN * np.abs(ritz).max(initial=0) / 100, UNDERFLOW)
        self.poles: Array = -np.maximum(np.abs(ritz.real), least) + 1j * ritz.imag

    def apply(self, shift: Shift) -> None:
        self._energies *= np.abs(shift.damping(self.poles)) ** 2

    @property
    def residual(self) -> float:
        return float(self._energies.sum())

    def residuals(self, shifts: Array, repeats: Array) -> Array:
        """The predicted ‖W‖² after each of these shifts."""
        return np.asarray(self._energies @ np.abs(damping(self.poles, shifts)) ** (2 * repeats))

    def shift_for(self, index: int, scale: float) -> complex:
        """The shift for one Ritz value. Raises if the value proves to be an unstable pole."""
        ritz, pole = self.ritz[index], self.poles[index]
        margin = MARGIN * max(scale, np.abs(self.ritz).max())
        if ritz.real < -_CLEARLY_DAMPED * abs(ritz) - margin:
            return as_shift(-pole.conjugate())
        weights = self._modes[:, [index]]
        mode = self._basis @ weights.real
        if ritz.imag:
            mode = mode + 1j * (self._basis @ weights.imag)
        _, distance = rayleigh_quotient(self._pencil, mode, self._trans)
        if distance <= _CONVERGED * abs(ritz) + _MARGINS * margin:
            refined = refine_pole(self._pencil, mode, self._trans, margin)
            if refined is not None:
                if refined.real >= -margin:
                    stable = clearly_stable_pole(self._pencil, refined, margin / MARGIN)
                    if stable is None:
                        raise unstable_error(refined)
                    refined = stable
                return as_shift(-refined.conjugate())
        if abs(ritz) <= _MEANINGLESS * distance:
            return distance
        return as_shift(complex(max(-pole.real, _LEAST_DAMPING * distance), pole.imag))


def plan_shifts(
    projections: Sequence[RitzPairs],
    count: int,
    budget: FactorBudget,
    kept: Collection[complex],
    scale: float,
    basis_only: bool = False,
) -> list[Shift]:
    """Greedily, the ``count`` Ritz values that most shrink the projected residuals.

    A shift whose factor is ``kept`` stands in for any value near it. ``scale`` is the modulus
    of the fastest pole known, against which a real part counts as zero.
    """
    origins = [(p, int(i)) for p in projections for i in np.flatnonzero(p.ritz.imag >= 0)]
    values = np.array([_simplified(-p.poles[i].conjugate()) for p, i in origins], complex)
    near, most = (_NEAR_FOR_BASIS, _NEW_RUN_FOR_BASIS) if basis_only else (_NEAR, _NEW_RUN)
    usual = budget.repeats if len(kept) >= budget.capacity else min(budget.repeats, most)
    repeats = np.where(np.abs(values.imag) < _SHARP * values.real, usual, 1)
    if budget.factor_cost <= NEGLIGIBLE_COST:
        repeats[:] = 1
        kept = ()
    chosen: list[Shift] = []
    for _ in range(count):
        before = sum(p.residual for p in projections) + _NOT_ZERO
        after = sum(p.residuals(values, repeats) for p in projections) + np.full(1, _NOT_ZERO)
        # For each real column that the step adds.
        gains = (np.log(before) - np.log(after)) / np.where(values.imag == 0, 1, 2)
        best = int(np.argmax(gains))
        if chosen and not gains[best] > 0:
            break
        source, index = origins[best]
        value = _simplified(source.shift_for(index, scale))
        nearest = min(kept, key=lambda s: _distance(s, value), default=value)
        if kept and _distance(nearest, value) < near:
            chosen.append(Shift(nearest, min(int(repeats[best]), _KEPT_RUN)))
        else:
            chosen.append(Shift(value, int(repeats[best])))
            if basis_only and len(kept) < budget.capacity:
                kept = [*kept, value]
        for projection in projections:
            projection.apply(chosen[-1])
    return chosen


def _simplified(shift: complex) -> complex:
    return abs(shift) if abs(shift.imag) < _WELL_DAMPED * shift.real else shift


def _distance(shift: complex, ideal: complex) -> float:
    """What one step at ``shift`` leaves of the residual that ``ideal`` would remove."""
    return float(np.abs(Shift(shift).damping(np.array([-ideal]))[0]))
