"""RADI, the ADI iteration for Riccati equations, in real arithmetic.

Benner, Bujanović, Kürschner and Saak, "RADI: a low-rank ADI-type algorithm for large scale
algebraic Riccati equations". Every step here is one identity. If the closed loop satisfies
A V = E V S − W L, and M S + Sᵀ M = LᵀL − sign · VᵀG GᵀV, then adding V M⁻¹ Vᵀ to X turns the
residual's factor W into W − E V M⁻¹ Lᵀ.
"""

from collections import deque
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from lsmor.equations.gramians import Checkpoint, GramianSolver
from lsmor.equations.projected import WIDEST_PROJECTION, ProjectedOperator, batch_size, real_basis
from lsmor.equations.riccati.dense import schur_solution
from lsmor.equations.riccati.equation import RiccatiEquation
from lsmor.equations.ritz import RitzPairs, plan_shifts
from lsmor.equations.shifts import FactorBudget
from lsmor.equations.stopping import has_stalled, room_for_columns
from lsmor.errors import ConvergenceError, SingularError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import MARGIN, rayleigh_quotient
from lsmor.progress import Progress, Reporter, ignore, share_done
from lsmor.solvers.factor import Factor
from lsmor.solvers.shifted import as_shift

# Below this residual the feedback hardly moves the poles any more.
_SETTLED = 1e-6
# A projection spans the later half of the steps, and at least this many.
_LEAST_WINDOW = 8
# A residual that grows to this shows that there is no solution.
_DIVERGED = 1e30
# Beyond this size of its factor the residual is recorded as infinite, before its square overflows.
_HUGE_FACTOR = 1e50
# A pole within this share of the fastest from the axis is on it, and its mirror image is no better.
_ON_AXIS = 10 * MARGIN
# The feedback cannot reach a mode that has less than this share of G.
_UNREACHABLE = 1e-10
# A shift keeps away from an unstable pole by this factor, plus this share of its modulus. Right on
# the pole, its mode would drown all other directions.
_BEYOND, _OFFSET = 1.1, 1e-3
# A shift has at least this damping ratio, for one on the axis does nothing.
_LEAST_DAMPING = 1e-8
# A guessed pole is real if its imaginary part is below this share of its modulus.
_NEARLY_REAL = 1e-6
# Inverse iteration shifts this share away from a pole, which keeps the matrix regular. It ends when
# the residual no longer falls to the second share, or after so many factorisations.
_BESIDE, _LEAST_GAIN, _MOST_FACTORISATIONS = 1e-9, 0.9, 40


