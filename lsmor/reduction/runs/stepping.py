"""Step a small model whose inputs and parameters are linear between the times."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lsmor.analysis.simulation import exact_transition, step_lengths
from lsmor.errors import ConvergenceError, HigherIndexError, SingularError
from lsmor.linalg.matrices import Array
from lsmor.pencils.factory import make_pencil
from lsmor.policy import DENSE
from lsmor.systems.algebra import Matrices

# The values of the parameters, in the order of their ranges.
Point = tuple[float, ...]

# Radau IIA with three stages is of order five, L-stable, and meets constraints after each step.
_NODES = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
_POWERS = np.arange(1, 4)
_SLOPES = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ np.linalg.inv(_NODES[:, None] ** _POWERS)
# Steps are halved until that changes the state by less than this share of its largest entry, which
# leaves a 31st of that as their error.
_SETTLED, _MOST_HALVINGS = 1e-7, 14
# A step this much shorter than the first interval moves only the algebraic states. It is the root
# of the precision, since rounding is divided by it where a state follows a derivative.
_INSTANT = 1e-8
# Times that are uneven mostly have a few lengths, and a controller switches among a few values.
_REMEMBERED = 64


class Signals(NamedTuple):
    """The ``inputs`` and the ``values`` of the parameters, each with a row for each time."""

    times: Array
    inputs: Array
    values: Array

    def point(self, k: int) -> Point:
        return tuple(self.values[k].tolist())

    @property
    def frozen(self) -> bool:
        return bool(np.all(self.values == self.values[0]))


class Stepper:
    """While the parameters rest and E is invertible, each step is exact."""

    def __init__(self, member: Callable[[Point], Matrices], dt: float) -> None:
        self.member, self._dt = lru_cache(_REMEMBERED)(member), dt
        self._transition = lru_cache(_REMEMBERED)(self._new_transition)
        self._standard = lru_cache(_REMEMBERED)(self._without_mass)

    def states(self, signals: Signals, x: Array) -> Array:
        """The state at each time, as rows."""
        u, lengths = signals.inputs, step_lengths(signals.times)
        X = np.empty((len(u), len(x)))
        X[0] = x = self.consistent(x, u[0], signals.point(0), signals.times)
        with np.errstate(over="ignore", invalid="ignore"):
            if signals.frozen and lengths.size and np.ptp(lengths) == 0:
                decay, forcing = np.hsplit(self._transition(lengths[0], signals.point(0)), [len(x)])
                X[1:], decay = np.hstack([u[:-1], np.diff(u, axis=0)]) @ forcing.T, decay.copy()
                for row in X[1:]:
                    row += decay @ x
                    x = row
                return X
            for k, length in enumerate(lengths):
                ends = signals.point(k), signals.point(k + 1)
                X[k + 1] = x = self.step(x, length, u[k : k + 2], *ends)
        return X

    def outputs(self, signals: Signals, X: Array) -> Array:
        if signals.frozen:
            member = self.member(signals.point(0))
            return np.asarray(X @ member.C.T + signals.inputs @ member.D.T)
        return np.array(
            [self.output(x, signals.inputs[k], signals.point(k)) for k, x in enumerate(X)]
        )

    def output(self, x: Array, u: Array, point: Point) -> Array:
        member = self.member(point)
        return np.asarray(member.C @ x + member.D @ u)

    def consistent(self, x: Array, u: Array, point: Point, times: Array) -> Array:
        """The same E x, with the algebraic states that the input sets."""
        if self._dt or self._standard(point):
            return x
        A, B, _, _, E = self.member(point)
        instant = _INSTANT * (times[1] - times[0] if len(times) > 1 else 1.0)
        for _ in range(2):  # the first step may hold an impulse
            x = np.linalg.solve(E - instant * A, E @ x + instant * B @ u)
        return x

    def step(self, x: Array, length: float, u: Array, start: Point, end: Point) -> Array:
        """``u`` has the inputs at both ends."""
        if self._dt or start == end or not x.size:
            return np.asarray(self._transition(length, start) @ np.hstack([x, u[0], u[1] - u[0]]))
        first, change = np.array(start), np.subtract(end, start)

        def stepped(count: int) -> Array:
            z = x[:, None]
            for k in range(count):
                shares = (k + _NODES) / count
                members = [self.member(tuple((first + c * change).tolist())) for c in shares]
                loads = [(u[0] + c * (u[1] - u[0]))[:, None] for c in shares]
                z = _radau(members, z, loads, length / count)
            return z[:, 0]

        return _settled(stepped)

    def _without_mass(self, point: Point) -> tuple[Array, Array] | None:
        """E⁻¹A and E⁻¹B, if they exist."""
        A, B, _, _, E = self.member(point)
        if E is None or not len(A):
            return A, B
        try:
            (pencil := make_pencil(A, E, DENSE)).require_invertible_E()
            solve = pencil.factor(np.inf).solve
        except SingularError:
            return None
        return solve(A), solve(B)

    def _new_transition(self, length: float, point: Point) -> Array:
        """The matrix that takes x, u and the rise of u over the step to the next x."""
        standard, member = self._standard(point), self.member(point)
        n, m = member.B.shape
        if not n:
            return np.zeros((0, 2 * m))
        if self._dt and not standard:
            raise HigherIndexError("In discrete time, simulate needs an invertible E.")
        if standard:
            A, B = standard
            return np.hstack([A, B, 0 * B]) if self._dt else exact_transition(A, B)(length)
        start, value, rise = np.vsplit(np.eye(n + 2 * m), [n, n + m])

        def stepped(count: int) -> Array:
            loads = [value + c / count * rise for c in _NODES]
            one = _radau([member] * len(_NODES), start, loads, length / count)
            return np.linalg.matrix_power(np.vstack([one, value + rise / count, rise]), count)[:n]

        return _settled(stepped)


def _radau(members: list[Matrices], X: Array, inputs: list[Array], length: float) -> Array:
    """One step from the columns of X, given the model and its inputs at the three nodes."""
    n = len(X)
    M, right = np.empty((3, n, 3, n)), []
    for i, ((A, B, _, _, E), u) in enumerate(zip(members, inputs, strict=True)):
        M[i] = (np.eye(n) if E is None else E)[:, None, :] * (_SLOPES[i] / length)[:, None]
        M[i, :, i] -= A
        right.append(A @ X + B @ u)
    return np.asarray(X + np.linalg.solve(M.reshape(3 * n, 3 * n), np.vstack(right))[2 * n :])


def _settled(stepped: Callable[[int], Array]) -> Array:
    coarse = stepped(1)
    for halvings in range(1, _MOST_HALVINGS):
        fine = stepped(2**halvings)
        change = np.abs(fine - coarse).max(axis=0)
        sizes = np.abs(fine).max(axis=0)
        # A column that decays within the step is judged beside the others.
        if not np.any(change > _SETTLED * np.maximum(sizes, np.median(sizes))):
            return fine
        coarse = fine
    raise ConvergenceError(
        f"The response had not settled with {2**halvings:,} steps between two times. Give times "
        "that lie closer together.",
        fine,
    )
