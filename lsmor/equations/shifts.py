"""Shifts for ADI.

A shift s has a positive real part. It multiplies the residual's share at a pole λ by
(λ + s̄)/(λ − s), and a complex shift stands for a conjugate pair.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from lsmor import gates
from lsmor.equations.projected import ProjectedOperator
from lsmor.linalg.matrices import Array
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
# The logarithms of neighbouring shifts are meant to differ by no more than this.
_WIDEST_GAP = 4.2
# Where factors cannot be kept, a basis takes most of its columns from the first use of each.
_FIRST_RUN = 5


@dataclass(frozen=True)
class Shift:
    value: complex
    repeats: int = 1

    def damping(self, poles: Array) -> Array:
        """What all repeats together multiply the residual by at these poles."""
        return np.asarray(_damping(poles, np.array([self.value]))[:, 0] ** self.repeats)


def _damping(poles: Array, shifts: Array) -> Array:
    poles = poles[:, None]
    single = (poles + shifts.conj()) / (poles - shifts)
    partner = np.where(shifts.imag == 0, 1, (poles + shifts) / (poles - shifts.conj()))
    return np.asarray(single * partner)


@dataclass(frozen=True)
class FactorBudget:
    """What a factorisation costs in solves, and how many factors there is room to keep."""

    factor_cost: float
    capacity: int

    @classmethod
    def of(cls, pencil: Pencil, spare_bytes: int = 0) -> "FactorBudget":
        cost = pencil.factor_cost if pencil.n >= gates.LARGE_ORDER else min(pencil.factor_cost, 0.5)
        room = gates.KEPT_BYTES + spare_bytes
        return cls(cost, room // max(pencil.work.factor_bytes, 1) if cost else 0)

    @property
    def repeats(self) -> int:
        """How often to use a shift in a row: each repeat saves a factorisation, but gains less."""
        return int(np.clip(round(np.sqrt(2.6 * self.factor_cost)), 1, 6))


class IntervalShifts:
    """Shifts for real poles in [−b, −a], each placed where the error is largest (Leja points).

    If memory allows, only a few shifts near Zolotarev's are factored, and they take turns.
    ``tilt`` lets the error grow like |λ|^tilt, for Hankel values depend most on slow poles.
    In ``discrete`` time a pole near z = −1, whose image is fast, counts as one near z = 1 does.
    """

    def __init__(self, a: float, b: float, tilt: float, discrete: bool = False) -> None:
        self._ends = a / 2, 2 * b
        self._poles = -np.geomspace(0.9 * a, 1.1 * b, 40 + int(20 * np.log(b / a)))
        decay = -self._poles / ((1 - self._poles) ** 2 if discrete else 1)
        self._weights = np.maximum((decay / decay.min()) ** -tilt, 1e-4)
        self._error = np.ones_like(self._poles)

    def choose(self, budget: FactorBudget, basis_only: bool) -> None:
        """Fix the shifts to plan with. A basis for a projection needs about half as many."""
        # This spacing of the logarithms balances more factorisations against more steps.
        spacing = np.clip(1.3 * budget.factor_cost**0.4, 0.5, 3) * (1.8 if basis_only else 1)
        count = int(np.ceil(np.log(self._ends[1] / self._ends[0]) / min(spacing, _WIDEST_GAP)))
        if basis_only and 4 * budget.capacity >= 3 * count:
            count = min(count, budget.capacity)
        self.take_turns = count <= budget.capacity
        few = np.geomspace(*self._ends, 2 * count + 1)[1::2]
        if self.take_turns:
            self._choices, self._repeats = few, np.ones(count, int)
        elif basis_only and budget.factor_cost:
            self._choices, self._repeats = few, np.full(count, _FIRST_RUN)
        else:
            self._choices, self._repeats = -self._poles, np.full(len(self._poles), budget.repeats)
        self._most_again = 2 if basis_only else budget.repeats
        self._planned = self._weights * self._error

    def plan(self) -> Shift:
        worst = -self._poles[self._planned.argmax()]
        nearest = np.abs(np.log(self._choices / worst)).argmin()
        shift = Shift(float(self._choices[nearest]), int(self._repeats[nearest]))
        self._repeats[nearest] = min(shift.repeats, self._most_again)
        self._planned *= shift.damping(self._poles) ** 2
        self._planned /= self._planned.max()
        return shift

    def record(self, shift: complex) -> None:
        """Take note of one step."""
        self._error *= Shift(shift).damping(self._poles) ** 2

    @property
    def level(self) -> float:
        """The largest weighted squared error so far."""
        return float(np.max(self._weights * self._error))

    @property
    def promised(self) -> float:
        """The squared error that no pole inside the interval can exceed."""
        return float(self._error.max())


class RitzPairs:
    """A small model of how shifts act on one residual W: the Ritz pairs of A E⁻¹ on E·basis."""

    def __init__(self, pencil: Pencil, basis: Array, W: Array, trans: bool) -> None:
        self._pencil, self._basis, self._trans = pencil, basis, trans
        ritz, self._modes, self._energies = ProjectedOperator(pencil, basis, trans).modes(W)
        self.ritz: Array = ritz
        # Unstable Ritz values are mirrored: most are artefacts of the projection.
        least = max(MARGIN * np.abs(ritz).max(initial=0) / 100, 1e-290)
        self.poles: Array = -np.maximum(np.abs(ritz.real), least) + 1j * ritz.imag

    def apply(self, shift: Shift) -> None:
        self._energies *= np.abs(shift.damping(self.poles)) ** 2

    @property
    def residual(self) -> float:
        return float(self._energies.sum())

    def residuals(self, shifts: Array, repeats: Array) -> Array:
        """The predicted ‖W‖² after each of these shifts."""
        return np.asarray(self._energies @ np.abs(_damping(self.poles, shifts)) ** (2 * repeats))

    def vetted(self, index: int, scale: float) -> complex:
        """The shift for one Ritz value. Raises if the value proves to be an unstable pole."""
        ritz, pole = self.ritz[index], self.poles[index]
        margin = MARGIN * max(scale, np.abs(self.ritz).max())
        if ritz.real < -1e-6 * abs(ritz) - margin:
            return as_shift(-pole.conjugate())
        weights = self._modes[:, [index]]
        mode = self._basis @ weights.real
        if ritz.imag:
            mode = mode + 1j * (self._basis @ weights.imag)
        _, distance = rayleigh_quotient(self._pencil, mode, self._trans)
        if distance <= 1e-3 * abs(ritz) + 1e3 * margin:
            refined = refine_pole(self._pencil, mode, self._trans, margin)
            if refined is not None:
                if refined.real >= -margin:
                    stable = clearly_stable_pole(self._pencil, refined, margin / MARGIN)
                    if stable is None:
                        raise unstable_error(refined)
                    refined = stable
                return as_shift(-refined.conjugate())
        if abs(ritz) <= 1e-8 * distance:
            return distance
        return as_shift(complex(max(-pole.real, 1e-3 * distance), pole.imag))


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
    near, most = (_NEAR_FOR_BASIS, 2) if basis_only else (_NEAR, 3)
    usual = budget.repeats if len(kept) >= budget.capacity else min(budget.repeats, most)
    # A sharp resonance is gone after one step at the right shift.
    repeats = np.where(np.abs(values.imag) < 10 * values.real, usual, 1)
    if budget.factor_cost <= 0.5:
        repeats[:], kept = 1, ()
    chosen: list[Shift] = []
    for _ in range(count):
        before = sum(p.residual for p in projections) + 1e-300
        after = sum(p.residuals(values, repeats) for p in projections) + np.full(1, 1e-300)
        gains = (np.log(before) - np.log(after)) / np.where(values.imag == 0, 1, 2)
        best = int(np.argmax(gains))
        if chosen and not gains[best] > 0:
            break
        source, index = origins[best]
        value = _simplified(source.vetted(index, scale))
        nearest = min(kept, key=lambda s: _distance(s, value), default=value)
        if kept and _distance(nearest, value) < near:
            chosen.append(Shift(nearest, min(int(repeats[best]), 2)))
        else:
            chosen.append(Shift(value, int(repeats[best])))
            if basis_only and len(kept) < budget.capacity:
                kept = [*kept, value]
        for projection in projections:
            projection.apply(chosen[-1])
    return chosen


def _simplified(shift: complex) -> complex:
    """A real shift does nearly as well on a well-damped pair, and at half the cost."""
    return abs(shift) if abs(shift.imag) < 0.5 * shift.real else shift


def _distance(shift: complex, ideal: complex) -> float:
    """What one step at ``shift`` leaves of the residual that ``ideal`` would remove."""
    return float(np.abs(Shift(shift).damping(np.array([-ideal]))[0]))
