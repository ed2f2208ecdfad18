"""The small model on which IRKA iterates, and how the full model corrects it."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from lsmor.analysis.gramians.bases import biorthogonalize
from lsmor.errors import InputError
from lsmor.linalg.matrices import Array, dense, svd
from lsmor.linalg.orthonormal import new_directions, real_span
from lsmor.pencils.cayley import CayleyPencil
from lsmor.pencils.workers import Workers
from lsmor.progress import Progress, Reporter, share_done
from lsmor.realization.realize import Realization
from lsmor.reduction.krylov.h2_descent import Iterate, Objective, descend
from lsmor.stats import Stats
from lsmor.systems.system import System

# A sweep costs a factorisation for each pole, so there are at most this many.
_MOST_SWEEPS = 12
# The surrogate is solved this much more accurately than the model must be.
_HEADROOM = 100
# Once the goal is met, the descent gives up that headroom after this many steps without gain.
_PATIENCE = 10
# A residual below this is too small for the points to move much after a refresh.
_NEARLY = 1e-3
# A solution adds a direction if more than this share of it is independent of the others.
_INDEPENDENT = 1e-8
# New primal and dual directions at a smaller cosine than this cannot be paired.
_LEAST_COSINE = 1e-9


class SurrogateDescent:
    """Descends on the surrogate (V, W), and refreshes that until the full model agrees."""

    def __init__(
        self, workers: Workers[Realization], V: Array, W: Array, goal: float, report: Reporter
    ) -> None:
        self._workers, self._model, self._V, self._W = workers, workers.model, V, W
        self._goal, self._report = goal, report
        self._now: Iterate | None = None
        self._sweeps = 0
        self.history: list[float] = []
        self.residual = 0.0
        self.at_rounding = False

    def run(self, start: System, limit: int) -> None:
        last: System | Iterate = _to_continuous_h2(start)
        while True:
            objective = Objective(_to_continuous_h2(self._model.project(self._V, self._W)))
            try:
                last = Iterate(objective, last.A, last.B, last.C)
            except np.linalg.LinAlgError:
                raise InputError(
                    f"To working precision the starting model of order {start.order} is not "
                    "stable and minimal. Try a lower order."
                ) from None
            self._now = last = self._descend(last, limit - len(self.history))
            sweep = _Sweep.at(last, self._workers)
            # A refresh makes the surrogate exact at these points, so only rounding defies it.
            futile = self._sweeps > 0 and sweep.residual > self.residual / 2
            nearly = max(sweep.residual, self.residual) < _NEARLY
            self.at_rounding = futile and nearly and last.residual <= self._goal
            self.residual = sweep.residual
            self._sweeps += 1
            done = self.at_rounding or len(self.history) >= limit or self._sweeps == _MOST_SWEEPS
            # A refresh cannot help if the surrogate itself is what remains unsolved.
            if sweep.residual <= max(self._goal, 2 * last.residual) or done:
                return
            self._V, self._W = _refreshed(self._model, self._V, self._W, sweep)

    def _descend(self, now: Iterate, limit: int) -> Iterate:
        steps = islice(descend(now), limit)
        best, waited = now, 0
        while best.residual > self._goal / _HEADROOM and (step := next(steps, None)):
            now = step
            best, waited = (now, 0) if now.residual < best.residual else (best, waited + 1)
            self.history.append(now.residual)
            done = share_done(best.residual, self._goal)
            self._report(Progress("IRKA", done, f"residual {now.residual:.0e}"))
            if best.residual <= self._goal and waited > _PATIENCE:
                break
        return best if best.residual <= self._goal else now

    def result(self) -> tuple[System, Array, Array]:
        """The reduced model, and its bases in the caller's states."""
        model, now = self._model, self._now
        if now is None:
            V, W = self._V[:, :0], self._W[:, :0]
            return model.project(V, W), *model.lift(V, W)
        rom = _from_continuous_h2(System(now.A, now.B, now.C, model.D), model.system.dt)
        W = now.W
        if rom.discrete:  # `_to_continuous_h2` divided the surrogate's equations by A + I
            W = W - now.objective.A.T @ W
        V, W = self._V @ now.V, self._W @ (W @ np.linalg.pinv(W.T @ now.V, rcond=0).T)
        return rom, *model.lift(V, W)

    def summary(self) -> Stats:
        return {
            "iterations": len(self.history),
            "sweeps": self._sweeps,
            "surrogate_order": self._V.shape[1],
            "residuals": self.history,
        }


