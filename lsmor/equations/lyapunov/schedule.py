"""Which shifts ADI takes next, and which of their factors it keeps."""

from collections import deque
from collections.abc import Callable
from itertools import islice

import numpy as np

from lsmor import gates
from lsmor.equations.leja import IntervalShifts
from lsmor.equations.ritz import RitzPairs, plan_shifts
from lsmor.equations.shifts import FactorBudget, Shift
from lsmor.linalg.memory import total_bytes
from lsmor.pencils.pencil import Pencil
from lsmor.solvers.factor import Factor

# A well-damped model converges within this many steps.
USUAL_STEPS = 50
# A solve with no more columns than this leaves a core idle.
_WIDEST_PAIR = 8
# Steps have acted on a pole if they leave no more than this of the squared error there.
_ACTED_ON = 0.6
# A Galerkin basis takes about 20 steps fewer than accurate Gramians. Solving for two shifts at once
# takes the memory of four steps, and that of the other 16 is free for factorisations.
_STEPS_SAVED = 16
# Shifts that take turns are planned this far ahead, so that they can be factored meanwhile.
_PLANNED_TURNS = 8
# The widest projection offers about this many shifts that are worth taking.
_LARGEST_BATCH = 40
# For a large and for a small model: the latest steps that a projection spans at first, and the
# overdue steps for which it gives one more shift. They trade its cost against the number of steps.
_LARGE_WINDOW, _SMALL_WINDOW = (5, 5), (8, 15)
# A residual this many times above the interval's bound shows poles outside it. A smaller excess may
# come from a mass matrix, since the bound holds in the norm of its inverse.
_OUTSIDE = 1e3
# The factors of an unsymmetric basis may take at most this share of the machine's memory extra.
_EXTRA_MEMORY = 1 / 8

# Projections of the pencil on the columns of about this many of the last steps.
Projector = Callable[[int], list[RitzPairs]]


class Schedule:
    """Leja points if the poles are known to be real, and otherwise Ritz values.

    If only a few poles may be complex, a basis for a projection takes Leja points all the same,
    since the projection finds those few by itself.

    ``width`` counts the columns of the residual, and the rest is as in `IntervalShifts`.
    """

    def __init__(self, pencil: Pencil, width: int, tilt: float, discrete: bool) -> None:
        self._pencil, self._width = pencil, width
        self.taken: list[complex] = []
        self._fastest, self._slowest = pencil.frequency_scale, np.inf
        self._queue: deque[Shift] = deque()
        self._kept: dict[complex, Factor] = {}
        spectrum = pencil.real_spectrum()
        self._all_real = spectrum is not None
        self._interval = IntervalShifts(*spectrum, tilt, discrete) if spectrum else None
        self.aim(basis_only=False)

    def aim(self, basis_only: bool) -> None:
        """Plan from now on for accurate Gramians, or only for columns that span a good basis."""
        self._basis_only = basis_only
        self._spare_bytes = self._basis_bytes() if basis_only else 0
        if self._interval:
            self._queue.clear()
        if not self._all_real:
            bulk = self._pencil.bulk_spectrum() if basis_only else None
            self._interval = IntervalShifts(*bulk, tilt=0) if bulk else None
        if self._interval:
            self._interval.choose(self._budget, basis_only)
        room = 0 if self._interval else self._budget.capacity
        self._kept = dict(islice(self._kept.items(), room))

    def _basis_bytes(self) -> int:
        """What the shorter factors of a basis save in memory goes to keeping factorisations."""
        saved = _STEPS_SAVED * 8 * self._pencil.n * self._width
        if self._all_real:
            return saved
        return saved + int(min(gates.UNSYMMETRIC_KEPT_BYTES, _EXTRA_MEMORY * total_bytes()))

    @property
    def _budget(self) -> FactorBudget:
        return FactorBudget.of(self._pencil, self._spare_bytes)

    @property
    def _in_turns(self) -> bool:
        """Whether a few shifts take turns, with room to keep all their factors."""
        return self._interval is not None and self._interval.take_turns

    @property
    def stiffness(self) -> float:
        return self._fastest / self._slowest

    def next_shifts(self, project: Projector) -> list[complex]:
        """One shift, or two real ones in rising order, to be solved for at the same time."""
        first = self._next_shift(project)
        narrow = self._pencil.n >= gates.LARGE_ORDER and self._width <= _WIDEST_PAIR
        if narrow and self._in_turns and self._pencil.symmetric:
            second = self._queue[0].value
            if second != first:
                return sorted([first, self._next_shift(project)], key=abs)
        return [first]

    def factors(self, shifts: list[complex]) -> list[Factor]:
        """The factors for these shifts, while the next new ones start in the background."""
        upcoming = dict.fromkeys([*shifts[1:], *(shift.value for shift in self._queue)])
        new = [shift for shift in upcoming if shift != shifts[0] and shift not in self._kept]
        for shift in new[: 2 if self._in_turns else 1]:
            self._pencil.prefetch(shift)
        factors = [self._kept.get(shift) or self._pencil.factor(shift) for shift in shifts]
        if self._interval is None or self._in_turns:
            for shift, factor in zip(shifts, factors, strict=True):
                if len(self._kept) < self._budget.capacity:
                    self._kept[shift] = factor
        return factors

    def record(self, shift: complex) -> None:
        """Take note of one step."""
        self.taken.append(shift)
        self._fastest = max(self._fastest, abs(shift))
        self._slowest = min(self._slowest, shift.real)
        if self._interval:
            self._interval.record(shift)

    def level(self, residual: float) -> float:
        """The squared error that is left, on the scale that the shifts are chosen by."""
        if self._interval and residual > _OUTSIDE * self._interval.bound:
            self._interval = None  # the spectrum is wider than estimated
            self._queue.clear()
        return self._interval.level if self._interval and self._all_real and residual else residual

    def start_of_last_sweep(self) -> int:
        """The latest step from which on the shifts have acted on slow and fast poles alike."""
        poles = -np.geomspace(self._slowest, self._fastest, 100)
        error = np.ones_like(poles)
        for step in reversed(range(len(self.taken))):
            error *= np.abs(Shift(self.taken[step]).damping(poles)) ** 2
            if error.max() <= _ACTED_ON:
                return step
        return 0

    def _next_shift(self, project: Projector) -> complex:
        self._plan(project)
        shift = self._queue.popleft()
        if shift.repeats > 1:
            self._queue.appendleft(Shift(shift.value, shift.repeats - 1))
        return shift.value

    def _plan(self, project: Projector) -> None:
        if self._interval:
            # Ahead, so that the later shifts can be factored meanwhile.
            while len(self._queue) < (_PLANNED_TURNS if self._in_turns else 2):
                self._queue.append(self._interval.plan())
        elif not self._queue:
            # Slow convergence means many separate poles, which takes a wider view and batches.
            large, steps = self._pencil.n >= gates.LARGE_ORDER, len(self.taken)
            overdue = max(steps - USUAL_STEPS, 0) if large else steps
            first_window, steps_a_shift = _LARGE_WINDOW if large else _SMALL_WINDOW
            window = first_window + overdue // 2
            # A basis can afford a second shift from the same view, which is factored meanwhile.
            count = 1 + self._basis_only + min(overdue // steps_a_shift, _LARGEST_BATCH)
            self._queue += plan_shifts(
                project(window), count, self._budget, self._kept, self._fastest, self._basis_only
            )
