"""Shifts for ADI where the poles are known to lie in a real interval."""

import numpy as np

from lsmor.equations.shifts import FactorBudget, Shift

# The logarithms of neighbouring shifts are meant to differ by no more than this.
_WIDEST_GAP = 4.2
# A basis for a projection may space them this many times wider than accurate Gramians do.
_BASIS_SPACING = 1.8
# Where factors cannot be kept, a basis takes most of its columns from the first use of each.
_FIRST_RUN = 5
# Later it repeats a shift at most this often.
_LATER_RUN = 2
# A basis gives up shifts so that all factors can be kept, if this share of them is left.
_ENOUGH_KEPT = 0.75
# However fast a pole is, its squared error has at least this weight.
_LEAST_WEIGHT = 1e-4


class IntervalShifts:
    """Shifts for real poles in [−b, −a], each placed where the error is largest (Leja points).

    If memory allows, only a few shifts near Zolotarev's are factored, and they take turns.
    ``tilt`` lets the error grow like |λ|^tilt, for Hankel values depend most on slow poles.
    In ``discrete`` time a pole near z = −1, whose image is fast, counts as one near z = 1 does.
    """

    def __init__(self, a: float, b: float, tilt: float, discrete: bool = False) -> None:
        # The midpoints of a geometric grid on this wider interval are near Zolotarev's shifts.
        self._ends = a / 2, 2 * b
        # The error is tracked on a fine grid, a little beyond the ends since those are estimates.
        self._poles = -np.geomspace(0.9 * a, 1.1 * b, 40 + int(20 * np.log(b / a)))
        decay = -self._poles / ((1 - self._poles) ** 2 if discrete else 1)
        self._weights = np.maximum((decay / decay.min()) ** -tilt, _LEAST_WEIGHT)
        self._error = np.ones_like(self._poles)

    def choose(self, budget: FactorBudget, basis_only: bool) -> None:
        """Fix the shifts to plan with. A basis for a projection needs about half as many."""
        # The spacing of their logarithms is tuned. It trades factorisations against steps.
        spacing = np.clip(1.3 * budget.factor_cost**0.4, 0.5, 3)
        if basis_only:
            spacing *= _BASIS_SPACING
        count = int(np.ceil(np.log(self._ends[1] / self._ends[0]) / min(spacing, _WIDEST_GAP)))
        if basis_only and budget.capacity >= _ENOUGH_KEPT * count:
            count = min(count, budget.capacity)
        self.take_turns = count <= budget.capacity
        few = np.geomspace(*self._ends, 2 * count + 1)[1::2]
        if self.take_turns:
            self._choices, self._repeats = few, np.ones(count, int)
        elif basis_only and budget.factor_cost:
            self._choices, self._repeats = few, np.full(count, _FIRST_RUN)
        else:
            self._choices, self._repeats = -self._poles, np.full(len(self._poles), budget.repeats)
        self._later_run = _LATER_RUN if basis_only else budget.repeats
        self._planned = self._weights * self._error

    def plan(self) -> Shift:
        """The choice nearest to the worst pole, once all shifts planned so far have acted."""
        worst = -self._poles[self._planned.argmax()]
        nearest = np.abs(np.log(self._choices / worst)).argmin()
        shift = Shift(float(self._choices[nearest]), int(self._repeats[nearest]))
        self._repeats[nearest] = min(shift.repeats, self._later_run)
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
    def bound(self) -> float:
        """The squared error that no pole inside the interval can exceed."""
        return float(self._error.max())