class Radi(GramianSolver):
    """Y Yᵀ grows towards the least positive semidefinite solution. Z is the caller's.

    That solution stabilises unless an unstable mode is hidden from F; `mirror` mends those.
    """

    def __init__(self, equation: RiccatiEquation, Z: Columns, report: Reporter = ignore) -> None:
        self._equation, self._report = equation, report
        self.Z, self.Y = Z, Columns(equation.pencil.n)
        # The factor of the residual, and the `coupling` of the present iterate.
        self._W, self._K = equation.F.copy(), np.zeros_like(equation.G)
        self._size = np.linalg.norm(self._W, 2) if self._W.size else 1.0
        self._queue: deque[complex] = deque()
        self._fastest = equation.pencil.frequency_scale
        self._most_columns = room_for_columns(self.Y.n, copies=1.5)
        self.history = []
        self._record()

    @property
    def loop(self) -> Pencil:
        """The closed loop of the present iterate."""
        return self._equation.loop(self._K)

    def advance(self, level: float) -> None:
        with serial_blas():
            while self.history[-1].level > level:
                self._step(self._next_shift())
                self._record()
                self._check_progress(level)

    def mirror(self, pole: complex) -> None:
        """Move an unstable pole of the closed loop to its mirror image. The residual stays."""
        pole, mode = _eigenpair(self.loop, pole, self._equation.trans)
        G = self._equation.G
        on_the_axis = pole.real <= _ON_AXIS * max(self._fastest, abs(pole))
        if on_the_axis or np.linalg.norm(G.T @ mode) <= _UNREACHABLE * np.linalg.norm(G):
            raise self._equation.no_solution(pole)
        V, S = real_basis(mode, pole)
        self._extend(V, S, np.zeros((self._W.shape[1], len(S))))
        self._record()

    def _step(self, shift: complex) -> None:
        self._fastest = max(self._fastest, abs(shift))
        self.stiffness = max(self.stiffness, self._fastest / shift.real)
        try:
            V = self._factor(shift).solve(self._W, self._equation.trans)
        except SingularError:  # the loop is still unstable, with a pole just here
            shift *= _BEYOND
            V = self._factor(shift).solve(self._W, self._equation.trans)
        V, S = real_basis(V, shift)
        L = np.eye(self._W.shape[1], V.shape[1])
        self._extend(V, np.kron(S, np.eye(len(L))), L)

    def _factor(self, shift: complex) -> Factor:
        factor = self.loop.factor(shift)
        self._equation.pencil.prefetch(next((s for s in self._queue if s != shift), shift))
        return factor

    def _extend(self, V: Array, S: Array, L: Array) -> None:
        """Apply the identity at the top of this file."""
        equation = self._equation
        GV = equation.G.T @ V
        M = la.solve_continuous_lyapunov(S.T, L.T @ L - equation.sign * GV.T @ GV)
        try:
            inverse_root = np.linalg.inv(np.linalg.cholesky((M + M.T) / 2)).T
        except la.LinAlgError:
            if equation.sign > 0:
                raise equation.no_solution() from None
            raise self._failure("broke down") from None
        Y = V @ inverse_root
        EY = equation.pencil.apply_E(Y, equation.trans)
        self._W -= EY @ (L @ inverse_root).T
        self._K += EY @ (GV @ inverse_root).T
        self.Y.append(Y)

    def _next_shift(self) -> complex:
        if not self._queue:
            W, trans = self._W / np.abs(self._W).max(), self._equation.trans
            width = min(max(_LEAST_WINDOW, self.steps // 2) * W.shape[1], WIDEST_PROJECTION)
            basis = np.hstack([W, *self.Y.latest(width)])
            projection = _LoopPairs(self._forecast(basis), basis, W, trans)
            budget = FactorBudget.of(self._equation.pencil)
            planned = plan_shifts([projection], batch_size(self.steps), budget, (), self._fastest)
            self._queue.extend(shift.value for shift in planned for _ in range(shift.repeats))
        return self._queue.popleft()

    def _forecast(self, basis: Array) -> Pencil:
        """The final closed loop, as predicted by the equation projected on ``basis``."""
        equation = self._equation
        if self.history[-1].level > _SETTLED:
            view = ProjectedOperator(self.loop, basis, equation.trans)
            G, W = view.weights.T @ (basis.T @ equation.G), view.coordinates(self._W)
            with suppress(la.LinAlgError):
                change = schur_solution(view.matrix, G, W, equation.sign) @ G
                return equation.loop(self._K + view.vectors(change))
        return self.loop

    def _record(self) -> None:
        W = self._W / self._size
        sound = np.abs(W).max(initial=0) < _HUGE_FACTOR
        level = float(np.linalg.eigvalsh(W.T @ W).max(initial=0)) if sound else np.inf
        self.history.append(Checkpoint((self.Z.width, self.Y.width), (0.0, level), level))

    def _check_progress(self, target: float) -> None:
        level = self.history[-1].level
        self._report(
            Progress("Riccati equation", share_done(level, target), f"residual {level:.0e}")
        )
        if level > _DIVERGED:
            raise self._equation.no_solution()
        if level > target and has_stalled([point.level for point in self.history]):
            raise self._failure("stalled")
        if level > target and self.Y.width > self._most_columns:
            raise self._failure("ran out of memory for its factor")

    def _failure(self, cause: str) -> ConvergenceError:
        return ConvergenceError(
            f"After {self.steps} steps, at a relative residual of {self.history[-1].level:.1e}, "
            f"the iteration for the Riccati equation {cause}. The equation may have no "
            "stabilising solution, or one of high rank.",
            self,
        )


class _LoopPairs(RitzPairs):
    """A projection of a loop that is allowed to be unstable, for the feedback is not final."""

    def shift_for(self, index: int, scale: float) -> complex:
        ritz = self.ritz[index]
        size = abs(ritz) if abs(ritz) > MARGIN * scale else scale or 1.0
        damping = -ritz.real if ritz.real < 0 else _BEYOND * ritz.real + _OFFSET * size
        return as_shift(complex(max(damping, _LEAST_DAMPING * size), ritz.imag))


def _eigenpair(pencil: Pencil, guess: complex, trans: bool) -> tuple[complex, Array]:
    """Inverse iteration until the residual stops falling, which takes long at a defective pole."""
    pole = guess.real if abs(guess.imag) < _NEARLY_REAL * abs(guess) else guess
    mode, distance = np.random.default_rng(0).standard_normal((pencil.n, 1)), np.inf
    for _ in range(_MOST_FACTORISATIONS):
        better = mode
        with suppress(SingularError):
            factor = pencil.factor(pole * (1 + _BESIDE))
            for _ in range(2):
                better = factor.solve(pencil.apply_E(better, trans), trans)
                better /= np.linalg.norm(better)
        value, left = rayleigh_quotient(pencil, better, trans)
        if left >= _LEAST_GAIN * distance:
            break
        pole, mode, distance = value, better, left
    return pole, mode