def _to_continuous_h2(system: System) -> System:
    """A model with the same H2 norm: itself, or √2 C (s(A + I) − (A − I))⁻¹ B. E must be None.

    The map keeps the order and is linear in G, so it takes optimal models to optimal models.
    """
    if not system.discrete:
        return system
    identity = np.eye(system.order)
    inverse = np.linalg.inv(system.A + identity)
    return System(identity - 2 * inverse, np.sqrt(2) * inverse @ system.B, system.C, system.D)


def _from_continuous_h2(system: System, dt: float) -> System:
    if not dt:
        return system
    identity = np.eye(system.order)
    inverse = np.linalg.inv(identity - system.A)
    B = np.sqrt(2) * inverse @ system.B
    return System(2 * inverse - identity, B, system.C, system.D, dt=dt)


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The full model's tangential solutions at the mirror images of a reduced model's poles."""

    X: Array
    Y: Array
    residual: float

    @classmethod
    def at(cls, rom: Iterate, workers: Workers[Realization]) -> "_Sweep":
        model = workers.model
        poles, T, inverse = rom.modes
        upper = np.flatnonzero(poles.imag >= 0)
        tasks = [(-poles[k], inverse[k] @ rom.B, rom.C @ T[:, k]) for k in upper]
        X, Y, slopes = map(np.hstack, zip(*workers.map(_solve, tasks), strict=True))
        gain = np.sqrt(2) if model.system.discrete else 1
        values = slopes[:, None], gain * dense(model.B.T @ Y).T, dense(model.C @ X).T
        gaps = [np.zeros(own.shape, complex) for own in rom.own_values]
        for gap, own, value in zip(gaps, rom.own_values, values, strict=True):
            gap[upper] = own[upper] - value
        return cls(X, Y, rom.relative(*gaps))


def _solve(model: Realization, task: tuple[complex, Array, Array]) -> tuple[Array, Array, Array]:
    point, b, c = task
    if not point.imag:
        b, c = b.real, c.real
    pencil = model.pencil
    if model.system.discrete:
        pencil, b = CayleyPencil(pencil), np.sqrt(2) * b
    factor = pencil.factor(point)
    x, y = factor.solve(model.B @ b[:, None]), factor.solve(model.C.T @ c[:, None], True)
    return x, y, (y.T @ pencil.apply_E(x))[0]


def _refreshed(model: Realization, V: Array, W: Array, sweep: _Sweep) -> tuple[Array, Array]:
    """Larger bases with Wᵀ E V = I, whose projection agrees with the model on the sweep."""
    apply_E = model.pencil.apply_E
    X, Y = real_span(sweep.X), real_span(sweep.Y)
    for _ in range(2):  # the second pass removes what rounding has left of V and W
        X = new_directions(X[:, :0], X - V @ (W.T @ apply_E(X)), _INDEPENDENT)
        Y = new_directions(Y[:, :0], Y - W @ (V.T @ apply_E(Y, True)), _INDEPENDENT)
    EX = apply_E(X)
    U, values, Vt = svd(Y.T @ EX)
    room = model.pencil.n - V.shape[1]
    count = min(int(np.sum(values > _LEAST_COSINE * np.linalg.norm(EX))), room)
    scale = 1 / np.sqrt(values[:count])
    V, W = np.hstack([V, X @ Vt[:count].T * scale]), np.hstack([W, Y @ U[:, :count] * scale])
    biorthogonalize(V, W, apply_E)
    return V, W
