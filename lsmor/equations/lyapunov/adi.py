"""Low-rank ADI for a Lyapunov equation and its dual, from the same factorisations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn, TypeVar

import numpy as np

from lsmor import gates
from lsmor.equations.gramians import Checkpoint, GramianSolver
from lsmor.equations.lyapunov.block import ResidualBlock
from lsmor.equations.lyapunov.schedule import USUAL_STEPS, Schedule
from lsmor.equations.ritz import RitzPairs
from lsmor.equations.stopping import has_stalled, room_for_columns
from lsmor.errors import ConvergenceError, SingularError, UnstableError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.linalg.threads import serial_blas, thread_map
from lsmor.pencils.cayley import CayleyPencil
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import unstable_error
from lsmor.progress import Progress, Reporter, ignore, share_done

Result = TypeVar("Result")

# For Hankel values the squared error may grow like this power of a pole's modulus.
_TILT = 0.5
# Where one Gramian is enough, it must be this much more accurate than two would have to be.
_LEAD = 1e6
# Callers often ask for a level this much lower next, so the progress leaves room for it.
_LIKELY_REFINEMENT = 1e3
# Only an unstable pole lets the residual grow to this, which is still far from overflow.
_DIVERGED = 1e100


class Adi(GramianSolver):
    """The iteration for B, for Ct = Cᵀ, or for both; the other one is then None.

    ``for_hankel_values`` spends the steps where the product of the two Gramians needs them,
    and not where the residuals are largest.
    """

    @serial_blas()
    def __init__(
        self,
        pencil: Pencil,
        B: Matrix | None,
        Ct: Matrix | None,
        discrete: bool = False,
        report: Reporter = ignore,
        for_hankel_values: bool = False,
        most_steps: float = np.inf,
    ) -> None:
        # The iteration always runs in continuous time.
        self.pencil = CayleyPencil(pencil) if discrete else pencil
        self._discrete, self._report, self._most_steps = discrete, report, most_steps
        self.Z, self.Y = Columns(pencil.n), Columns(pencil.n)
        self._blocks = self._arrange(B, Ct)
        self._most_columns = room_for_columns(pencil.n, copies=1.5)
        width = sum(block.W.shape[1] for block in self._blocks)
        self.schedule = Schedule(self.pencil, width, _TILT if for_hankel_values else 0, discrete)
        self._after_step: Callable[[], None] | None = None
        self._one_is_enough = False
        self.history = [self._checkpoint()]

    def _arrange(self, B: Matrix | None, Ct: Matrix | None) -> list[ResidualBlock]:
        """A symmetric pencil takes one solve for both sides, and one factor if they are equal."""
        primal, dual = (self._right_hand_side(F) for F in (B, Ct))
        if self.pencil.symmetric and primal.size and np.array_equal(primal, dual):
            self.Y, dual = self.Z, dual[:, :0]
        sides = [(F, factor) for F, factor in ((primal, self.Z), (dual, self.Y)) if F.size]
        if self.pencil.symmetric and sides:
            return [ResidualBlock(sides, trans=False)]
        return [ResidualBlock([side], trans=side[1] is self.Y) for side in sides]

    def _right_hand_side(self, F: Matrix | None) -> Array:
        F = np.zeros((self.pencil.n, 0)) if F is None else dense(F)
        return np.asarray(F[:, F.any(axis=0)] * (np.sqrt(2) if self._discrete else 1))

    def advance(self, level: float) -> None:
        try:
            with serial_blas():
                while self.history[-1].level > level:
                    for shift in self._take_steps():
                        self.schedule.record(shift)
                        self.stiffness = self.schedule.stiffness
                        self.history.append(self._checkpoint())
                        self._check_progress(level)
                    if self._after_step:
                        self._after_step()
        except UnstableError as error:
            if not self._discrete or error.pole is None:
                raise
            raise unstable_error(CayleyPencil.to_discrete(error.pole), discrete=True) from None

    def accept_either_gramian(self) -> None:
        """Let a slow iteration end when one factor is accurate, even if the other has high rank.

        That is enough for Yᵀ E Z, though not for a part of its rows. Both sides take the same
        shifts, so the product lacks only the Hankel operator of the model with B replaced by its
        residual, which is also that of the model with C replaced by its own.
        """
        self._one_is_enough = len(self._blocks) == 2

    @contextmanager
    def building_basis(self, after_step: Callable[[], None]) -> Iterator[None]:
        """Take steps that need only span a good basis, and call ``after_step`` after each."""
        self.schedule.aim(basis_only=True)
        self._after_step = after_step
        try:
            yield
        finally:
            self._after_step = None
            self.schedule.aim(basis_only=False)

    def _take_steps(self) -> Iterator[complex]:
        """Take one step or two, and yield the shift of each."""
        shifts = self.schedule.next_shifts(self._projections)
        try:
            factors = self.schedule.factors(shifts)
            if len(shifts) == 1:
                self._each(lambda block: block.step(self.pencil, block.solve(*factors), *shifts))
                yield shifts[0]
            else:
                (block,) = self._blocks
                for shift, V in zip(shifts, block.solve_twice(factors, shifts), strict=True):
                    block.step(self.pencil, V, shift)
                    yield shift
        except SingularError:
            raise unstable_error(shifts[0]) from None

    def _projections(self, steps: int) -> list[RitzPairs]:
        if self.steps < USUAL_STEPS or len(self._blocks) == 1:
            return self._each(lambda block: block.projection(self.pencil, steps))
        # Wide projections are most of the work, and the two sides mostly show the same poles.
        ahead, behind = sorted(self._blocks, key=lambda block: block.residual)
        stuck = behind.residual > max(self.history[self.steps // 2].residuals) / 2
        return [(ahead if stuck and self._one_is_enough else behind).projection(self.pencil, steps)]

    def _each(self, function: Callable[[ResidualBlock], Result]) -> list[Result]:
        """Both sides at once, if they are large enough to be worth two threads."""
        if self.pencil.n < gates.LARGE_ORDER:
            return [function(block) for block in self._blocks]
        return thread_map(function, self._blocks)

    def _checkpoint(self) -> Checkpoint:
        found = {id(eq.factor): eq.residual for block in self._blocks for eq in block.equations}
        residuals = found.get(id(self.Z), 0.0), found.get(id(self.Y), 0.0)
        level = self.schedule.level(max(residuals))
        if self._one_is_enough and self.steps >= USUAL_STEPS:
            level = min(level, _LEAD * min(residuals))
        return Checkpoint((self.Z.width, self.Y.width), residuals, level)

    def _check_progress(self, target: float) -> None:
        level, residual = self.history[-1].level, max(self.history[-1].residuals)
        done = share_done(level, target / _LIKELY_REFINEMENT)
        self._report(Progress("Gramians", done, f"residual {residual:.0e}"))
        if level <= target:
            return
        if not residual < _DIVERGED:
            raise unstable_error(None, discrete=self._discrete)
        if has_stalled([point.level for point in self.history]):
            self._fail(
                "stalled. The model may have poles on or very near the stability boundary, "
                "or Gramians of high rank"
            )
        if self.steps >= self._most_steps:
            self._fail("was given up")
        if self.Z.width + self.Y.width > self._most_columns:
            self._fail("ran out of memory for its factors. Try fewer inputs and outputs")

    def _fail(self, cause: str) -> NoReturn:
        residual = max(self.history[-1].residuals)
        raise ConvergenceError(
            f"After {self.steps} steps, at a relative residual of {residual:.1e}, the iteration "
            f"for the Gramians {cause}.",
            self,
        )
